"""The data log: a write buffer, and the head segment that it drains into, page by page."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TypeAlias

from stuckmem.codes.interface import BytesLike
from stuckmem.controller import PageWriter
from stuckmem.disk.head_pages import HeadPages
from stuckmem.disk.journal import Journal
from stuckmem.disk.pages import DATA_HEADER_BYTES
from stuckmem.disk.pool import Pool
from stuckmem.disk.rewriting import PAGES_WORTH_A_COMMIT
from stuckmem.disk.table import LOST, NONE, Table
from stuckmem.errors import CapacityError, DeviceError, WornOut

_GATHER_BYTES = 2**16  # small writes go to the code in batches, which is twice as quick

_Page: TypeAlias = tuple[int, int, bytes, bytes]
"""A page about to be written: its number, its room, its stuck mask and its payload."""


class Log:
    """Appends sectors to the head segment, filling each page to its own capacity.

    A sector stays whole in the write buffer until its last byte is on a verified page, and only
    then is mapped. So if a program fails or the segment ends partway through a sector, the table
    still points to the old copy, and the sector is written again.
    """

    def __init__(self, table: Table, pool: Pool, journal: Journal, pages: PageWriter) -> None:
        self._table = table
        self._pool = pool
        self._journal = journal
        self._pages = pages
        self._size = table.sector_size
        self.waiting: list[int] = []
        """The sectors in the write buffer, oldest first."""
        self._data = bytearray()
        self._head = HeadPages(range(0), pool, pages, erased=True)
        self._filled = 0  # the length of the head's stream
        self._capacity = 0  # of the head's pages that were written or given up
        self._room_left: int | None = None  # of the unwritten pages, once it is measured
        self._least_room = 0  # of the pages last written, as a guess at the next ones
        self._at_risk: set[int] = set()
        self.segments_opened = 0
        self._is_borrowing = False
        self.page_fill = 1.0
        """The share of each page's room that is used. The rest counts as padding does."""
        self.may_skip_erase: Callable[[], bool] = lambda: False
        """Asked before each new head: whether there is space to make do with an unerased one."""

    def newest(self, sectors: Sequence[int]) -> dict[int, bytes]:
        """Those of the sectors that are waiting, and so are newer than what the map points to."""
        if set(self.waiting).isdisjoint(sectors):
            return {}
        size = self._size
        return {
            sector: bytes(self._data[at * size : (at + 1) * size])
            for at, sector in enumerate(self.waiting)
            if sector in sectors
        }

    def cancel(self, first: int, stop: int) -> None:
        """Drop the waiting sectors in a range. One that is partly written stays as padding."""
        size, begun = self._size, self._table.head != NONE and self._filled % self._size > 0
        for at in reversed(range(len(self.waiting))):
            if first <= self.waiting[at] < stop:
                if at == 0 and begun:
                    self.waiting[0] = NONE
                else:
                    del self.waiting[at], self._data[at * size : (at + 1) * size]

    def append(self, sectors: Iterable[int], data: BytesLike) -> None:
        """Add sectors. On `WornOut`, those of them that were not stored are dropped."""
        self.waiting += sectors
        self._data += data
        # Buffer only what the head is sure to take, so that a flush never lacks room for it.
        head_left = (self._head.stop - self._head.next) * self._least_room
        if len(self._data) < min(head_left // 2, _GATHER_BYTES):
            return
        try:
            self.drain(fully=False)
        except WornOut:
            kept = max(len(self.waiting) - len(data) // self._size, 0)
            del self.waiting[kept:], self._data[kept * self._size :]
            raise

    def drain(self, *, fully: bool) -> None:
        """Write the pages that the waiting sectors fill and, if `fully`, a last one in part."""
        while self.waiting:
            if self._table.head == NONE:
                self._open()
            pages, reached = self._plan(fully)
            if self._write(pages):
                self._head.next = reached
                if reached < self._head.stop:
                    return
            if self._head.next == self._head.stop and self._table.head != NONE:
                self.seal()

    def drain_on_loan(self, victim: int, evacuate: Callable[[], None]) -> bool:
        """Store the buffer and empty a victim, with one segment of the journal's reserve.

        It is all or nothing. A loan that stored only a part would free no victim to repay it.
        """
        table, segments = self._table, set(self._table.headers)
        buffer = self.waiting.copy(), self._data.copy()
        sectors = {*self.waiting, *table.sectors_in(victim)} - {NONE}
        addresses = {sector: table.address_of[sector] for sector in sectors}
        self._is_borrowing = True
        try:
            with suppress(WornOut):
                evacuate()
                if victim in table.leaving:
                    self.drain(fully=True)
                    if not table.live[victim]:
                        return True
        finally:
            self._is_borrowing = False
        if table.head != NONE:
            self.seal()
        borrowed, (self.waiting, self._data) = table.headers.keys() - segments, buffer
        given_up = {sector for sector in sectors if table.address_of[sector] == LOST}
        table.take_back({s: addresses[s] for s in sectors - given_up}, borrowed)
        self._pool.give(borrowed)
        return False

    def slots_left(self) -> int:
        """The sectors that the head can still take, after the waiting ones. May be negative."""
        if self._table.head == NONE:
            return -len(self.waiting)
        if self._room_left is None:
            self._room_left = self._head.room_left()
        return (self._room_left + self._filled % self._size) // self._size - len(self.waiting)

    def note_at_risk(self, segment: int) -> None:
        """Add to `segments_at_risk`."""
        self._at_risk.add(segment)

    def segments_at_risk(self) -> set[int]:
        """The segments that still have sectors to move because one of their blocks was retired."""
        table = self._table
        self._at_risk = {s for s in self._at_risk if table.live[s] and s not in table.leaving}
        return self._at_risk

    def remeasure(self) -> None:
        """Forget what was measured of the head, because cells have stuck since."""
        self._room_left, self._least_room, self.page_fill = None, 0, 1.0

    def slots_wasted(self) -> int:
        """The slots that garbage collection of the head would gain."""
        head = self._table.head
        return 0 if head == NONE else self._capacity // self._size - int(self._table.live[head])

    def seal(self) -> None:
        """Stop writing to the head. A partly written sector starts again in the next one."""
        # A filling with no erase or with failed programs does not show what the segment can take.
        pages = self._table.layout.pages(self._table.head)
        if self._head.erased and not self._pool.blocks.has_failed(pages):
            self._pool.expect(self._table.head, self._capacity + self._head.room_left())
        self._pool.rewriting.finish(self._table.head)
        self._table.seal()
        self._head.next = self._head.stop

    def protect_written(self) -> bool:
        """Keep later programs from harming what a commit will map. Says if that cost room."""
        if self._table.head == NONE or not self._pool.has_paired_pages:
            return False
        lost = self._head.protect_written()
        self._capacity += lost
        self._table.count_programmed(lost)
        if self._room_left is not None:
            self._room_left -= lost
        return lost > 0

    def _open(self) -> None:
        """Allocate a new head, leaving the journal its reserve."""
        table, pool, journal = self._table, self._pool, self._journal
        keep, unerased = journal.reserve(pool.typical) - self._is_borrowing, None
        try:
            if len(pool) <= 2 * keep:
                self._free_emptied()
            unerased = (
                self._take_unerased(keep)
                if not self._is_borrowing and self.may_skip_erase()
                else None
            )
            segment = pool.take(keep=keep) if unerased is None else unerased
        except WornOut:
            self._free_emptied()  # some free segments turned out to be unusable
            segment = pool.take(keep=keep)
        table.open_head(segment, journal.epoch)
        pages = table.layout.pages(segment)
        self._head = HeadPages(pages, pool, self._pages, erased=unerased is None)
        if unerased is not None:
            self._least_room = 0
        self._filled = self._capacity = 0
        self._room_left = None
        self.segments_opened += 1

    def _take_unerased(self, keep: int) -> int | None:
        """A segment that needs no erase. If none is free, a commit may be worth it to free some."""
        table, pool = self._table, self._pool
        if (segment := pool.take_unerased(keep=keep)) is None:
            emptied = [s for s in table.leaving if s in table.fillings and not table.live[s]]
            if len(emptied) * table.layout.segment_pages >= PAGES_WORTH_A_COMMIT:
                self._journal.commit()
                segment = pool.take_unerased(keep=keep)
        return segment

    def _free_emptied(self) -> None:
        """Commit, if that would return an emptied segment to the pool."""
        table = self._table
        if not self._is_borrowing and any(not table.live[segment] for segment in table.leaving):
            self._journal.commit()

    def _plan(self, fully: bool) -> tuple[list[_Page], int]:
        """Cut the buffer into pages. Returns them, and the number of the page after them."""
        header, data = self._table.headers[self._table.head], self._data
        at, total = self._filled % self._size, len(data)
        pages: list[_Page] = []
        head, page, stored_form = self._head, self._head.next, self._pool.rewriting.stored_form
        while page < head.stop and at < total:
            stuck = head.stuck(page)
            if room := head.room(page, stuck):
                end = at + math.ceil(room * self.page_fill)
                if end > total and not fully:
                    break
                pages.append((page, room, stuck, stored_form(header + data[at:end])))
                at = end
            page += 1
        return pages, page

    def _write(self, pages: list[_Page]) -> bool:
        """Write pages in order, up to one that fails. Says whether all were written."""
        if not pages:
            return True
        numbers, _, stucks, payloads = zip(*pages, strict=True)
        try:
            encoded = self._pages.encode(numbers, payloads, stucks)
        except CapacityError:  # one page took less than its code promised: bisect, and skip it
            if half := len(pages) // 2:
                return self._write(pages[:half]) and self._write(pages[half:])
            self._head.next, self._room_left = numbers[0] + 1, None
            return False
        for done, page in enumerate(numbers):
            try:
                self._pages.program(page, encoded[done], payloads[done])
            except DeviceError as error:
                if done:
                    self._advance(pages[:done])
                self._recover_from_failure(page, error)
                return False
        self._advance(pages)
        return True

    def _advance(self, pages: list[_Page]) -> None:
        """Record verified pages, and map the sectors that they complete."""
        self._pool.blocks.program_succeeded([page for page, _, _, _ in pages])
        rooms = [room for _, room, _, _ in pages]
        room, self._least_room = sum(rooms), min(rooms)
        self._head.next = pages[-1][0] + 1
        self._table.count_programmed(room)
        self._capacity += room
        if self._room_left is not None:
            self._room_left -= room
        slot = self._filled // self._size
        self._filled = self._table.extend(
            [(page, len(payload) - DATA_HEADER_BYTES) for page, _, _, payload in pages]
        )
        if count := self._filled // self._size - slot:
            self._table.place(self.waiting[:count], slot)
            del self.waiting[:count], self._data[: count * self._size]

    def _recover_from_failure(self, page: int, error: DeviceError) -> None:
        """Go on after a failed program: with the same page, the next one, or another segment."""
        table = self._table
        self._head.next = page if self._pool.blocks.program_failed(page, error) else page + 1
        self._room_left = None
        block, pages_before = divmod(page, table.layout.pages_per_block)
        if block in table.retired and pages_before and self._filled:
            self.note_at_risk(table.head)  # the block's earlier pages may fail too
            self.seal()
