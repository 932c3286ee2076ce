"""What is left of a device's pages as the chance that a cell is stuck rises from 0 to 1.

Failure times are drawn as chances, binned on a fine grid. The endurance distribution turns a
chance into cycles afterwards, so neither it nor the size of the device affects the cost.
"""

from bisect import bisect_left
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, ndtr

from stuckmem.codes.interface import Code
from stuckmem.codes.rivals import Rival
from stuckmem.codes.strong import StrongCode
from stuckmem.codes.trellis import TrellisCode

Floats: TypeAlias = NDArray[np.float64]

CHANCES: Floats = np.concatenate(([0], ndtr(np.linspace(-8, 7, 8192))))
SAMPLED_PAGES = 128
MOST_SAMPLED_PAGES = SAMPLED_PAGES * 4**4
_DEATHS_WANTED = 32
"""The sample grows until so many of its pages die before the device does."""
_CAPACITY_POINTS = 32


class Ageing(NamedTuple):
    """Each is an array over `CHANCES`."""

    survival: Floats
    """The share of pages that hold the payload."""
    in_use: Floats
    """The share of pages that hold anything."""
    capacity: Floats
    """The mean bytes that a page holds."""


class CellChances(NamedTuple):
    """For cells that wear unevenly. `CHANCES` is then the mean of their chances."""

    classes: NDArray[np.intp]
    """The class of each cell that wears."""
    chances: Floats
    """For each class, an array over `CHANCES`."""


def counts_only(code: Code) -> bool:
    """Whether a page's capacity is known to depend on how many cells are stuck, and not which."""
    return type(code) in (StrongCode, TrellisCode)


def is_built_in(code: Code) -> bool:
    return type(code).__module__.startswith("stuckmem.")


def is_sampled(code: Code, uneven: CellChances | None = None) -> bool:
    """Whether a sample of pages is tried out, for lack of a law by which all can be drawn."""
    # A user's subclass inherits a rival's law, but need not obey it.
    is_rival = isinstance(code, Rival) and is_built_in(code)
    return not (counts_only(code) or (is_rival and uneven is None))


def wearing_cells(code: Code) -> NDArray[np.intp]:
    exempt = np.frombuffer(getattr(code, "wear_exempt", None) or bytes(code.page_bytes), np.uint8)
    return np.flatnonzero(np.unpackbits(exempt, bitorder="little") == 0)


def age(
    code: Code,
    payload: int,
    pages: int,
    rng: np.random.Generator,
    uneven: CellChances | None = None,
    tail: float = 1,
) -> Ageing:
    """`tail` is the share of the pages whose death ends the device's life."""
    if is_sampled(code, uneven):
        return try_out(code, payload, pages, rng, uneven, tail)
    if isinstance(code, Rival):
        survival = _draw(code.survival(CHANCES), pages, rng)
        return Ageing(survival, survival, survival * code.data_bytes)

    cells = 8 * code.page_bytes

    def capacity(stuck: int) -> int:
        return code.capacity(((1 << stuck) - 1).to_bytes(code.page_bytes, "little"))

    def holding(size: int) -> Floats:
        fatal = bisect_left(range(cells), True, key=lambda stuck: capacity(stuck) < size)
        return _draw(bdtr(fatal - 1, cells, CHANCES), pages, rng)

    # Capacity is close to linear in the count of stuck cells, so the mean count gives its mean.
    counts = np.linspace(0, cells, 8 * _CAPACITY_POINTS).astype(int).tolist()
    stuck = cells * (1 - _draw(1 - CHANCES, pages * cells, rng))
    return Ageing(holding(payload), holding(1), np.interp(stuck, counts, [*map(capacity, counts)]))


