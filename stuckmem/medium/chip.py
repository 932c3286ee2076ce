"""The cells of a part: what they hold, and how they wear out and stick.

A stuck cell's value is whatever the page holds. Wear is worked out lazily, so the one invariant is
that a page's stuck mask is *settled* (brought up to date) before its cells change. `edit` does
that.

A profile may give worn cells a value to stick at. Forcing it on stored data would let `age` destroy
that data, so on a page that holds data such a cell is *pending*: it works until it holds its stuck
value or is erased, and only then joins the stuck mask.
"""

from typing import NamedTuple

import numpy as np

from stuckmem.medium.backing import HostError
from stuckmem.medium.cell_masks import CellMasks
from stuckmem.medium.draws import Bits, as_bits, count_bits
from stuckmem.medium.history import History
from stuckmem.medium.image import Image
from stuckmem.medium.planes import HOLDS_DATA, PENDING, REFERENCE, WRITTEN, Record
from stuckmem.medium.wear import CycleWear, FlipWear, stuck_values


class _Settled(NamedTuple):
    """A page once its newly worn cells are taken in."""

    worn: Bits
    pending: Bits
    cells: bytes


class Chip:
    """Changes cells with no regard for the part's rules, which `Rules` and `Writer` apply."""

    def __init__(self, image: Image) -> None:
        self.image = image
        self.profile = profile = image.header.profile
        self.page_count = image.header.page_count
        self.cell_count = 8 * profile.page_bytes
        """In a page."""
        self.blank = bytes([profile.erased_value]) * profile.page_bytes
        self.history = History(image)
        self.masks = CellMasks(image)
        self.stuck_map_version = 0
        self.look = image.records.look
        self._flips = FlipWear(image) if profile.endurance.wear_by == "flips" else None
        self.wear = self._flips or CycleWear(image)
        self._level = self.wear.level
        self._stuck_values = stuck_values(image.header)
        self.data_flag = HOLDS_DATA if self._stuck_values else 0
        """The flag that a program sets, if this part keeps it."""
        self.is_flash = profile.needs_erase
        self._fails_early = profile.endurance.fails_during_write
        self._none = bytes(profile.page_bytes)
        self._block_pages = profile.pages_per_block

    def pages_of(self, block: int) -> range:
        return range(block * self._block_pages, (block + 1) * self._block_pages)

    def cycles(self, page: int) -> int:
        return int(self.look(page).cycles) + self.image.state.aged

    def holds_data(self, record: Record) -> bool:
        return bool(record.flags & (self.data_flag or WRITTEN))

    def cells(self, page: int, record: Record) -> bytes:
        """The stored cells. They are the true ones unless `may_have_drifted`."""
        return self.image.cells.get(page) if record.flags & WRITTEN else self.blank

    def may_have_drifted(self, record: Record) -> bool:
        """Whether this is an erased page whose newly worn cells may be off the erased value."""
        if record.flags & HOLDS_DATA:
            return False
        return bool(record.due < self._level(record.cycles + self.image.state.aged))

    def peek(self, page: int) -> bytes:
        """The true cells."""
        record = self.look(page)
        if self.data_flag and self.may_have_drifted(record):
            if unstored := self._try_to_settle(page):
                return unstored.cells
            record = self.look(page)
        return self.cells(page, record)

    def stuck(self, page: int) -> bytes:
        record = self.look(page)
        if record.due < self._level(record.cycles + self.image.state.aged):
            if unstored := self._try_to_settle(page):
                return (unstored.worn & ~unstored.pending).tobytes()
            record = self.look(page)
        if record.flags & PENDING:
            return self.mask(page, record).tobytes()
        return self.image.masks.get(page) if record.stuck else self._none

    def mask(self, page: int, record: Record) -> Bits:
        """The stuck cells of a settled page."""
        worn = self._worn(page, record)
        return worn & ~self.masks.pending(page, record) if record.flags & PENDING else worn

    def edit(self, page: int) -> Record:
        """The record of a page that is about to change, settled and saved for any snapshot."""
        record = self.image.records.edit(page)
        if record.due < self._level(record.cycles + self.image.state.aged):
            self.history.keep_before_settling(page)
            self._settle(page, record)
        if self.history.live:
            self.history.keep(page)
        return record

    def annotate(self, page: int) -> Record:
        """The record of a page whose cells will stay as they are, so that it need not settle."""
        record = self.image.records.edit(page)
        self.history.keep(page)
        return record

    def write(self, page: int, record: Record, cells: bytes, cycles: int, span: slice) -> None:
        """Drive the healthy cells to these values, and add `cycles` of wear.

        `span` is the bytes that the operation concerns. The others must be given as they are.
        """
        if record.stuck:
            cells = self.around_stuck(page, record, cells)
        if self._flips:
            self.image.cells.reserve(page)
            changed = as_bits(cells) ^ as_bits(self.cells(page, record))
            self._flips.spend(page, record, np.unpackbits(changed, bitorder="little"))
        if self._fails_early and cycles:  # the cells that this write wears out do not follow it
            record.cycles += cycles
            self._settle(page, record)
            self.force_pending(page, record, span)
            self.put(page, record, self.around_stuck(page, record, cells))
        else:
            self.put(page, record, cells)
            record.cycles += cycles

    def put(self, page: int, record: Record, cells: bytes) -> None:
        """Store cells, stuck ones too, at no wear."""
        if cells == self.blank:
            record.flags &= ~WRITTEN
        else:
            self.image.cells.put(page, cells)
            record.flags |= WRITTEN
        if record.flags & PENDING and self._stuck_values:
            still_free = as_bits(cells) ^ self._stuck_values(page)
            self.masks.set_pending(page, record, self.masks.pending(page, record) & still_free)

    def around_stuck(self, page: int, record: Record, cells: bytes) -> bytes:
        """These cells, but with the stuck ones as they are."""
        new = as_bits(cells)
        refused = new ^ as_bits(self.cells(page, record))
        refused &= self.mask(page, record)
        refused ^= new
        return refused.tobytes()

    def force_pending(self, page: int, record: Record, span: slice) -> None:
        """Give the pending cells of these bytes their stuck values."""
        if record.flags & PENDING:
            cells = as_bits(self.cells(page, record)).copy()
            cells[span] ^= self.masks.pending(page, record)[span]
            self.put(page, record, cells.tobytes())

    def flip(self, page: int, bits: Bits, *, stuck_too: bool = False) -> int:
        """Invert cells at rest, and count those that changed."""
        record = self.edit(page)
        if not stuck_too:
            bits = bits & ~self.mask(page, record)
        self.masks.excuse(page, record, bits)
        self.keep_ecc_reference(page, record)
        self.put(page, record, (as_bits(self.cells(page, record)) ^ bits).tobytes())
        return count_bits(bits)

    def keep_ecc_reference(self, page: int, record: Record) -> None:
        """Call before cells change behind the back of on-die ECC, so that it can correct them."""
        if self.profile.ecc and not record.flags & REFERENCE:
            self.image.reference.put(page, self.cells(page, record))
            record.flags |= REFERENCE

    def stick(self, page: int, bits: Bits, values: Bits | None = None) -> None:
        record = self.edit(page)
        self.image.masks.reserve(page)
        if values is not None:
            self.keep_ecc_reference(page, record)
            old = as_bits(self.cells(page, record))
            self.put(page, record, (old & ~bits | values & bits).tobytes())
        if record.flags & PENDING:
            self.masks.set_pending(page, record, self.masks.pending(page, record) & ~bits)
        self._set_worn(page, record, self._worn(page, record) | bits)
        self.stuck_map_version += 1

    def age_page(self, page: int, cycles: int) -> None:
        record = self.annotate(page)
        if self._flips:
            self._flips.spend(page, record, cycles)
        record.cycles += cycles

    def exempt(self, mask: bytes, for_code: bool) -> None:
        """Exempt cells from all wear, past wear too, whether or not their pages have settled."""
        if mask != self.image.exempt:
            for page in self.image.records.pages_with("due"):
                self._exempt_page(page, as_bits(mask))
            self.stuck_map_version += 1
        self.image.set_exempt(mask, for_code)

    def exemption_of_code(self, mask: bytes | None) -> bytes | None:
        """The mask that a code with this `wear_exempt` puts in force. None leaves the user's."""
        return self._none if mask is None and self.image.exempt_for_code else mask

    def stuck_if_exempt(self, page: int, mask: bytes) -> bytes:
        """What `stuck` would give after `exempt(mask)`, or a few cells more. Nothing changes."""
        stuck, present = self.stuck(page), self.image.exempt
        if mask == present or (worn := self._all_worn(page, self.look(page))) is None:
            return stuck
        exempt, before = worn & as_bits(mask), worn & as_bits(present)
        return bytes(as_bits(stuck) & ~(exempt & ~before) | before & ~exempt)

    def _exempt_page(self, page: int, exempt: Bits) -> None:
        record = self.edit(page)
        if (worn := self._all_worn(page, record)) is None:
            return
        healed = worn & exempt & ~as_bits(self.image.exempt)
        cells, blank = as_bits(self.cells(page, record)), as_bits(self.blank)
        is_erased = self.is_flash and not ((cells ^ blank) & ~self.mask(page, record)).any()
        if is_erased:  # it stays so, or its next program would need an erase first
            self.put(page, record, (cells & ~healed | blank & healed).tobytes())
        self._set_worn(page, record, self._worn(page, record) & ~healed)
        self.masks.set_pending(page, record, self.masks.pending(page, record) & ~exempt)
        self._store(page, record, self._take_in(page, record, worn & ~exempt))

    def _all_worn(self, page: int, record: Record) -> Bits | None:
        """Every cell of the page whose life is over, exempt or not."""
        return self.wear.advance(page, Record(cycles=record.cycles, flags=record.flags))[0]

    def _try_to_settle(self, page: int) -> _Settled | None:
        """Settle the page. If the image cannot be written, return the result instead."""
        try:
            self.history.keep_before_settling(page)
            self._settle(page, self.image.records.edit(page))
        except HostError:
            record = self.look(page)
            worn = self.wear.advance(page, record)[0]
            return None if worn is None else self._take_in(page, record, self._mortal(worn))
        return None

    def _settle(self, page: int, record: Record) -> None:
        worn, strikes, due = self.wear.advance(page, record)
        if worn is not None:
            worn = self._mortal(worn)
            if self._stuck_values:
                self._store(page, record, self._take_in(page, record, worn))
            else:
                self._set_worn(
                    page, record, worn | self._worn(page, record) if record.stuck else worn
                )
        record.strikes, record.due = strikes, due

    def _take_in(self, page: int, record: Record, worn: Bits) -> _Settled:
        before, cells = self._worn(page, record), self.cells(page, record)
        pending = self.masks.pending(page, record)
        if self._stuck_values:
            differing = worn & ~before & (as_bits(cells) ^ self._stuck_values(page))
            if record.flags & HOLDS_DATA:
                pending = pending | differing
            else:
                cells = (as_bits(cells) ^ differing).tobytes()
        return _Settled(before | worn, pending, cells)

    def _store(self, page: int, record: Record, settled: _Settled) -> None:
        # The mask goes last. If the host's disk fills up before then, settling again is harmless.
        self.masks.set_pending(page, record, settled.pending)
        self.put(page, record, settled.cells)
        self._set_worn(page, record, settled.worn)

    def _mortal(self, worn: Bits) -> Bits:
        exempt = self.image.exempt
        return worn if exempt == self._none else worn & ~as_bits(exempt)

    def _worn(self, page: int, record: Record) -> Bits:
        """The stored mask: the stuck cells and the pending ones."""
        return as_bits(self.image.masks.get(page) if record.stuck else self._none)

    def _set_worn(self, page: int, record: Record, mask: Bits) -> None:
        if count := count_bits(mask):
            self.image.masks.put(page, mask)
        record.stuck = count
