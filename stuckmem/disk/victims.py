"""Choosing the segment that garbage collection or wear levelling empties next: the victim."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stuckmem.disk import reserve
from stuckmem.disk.journal import Journal
from stuckmem.disk.log import Log
from stuckmem.disk.pool import Pool
from stuckmem.disk.table import NONE, Table

WINDOW = 512
"""The most segments that are compared at a time, so that a choice costs the same on any device."""

_OVERFULL = 1.125  # a segment that holds this much more than it could take again is costly to move


class Victims:
    """Picks victims. `movable` is always the most live sectors that there is room to copy."""

    def __init__(self, table: Table, pool: Pool, journal: Journal, log: Log) -> None:
        self._table = table
        self._pool = pool
        self._journal = journal
        self._log = log
        self._turn = 0
        self.unreadable: dict[int, str] = {}
        """The segments to pass over, as they hold intact data that cannot be read now, and why."""

    def for_space(self, movable: int, *, urgent: bool) -> int | None:
        """The emptiest segment of the next window, if it is cheap to collect (greedy collection).

        An `urgent` search is the last thing before `WornOut`. It accepts any gain, and tries every
        window, then every window with fresh measurements, and then the head, which it seals.
        """
        if not urgent:
            return self.emptiest(self.next_window(), movable, reserve.CHEAP_LIVE_SHARE)
        # The copies wear the segment that takes them, so a smaller gain than that is a loss.
        below = 1 - self._pool.shrinkage
        for measure_all in (False, True):
            for segments in self._windows():
                if measure_all:
                    for segment in segments.tolist():
                        self._pool.measure(segment)
                if (victim := self.emptiest(segments, movable, below)) is not None:
                    return victim
        head, log = self._table.head, self._log
        if log.slots_wasted() > 0 and self._table.live[head] <= movable - max(log.slots_left(), 0):
            log.seal()
            return head
        return None

    def for_levelling(self, segments: NDArray[np.intp], movable: int) -> int | None:
        """The least used segment, if its cold data has kept it far behind (static levelling)."""
        table = self._table
        if not len(segments):
            return None
        coldest = int(segments[table.uses[segments].argmin()])
        newest = self._pool.least_uses() if table.head == NONE else int(table.uses[table.head])
        live = int(table.live[coldest])
        if not reserve.lags(table.uses[coldest], newest) or live > movable:
            return None
        # After a jump in age a segment may hold more than it could take again. Moving it then
        # loses space, which only a disk with plenty can afford.
        if live > 1 + _OVERFULL * self._pool.measure(coldest) / table.sector_size:
            total = self._pool.typical * table.layout.segment_count / table.sector_size
            return coldest if table.live.sum() < reserve.CHEAP_LIVE_SHARE * total else None
        return coldest

    def emptiest(self, segments: NDArray[np.intp], movable: int, below: float) -> int | None:
        """The segment with the least share of live slots, if that share is under `below`."""
        table = self._table
        if self.unreadable:
            segments = segments[~np.isin(segments, list(self.unreadable))]
        # Small segments often tie. The least used one wins, or the same few would wear out early.
        segments = segments[table.uses[segments].argsort(kind="stable")]
        live = table.live[segments]
        if self._log.waiting and below != reserve.CHEAP_LIVE_SHARE:
            # In an urgent search every slot counts, so leave out sectors that are being replaced.
            doomed = Counter(map(table.segment_of, set(self._log.waiting)))
            for segment, count in doomed.items():
                live[segments == segment] -= count
        segments, live = segments[live <= movable], live[live <= movable]
        while len(segments):
            slots = self._pool.capacities[segments] // table.sector_size
            shares = live / np.maximum(slots, 0.5)
            best = int(shares.argmin())
            if shares[best] >= below:
                break
            if self._pool.measured[segments[best]]:
                return int(segments[best])
            self._pool.measure(int(segments[best]))  # it won on an estimate, so compare again
        return None

    def next_window(self) -> NDArray[np.intp]:
        """The sealed segments with live sectors in the next window."""
        return next(self._windows())

    def _windows(self) -> Iterator[NDArray[np.intp]]:
        """Each window once, starting after the one last used."""
        table = self._table
        count = -(-table.layout.segment_count // WINDOW)
        for _ in range(count):
            # A window is every count-th segment, since neighbours are written together and so are
            # alike. Adding the epoch makes each opening of the disk start at another window.
            self._turn += 1
            first = (self._turn + self._journal.epoch) % count
            candidates = table.live[first::count] > 0
            for segment in (table.head, *table.leaving):
                if segment != NONE and segment % count == first:
                    candidates[segment // count] = False
            yield np.flatnonzero(candidates) * count + first
