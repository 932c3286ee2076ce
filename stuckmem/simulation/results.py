"""What a simulation measures, and the statistics over its seeds."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FORMAT = 2
"""The version of summary.json, results.csv and the saved runs."""
READABLE_FORMATS = (1, 2)

FIGURES = (
    "median_page_life",
    "device_life",
    "bytes_written",
    "write_amplification",
    "stuck_fraction",
    "corrected_bits",
    # Format 1 has none of the rest.
    "drive_writes",
    "life_years",
    "trace_passes",
    "trace_passes_played",
    "trace_bytes_written",
    "flip_rate",
    "programs_per_write",
    "map_bits_per_cell",
)
CURVES = ("capacity", "survival", "mean_wear", "running_amplification")
CURVE_POINTS = 120
MAP_PAGES = 256
"""A larger device's wear map shows this many pages, evenly spaced."""


@dataclass
class Run:
    """One device under one code, from new to dead."""

    cause: str
    """What ended it: "worn-out", "data-loss", or "never-fitted" if even new cells were too few."""
    figures: dict[str, float] = field(default_factory=dict)
    """Those of `FIGURES` that the run could measure."""
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """For those of `CURVES` that apply, pairs of host bytes written and value."""
    wear_map: list[tuple[int, float]] = field(default_factory=list)
    """Pairs of page and wear at the end, in mean cell lives."""
    doubts: list[str] = field(default_factory=list, compare=False)
    """Why the engine's lives may be over 10% off. They are kept in the summary, as warnings."""


class Case(NamedTuple):
    """Which run: a point of the sweep, a code's label and a seed."""

    point: int
    code: str
    seed: int


@dataclass(frozen=True)
class Results:
    """A finished simulation."""

    summary: dict[str, Any]
    """What summary.json holds."""
    runs: dict[Case, Run] = field(repr=False)
    """What results.csv holds, by point, code and seed."""

    @property
    def codes(self) -> dict[str, dict[str, Any]]:
        """Each code's figures, as means over the seeds; in a sweep, those of its first point."""
        return dict(self.summary["codes"])


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float


def estimate(values: Sequence[float]) -> Estimate:
    """The mean with Student's 95% interval, which is a point for a single value."""
    from scipy.special import stdtrit

    mean = statistics.fmean(values)
    if len(values) == 1:
        return Estimate(mean, mean, mean)
    error = statistics.stdev(values) / math.sqrt(len(values))
    half = float(stdtrit(len(values) - 1, 0.975)) * error
    return Estimate(mean, mean - half, mean + half)


def summarise(runs: Sequence[Run]) -> dict[str, Any]:
    """One code's figures from its runs, one a seed.

    A figure that any seed lacks is None, since a mean of the rest would be biased.
    """
    figures: dict[str, Any] = dict.fromkeys(FIGURES)
    intervals: dict[str, list[float] | None] = dict.fromkeys(FIGURES)
    for name in FIGURES:
        if all(name in run.figures for run in runs):
            figures[name], *interval = estimate([run.figures[name] for run in runs])
            intervals[name] = interval if len(runs) > 1 else None
    return {**figures, "intervals": intervals, "causes": [run.cause for run in runs]}


def mapped_pages(page_count: int) -> list[int]:
    """The pages that a wear map shows."""
    shown = min(page_count, MAP_PAGES)
    return [index * page_count // shown for index in range(shown)]


def thinned(
    written: NDArray[np.float64], curves: Mapping[str, NDArray[np.float64]]
) -> dict[str, list[tuple[float, float]]]:
    """The curves at up to `CURVE_POINTS` shared moments, closest where any of them is steep."""
    kept = np.arange(len(written))
    if len(kept) > CURVE_POINTS:
        moves = [np.diff(one) / (np.ptp(one) or 1) for one in (written, *curves.values())]
        along = np.concatenate(([0], np.cumsum(np.linalg.norm(moves, axis=0))))
        between = np.searchsorted(along, np.linspace(0, along[-1], CURVE_POINTS)[1:-1])
        kept = np.unique([0, *between, kept[-1]])
    return {
        name: list(zip(written[kept].tolist(), values[kept].tolist(), strict=True))
        for name, values in curves.items()
    }
