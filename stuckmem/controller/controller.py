"""`Controller`, the public face of the read path and the write paths."""

import warnings
from operator import index
from typing import Literal, TypeAlias, get_args

from stuckmem.codes.interface import BytesLike, Code
from stuckmem.codes.registry import CodeSpec, make_code
from stuckmem.controller.finding import FindingWriter, FlashWriter, InPlaceWriter
from stuckmem.controller.reader import PageReader
from stuckmem.controller.rewrites import WriteCounts, checked_rewrites
from stuckmem.controller.writer import KeptMarks, PageWriter, exempt_bookkeeping
from stuckmem.errors import CapacityError
from stuckmem.medium import Medium, Profile

StuckMapSource: TypeAlias = Literal["given", "learned", "probed"]


def code_for(profile: Profile, spec: CodeSpec) -> Code:
    """The code for a part's pages, at the strength of correction that its profile sets."""
    correction = profile.correction
    return make_code(
        spec, profile.page_bytes, correct=correction.bits, codewords=correction.codewords
    )


class Controller:
    """Coded, checked pages on a medium, for building your own flash translation layer (FTL).

    It never erases: on Flash, call `medium.erase` before a block is written again. On NAND it
    leaves the bad-block marks as they are, so the pages that have one hold a little less.

    `stuck_map` says how the writer knows which cells are stuck. Under `"given"` it asks the medium,
    which no real chip could answer. Under `"learned"` it remembers the cells that failed to verify.
    Under `"probed"` it tests the page before each write, and remembers nothing. All three write the
    same format, and reading needs no stuck map.

    With `rewrites` above 1, a Flash page takes up to that many writes between erases, or fewer if
    the part says so. Its programmed cells count as stuck, so each write holds about half as much as
    the one before, which it destroys. Erase a page that a power cut may have torn.
    """

    def __init__(
        self,
        medium: Medium,
        code: CodeSpec = "strong",
        *,
        stuck_map: StuckMapSource = "given",
        rewrites: int = 1,
    ) -> None:
        if stuck_map not in get_args(StuckMapSource):
            raise ValueError(
                f"stuck_map must be 'given', 'learned' or 'probed', not {stuck_map!r:.60}"
            )
        self.medium = medium
        self.code = code_for(medium.profile, code)
        self.stuck_map = stuck_map
        """How the writer knows which cells are stuck."""
        self.rewrites = checked_rewrites(medium.profile, rewrites)
        """The most writes of a Flash page between erases, within the part's own limit."""
        self._counts = WriteCounts(self.rewrites, bytes([medium.erased_value]) * medium.page_bytes)
        self._reader = PageReader(medium.blind(), self.code)
        self._marks = KeptMarks(medium.profile, self.code)
        self._writer: PageWriter | FindingWriter
        if stuck_map == "given":
            self._writer = PageWriter(medium, self.code)
        else:
            finding = FlashWriter if medium.profile.needs_erase else InPlaceWriter
            self._writer = finding(medium, self.code, remembers=stuck_map == "learned")

    @property
    def corrected_bits(self) -> int:
        """The flipped bits that ECC has corrected in this controller's reads."""
        return self._reader.corrected_bits

    @property
    def extra_programs(self) -> int:
        """The programs spent on finding stuck cells: all but one for each write that succeeded."""
        return 0 if isinstance(self._writer, PageWriter) else self._writer.extra_programs

    @property
    def map_bytes(self) -> int:
        """The memory that the remembered stuck maps take, Python's own overhead included."""
        return 0 if isinstance(self._writer, PageWriter) else self._writer.maps.bytes_held

    def capacity(self, page: int) -> int:
        """The longest payload that the page takes as it is now. On Flash, ask after any erase.

        It never programs. So unless the stuck map is given, it allows only for the stuck cells that
        are remembered or that show on an erased page, and is an upper bound: see `probe`.
        """
        if self.rewrites > 1 and not self._counts.left(index(page), self._cells(page)):
            return 0
        if isinstance(self._writer, PageWriter):
            stuck = self._writer.foreseen_stuck(page)
            return self._writer.capacity(self._unchangeable(self._writer, page, stuck))
        if self.medium.profile.needs_erase:  # which cells show as stuck depends on the exemption
            exempt_bookkeeping(self.medium, self.code)
        return self._writer.capacity(index(page))

    def is_blank(self, page: int) -> bool:
        """Whether every healthy cell holds the erased value, so that no write has touched the page.

        To a reader, a blank page with stuck cells looks like a damaged one, so this asks the
        writer. Unless the stuck map is given, it says False for stuck cells that it does not know.
        """
        return self._writer.is_blank(index(page))

    def probe(self, page: int) -> int:
        """Find all the page's stuck cells with one program, and return its true capacity.

        What the page holds is lost. On Flash the page must be erased before, and again afterwards.
        A learned map is replaced by the result. If the stuck map is given, this is `capacity`.
        """
        if isinstance(self._writer, PageWriter):
            return self.capacity(page)
        self._prepare(page := index(page))
        return self._writer.probe(page)

    def write(self, page: int, payload: BytesLike) -> None:
        """Store a payload and verify it. Raises `CapacityError` or `DeviceError`.

        If a Flash page cannot take the payload without an erase, it keeps what it holds. The error
        is then `RuleError`, or `CapacityError` for a writer that finds its own stuck cells.
        """
        page, data = index(page), bytes(as_bytes(payload))
        self._prepare(page)
        if self.rewrites == 1:
            self._write(page, data)
            return
        left = self._counts.require_one(page, before := self._cells(page))
        try:
            self._write(page, data)
        finally:  # a program that failed half way counts too
            if (after := self._cells(page)) != before:
                self._counts.count(page, left, after)

    def read(self, page: int) -> bytes:
        """The payload last written, or `CorruptData` with the page and a `reason`."""
        return self._reader.inspect(index(page)).message

    def _prepare(self, page: int) -> None:
        """Call before a page is programmed."""
        exempt_bookkeeping(self.medium, self.code)
        if self._marks.are_overwritten(page):
            warnings.warn(
                "this code cannot write around the cells of a bad-block mark, so Flash.is_bad may "
                "report a block that it has written: read the marks before the first write",
                stacklevel=3,
            )

    def _write(self, page: int, payload: bytes) -> None:
        if not isinstance(self._writer, PageWriter):
            self._writer.write(page, payload)
            return
        stuck = self._unchangeable(self._writer, page, self._writer.stuck(page))
        if len(payload) > (capacity := self._writer.capacity(stuck)):
            raise CapacityError(f"page {page} holds {capacity} bytes, not {len(payload)}")
        self._writer.write(page, payload, stuck)

    def _unchangeable(self, writer: PageWriter, page: int, stuck: bytes) -> bytes:
        return writer.stuck_or_programmed(page, stuck) if self.rewrites > 1 else stuck

    def _cells(self, page: int) -> bytes:
        """A page's cells. Only a controller that is given the stuck map may look past faults."""
        return self.medium.peek(page) if self.stuck_map == "given" else self.medium.read(page)


def as_bytes(data: BytesLike) -> memoryview:
    """Any buffer as flat bytes."""
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"data must be bytes-like, not {data!r:.60}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
