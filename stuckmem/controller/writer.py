"""The write path: add a checksum, encode around the stuck cells, program and read back."""

from collections.abc import Sequence

from xxhash import xxh3_64_digest

from stuckmem.codes.interface import Code, takes_batches
from stuckmem.controller.reader import CHECKSUM_BYTES, PageReader
from stuckmem.errors import CorruptData, DeviceError
from stuckmem.medium import Diagnosis, Medium, Profile
from stuckmem.medium.bad_block_marks import MarkLayout


def with_checksum(page: int, payload: bytes) -> bytes:
    """The message that the code stores for a payload."""
    return payload + xxh3_64_digest(payload, page)


def payload_capacity(code: Code, stuck: bytes) -> int:
    """The longest payload that fits, with its checksum, around these stuck cells."""
    return max(code.capacity(stuck) - CHECKSUM_BYTES, 0)


def pages_shrink(code: Code) -> bool:
    """Whether a page holds less as its cells stick, where other codes would let it die whole."""
    return code.capacity(b"\x01" * code.page_bytes) > 0  # with an eighth stuck


def exempt_bookkeeping(medium: Medium, code: Code) -> None:
    """Spare from wear the cells that the code's own paper assumes never to wear, and no other's.

    Call this before writing with the code, and no sooner: it changes the medium.
    """
    if not medium.read_only:
        medium.exempt_from_wear(getattr(code, "wear_exempt", None), for_code=True)


class NewlyStuck(DeviceError):
    """Cells stuck during a program, and only they are wrong. Encoding again can avoid them."""


class KeptMarks:
    """The cells of NAND's bad-block marks. A writer counts them as stuck, and so leaves them alone.

    A code that cannot bear so many stuck cells together, such as `none`, writes over them. It would
    otherwise lose a page of every block.
    """

    def __init__(self, profile: Profile, code: Code, *, wanted: bool = True) -> None:
        self._layout = layout = MarkLayout(profile)
        mark = layout.cells_of(layout.places[0]) if wanted else 0
        self.are_kept = bool(mark) and (
            payload_capacity(code, mark.to_bytes(profile.page_bytes, "little")) > 0
        )

    def cells(self, page: int) -> int:
        """The page's cells to leave alone. Bit i is cell i."""
        return self._layout.cells_of(page) if self.are_kept else 0

    def added_to(self, page: int, stuck: bytes) -> bytes:
        """A page's stuck mask, with those cells."""
        if not (mark := self.cells(page)):
            return stuck
        return (int.from_bytes(stuck, "little") | mark).to_bytes(len(stuck), "little")

    def are_overwritten(self, page: int) -> bool:
        """Whether a write to this page may spoil a mark."""
        return not self.are_kept and bool(self._layout.cells_of(page))


