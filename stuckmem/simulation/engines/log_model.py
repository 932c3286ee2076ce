"""The disk's map, garbage collector and journal, on arrays and with no data.

It makes the same choices as `stuckmem.disk`, and takes its reserves from the same place, but moves
a whole segment of sectors in a few array operations. That makes it about a hundred times as quick,
which is what lets `fast` play a workload at a real device's size. The tests hold its write
amplification against the real disk's.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stuckmem.disk import reserve, rewriting
from stuckmem.disk.victims import WINDOW
from stuckmem.errors import WornOut
from stuckmem.simulation.engines.feed import Feed, Sectors
from stuckmem.simulation.engines.journal_model import JournalModel
from stuckmem.simulation.engines.segments import Segments
from stuckmem.simulation.task import Task

_NO_HEAD = -1
_PLENTY = 1
"""With more spare segments than this, the sizes of the single ones do not matter."""


class LogModel:
    """An address is a segment's number times the most slots of a segment, plus a slot's number."""

    def __init__(self, task: Task, segments: Segments) -> None:
        self.written = 0
        """The sectors that the host has written."""
        self.levelled = 0
        """The sectors that static wear levelling has copied."""
        self.flushes = 0
        self.data_bytes = 0.0
        """The room of the segments that were taken for data."""
        self.segments = segments
        self._feed = Feed(task)
        self._journal = JournalModel(task, segments)
        self.flush_gaps, self.journal_pages = self._feed.flush_gaps, self._journal.pages
        self._sector_size = task.sector_size
        self._stride = stride = task.layout.segment_bytes // task.sector_size
        # One more segment stands for nowhere: it holds the sectors that are unwritten or trimmed.
        self._nowhere = segments.count * stride
        self._address_of = np.full(task.sectors + 1, self._nowhere, np.intp)
        self._sector_at = np.zeros(self._nowhere, np.intp)
        self._addresses = np.arange(stride)
        self.live = np.zeros(segments.count + 1, np.intp)
        self.sealed = np.zeros(segments.count + 1, bool)
        """The full segments that still hold live sectors."""
        self.resting = np.zeros(segments.count, bool)
        """The segments that wear levelling must leave alone for now."""
        self._emptied: list[int] = []  # The next commit frees them.
        self._emptied_slots = 0
        self._head, self._used, self._slots = _NO_HEAD, 0, 0
        self._slots_of = [0] * segments.count  # In each segment's present filling.
        self._rewrites = task.rewrites > 1
        self._turn = self._for_journal = 0
        self._may_level = self._is_head_short = self._is_adding = False
        self.note_age(0)

    @property
    def programmed(self) -> float:
        """The room of the pages that were written, in bytes."""
        unwritten = (self._slots - self._used) * self._sector_size
        return self.data_bytes - unwritten + self._journal.programmed

    @property
    def margin(self) -> float:
        """The segments that would be free beyond the reserves, if all garbage were collected."""
        slots = self.segments.slots
        typical = slots.sum() / max(np.count_nonzero(slots), 1)
        unused = (slots.sum() - self.live[:-1].sum()) / max(typical, 1)
        return float(unused - len(self._journal.held) - self._reserved())

    def note_age(self, uses: float) -> None:
        """Size pages, the journal and the reserves for segments with so many uses."""
        segments = self.segments
        room = max(segments.mean_room(uses), 1)
        # The disk knows only the losses that it has seen, which are about two uses old.
        before, after = (max(segments.mean_room(uses - lag), 1) for lag in (2, 1))
        shrinkage = max(1 - after / before, 0)
        self._feed.page_room = max(segments.page_room(uses) * segments.page_fill(uses), 1)
        self._kept = reserve.kept_after_deleting(shrinkage, free=True)
        self._journal.note_age(segments.page_room(uses), shrinkage)
        share_lost = max(1 - room / max(segments.mean_room(0), 1), 0)
        self._for_deletion = reserve.for_deletion(shrinkage, share_lost, segments.count)
        live_bytes = int(self.live[:-1].sum()) * self._sector_size
        self._is_light = self._rewrites and rewriting.is_light(live_bytes, room * segments.count)
        self._emptied_slots = sum(map(segments.measure, self._emptied))

    def fill(self, count: int) -> None:
        """Write the first `count` sectors in order. Raises `WornOut` if they do not fit."""
        self._journal.restart()
        while self.written < count:
            stop = min(self.written + self._grant(adding=True), count)
            self._append(np.arange(self.written, stop))
            self.written = stop

    def play(self, takes: int) -> None:
        """Play the workload until so many more segments were taken, or the disk is `WornOut`."""
        goal = self.segments.takes + takes
        while self.segments.takes < goal:
            granted, live = self._grant(adding=self._is_adding), self.live[-1]
            while granted:
                chunk = self._feed.take(min(granted, self._open_slots()))
                self._place(chunk.sectors, chunk.is_trim, chunk.slots)
                self.written += chunk.written
                granted -= chunk.slots
                if chunk.flushes:
                    self.flushes += chunk.flushes
                    self._commit(chunk.flushes)
                # The grant counted on a whole segment, and the disk counts anew after a flush.
                if self._is_head_short or chunk.flushes:
                    self._is_head_short, granted = False, 0
            self._is_adding = self.live[-1] < live

    def _grant(self, *, adding: bool) -> int:
        """Make room, and say how many slots the host may fill before the next collection.

        A host that is `adding` sectors must leave the slots that are kept for overwriting.
        """
        if self._may_level:
            self._may_level = False
            uses = self.segments.uses
            window = self._next_window()
            if len(window := window[~self.resting[window]]):
                coldest = int(window[uses[window].argmin()])
                newest = self.segments.least_uses() if self._head == _NO_HEAD else uses[self._head]
                if reserve.lags(uses[coldest], newest):
                    self._level(coldest, self._space()[1])
        left, kept = self._collect(adding=adding)
        if left <= kept * adding:
            raise WornOut("the cells can take no more")
        # The disk collects before each write that takes one of those. A few at a time will do.
        return min(left - kept, self._stride) if left > kept else min(left, 1 + kept // 8)

    def _collect(self, *, adding: bool) -> tuple[int, int]:
        """Empty segments while that is cheap, or at any cost while no write fits.

        Returns the slots that the host may fill, and how many of those are kept for overwriting.
        """
        spare, movable, typical = self._space()
        best, patience = spare, reserve.PATIENCE
        while True:
            left, kept = self._left(spare, typical), reserve.slots_for_rewriting(typical)
            urgent = left <= kept * adding
            is_due = patience and (urgent or spare <= typical * self._headroom())
            if not is_due or (victim := self._victim(movable, urgent=urgent)) is None:
                return left, kept
            self._evacuate(victim)
            spare, movable, typical = self._space()
            patience = reserve.PATIENCE if spare > best else patience - 1
            best = max(best, spare)

    def _left(self, spare: int, typical: int) -> int:
        """Of the `spare` slots, those that leave room to collect the fullest segment at worst."""
        segments, held = self.segments, self._journal.held
        if spare > typical * _PLENTY:
            return spare
        sizes = segments.slots_keeping([*segments.free(), *self._emptied, *held], self._kept)
        room = reserve.room_at_worst(sizes, len(held) + self._for_journal)
        return min(spare, room + self._slots - self._used - int(self.live[:-1].max()))

    def _headroom(self) -> float:
        """The free segments to keep beyond the reserves. Those kept for deletion count too."""
        usual = reserve.headroom(self._for_journal, self.segments.count) - self._for_deletion
        return max(usual, 0) + rewriting.EXTRA_HEADROOM * self._is_light

    def _reserved(self) -> float:
        return self._for_journal + reserve.for_collector(self.segments.count) + self._for_deletion

    def _has_spare(self) -> bool:
        """Whether the reserves would stay whole if the next head held less than it could."""
        needed = self._reserved()
        if self._rewrites:
            needed = rewriting.segments_needed(needed, self._headroom(), light=self._is_light)
        return len(self.segments) + len(self._emptied) >= needed

    def _space(self) -> tuple[int, int, int]:
        """In slots: what is free beyond all reserves, beyond the journal's, and in one segment."""
        segments = self.segments
        free = segments.free_slots + self._emptied_slots
        typical = -(-free // max(len(segments) + len(self._emptied), 1))
        free += self._slots - self._used
        self._for_journal = self._journal.reserve(typical)
        return free - int(self._reserved() * typical), free - self._for_journal * typical, typical

    def _victim(self, movable: int, *, urgent: bool) -> int | None:
        """The emptiest segment of the next window. An urgent search goes on to the others."""
        for _ in range(math.ceil(self.segments.count / WINDOW) if urgent else 1):
            if not len(window := self._next_window()):
                continue
            live = self.live[window]
            # Of equal shares the least used wins, and a segment too full to copy never does.
            shares = live / self.segments.slots[window] + (live > movable)
            best = shares.min()
            if best < (1 if urgent else reserve.CHEAP_LIVE_SHARE):
                tied = window[shares == best]
                return int(tied[self.segments.uses[tied].argmin()])
        return None

    def _next_window(self) -> Sectors:
        count = math.ceil(self.segments.count / WINDOW)
        self._turn += 1
        first = self._turn % count
        return self.sealed[first::count].nonzero()[0] * count + first

    def _level(self, segment: int, movable: int) -> None:
        if (live := int(self.live[segment])) <= movable:
            self.levelled += live
            self._evacuate(segment)

    def _evacuate(self, segment: int) -> None:
        first, count = segment * self._stride, self._slots_of[segment]
        sectors = self._sector_at[first : first + count]
        self._append(sectors[self._address_of[sectors] == self._addresses[:count] + first])

    def _append(self, sectors: Sectors) -> None:
        while len(sectors):
            count = min(self._open_slots(), len(sectors))
            self._place(sectors[:count], None, count)
            sectors = sectors[count:]

    def _open_slots(self) -> int:
        """The slots left in the head, which is a fresh segment if the last one is full."""
        if self._head == _NO_HEAD:
            segments, keep = self.segments, self._for_journal
            if self._emptied and len(segments) <= 2 * keep:
                self._commit(1)
            self._head, self._slots, room = segments.take_head(keep, has_spare=self._has_spare())
            self._used, self._slots_of[self._head] = 0, self._slots
            self._is_head_short = self._slots < segments.slots[self._head]
            self.data_bytes += room
            self._journal.note_segment(self._slots)
            self._may_level = True
        return self._slots - self._used

    def _place(self, sectors: Sectors, is_trim: NDArray[np.bool_] | None, slots: int) -> None:
        """Map sectors to the head's next slots, and the trimmed ones to nowhere."""
        head, live, address_of = self._head, self.live, self._address_of
        first = head * self._stride + self._used
        if is_trim is None:
            addresses = self._addresses[:slots] + first
            self._sector_at[first : first + slots] = sectors
        else:
            is_write = ~is_trim
            addresses = np.arange(self._nowhere, self._nowhere + len(sectors))
            addresses[is_write] = self._addresses[:slots] + first
            self._sector_at[first : first + slots] = sectors[is_write]
        before = address_of[sectors]
        address_of[sectors] = addresses
        address_of[-1] = -1  # The filler is never live.
        # Of a sector that comes several times only the last stays, and vacates the old address.
        stays = address_of[sectors] == addresses
        vacated = np.minimum(before[stays] // self._stride, self.segments.count)
        np.subtract.at(live, vacated, 1)
        live[head] += np.count_nonzero(stays if is_trim is None else stays & is_write)
        self._used += slots
        emptied = vacated[live[vacated] == 0]
        if self._used == self._slots:
            self.sealed[head], self._head = True, _NO_HEAD
            if not live[head]:
                self._empty(head)
        for segment in set(emptied.tolist()):
            if self.sealed[segment]:
                self._empty(segment)

    def _empty(self, segment: int) -> None:
        self.sealed[segment] = self.resting[segment] = False
        self._journal.forget_segment(self._slots_of[segment])
        self._emptied.append(segment)
        self._emptied_slots += self.segments.measure(segment)

    def _commit(self, count: int) -> None:
        self._journal.commit(count, len(self._emptied))
        for segment in self._emptied:
            self.segments.release(segment)
        self._emptied, self._emptied_slots = [], 0