def try_out(
    code: Code,
    payload: int,
    pages: int,
    rng: np.random.Generator,
    uneven: CellChances | None = None,
    tail: float = 1,
) -> Ageing:
    """Draw the cells of some pages, and ask the code itself what each holds.

    A device with little spare space dies of its weakest pages, which a small sample lacks. So the
    sample grows, and each new page is followed only as far as the earliest deaths so far.
    """
    cells = wearing_cells(code)
    chances = uneven or CellChances(np.zeros(len(cells), np.intp), CHANCES[None])
    count, horizon = min(pages, SAMPLED_PAGES), len(CHANCES)
    capacity, deaths = np.zeros(horizon), []
    for _ in range(count):
        page = _DrawnPage(code, cells, chances, horizon, rng)
        deaths.append(page.deaths(payload))
        capacity += page.capacities(deaths[-1][1])
    survival, in_use = (_share_alive(steps, count) for steps in np.transpose(deaths))
    of_living = capacity / np.maximum(count * in_use, 1e-9)

    while count < min(pages, MOST_SAMPLED_PAGES) and 0 < tail * count < _DEATHS_WANTED:
        # Twice the share that is wanted, so that the device's end falls within the horizon.
        reach = 2 * _DEATHS_WANTED / count
        horizon = min(int(crossing(survival, 1 - reach)) + 2, horizon)
        more = min(3 * count, pages - count)
        drawn = (_DrawnPage(code, cells, chances, horizon, rng) for _ in range(more))
        deaths += [page.deaths(payload) for page in drawn]
        count += more
        for curve, steps in zip((survival, in_use), np.transpose(deaths), strict=True):
            curve[:horizon] = _share_alive(steps, count)[:horizon]
            np.minimum.accumulate(curve, out=curve)
    return Ageing(survival, in_use, of_living * in_use)


class _DrawnPage:
    """The fates of a page's cells, up to a `horizon` on `CHANCES`."""

    def __init__(
        self,
        code: Code,
        cells: NDArray[np.intp],
        chances: CellChances,
        horizon: int,
        rng: np.random.Generator,
    ) -> None:
        self._code, self._chances, self._horizon = code, chances.chances, horizon
        # Only the cells that may stick before the horizon are drawn.
        most = min(float(self._chances[:, horizon - 1].max()), 1)
        drawn = rng.choice(len(cells), rng.binomial(len(cells), most), replace=False, shuffle=False)
        self._cells, self._classes = cells[drawn], chances.classes[drawn]
        self._fates = most * rng.random(len(drawn))

    def deaths(self, payload: int) -> tuple[int, int]:
        """The steps at which it stops holding the payload, and anything. At most the horizon."""
        short = self._first_below(payload, 0)
        is_empty = short == self._horizon or not self._holds(short)
        return short, short if is_empty else self._first_below(1, short)

    def capacities(self, empty: int) -> Floats:
        """What it holds at each step, if it holds nothing from the step `empty` on."""
        asked = np.searchsorted(CHANCES, np.linspace(0, CHANCES[empty - 1], _CAPACITY_POINTS))
        if self._holds(0) == self._holds(asked[-1]):
            asked = asked[:1]
        held = np.interp(CHANCES, CHANCES[asked], [*map(self._holds, asked)])
        return np.asarray(held * (np.arange(len(CHANCES)) < empty))

    def _first_below(self, size: int, start: int) -> int:
        if self._holds(self._horizon - 1) >= size:
            return self._horizon
        return bisect_left(range(self._horizon), True, start, key=lambda at: self._holds(at) < size)

    def _holds(self, step: int) -> int:
        stuck = np.zeros(8 * self._code.page_bytes, bool)
        stuck[self._cells[self._fates < self._chances[:, step].take(self._classes)]] = True
        return self._code.capacity(np.packbits(stuck, bitorder="little").tobytes())


def _share_alive(deaths: NDArray[np.intp], count: int) -> Floats:
    return 1 - np.cumsum(np.bincount(deaths, minlength=len(CHANCES))[: len(CHANCES)]) / count


def _draw(survival: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The share still alive at each chance, of `count` things that fail independently."""
    falling = np.minimum.accumulate(np.clip(survival, 0, 1))
    deaths = rng.multinomial(count, -np.diff(falling, prepend=1, append=0))
    return 1 - np.cumsum(deaths[:-1]) / count


def integral(values: Floats, over: Floats) -> Floats:
    """The running integral, by the trapezoid rule."""
    return np.concatenate(([0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(over))))


def value_at(step: float, values: Floats) -> float:
    """The value at a fractional index."""
    return float(np.interp(step, np.arange(len(values)), values))


def crossing(falling: Floats, level: float) -> float:
    """The fractional index at which the values first get down to `level`, or else the last."""
    below = falling <= level
    if not below.any():
        return len(falling) - 1
    if not (first := int(below.argmax())):
        return 0
    return float(first - (level - falling[first]) / (falling[first - 1] - falling[first]))
