"""How many writes a page takes to reach each share of stuck cells.

If every write wears every cell once, that is the endurance distribution itself. Otherwise it
depends on the code, the data and the writer, so it is measured. A sample page takes a burst of
real writes, each cell's wear is extrapolated from its flips, the cells that this wears out are
stuck, and the next burst follows.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stuckmem.codes.trellis import TrellisCode
from stuckmem.errors import CapacityError, ConfigError, DeviceError
from stuckmem.medium import Medium, load_profile
from stuckmem.simulation.data import Edit, Source
from stuckmem.simulation.engines.ageing import (
    CHANCES,
    Ageing,
    CellChances,
    Floats,
    counts_only,
    crossing,
    value_at,
    wearing_cells,
)
from stuckmem.simulation.engines.fillings import FULL_PAGES, Fillings
from stuckmem.simulation.engines.log_pages import LogPages
from stuckmem.simulation.engines.page import Page, no_flips_error
from stuckmem.simulation.engines.spread import is_even, pattern_drift, relative_wear, sticking
from stuckmem.simulation.task import Task

_MOVE_WRITES = 1024
"""The trellis code moves its hot cells about once in so many writes, by writing the page anew."""
_LEVELLED_WEAR = 4 * _MOVE_WRITES
"""Cells that last so many flips are hot often enough for their wear to even out."""
_MOVES_MATTER = 0.01
"""Where a write flips a smaller share of the cells, a burst must be long enough to meet moves."""

_STEPS = 32
"""In a page's life."""
_BLOCK_WRITES = 8
_LEAST_WRITES, _MOST_WRITES = 32, 512
_MOST_SAMPLE_PAGES = 3
_MOST_SEEMING = 12
"""Cells that seem stuck add up until they are so many, which is enough to change a capacity."""
_HOT_STEP = 0.08
"""Of the page's life in mean wear: what its hottest cell may wear in one step."""
_MOST_SPLITS = 8
"""Of a step, to that end."""
_PRECISION = 0.03
"""A burst goes on until its mean flips have this relative standard error."""
_LOG_PRECISION = 0.06
"""The same in the log, whose writes differ far more. The errors of the bursts average out."""


class Clock(NamedTuple):
    writes: Floats
    """For each of `CHANCES`, the writes after which a cell is stuck with that chance."""
    figures: dict[str, float]
    """What the writes of the sample page cost, as `Run.figures`."""
    uneven: CellChances | None = None
    """None if all cells wear alike."""
    new_flip_rate: float = 0.5
    """The share of a new page's cells that a write flips."""
    drift: float = 0
    """How far the hot cells moved in the page's life: see `pattern_drift`."""
    noise: float = 0
    """The relative standard error of the flips in a typical burst."""
    heat: float = 1
    """For a code that moves its hot cells, the most that one of them wore over the mean cell."""


def is_measured(task: Task) -> bool:
    return task.profile.endurance.wear_by == "flips" or task.stuck_map != "given"


def clock_of(
    task: Task,
    ageing: Ageing,
    fillings: Fillings = FULL_PAGES,
    log_pages: LogPages | None = None,
    *,
    moving: bool = False,
) -> Clock:
    """`ageing` says how far the page is followed, and `fillings` how full the log writes it.

    If it is `moving`, the page takes another place in its segment for each burst.
    """
    lives = np.concatenate(([0], np.maximum(task.profile.endurance.quantile(CHANCES[1:]), 0)))
    if not is_measured(task):
        return Clock(lives, {})
    ageless = {"endurance": {"mean": 1e15, "cov": 0, "wear_by": "cycles"}}
    profile = load_profile(task.profile, ageless)
    last_wear = _last_wear(task, ageing, lives)
    for _ in range(_MOST_SAMPLE_PAGES):
        with Medium.create(None, profile, raw_size=profile.block_bytes) as medium:
            sample = _SamplePage(task, medium, fillings, log_pages)
            reached = sample.wear_out(last_wear, moving=moving)
        if reached >= last_wear / 2 or last_wear <= 1:
            break
        last_wear = reached  # Hot cells killed it within a few steps, so take shorter ones.
    return sample.clock(lives)


def _last_wear(task: Task, ageing: Ageing, lives: Floats) -> float:
    """The wear at which a typical page stops being of use, if its cells wear evenly."""
    if task.placement == "in-place":
        point = crossing(ageing.survival, 0.5)
    else:
        point = crossing(ageing.capacity, ageing.capacity[0] / 10)
    return max(value_at(point, lives), 1)


