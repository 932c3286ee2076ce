"""What a part's data sheet forbids. A program is checked here before anything changes."""

from typing import NamedTuple

import numpy as np

from stuckmem.errors import RuleError
from stuckmem.medium.bad_block_marks import MarkLayout
from stuckmem.medium.chip import Chip
from stuckmem.medium.draws import as_bits
from stuckmem.medium.planes import WRITTEN, Record
from stuckmem.medium.usage import Flags, Units, Usage, any_by_unit


class Write(NamedTuple):
    """A program that the rules allow, within one page."""

    page: int
    span: slice
    """The bytes of the page that the caller gave."""
    wanted: bytes
    """Those bytes, padded to a page: with the erased value on Flash, or else with what is there."""
    cells: bytes
    """What the program will leave in the page's healthy cells."""
    by_page: bool
    """From `Medium.program`, which cannot name a range, and so skips units that need no change."""
    is_mark: bool


class Rules:
    """Checks programs, and keeps NAND's place in each block."""

    def __init__(self, chip: Chip, usage: Usage) -> None:
        self._chip, self._usage = chip, usage
        self._profile = profile = chip.profile
        self.marks = MarkLayout(profile)
        self.is_nand = profile.kind == "nand"
        self.is_ordered = self.is_nand and profile.ordered_pages
        self._limit = profile.program_limit
        self._block_pages = profile.pages_per_block

    def check(
        self, page: int, record: Record, start: int, data: bytes, kind: str = "program"
    ) -> Write:
        """The effect of an `Operation` of this kind on a settled page, or a `RuleError`."""
        chip, span = self._chip, slice(start, start + len(data))
        padding = chip.blank if chip.is_flash else chip.cells(page, record)
        wanted = padding[:start] + data + padding[span.stop :]
        by_page = kind == "program-page"
        if not chip.is_flash:
            return Write(page, span, wanted, wanted, by_page, False)
        if kind == "mark" or self.marks.is_mark(page, wanted):
            return Write(page, span, wanted, self._merged(page, record, wanted), by_page, True)
        write = Write(page, span, wanted, self.outcome(page, record, wanted, span), by_page, False)
        if self._usage.counted_units and self._limit:
            self._check_limit(write, record, self._limit)
        return write

    def outcome(self, page: int, record: Record, wanted: bytes, span: slice) -> bytes:
        """What a program leaves in a Flash page, if NAND's order and the erase rule allow it."""
        if self.is_ordered:
            place = page % self._block_pages
            last = self._chip.look(page - place).next_page - 1
            if place < last or (place == last and self._limit == 1):
                once = ", once between erases" if self._limit == 1 else ""
                raise RuleError(
                    f"NAND programs a block's pages in order{once}: page {page} cannot follow "
                    f"page {page - place + last}; erase block {page // self._block_pages} first"
                )
        if not record.flags & WRITTEN:
            return wanted
        left = self._merged(page, record, wanted)
        if left[span] != wanted[span] and self._profile.overwrite == "refuse":
            self.require_erased(page, record, wanted, span)
        return left

    def require_erased(
        self, page: int, record: Record, wanted: bytes, span: slice = slice(0, None)
    ) -> None:
        """Raise `RuleError` if a program asks a cell that was programmed for the erased value."""
        chip, left = self._chip, self._merged(page, record, wanted)
        blameless = chip.mask(page, record) | chip.masks.excused(page, record)
        blameless |= chip.masks.weak(page, record)  # they may have read as erased
        unerased = ((as_bits(left) ^ as_bits(wanted)) & ~blameless)[span]
        if unerased.any():
            column = span.start + int(np.flatnonzero(unerased)[0])
            raise RuleError(
                f"only an erase takes Flash cells back to {self._profile.erased_value:#04x}: "
                f"erase block {page // self._block_pages} before page {page} takes these "
                f"(address {page * len(left) + column:#x} holds "
                f"{chip.cells(page, record)[column]:#04x}, and cannot become {wanted[column]:#04x})"
            )

    def programmed_units(self, write: Write, record: Record, used: Flags, size: int) -> Flags:
        """Which of the units in a page's first `size` bytes a Flash program writes.

        `used` says which of them have been programmed already.
        """
        count, wanted = len(used), as_bits(write.wanted)[:size]
        if not write.by_page and not self.is_nand:
            units, unit = np.zeros(count, np.bool_), size // count
            units[write.span.start // unit : -(-write.span.stop // unit)] = True
            return units
        # NAND fills its page buffer with the erased value, so it cannot tell that from no data.
        units = any_by_unit(wanted != self._profile.erased_value, count)
        if write.by_page:
            changes = as_bits(write.cells) ^ as_bits(self._chip.cells(write.page, record))
            units &= ~used | any_by_unit(changes[:size], count)
        return units

    def counted_units(self, write: Write, record: Record, units: Units) -> Flags:
        """The units whose counts a Flash program raises. On NAND the one unit is the page."""
        if self.is_nand:
            return np.ones(1, np.bool_)
        return self.programmed_units(write, record, units.counts > 0, len(write.cells))

    def zeroed_units(self, write: Write, count: int) -> Flags:
        """The units that `allow_zeroing` lets this program overwrite."""
        if not self._profile.allow_zeroing:
            return np.zeros(count, np.bool_)
        return ~any_by_unit(as_bits(write.wanted) != self._profile.erased_value ^ 0xFF, count)

    def note_programmed(self, page: int) -> None:
        """Forbid the earlier pages of a NAND block."""
        if self.is_ordered:
            place = page % self._block_pages
            if self._chip.look(page - place).next_page <= place:
                self._chip.annotate(page - place).next_page = place + 1

    def note_erased(self, page: int) -> None:
        """Allow a NAND page again that has become blank, and the blank ones before it."""
        first = page - page % self._block_pages
        if self.is_ordered and self._chip.look(first).next_page == page - first + 1:
            earlier = (p for p in reversed(range(first, page)) if self.looks_programmed(p))
            self._chip.annotate(first).next_page = next(earlier, first - 1) + 1 - first

    def looks_programmed(self, page: int) -> bool:
        """Whether a NAND page has more programmed cells than a driver would take for stray flips.

        Drivers call a page erased if ECC could correct each of its codewords to the erased value.
        """
        chip, profile, record = self._chip, self._profile, self._chip.look(page)
        if not record.flags & WRITTEN:
            return False
        moved = as_bits(chip.cells(page, record)) ^ as_bits(chip.blank)
        counts = np.bitwise_count(moved & ~chip.mask(page, record))
        bits = max(profile.correction.bits, profile.ecc.bits if profile.ecc else 0, 1)
        codewords = max(profile.correction.codewords, self._usage.ecc_units)
        return any(codeword.sum() > bits for codeword in np.array_split(counts, codewords))

    def _merged(self, page: int, record: Record, wanted: bytes) -> bytes:
        old, new = as_bits(self._chip.cells(page, record)), as_bits(wanted)
        return (old & new if self._profile.erased_value else old | new).tobytes()

    def _check_limit(self, write: Write, record: Record, limit: int) -> None:
        units = self._usage.get(write.page, record)
        spent = self.counted_units(write, record, units) & (units.counts >= limit)
        if spent.any() and (spent := spent & ~self.zeroed_units(write, len(spent))).any():
            size = len(write.cells) // len(spent)
            address = write.page * len(write.cells) + int(spent.argmax()) * size
            what = f"page {write.page}" if self.is_nand else f"the {size}-byte unit at {address:#x}"
            times = {1: "once", 2: "twice"}.get(limit, f"{limit} times")
            raise RuleError(
                f"{what} may be programmed only {times} between erases (programs_per_erase)"
            )
