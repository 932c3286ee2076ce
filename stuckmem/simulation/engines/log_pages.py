"""What the log programs on one page, time after time. Under wear by flips, that decides its life.

Most often it is a header, the next stretch of the stream of sectors, and a checksum. But a flush
leaves a page part empty, and a commit of the journal may take only its first cells.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from stuckmem.controller import CHECKSUM_BYTES
from stuckmem.disk.pages import DATA_HEADER_BYTES, DataHeader, JournalHeader
from stuckmem.simulation.engines.log_model import LogModel
from stuckmem.simulation.task import Task


class _Use(NamedTuple):
    """One program of a page."""

    length: int | None
    """Of what follows the header. None fills the page."""
    is_journal: bool = False
    earlier: int | None = None
    """The pages since a flush last put a sector at the start of one. None if none did."""


class LogPages:
    """The messages of a typical page, in the proportions in which `log` has programmed them.

    Where sectors do not fill pages evenly, a page's place in its segment decides which byte of a
    word falls on which cell. That stays the same until a page before it shrinks or dies.
    """

    def __init__(self, task: Task, log: LogModel) -> None:
        self._task = task
        self._rng = np.random.default_rng([task.seed, 3])
        self._source = task.data.source(task.seed)
        uses = _uses(task, log)
        self._uses = list(uses)
        self._odds = np.cumsum(list(uses.values()), dtype=float)
        self._place = task.layout.segment_pages // 2
        self._shift = 0

    def move(self) -> None:
        """An earlier page of the segment has died."""
        self._place = int(self._rng.integers(self._task.layout.segment_pages))

    def shrink_earlier(self, loss: float) -> None:
        """Each earlier page of the segment has lost so many bytes, on average."""
        self._shift += int(self._rng.poisson(loss * self._place))

    def message(self, size: int, share: float) -> bytes:
        """For a page that holds `size` bytes, and that sectors fill to `share` of its room."""
        rng = self._rng
        use = self._uses[int(self._odds.searchsorted(rng.random() * self._odds[-1]))]
        epoch, number, tag = rng.integers([256, 256, 2**32]).tolist()
        if use.is_journal:
            words = rng.integers(self._task.sectors, size=(use.length or size) // 4 + 1)
            content = JournalHeader(0, epoch, tag, number, 0).pack() + words.astype("<u4").tobytes()
        else:
            room = max(int(share * (size - CHECKSUM_BYTES - DATA_HEADER_BYTES)), 1)
            content = DataHeader(epoch, number).pack() + self._sectors(use, room)
        # The checksum covers the header, so it is new in every write.
        return (content[: max(size - CHECKSUM_BYTES, 0)] + rng.bytes(CHECKSUM_BYTES))[:size]

    def _sectors(self, use: _Use, room: int) -> bytes:
        size, length = self._task.sector_size, min(use.length or room, room)
        earlier = self._place if use.earlier is None else min(use.earlier, self._place)
        start = (earlier * room - self._shift * (earlier > 0)) % size
        # A new version never goes over its own last one, but over unrelated data.
        sectors = (self._source(self._rng.bytes(size)).new for _ in range(0, start + length, size))
        return b"".join(sectors)[start : start + length]


def _uses(task: Task, log: LogModel) -> Counter[_Use]:
    """How many pages were programmed in each way."""
    uses = Counter({_Use(length, True): count for length, count in log.journal_pages.items()})
    room = max(int(log.segments.page_room(0) * log.segments.page_fill(0)), 1)
    data_pages = max(int(log.data_bytes / log.segments.page_room(0)), 1)
    gaps = Counter(log.flush_gaps)
    if not (log.flushes and gaps):
        return uses + Counter({_Use(None): data_pages})
    for sectors, count in gaps.items():
        full, rest = divmod(sectors * task.sector_size, room)
        flushes = -(-count * log.flushes // gaps.total())
        for earlier in range(min(full, task.layout.segment_pages)):
            uses[_Use(None, earlier=earlier)] += flushes
        uses[_Use(rest, earlier=full)] += flushes * (rest > 0)
    # The other pages take the garbage collector's copies, which come in long runs.
    flushed = sum(count for use, count in uses.items() if not use.is_journal)
    return uses + Counter({_Use(None): data_pages - flushed})
