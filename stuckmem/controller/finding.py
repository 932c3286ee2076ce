"""Write paths that find the stuck cells for themselves, with only what a real chip offers.

They read and program, and never ask the medium for its stuck map, its wear or a fault-free view of
its cells. Both program a page, read it back, take the cells that disagree for stuck, and encode
again. That loop also covers cells that fail during the write itself.

Cells and masks are integers here, in which bit i is cell i.
"""

from abc import ABC, abstractmethod
from contextlib import suppress

from stuckmem.codes.interface import Code, takes_batches
from stuckmem.controller.reader import CHECKSUM_BYTES, PageReader
from stuckmem.controller.stuck_maps import StuckMaps
from stuckmem.controller.writer import KeptMarks, payload_capacity, with_checksum
from stuckmem.errors import CapacityError, CorruptData, DeviceError, RuleError
from stuckmem.medium import Flash, Medium

_MOST_ATTEMPTS = 64
"""Each attempt wears the page, so cells that fail fast enough could keep a write going for ever."""
_READ_RETRIES = 8
_MANY_CELLS = 16
"""So many wrong cells are more than the wear since the last write explains."""


class FindingWriter(ABC):
    """What the two kinds of part share. Unless it `remembers`, each write starts from nothing."""

    def __init__(self, medium: Medium, code: Code, *, remembers: bool) -> None:
        self.maps = StuckMaps()
        self.extra_programs = 0
        self._medium, self._code, self._remembers = medium, code, remembers
        self._page_bytes = medium.page_bytes
        self._all_cells = (1 << 8 * medium.page_bytes) - 1
        self._blank = self._all_cells if medium.erased_value else 0
        # On-die ECC would hide stuck cells until they were too many for it, so reads bypass it.
        self._raw = Flash(medium) if medium.profile.ecc else None
        self._trusts_cells = takes_batches(code) and not self._raw
        self._verifier = PageReader(medium.blind(), code)
        self._marks = KeptMarks(medium.profile, code)

    def capacity(self, page: int) -> int:
        """The longest payload that fits around the stuck cells that are known without a program."""
        return self._capacity_around(self._known(page, self._sense(page)))

    def is_blank(self, page: int) -> bool:
        """Whether every cell reads as erased, but for a mark's and those remembered as stuck."""
        excused = self.maps.get(page) | self._marks.cells(page)
        return not (self._sense(page) ^ self._blank) & ~excused

    @abstractmethod
    def probe(self, page: int) -> int:
        """Test every cell, at the cost of the page's contents, and return the true capacity."""

    @abstractmethod
    def write(self, page: int, payload: bytes) -> None:
        """Store and verify a payload, or raise `CapacityError` or `DeviceError`."""

    @abstractmethod
    def _known(self, page: int, cells: int) -> int:
        """The stuck cells that are known of a page that reads as `cells`."""

    def _remember(self, page: int, stuck: int) -> None:
        if self._remembers:
            self.maps.put(page, stuck)

    def _capacity_around(self, stuck: int) -> int:
        return payload_capacity(self._code, self._bytes(stuck))

    def _require_room(self, page: int, message: bytes, stuck: int) -> None:
        length, capacity = len(message) - CHECKSUM_BYTES, self._capacity_around(stuck)
        if length > capacity:
            raise CapacityError(f"page {page} holds {capacity} bytes, not {length}")

    def _encode(self, page: int, message: bytes, cells: int, stuck: int) -> int:
        self._require_room(page, message, stuck)
        encoded = self._code.encode(message, self._bytes(cells), self._bytes(stuck))
        return int.from_bytes(encoded, "little")

    def _program(self, page: int, cells: int, *, expected: int | None = None) -> int:
        """Program the page, and return what it then holds."""
        before = self._medium.counters.programs
        try:
            self._medium.program(page, self._bytes(cells))
        finally:  # a program that fails counts, and one that the part's rules refuse does not
            self.extra_programs += self._medium.counters.programs - before
        return self._sense(page, expected=expected)

    def _sense(self, page: int, *, expected: int | None = None) -> int:
        """The page's cells by a majority of three reads, so that noise is not taken for wear."""
        first = self._read(page)
        if first == expected or first == (second := self._read(page)):
            return first
        return first & second | (first | second) & self._read(page)

    def _read(self, page: int) -> int:
        for _ in range(_READ_RETRIES):
            with suppress(DeviceError):
                return self._read_once(page)
        return self._read_once(page)

    def _read_once(self, page: int) -> int:
        if self._raw and 0 <= page < self._medium.page_count:
            cells = self._raw.read(page * self._page_bytes, self._page_bytes, raw=True)
        else:  # this also words the error for a page that does not exist
            cells = self._medium.read(page)
        return int.from_bytes(cells, "little")

    def _reads_back(self, page: int, payload: bytes) -> bool:
        return self._verifier.read_many([page])[0] == [payload]

    def _bytes(self, cells: int) -> bytes:
        return cells.to_bytes(self._page_bytes, "little")


