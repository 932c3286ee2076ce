"""The disk's journal as a count of pages: the segments that it holds, and what it programs."""

import math
from collections import Counter

from stuckmem.disk import reserve
from stuckmem.disk.pages import LONGER_HEADER
from stuckmem.simulation.engines.disk_model import map_bytes
from stuckmem.simulation.engines.segments import Segments
from stuckmem.simulation.task import Task

_COMMIT_HEADER_BYTES = 80


class JournalModel:
    """Both copies are alike, so one count of pages serves for the two."""

    def __init__(self, task: Task, segments: Segments) -> None:
        self.programmed = 0.0
        """The room of the pages that it has written, in bytes."""
        self.pages: Counter[int] = Counter()
        """How many of them it has written with each number of bytes."""
        self._segments = segments
        self._segment_pages = task.layout.segment_pages
        self._sector_size = task.sector_size
        self._checkpoint_bytes = 4 * segments.count + _COMMIT_HEADER_BYTES
        self._uncommitted_bytes = 0
        self.held: list[int] = []
        self._pages_left = 0  # In each copy's last segment.
        self._page_room, self._shrinkage = 1.0, 0.0
        self._checkpoint_segments, self._reserve = 0.0, 0

    def note_age(self, page_room: float, shrinkage: float) -> None:
        self._page_room, self._shrinkage = max(page_room - LONGER_HEADER, 1), shrinkage

    def note_segment(self, slots: int) -> None:
        """A segment of data was begun, and the map has grown by its entry."""
        self._checkpoint_bytes += map_bytes(slots, self._segment_pages)
        self._uncommitted_bytes += map_bytes(slots, self._segment_pages)

    def forget_segment(self, slots: int) -> None:
        self._checkpoint_bytes -= map_bytes(slots, self._segment_pages)

    def reserve(self, typical_slots: int) -> int:
        """The free segments, of so many slots, that the next checkpoint needs."""
        room = (typical_slots + 0.5) * self._sector_size
        size = self._checkpoint_bytes + 2 * map_bytes(typical_slots, self._segment_pages)
        self._checkpoint_segments = size / reserve.journal_bytes(room, self._segment_pages)
        self._reserve = reserve.for_journal(
            self._checkpoint_segments, len(self.held), self._shrinkage, self._segments.count
        )
        return self._reserve

    def commit(self, count: int, emptied: int) -> None:
        """Write `count` commits, which share what has changed and free `emptied` segments."""
        size = self._uncommitted_bytes / count + _COMMIT_HEADER_BYTES
        pages = self._pages(size)
        self._uncommitted_bytes = 0
        while count:
            fitting = min(count, self._pages_left // pages)
            if fitting or self._may_grow(pages, emptied):
                self._write(size, max(fitting, 1))
            else:
                self.restart()
            count -= max(fitting, 1)

    def restart(self) -> None:
        """Start an epoch with a checkpoint, in fresh segments."""
        earlier, self.held, self._pages_left = self.held, [], 0
        self._write(self._checkpoint_bytes, 1, earlier)
        for segment in earlier:
            self._segments.release(segment)

    def _pages(self, size: float) -> int:
        return math.ceil(size / self._page_room)

    def _may_grow(self, pages: int, emptied: int) -> bool:
        """Whether the epoch takes another pair of segments, which is cheaper than a checkpoint."""
        free, most = len(self._segments), reserve.EPOCH_GROWTH * self._checkpoint_segments
        return (
            2 * pages < self._segment_pages
            and len(self.held) < reserve.JOURNAL_COPIES * most
            and free >= self._reserve + 2
            and free + emptied >= self._reserve + 4
        )

    def _write(self, size: float, count: int, spare: list[int] | None = None) -> None:
        """Append commits to both copies. If the pool runs out, the `spare` segments join it."""
        segments, pages = self._segments, count * self._pages(size)
        self.pages[int(self._page_room)] += reserve.JOURNAL_COPIES * (pages - count)
        self.pages[math.ceil(size % self._page_room)] += reserve.JOURNAL_COPIES * count
        self.programmed += reserve.JOURNAL_COPIES * pages * self._page_room
        while self._pages_left < pages:
            pair = []
            for _ in range(reserve.JOURNAL_COPIES):
                while spare and not len(segments):
                    segments.release(spare.pop())
                pair.append(segments.take())
            self.held += pair
            self._pages_left += int(segments.pages[pair].min())
        self._pages_left -= pages