def _relative_error(flips: list[int]) -> float:
    """The standard error of the mean, as a share of it."""
    return float(np.std(flips) * len(flips) ** 0.5 / sum(flips)) if any(flips) else 1


class _SamplePage:
    def __init__(
        self, task: Task, medium: Medium, fillings: Fillings, log_pages: LogPages | None
    ) -> None:
        self._task, self._medium = task, medium
        self._fillings, self._log_pages = fillings, log_pages
        rng = np.random.default_rng([task.seed, 1])
        self._page = Page(task, medium, 0, rng)
        self._source: Source = task.data.source(task.seed)
        self._cells = wearing_cells(task.code)
        count = len(self._cells)
        # A typical page: its cells fail in a random order, but each at the expected time.
        self._life_of = task.profile.endurance.quantile((rng.permutation(count) + 0.5) / count)
        self._luck = rng.standard_normal(count)
        self._is_stuck = np.zeros(count, bool)
        self._by_flips = task.profile.endurance.wear_by == "flips"
        self._moves = type(task.code) is TrellisCode
        self._is_levelled = not self._by_flips
        # Two independent estimates of each cell's wear: what they share is real, the rest is noise.
        self._wear = np.zeros((2, count))
        self._writes, self._means = [0.0], [0.0]  # After each step.
        self._early_wear = self._wear.copy()  # After a quarter of the life.
        self._flip_rates: list[float] = []
        self._errors: list[float] = []
        self._heat = 1.0
        self._programs = self._map_bits = 0.0
        self._rng = rng
        self._seeming = self._cells[:0]
        self._sticking_rate = 0.0  # The cells that a write has lately worn out.
        self._loss = 0.0  # The bytes of capacity that a write has lately cost.

    def wear_out(self, last_wear: float, *, moving: bool) -> float:
        """Follow the page until it dies or is well past this mean wear. Returns how far it came."""
        step, capacity = 0.0, self._page.capacity
        self._is_levelled |= self._moves and last_wear > _LEVELLED_WEAR
        while self._means[-1] < 1.25 * last_wear and (burst := self._burst()):
            rates, flip_rate, programs = burst
            rate = float(rates.mean())
            # A burst stands for half of the step before it, and half of the one after.
            before, step = step, self._step(rates, last_wear)
            lasted = (before + step) / 2 / rate
            self._wear += rates * lasted
            self._programs += programs * lasted
            self._map_bits = self._page.map_bits_per_cell
            self._flip_rates.append(flip_rate)
            self._writes.append(self._writes[-1] + lasted)
            self._means.append(self._means[-1] + rate * lasted)
            if self._means[-1] < last_wear / 4:
                self._early_wear = self._wear.copy()

            fresh = self._stick(self._means[-1] + step / 2, rate)
            lost, capacity = max(capacity - self._page.capacity, 0), self._page.capacity
            self._loss = lost * rate / step
            if self._by_flips and counts_only(self._task.code):
                self._sticking_rate = fresh * rate / step
            if self._log_pages:
                self._log_pages.shrink_earlier(lost)
                if moving:
                    self._log_pages.move()
        if not self._means[-1]:
            raise ConfigError(f"a new page did not take a write of {self._size():,} bytes")
        return self._means[-1]

    def _step(self, rates: Floats, last_wear: float) -> float:
        """The mean wear until the next burst."""
        step = last_wear / _STEPS
        if not counts_only(self._task.code):
            return step
        # The code moves its hot cells when one sticks, which a long step would give it no time for.
        hottest = self._relative(rates)[~self._is_stuck].max()
        self._heat = max(self._heat, float(hottest))
        return float(np.clip(_HOT_STEP * last_wear / hottest, step / _MOST_SPLITS, step))

    def _relative(self, wear: Floats) -> Floats:
        return np.ones(len(self._cells)) if self._is_levelled else relative_wear(wear)

    def clock(self, lives: Floats) -> Clock:
        writes, means = self._writes, self._means
        figures = {"programs_per_write": self._programs / writes[-1]}
        if self._task.stuck_map == "learned":
            figures["map_bits_per_cell"] = self._map_bits
        wear, uneven, drift, noise = lives, None, 0.0, 0.0
        if self._by_flips:
            figures["flip_rate"] = float(np.average(self._flip_rates, weights=np.diff(writes)))
            if is_even(relative := self._relative(self._wear)):
                relative = np.ones_like(relative)
            wear, cells = sticking(relative, means[-1] / writes[-1], lives, means[-1])
            uneven = None if is_even(relative) else cells
            drift = pattern_drift(self._early_wear, self._wear - self._early_wear)
            noise = float(np.median(self._errors))
        # Pages that outlive the sample go on at its last rate.
        last = max(len(means) - 4, 0)
        pace = (writes[-1] - writes[last]) / (means[-1] - means[last])
        beyond = np.maximum(wear - means[-1], 0) * pace
        clock = np.interp(wear, means, writes) + beyond
        return Clock(clock, figures, uneven, self._flip_rates[0], drift, noise, self._heat)

    def _burst(self) -> tuple[Floats, float, float] | None:
        """Two estimates of each cell's wear in a write, the mean flips, and the mean programs.

        It is None if the page is dead.
        """
        page, healthy = self._page, ~self._is_stuck
        counts = np.zeros((2, 8 * self._medium.page_bytes), np.int32)
        totals: list[int] = []
        try:
            # The first writes after new cells have stuck are not typical: the code adapts to them.
            for _ in range(2):
                self._write()
            programs = page.programs
            for block in itertools.count():
                for _ in range(_BLOCK_WRITES):
                    flips = self._write()
                    counts[block % 2] += flips
                    totals.append(int(flips.sum()))
                if block % 2 and self._is_enough(totals):
                    break
        except (CapacityError, DeviceError):
            return None
        finally:
            self._seem_stuck(self._seeming[:0])
        programs_a_write = (page.programs - programs) / len(totals)
        rates = counts[:, self._cells] / (len(totals) / 2)
        flip_rate = float(rates[:, healthy].mean())
        if not self._by_flips:
            return np.full_like(rates, programs_a_write), flip_rate, programs_a_write
        if not flip_rate:
            raise no_flips_error()
        self._errors.append(_relative_error(totals))
        # A stuck cell's wear goes on in theory, as hot or as cold as it was. So the pattern of wear
        # stays that of all cells, and not of the survivors.
        for rate, wear in zip(rates, self._wear, strict=True):
            rate[~healthy] = wear[~healthy] * rate[healthy].sum() / (wear[healthy].sum() or 1)
        return rates, flip_rate, programs_a_write

    def _is_enough(self, flips: list[int]) -> bool:
        """Whether a burst may end, given the flips of each of its writes."""
        if not self._by_flips:
            return True
        is_slight = sum(flips) < _MOVES_MATTER * len(flips) * len(self._cells)
        if self._moves and self._is_levelled and is_slight:
            return len(flips) >= 2 * _MOVE_WRITES
        is_precise = _relative_error(flips) < (_LOG_PRECISION if self._log_pages else _PRECISION)
        return len(flips) >= (_LEAST_WRITES if is_precise else _MOST_WRITES)

    def _size(self) -> int:
        """What a write may store."""
        task, capacity = self._task, self._page.capacity
        is_fixed = task.placement == "in-place" or task.retire
        if capacity < (task.payload if is_fixed else 1) or self._is_stuck.all():
            raise CapacityError("the sample page is dead")
        return task.payload if is_fixed else capacity

    def _write(self) -> NDArray[np.uint8]:
        # At a short endurance cells stick from write to write, and the code flips others to adapt.
        # A burst is longer than its step then, so those cells only seem stuck, and not for long.
        if count := self._rng.poisson(self._sticking_rate):
            kept = self._seeming if len(self._seeming) < _MOST_SEEMING else self._seeming[:0]
            self._seem_stuck(np.append(kept, self._rng.choice(self._cells, count)))
        size = self._size()
        if self._log_pages is None:
            return self._page.write(self._source(self._page.data))
        self._log_pages.shrink_earlier(self._loss)
        share = self._fillings.share[CHANCES.searchsorted(self._is_stuck.mean())]
        return self._page.write(Edit(self._log_pages.message(size, share)))

    def _seem_stuck(self, cells: NDArray[np.intp]) -> None:
        self._seeming = cells
        self._page.seem_stuck(cells)

    def _stick(self, mean_wear: float, rate: float) -> int:
        """Stick the cells that have worn out by then, and count them."""
        wear = mean_wear * self._relative(self._wear)
        if self._by_flips:  # Flips come by chance.
            wear += np.sqrt(wear * max(1 - rate, 0)) * self._luck
        fresh = (np.maximum(self._life_of, 0) < wear) & ~self._is_stuck
        self._is_stuck |= fresh
        if fresh.any():
            self._medium.stick(0, self._cells[fresh])
            # In a real life the writer learns these one by one, at a cost too small to count.
            if self._task.stuck_map == "learned":
                cells = self._medium.peek(0)
                self._page.controller.probe(0)
                self._medium.poke(0, cells)  # The probe inverted the page.
        return int(fresh.sum())