class PageWriter:
    """The write path that asks the medium for the stuck map."""

    def __init__(self, medium: Medium, code: Code, *, keeps_marks: bool = True) -> None:
        self._medium = medium
        self._code = code
        self._marks = KeptMarks(medium.profile, code, wanted=keeps_marks)
        self.stuck = self._stuck_or_mark if self._marks.are_kept else medium.stuck
        """Gives the mask of the cells that a page's program must leave as they are."""
        self.barrier = medium.barrier
        self._batch = code if takes_batches(code) else None
        self._verifier = PageReader(medium.blind(), code)
        self._none_stuck = bytes(medium.page_bytes)
        self._blank = bytes([medium.erased_value]) * medium.page_bytes
        self.new_capacity = payload_capacity(code, self._none_stuck)
        self.diagnosis = Diagnosis(medium)

    def take_over(self) -> None:
        """Make the medium's exemptions from wear this code's. `stuck` is right only after that."""
        exempt_bookkeeping(self._medium, self._code)

    def foreseen_stuck(self, page: int) -> bytes:
        """What `stuck` will give after `take_over`. Asking changes nothing."""
        exempt = getattr(self._code, "wear_exempt", None)
        return self._marks.added_to(page, self.diagnosis.stuck_under_code(page, exempt))

    def capacity(self, stuck: bytes) -> int:
        """The longest payload that a page with this stuck mask takes."""
        if stuck == self._none_stuck:
            return self.new_capacity
        return payload_capacity(self._code, stuck)

    def stuck_or_programmed(self, page: int, stuck: bytes | None = None) -> bytes:
        """The mask of a Flash page's cells that cannot change until its next erase."""
        stuck, cells = stuck or self.stuck(page), self._medium.peek(page)
        programmed = int.from_bytes(cells) ^ int.from_bytes(self._blank)
        return (programmed | int.from_bytes(stuck)).to_bytes(len(stuck))

    def is_blank(self, page: int) -> bool:
        """Whether every cell of the page holds the erased value, unless it is stuck or a mark's."""
        if (cells := self._medium.peek(page)) == self._blank:
            return True
        unerased = int.from_bytes(cells) ^ int.from_bytes(self._blank)
        return not unerased & ~int.from_bytes(self.stuck(page))

    def write(self, page: int, payload: bytes, stuck: bytes | None = None) -> None:
        """Encode, program and verify one page, around `stuck` or else around its stuck cells."""
        (cells,) = self.encode([page], [payload], [stuck or self.stuck(page)])
        if self._medium.profile.needs_erase and not self._can_take(page, cells, payload):
            self.diagnosis.require_erased(page, cells)
        self.program(page, cells, payload)

    def encode(
        self, pages: Sequence[int], payloads: Sequence[bytes], stucks: Sequence[bytes]
    ) -> list[bytes]:
        """The cells to program for each page. They stay valid while other pages are programmed."""
        messages = list(map(with_checksum, pages, payloads))
        covers = list(map(self._medium.peek, pages))
        if self._batch:
            return self._batch.encode_many(messages, covers, stucks)
        return list(map(self._code.encode, messages, covers, stucks))

    def erase(self, block: int) -> None:
        """Erase the block, and raise `DeviceError` unless its healthy cells are then blank."""
        self._medium.erase(block)
        size = self._medium.pages_per_block
        if not all(map(self.is_blank, range(block * size, (block + 1) * size))):
            raise DeviceError(f"block {block} is not blank after its erase")

    def program(self, page: int, cells: bytes, payload: bytes) -> None:
        """Program the page, and raise `DeviceError` unless it reads back as `payload`."""
        self._medium.program(page, cells)
        try:
            is_exact = self._medium.read(page) == cells
        except DeviceError:
            is_exact = False  # a failed read says nothing of the program, so the verifier reads on
        # A batch code is trusted to decode what it encoded, so comparing cells is enough. Any other
        # page is verified by decoding. One that read differently must pass twice, because among
        # many retries, read noise may happen to put a wrong cell right.
        for _ in range(int(not self._batch) if is_exact else 2):
            (found,), _ = self._verifier.read_many([page])
            if found != payload:
                raise self._failure(page, cells, found)

    def _failure(self, page: int, cells: bytes, found: bytes | CorruptData) -> DeviceError:
        if isinstance(found, CorruptData) and found.reason == "read-failed":
            return DeviceError(f"page {page} was written, but every read of it failed")
        problem = f"page {page} did not read back as it was written"
        wrong = int.from_bytes(self._medium.peek(page)) ^ int.from_bytes(cells)
        if wrong and not wrong & ~int.from_bytes(self._medium.stuck(page)):
            return NewlyStuck(f"{problem}: cells stuck during the write")
        return DeviceError(problem)

    def _can_take(self, page: int, cells: bytes, payload: bytes) -> bool:
        """Whether a Flash page would hold the payload if these cells were programmed over it."""
        if (old := self._medium.peek(page)) == self._blank:
            return True
        blank = int.from_bytes(self._blank)
        programmed = int.from_bytes(old) ^ blank | int.from_bytes(cells) ^ blank
        if (left := (programmed ^ blank).to_bytes(len(cells))) == cells:
            return True
        try:
            return bytes(self._code.decode(left)) == with_checksum(page, payload)
        except CorruptData:
            return False

    def _stuck_or_mark(self, page: int) -> bytes:
        return self._marks.added_to(page, self._medium.stuck(page))
