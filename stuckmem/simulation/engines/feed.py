"""A workload as arrays of sector numbers, which the model of the log takes a segment at a time."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stuckmem.simulation.task import Task
from stuckmem.simulation.workloads import FLUSH, TRIM, WRITE

Sectors: TypeAlias = NDArray[np.intp]

_MOST_AT_ONCE = 2**16
_GAPS_KEPT = 1000


class Chunk(NamedTuple):
    """Consecutive requests, one item a sector."""

    sectors: Sectors
    is_trim: NDArray[np.bool_] | None
    """None if all are writes."""
    slots: int
    """The slots of the log that they fill, padding included."""
    written: int
    """The sectors that the host writes."""
    flushes: int


class Feed:
    """Hands out the workload in chunks that fill a given number of slots.

    A flush pads the last page of what was written before it. The padding is handed out as writes to
    `filler`, a sector beyond the disk's end.
    """

    def __init__(self, task: Task) -> None:
        self.filler = task.sectors
        self.page_room = 1.0
        """The bytes of sectors on a page, which decide the padding. The model keeps it current."""
        self.flush_gaps: deque[int] = deque(maxlen=_GAPS_KEPT)
        """The sectors that were written before each of the latest flushes."""
        self._sector_size = task.sector_size
        # Padding is worked out a batch at a time, so a batch must be short beside the disk's life.
        at_once = min(max(task.sectors // 2, 64), _MOST_AT_ONCE)
        self._batches = _cut(
            task.workload._arrays(task.sectors, task.sector_size, task.seed), at_once
        )
        self._unflushed = 0  # Sectors written since the last flush.
        self._padding = 0.0  # Slots of padding that are owed, since only whole ones are handed out.
        self._sectors: Sectors = np.zeros(0, np.intp)
        self._is_trim: NDArray[np.bool_] | None = None
        self._slots = self._written = self._flushes = np.zeros(1, np.intp)  # Before each item.
        self._at = 0

    def take(self, slots: int) -> Chunk:
        """The next requests, as many as fill `slots` or end the present batch."""
        while self._at == len(self._sectors):
            self._load(*next(self._batches))
        start, is_trim = self._at, self._is_trim
        if is_trim is None:
            stop = min(start + slots, len(self._sectors))
        else:
            stop = int(self._slots.searchsorted(self._slots[start] + slots, "right")) - 1
            is_trim = is_trim[start:stop]
        self._at = stop
        counts = (self._slots, self._written, self._flushes)
        return Chunk(
            self._sectors[start:stop], is_trim, *(int(sums[stop] - sums[start]) for sums in counts)
        )

    def _load(self, ops: NDArray[np.uint8], sectors: Sectors) -> None:
        flushes = np.flatnonzero(ops == FLUSH)
        writes = np.cumsum(ops == WRITE)
        is_commit = np.zeros(len(ops), bool)
        if len(flushes):
            gathered = np.diff(writes[flushes], prepend=-self._unflushed)
            self._unflushed = -int(writes[flushes[-1]])
            # A flush with nothing before it to store costs nothing.
            is_commit[flushes] = (gathered > 0) | (ops[flushes - 1] == TRIM)
            self.flush_gaps.extend(gathered[is_commit[flushes]][-_GAPS_KEPT:].tolist())
            padding = -gathered * self._sector_size % self.page_room / self._sector_size
            owed = self._padding + np.cumsum(padding)
            self._padding = owed[-1] % 1
            # A flush becomes an item that takes no slot, followed by its padding.
            repeats = np.ones(len(ops), np.intp)
            repeats[flushes] += np.diff(owed.astype(np.intp), prepend=0)
            firsts = np.cumsum(repeats) - repeats
            sectors = np.where(ops == FLUSH, self.filler, sectors).repeat(repeats)
            commits, ops = firsts[is_commit], ops.repeat(repeats)
            takes_slot = ops != TRIM
            takes_slot[firsts[flushes]] = False
            is_commit = np.zeros(len(ops), bool)
            is_commit[commits] = True
        else:
            takes_slot = ops == WRITE
        self._unflushed += int(writes[-1])
        self._sectors, self._at = sectors, 0
        self._is_trim = None if takes_slot.all() else ~takes_slot
        self._slots, self._written, self._flushes = (
            np.concatenate(([0], np.cumsum(flags)))
            for flags in (takes_slot, ops == WRITE, is_commit)
        )


def _cut(
    batches: Iterator[tuple[NDArray[np.uint8], Sectors]], size: int
) -> Iterator[tuple[NDArray[np.uint8], Sectors]]:
    for ops, sectors in batches:
        for start in range(0, len(ops), size):
            yield ops[start : start + size], sectors[start : start + size]
