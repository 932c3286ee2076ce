"""The segments of a modelled disk: their wear, what each can hold, and which are free."""

import heapq
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stuckmem.disk.rewriting import LEAST_SHARE
from stuckmem.errors import WornOut
from stuckmem.simulation.engines.ageing import Ageing, Floats, integral
from stuckmem.simulation.engines.disk_model import page_room
from stuckmem.simulation.engines.fillings import FULL_PAGES, Fillings
from stuckmem.simulation.task import Task


class Head(NamedTuple):
    """A segment that was taken for data."""

    segment: int
    slots: int
    """The sectors that this filling of it takes."""
    room: float
    """The bytes of page room that this filling uses up."""


class Segments:
    """Wear is counted in uses: a segment is erased if it is Flash, and all its pages are written.

    Every page has a rank between 0 and 1, and is alive while more than that share of all pages are.
    So segments lose their pages at different times, as real ones do.
    """

    def __init__(
        self,
        task: Task,
        ageing: Ageing,
        cycles: Floats,
        rng: np.random.Generator,
        fillings: Fillings = FULL_PAGES,
    ) -> None:
        """`cycles` are the uses after which a page has aged to each point of `ageing`."""
        layout = task.layout
        self.count = layout.segment_count
        self.uses = np.zeros(self.count)
        self.slots = np.zeros(self.count, np.intp)
        """The sectors that each could take on full pages, in its present or next use."""
        self.pages = np.zeros(self.count, np.intp)
        """The living pages of each, likewise."""
        self.free_slots = 0
        self.takes_most_worn = True
        """Whether to follow the disk in `_take_for_data`."""
        self.takes = 0
        """The uses that were played, in all."""
        self.floor = 0.0
        """After a jump in age, the uses to which a lagging segment catches up once it is free."""
        self.played_bytes = self.skipped_bytes = 0.0
        """The room of all the uses that were played, and of those that jumps have skipped."""
        # The free segments are in two heaps, least used first.
        self._spent: list[tuple[float, int]] = []
        self._refillable: list[tuple[float, int]] = []
        self._fillings = fillings
        self._rooms = [0] * self.count  # The bytes behind `slots`.
        self._filled = [0] * self.count  # How often since the last erase.
        self._sector_size = task.sector_size
        # On Flash a use starts with an erase, which does its damage before the data is written.
        self._ahead = int(task.profile.needs_erase)
        self._cycles, self._in_use, self._page_room = cycles, ageing.in_use, page_room(ageing)
        self._cycle_list = cycles.tolist()
        self._mean_room = layout.segment_pages * self._page_room * ageing.in_use
        self._room_so_far = integral(self._mean_room, cycles)
        self._ranks = rng.random((self.count, layout.segment_pages), np.float32)
        if bad := task.profile.faults.factory_bad:
            # `ageing` counts these pages as dead from the start. They come in whole blocks.
            is_bad = rng.random((self.count, len(layout.blocks(0)))) < bad
            self._ranks *= 1 - bad
            self._ranks[is_bad.repeat(layout.pages_per_block, axis=1)] = np.inf
        # A segment is given up unless it has a living entry page and one more living probe page.
        self._probe_ranks = np.maximum(
            self._ranks[:, list(layout.entry_offsets)].min(axis=1),
            np.sort(self._ranks[:, layout.probes(0)], axis=1)[:, 1],
        )
        self._ranks.sort(axis=1)
        for segment in range(self.count):
            self.release(segment)

    def __len__(self) -> int:
        """The free segments that can take a sector."""
        return len(self._spent) + len(self._refillable)

    def free(self) -> list[int]:
        return [segment for _, segment in self._spent + self._refillable]

    def slots_keeping(self, segments: list[int], share: float) -> list[int]:
        """The sectors that each would take with only this share of its room."""
        return [round(self._rooms[one] * share) // self._sector_size for one in segments]

    def page_room(self, uses: float) -> float:
        """The bytes of sectors on a living page."""
        return float(self._page_room[self._point(uses)])

    def page_fill(self, uses: float) -> float:
        """The share of that room to which the disk fills it."""
        return float(self._fillings.share[self._point(uses)])

    def mean_room(self, uses: float) -> float:
        """The bytes of sectors in a segment, on average."""
        return float(self._mean_room[self._point(uses)])

    def least_uses(self) -> float:
        return min(self._spent[:1] + self._refillable[:1], default=(self.floor, 0))[0]

    def take(self, keep: int = 0) -> int:
        """Use the least used free segment, as long as `keep` others remain.

        One that has no rewrite left to lose is preferred, unless it is well ahead in wear.
        """
        if len(self) <= keep:
            raise WornOut("no free segment is left")
        is_spent = self._spent and self._spent[0][0] <= self.least_uses() + 1
        return self._use(heapq.heappop(self._spent if is_spent else self._refillable)[1])

    def _take_for_data(self, keep: int) -> int:
        """From a nearly empty pool, the disk takes the most worn segment if that is far ahead."""
        if self.takes_most_worn and keep < len(self) <= 2 * keep + 1:
            most, mean = max(self._spent + self._refillable), float(self.uses.mean())
            if most[0] - mean > max(1 + mean / 32, 2 * (mean - self.least_uses())):
                heap = self._spent if most in self._spent else self._refillable
                heap.remove(most)
                heapq.heapify(heap)
                return self._use(most[1])
        return self.take(keep)

    def _use(self, segment: int) -> int:
        self.free_slots -= int(self.slots[segment])
        self.played_bytes += self._room_of(segment)
        self.uses[segment] += 1
        self.takes += 1
        self._filled[segment] = 1
        return segment

    def take_head(self, keep: int, *, has_spare: bool) -> Head:
        """A segment for data. If the disk `has_spare` space, it may be one that holds less."""
        if has_spare and self._refillable and len(self) > keep:
            segment = heapq.heappop(self._refillable)[1]
            self.free_slots -= int(self.slots[segment])
            room = used = self._rewrite_room(segment)
            self._filled[segment] += 1
        else:
            segment = self._take_for_data(keep)
            point = self._point(self.uses[segment] - 1)
            room = self.pages[segment] * self._page_room[point]
            used = room * self._fillings.share[point] if has_spare else room
        return Head(segment, max(int(used) // self._sector_size, 1), float(room))

    def measure(self, segment: int) -> int:
        """Work out what an empty segment will hold in its next use."""
        if (uses := float(self.uses[segment])) < self.floor:
            self.skipped_bytes += float(self._room_between(uses, self.floor))
            self.uses[segment] = uses = self.floor
        point = self._point(uses)
        in_use = self._in_use[point]
        pages = 0
        if self._probe_ranks[segment] < in_use:
            pages = int(self._ranks[segment].searchsorted(np.float32(in_use), "right"))
        self.pages[segment] = pages
        self._rooms[segment] = room = int(pages * self._page_room[point])
        self.slots[segment] = slots = room // self._sector_size
        return slots

    def release(self, segment: int) -> None:
        """Make a segment free. One that cannot take a sector is never used again."""
        if slots := self.measure(segment):
            heap = self._refillable if self._is_worth_refilling(segment) else self._spent
            heapq.heappush(heap, (float(self.uses[segment]), segment))
            self.free_slots += slots

    def skip(self, circulating: NDArray[np.bool_], uses: float) -> None:
        """Add uses to the `circulating` segments, given as a mask, without playing them."""
        before = self.uses[circulating]
        self.skipped_bytes += float(np.sum(self._room_between(before, before + uses)))
        self.uses[circulating] += uses
        self.floor = float(np.quantile(self.uses[circulating], 0.1))
        free, self.free_slots = self.free(), 0
        self._spent, self._refillable = [], []
        for segment in free:
            self.release(segment)

    def _room_of(self, segment: int) -> float:
        return float(self.pages[segment] * self._page_room[self._point(self.uses[segment])])

    def _rewrite_room(self, segment: int) -> float:
        rooms = self._fillings.rewrite_rooms[self._filled[segment] - 1]
        return float(self.pages[segment] * rooms[self._point(self.uses[segment] - 1)])

    def _is_worth_refilling(self, segment: int) -> bool:
        if not 0 < self._filled[segment] <= len(self._fillings.rewrite_rooms):
            return False
        least = max(self._sector_size, LEAST_SHARE * self._room_of(segment))
        return self._rewrite_room(segment) >= least

    def _point(self, uses: float) -> int:
        return min(bisect_left(self._cycle_list, uses + self._ahead), len(self._cycle_list) - 1)

    def _room_between(self, start: Floats | float, stop: Floats | float) -> Floats:
        low, high = (np.interp(uses, self._cycles, self._room_so_far) for uses in (start, stop))
        return np.asarray(high - low)
