"""What the simulator knows of a failure, and a driver could only guess.

Reads alone cannot tell a fault that flips the same cell in every read from a cell that has flipped.
Nor does a failed erase say whether the next will fail too. A layer that is about to give up data or
to name the cause of an error asks here. No stored data may be taken from here: a read fault must
still stop the reads that it strikes.
"""

from dataclasses import replace

from stuckmem.errors import EccError
from stuckmem.medium.counters import EccTally
from stuckmem.medium.injector import FAILURE_BITS
from stuckmem.medium.medium import Medium
from stuckmem.medium.views import BlindMedium

_READ_FAILURES = FAILURE_BITS["read-error"] | FAILURE_BITS["read-flip"]


class Diagnosis:
    """Questions about one medium. None of them is counted as an operation, or meets a fault."""

    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._chip, self._injector, self._writer = (
            medium._operations.chip,
            medium._operations.injector,
            medium._operations.writer,
        )

    def faultless_view(self) -> BlindMedium:
        """The medium as it would read if no read ever failed."""
        read = self._read_without_faults
        return replace(
            self._medium.blind(), read=read, read_many=lambda pages: list(map(read, pages))
        )

    def may_misread(self, page: int) -> bool:
        """Whether a fault can strike the reads of this page."""
        plan, block = self._injector.plan, page // self._medium.pages_per_block
        return bool(
            self._chip.look(page).bad & _READ_FAILURES
            or (plan.soft and plan.soft.read)
            or any(rule.covers("read", block, page) for rule in plan.rules)
        )

    def is_bad(self, block: int) -> bool:
        """Whether the block fails by itself, whatever faults are armed."""
        return bool(self._chip.look(self._chip.pages_of(block)[0]).bad)

    def fails_for_good(self, block: int) -> bool:
        """Whether the block is bad, or so worn that its bit errors come near the limit of ECC."""
        soft, profile = self._injector.plan.soft, self._chip.profile
        if soft and soft.wear_scale:
            cycles = self._chip.cycles(self._chip.pages_of(block)[0])
            rate = (soft.read + soft.program) * soft.growth(cycles)
            flips = rate * self._chip.cell_count / profile.correction.codewords
            if flips > max(profile.correction.bits, 1) / 4:
                return True
        return self.is_bad(block)

    def require_erased(self, page: int, cells: bytes) -> None:
        """Raise `RuleError` if a Flash page cannot take these cells because nobody erased it.

        Cells that a fault flipped or left unerased are not the caller's doing, and raise nothing.
        """
        self._writer.rules.require_erased(page, self._chip.edit(page), cells)

    def stuck_under_code(self, page: int, wear_exempt: bytes | None) -> bytes:
        """The stuck map that a code with this `wear_exempt` will meet when it writes the page."""
        stuck, mask = self._medium.stuck(page), self._chip.exemption_of_code(wear_exempt)
        return stuck if mask is None else self._chip.stuck_if_exempt(page, bytes(mask))

    def _read_without_faults(self, page: int) -> bytes:
        cells, ecc = self._chip.peek(page), self._writer.ecc
        try:
            return ecc.correct(page, cells, 0, len(cells), EccTally())[0] if ecc else cells
        except EccError as error:
            return error.delivered
