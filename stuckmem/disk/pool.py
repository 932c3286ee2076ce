"""The pool of free segments, with dynamic wear levelling, and the capacity of every segment.

The least used free segment is allocated first. Measuring a segment takes the stuck map of each of
its pages, so it is put off until the answer matters. A free segment is therefore in one of three
states: unchecked, fit for use, or unfit because too few of its cells are left.
"""

import heapq
import random
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from stuckmem.controller import PageWriter
from stuckmem.disk.bad_blocks import BadBlocks
from stuckmem.disk.pages import DATA_HEADER_BYTES, LONGER_HEADER
from stuckmem.disk.rewriting import LEAST_SHARE, Rewriting
from stuckmem.disk.table import Table
from stuckmem.errors import WornOut
from stuckmem.medium import Medium

_GOLDEN = 0.6180339887498949  # its multiples spread evenly, and in step with no block or segment
_SEGMENT_MASK = 0xFFFFFFFF  # a heap's key is `uses << 32 | segment`


class Pool:
    """Allocates segments. `held` are those that the journal has on opening.

    Every capacity here is that of an erased segment, since any free one can be erased at need.
    """

    def __init__(self, table: Table, medium: Medium, pages: PageWriter, held: set[int]) -> None:
        self._table = table
        self._layout = layout = table.layout
        self._medium = medium
        self._pages = pages
        self._pages_per_block = layout.pages_per_block
        self.blocks = BadBlocks(table, pages, needs_erase=medium.profile.needs_erase)
        self.rewriting = Rewriting(table, medium, self.blocks)
        self.has_paired_pages = bool(medium.profile.pairs)

        free = np.ones(layout.segment_count, bool)
        free[[*held, *table.headers]] = False
        segments = np.flatnonzero(free)
        keys = table.uses[segments].astype(int) << 32 | segments
        # Two heaps, least used first. A sorted list is one already.
        self._unchecked: list[int] = np.sort(keys).tolist()
        self._fit: list[int] = []
        self._unfit: list[int] = []  # the journal may still use these, as a last resort
        self._total_uses = int(table.uses.sum())

        self.capacities = np.zeros(layout.segment_count, np.int64)
        """The bytes of sectors that each segment takes: an estimate, unless `measured`."""
        self.measured = np.zeros(layout.segment_count, bool)
        self.typical = 0.0
        """The capacity to expect of a segment."""
        self.shrinkage = 0.0
        """The share of capacity that a segment loses with each use: rated at first, then seen."""
        self._earlier: dict[int, tuple[int, int]] = {}  # a segment's uses, and its capacity then
        self._chance = random.Random(0)
        self._stuck_version: int | None = None

    def __len__(self) -> int:
        """The free segments that are not known to be unfit."""
        return len(self._fit) + len(self._unchecked)

    @property
    def dead(self) -> int:
        """The free segments that are known to be unfit."""
        return len(self._unfit)

    def has(self, count: int) -> bool:
        """Whether so many free segments are fit for use. It checks no more than it must."""
        while len(self._fit) < count and self._unchecked:
            self.give([heapq.heappop(self._unchecked) & _SEGMENT_MASK])
        return len(self._fit) >= count

    def free_segments(self) -> list[int]:
        """The segments that `len` counts."""
        return [key & _SEGMENT_MASK for key in self._fit + self._unchecked]

    def all_free(self) -> set[int]:
        """The free segments, fit or not."""
        return {*self.free_segments(), *self._unfit}

    def spare_blocks(self) -> Iterator[int]:
        """One block of each free segment for a test to overwrite, in another order each time."""
        segments = self.free_segments()
        for segment in self._chance.sample(segments, len(segments)):
            blocks = set(self._layout.blocks(segment)) - self._table.retired
            if usable := sorted(filter(self.blocks.may_recover, blocks)):
                yield self._chance.choice(usable)

    def reconsider(self) -> None:
        """Measure everything afresh, because retired blocks have come back."""
        unfit, self._unfit, self._stuck_version = self._unfit, [], None
        self.stay_current()
        self.give(unfit)

    def least_uses(self) -> int:
        """The uses of the least used free segment."""
        return min(self._fit[:1] + self._unchecked[:1], default=0) >> 32

    def stay_current(self) -> None:
        """Forget what was measured if the medium has been aged or had cells stuck since."""
        if self._stuck_version != self._medium.stuck_map_version:
            self._pages.take_over()
            self._stuck_version = self._medium.stuck_map_version
            self.typical = self.sample(8)
            self.capacities[:] = self.typical
            self.measured[:] = False
            self._earlier.clear()
            self.shrinkage = self._rated_shrinkage()
            self._unchecked, self._fit = sorted(self._unchecked + self._fit), []

    def share_lost(self, capacity: float) -> float:
        """The share of a new segment's capacity that one of this capacity has lost."""
        new = self._layout.segment_pages * (self._pages.new_capacity - DATA_HEADER_BYTES)
        return max(1 - capacity / new, 0)

    def _rated_shrinkage(self) -> float:
        """The share of healthy cells that one more P/E cycle sticks, by the part's endurance."""
        cycles = self._medium.wear_summary().mean
        now, after = map(self._medium.profile.endurance.cdf, (cycles, cycles + 1))
        return float((after - now) / (1 - now)) if cycles and now < 1 else 0.0

    def room(self, page: int, stuck: bytes | None = None) -> int:
        """The bytes of sectors that a page takes."""
        if page // self._pages_per_block in self._table.retired:
            return 0
        room = self._pages.capacity(stuck or self._pages.stuck(page)) - DATA_HEADER_BYTES
        return room if room > 0 else 0

    def upper_pages(self, pages: Iterable[int]) -> set[int]:
        """On MLC, the pages whose torn program would damage one of these."""
        uppers = map(self._medium.profile.upper_page, pages) if self.has_paired_pages else ()
        return {upper for upper in uppers if upper is not None}

    def sample(self, count: int) -> float:
        """The mean capacity of a segment, estimated from up to `count` scattered pages."""
        total = self._layout.segment_count * self._layout.segment_pages
        spread = (int(i * _GOLDEN % 1 * total) for i in range(1, count + 1))
        rooms = list(map(self.room, range(total) if total <= count else spread))
        return sum(rooms) / len(rooms) * self._layout.segment_pages

    def measure(self, segment: int) -> int:
        """The bytes of sectors that a segment takes with the cells that it has now."""
        if not self.measured[segment]:
            pages = self._layout.pages(segment) if self._is_findable(segment) else ()
            self.expect(segment, sum(map(self.room, pages)))
            self.measured[segment] = True
        return int(self.capacities[segment])

    def expect(self, segment: int, capacity: int) -> None:
        """Record a segment's capacity, and update the averages `typical` and `shrinkage`."""
        self.capacities[segment] = capacity
        uses = int(self._table.uses[segment])
        uses_then, capacity_then = self._earlier.setdefault(segment, (uses, capacity))
        if uses > uses_then and capacity_then:
            self._earlier[segment] = uses, capacity
            # A retired block is a single loss, which says nothing of the rate of wear.
            if self._table.retired.isdisjoint(self._layout.blocks(segment)):
                lost = max(1 - capacity / capacity_then, 0) / (uses - uses_then)
                self.shrinkage += (lost - self.shrinkage) / 8
        if capacity >= self._table.sector_size:
            self.typical += (capacity - self.typical) / 4

    def give(self, segments: Iterable[int]) -> None:
        """Return segments to the pool. They are erased when they are next allocated."""
        for segment in segments:
            self.rewriting.finish(segment)
            self.measured[segment] = False
            if self._is_fit(segment):
                heapq.heappush(self._fit, int(self._table.uses[segment]) << 32 | segment)
            else:
                self._unfit.append(segment)

    def take(self, *, keep: int) -> int:
        """An erased segment for data, leaving `keep` others that are fit."""
        segment = None if self._is_in_outage() else self._most_worn_if_ahead(keep)
        if segment is not None and self._prepare(segment):
            return segment
        return self._least_used(keep)

    def take_unerased(self, *, keep: int) -> int | None:
        """A segment that can take data without an erase, leaving `keep` others. Or else None.

        Using one costs no wear, so it need not be the least used of all.
        """
        if not self.has(keep + 1):
            return None
        fillings = self._table.fillings
        for key in sorted(k for k in self._fit + self._unchecked if k & _SEGMENT_MASK in fillings):
            segment = key & _SEGMENT_MASK
            if self.rewriting.refill(segment, worthwhile=self._is_worth_refilling(segment)):
                _remove(self._fit if key in self._fit else self._unchecked, key)
                self._count_use(segment)
                return segment
        return None

    def take_any(self) -> int:
        """An erased segment for the journal, which may take the last one, or an unfit one."""
        try:
            return self._least_used(keep=0)
        except WornOut:
            if self.blocks.outage or not any(map(self.measure, self._unfit)):
                raise
        segment = max(self._unfit, key=self.measure)
        self._unfit.remove(segment)
        self._erase(segment)
        return segment

    def _most_worn_if_ahead(self, keep: int) -> int | None:
        """The most worn free segment, if it is far ahead of the mean and the pool is nearly empty.

        On a nearly full disk the journal keeps reusing the few free segments. Giving the most worn
        of them to data rests it, unless another lags so far behind that it should go first.
        """
        if not (len(self) <= 2 * keep + 1 and self.has(keep + 1)):
            return None
        most, mean = max(self._fit), self._total_uses / self._layout.segment_count
        if (most >> 32) - mean <= max(1 + mean / 32, 2 * (mean - self.least_uses())):
            return None
        return _remove(self._fit, most)

    def _least_used(self, keep: int) -> int:
        while self.has(keep + 1) and not self._is_in_outage():
            if self._unchecked and self._unchecked[0] < self._fit[0]:
                self.give([heapq.heappop(self._unchecked) & _SEGMENT_MASK])
            elif self._prepare(segment := self._pop_for_erasing()):
                return segment
        raise WornOut("the disk is worn out: it has no free segment left to write to")

    def _is_in_outage(self) -> bool:
        return self.blocks.look_for_outage(self.spare_blocks())

    def _pop_for_erasing(self) -> int:
        """The least used fit segment, but rather one that has no rewrite left to lose."""
        fillings = self._table.fillings
        if self._fit[0] & _SEGMENT_MASK in fillings:
            spent = [key for key in self._fit if key & _SEGMENT_MASK not in fillings]
            if spent and (min(spent) >> 32) <= (self._fit[0] >> 32) + self.rewriting.limit:
                return _remove(self._fit, min(spent))
        return heapq.heappop(self._fit) & _SEGMENT_MASK

    def _is_worth_refilling(self, segment: int) -> bool:
        """Whether the cells that are still erased would hold a sector, and enough to matter.

        The filling must begin on a probe page, because recovery looks for it only there.
        """
        lacking = max(self._table.sector_size, LEAST_SHARE * self.typical)
        unchangeable = self._pages.stuck_or_programmed
        pages = self._layout.pages(segment)
        first = next((page for page in pages if self.room(page, unchangeable(page))), None)
        if first not in self._layout.probes(segment):
            return False
        rooms = (self.room(page, unchangeable(page)) for page in pages)
        return any((lacking := lacking - room) <= 0 for room in rooms)

    def _prepare(self, segment: int) -> bool:
        """Erase a segment, which wears it and may fail, and say whether it is still fit."""
        self._erase(segment)
        if not (fit := self._is_fit(segment)):
            self._unfit.append(segment)
        return fit

    def _is_fit(self, segment: int) -> bool:
        """Whether it can hold a sector and also the journal, which may need any free segment."""
        lacking, pages = self._table.sector_size, self._layout.pages(segment)
        holds_a_sector = any((lacking := lacking - self.room(page)) <= 0 for page in pages)
        return holds_a_sector and self._is_findable(segment)

    def _is_findable(self, segment: int) -> bool:
        """Whether the two probe pages that the journal would begin with are usable."""
        usable = (page for page in self._layout.probes(segment) if self.room(page) > LONGER_HEADER)
        return len(list(islice(self._layout.journal_pages(usable), 2))) == 2

    def _count_use(self, segment: int) -> None:
        self._table.count_use(segment)
        self._total_uses += 1
        self.measured[segment] = False

    def _erase(self, segment: int) -> None:
        self._count_use(segment)
        for block in self._layout.blocks(segment):
            self.blocks.erase(block)
        self.rewriting.note_erased(segment)


def _remove(heap: list[int], key: int) -> int:
    """Take a key out of a heap, and return its segment."""
    heap.remove(key)
    heapq.heapify(heap)
    return key & _SEGMENT_MASK
