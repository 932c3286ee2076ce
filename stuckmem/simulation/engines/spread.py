"""How wear by flips is spread over the cells of a page, and when each of them sticks.

A checksum changes in every write, and the high bytes of small numbers never do. A code that dies by
the row then dies of its hottest cells, however little the others have worn.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stuckmem.simulation.engines.ageing import CHANCES, CellChances, Floats

_BIN_RATIO = 1.15
"""Cells whose counts of flips are closer than this are measured together."""
_CLASS_RATIO = 1.02
_SIGNIFICANT = 3
"""The standard errors by which a bin must differ from the mean, or it is taken to be noise."""
_EVEN_DEVIATION, _EVEN_MOST = 0.03, 1.25
_HOTTEST = 16
_DEVIATIONS = np.linspace(-5, 5, 21)
_WEIGHTS = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()


def relative_wear(wear: Floats) -> Floats:
    """Each cell's wear over the mean cell's, from two independent, noisy measurements of it.

    One sorts the cells into bins, and the other measures each bin, so that a cell which was unlucky
    in one is not taken for a hot one.
    """
    if not wear.any(axis=1).all():
        return np.ones(wear.shape[1])
    halves = wear / wear.mean(axis=1, keepdims=True)
    noise = np.mean((halves[0] - halves[1]) ** 2) / 2
    relative = np.zeros(wear.shape[1])
    for sorter, measure in (halves, halves[::-1]):
        bins = _classes(sorter, _BIN_RATIO)
        counts = np.maximum(np.bincount(bins), 1)
        means = np.bincount(bins, measure) / counts
        doubt = _SIGNIFICANT**2 * noise * np.maximum(means, 1) / counts
        relative += np.where((means - 1) ** 2 > doubt, means, 1)[bins]
    return np.asarray(relative / relative.mean())


def is_even(relative: Floats) -> bool:
    return bool(relative.std() < _EVEN_DEVIATION and relative.max() < _EVEN_MOST)


def pattern_drift(early: Floats, late: Floats) -> float:
    """How much cooler the hottest cells of one period were in the other, as a share of their wear.

    Each period has two independent measurements, and the hottest are chosen by one of them.
    """
    drifts = [0.0]
    for one, other in ((early, late), (late, early)):
        if one.any(axis=1).all() and other.any() and not is_even(relative_wear(one)):
            hottest = np.argsort(one[0])[-_HOTTEST:]
            if (heat := one[1, hottest].mean() / one[1].mean()) > _EVEN_MOST:
                drifts.append(float(1 - other[:, hottest].mean() / other.mean() / heat))
    return max(drifts)


class Sticking(NamedTuple):
    """Arrays over `CHANCES`, which stand for the mean chance that a cell is stuck."""

    mean_wear: Floats
    """The flips of the mean cell by then."""
    cells: CellChances


def sticking(relative: Floats, rate: float, lives: Floats, typical: float) -> Sticking:
    """When cells stick that wear at `relative` times the mean `rate` of flips in a write.

    `lives` is the endurance at each of `CHANCES`, and pages die at a mean wear of about `typical`.
    """
    classes = np.unique(_classes(relative, _CLASS_RATIO), return_inverse=True)[1]
    counts = np.bincount(classes)
    shares = np.bincount(classes, relative) / counts
    around = np.geomspace(typical / 30, typical * 30, 700)
    wear = np.unique([0, *around, *lives[::32], *lives[::32] / shares.max(), 1000 * lives[-1]])
    by_class = np.array([_chance(wear * share, rate * share, lives) for share in shares])
    mean = np.maximum.accumulate(counts @ by_class / len(relative))
    chances = np.array([np.interp(CHANCES, mean, one) for one in by_class])
    chances[:, 0] = 0
    mean_wear = np.interp(CHANCES, mean, wear)
    mean_wear[0] = 0
    return Sticking(mean_wear, CellChances(classes, chances))


def _chance(flips: Floats, rate: float, lives: Floats) -> Floats:
    """That a cell is stuck once it is expected to have flipped so often, at `rate` a write.

    At a short endurance it shows that flips come by chance. Their count is binomial,
    which Cornish and Fisher's expansion stands in for.
    """
    deviation = np.sqrt(flips * max(1 - rate, 0))[:, None]
    skew = (1 - 2 * min(rate, 0.5)) * np.minimum(deviation, 1) / 6
    counts = flips[:, None] + deviation * _DEVIATIONS + skew * (_DEVIATIONS**2 - 1)
    chances = np.interp(counts, lives, CHANCES) * (counts > 0.5)
    return np.maximum.accumulate(chances @ _WEIGHTS)


def _classes(relative: Floats, ratio: float) -> NDArray[np.intp]:
    """Numbers from 0 up, equal for values within about `ratio` of each other, or all but 0."""
    return np.asarray(np.rint(np.log1p(100 * relative) / np.log(ratio)), np.intp)