class InPlaceWriter(FindingWriter):
    """For parts with no erase, such as PCM. A probe inverts the page: stuck cells do not follow."""

    def probe(self, page: int) -> int:
        """Invert the page, and return its true capacity."""
        _, stuck = self._invert(page, self._sense(page))
        self._remember(page, stuck)
        return self._capacity_around(stuck)

    def write(self, page: int, payload: bytes) -> None:
        """Store a payload. If it turns out not to fit, put back what the page held."""
        message, old = with_checksum(page, payload), self._sense(page)
        programs = self.extra_programs
        try:
            is_exact = self._store(page, message, old)
        except CapacityError as error:
            if self.extra_programs > programs and not self._put_back(page, old):
                raise CapacityError(f"{error}; finding that out cost it what it held") from None
            raise
        if not ((is_exact and self._trusts_cells) or self._reads_back(page, payload)):
            raise DeviceError(f"page {page} did not read back as it was written")
        self.extra_programs -= 1

    def _known(self, page: int, cells: int) -> int:
        return self.maps.get(page)

    def _store(self, page: int, message: bytes, cells: int) -> bool:
        """Program the page until it holds exactly what was encoded, and say whether it came to."""
        known, suspects = self._known(page, cells), 0
        self._require_room(page, message, known)
        must_invert, has_inverted = not self._remembers, False
        for _ in range(_MOST_ATTEMPTS):
            if must_invert:
                known, has_inverted = 0, True
                cells, suspects = self._invert(page, cells)
            try:
                wanted = self._encode(page, message, cells, known | suspects)
            except CapacityError:
                if suspects and not must_invert:  # a page is not given up on a failed write alone
                    must_invert = True
                    continue
                self._remember(page, known | suspects)
                raise
            # A passing fault also makes cells disagree. So each suspect is driven to the value that
            # it must not take: a stuck one ignores that, and a healthy one is cleared by it. On-die
            # ECC would store parity for those false values, so such a part goes without.
            cells = self._program(page, wanted if self._raw else wanted ^ suspects, expected=wanted)
            if not (wrong := cells ^ wanted):
                if suspects or has_inverted:
                    self._remember(page, known | suspects)
                return True
            suspects ^= wrong
            known &= ~wrong
            # An attempt meets at most half of the unknown cells, and an inversion finds them all.
            many = max(_MANY_CELLS, known.bit_count() // 8)
            must_invert = not has_inverted and (not known or wrong.bit_count() >= many)
        return False

    def _invert(self, page: int, cells: int) -> tuple[int, int]:
        """Program the opposite of `cells`. Returns the new cells, and those that did not follow."""
        wanted = cells ^ self._all_cells
        found = self._program(page, wanted, expected=wanted)
        if found == cells:
            raise _no_effect(page)
        return found, found ^ wanted

    def _put_back(self, page: int, old: int) -> bool:
        """Restore a page's earlier cells or, if some have stuck since, its earlier message."""
        if (cells := self._program(page, old, expected=old)) == old:
            return True
        try:
            return self._store(page, bytes(self._code.decode(self._bytes(old))), cells)
        except CorruptData:
            return True  # it held nothing
        except CapacityError:
            return False


class FlashWriter(FindingWriter):
    """For parts whose programs move cells only away from the erased value.

    A cell that fails to erase shows on the erased page, so finding it costs no program and it need
    not be remembered. A cell that fails to program shows only after the write. The cells already
    programmed cannot go back then, so a second attempt counts them as stuck too.
    """

    def probe(self, page: int) -> int:
        """Program every cell of an erased page, and return its true capacity."""
        cells = self._sense(page)
        stuck = cells ^ self._blank | self._program_every_cell(page, cells)
        return self._capacity_around(stuck | self._marks.cells(page))

    def write(self, page: int, payload: bytes) -> None:
        """Store a payload in as many programs as it takes and the part allows."""
        message, cells = with_checksum(page, payload), self._sense(page)
        unprogrammable = self.maps.get(page)
        allowed = min(self._medium.profile.page_programs or _MOST_ATTEMPTS, _MOST_ATTEMPTS)
        for attempt in range(allowed):
            try:
                fixed = cells ^ self._blank | unprogrammable | self._marks.cells(page)
                wanted = self._encode(page, message, cells, fixed)
                before, cells = cells, self._program(page, wanted, expected=wanted)
            except (CapacityError, RuleError) as error:
                if not attempt:
                    if isinstance(error, CapacityError) and self._verifier.decodable([page]):
                        raise CapacityError(f"{error}, until its record is erased") from None
                    raise
                if self._remembers:  # the page is spoilt anyway, so learn all of it for next time
                    with suppress(RuleError):
                        self._program_every_cell(page, cells)
                break
            wrong = cells ^ wanted
            if cells == before and wrong.bit_count() >= _MANY_CELLS:
                raise _no_effect(page)
            if found := wrong & (wanted ^ self._blank):
                unprogrammable |= found
                self._remember(page, unprogrammable)
            if (not wrong and self._trusts_cells) or self._reads_back(page, payload):
                self.extra_programs -= 1
                return
        raise DeviceError(
            f"page {page} did not read back as it was written, and takes no further attempt: "
            f"use another page, or erase block {page // self._medium.pages_per_block} first"
        )

    def _known(self, page: int, cells: int) -> int:
        return cells ^ self._blank | self.maps.get(page) | self._marks.cells(page)

    def _program_every_cell(self, page: int, cells: int) -> int:
        """Returns the cells that stayed erased, which replace the remembered ones."""
        mark = self._marks.cells(page)
        wanted = (self._blank ^ self._all_cells) & ~mark | cells & mark
        found = self._program(page, wanted, expected=wanted)
        if found == cells and (found ^ wanted).bit_count() > 4 * self._page_bytes:  # half the page
            raise _no_effect(page)
        self._remember(page, found ^ wanted)
        return found ^ wanted


def _no_effect(page: int) -> DeviceError:
    """A program that the part ignored says nothing of single cells, so nothing is learned."""
    return DeviceError(f"page {page} did not change when it was programmed")
