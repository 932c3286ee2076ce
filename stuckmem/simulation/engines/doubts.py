"""The cases in which a life from `fast` may be over 10% off.

Each text follows "under CODE" in a warning. `tools/agreement.py` searches for others.
"""

import math
from collections.abc import Iterator

import numpy as np

from stuckmem.simulation.data import ChangedBits, RandomData
from stuckmem.simulation.engines.ageing import (
    CHANCES,
    MOST_SAMPLED_PAGES,
    Ageing,
    Floats,
    crossing,
    is_built_in,
    is_sampled,
    value_at,
)
from stuckmem.simulation.engines.clock import Clock
from stuckmem.simulation.engines.fillings import leaves_headroom
from stuckmem.simulation.task import Task
from stuckmem.simulation.workloads import WRITE

TOLERANCE = 0.1

_FEWEST_DEATHS = 8
_MOST_STUCK_A_WRITE = {"given": math.inf, "learned": 0.08, "probed": 1}
"""A cell that sticks after the writer has looked may cost it another program, or the page."""
_LEAST_MARGIN, _MOST_TIGHT_SHARE = 1.5, 0.5
"""In free segments, and of the bytes that are written with fewer."""
_MOST_DRIFT = 0.4
_MOST_HEAT = 80
_MOST_NOISE = 0.25
"""A life is the sum of the bursts' inverse rates, which noise lengthens by about its square."""
_MOST_LUCK = 0.06
"""The spread in the flips that pages have had, by the luck of the data that each was given."""
_SAMPLED_WRITES = 64
_FEW_FLIPS = 0.08
"""Of the cells. A page whose fill changes is written anew, which flips several times as many."""
_SHORT_GAP, _SHORT_GAP_WITH_HEADROOM, _SHORT_SEGMENT = 3, 8, 16
"""In pages or sectors, whichever are larger."""
_CHECK = "check with engine: exact"


def about_pages(task: Task, ageing: Ageing, clock: Clock, spare_pages: float) -> Iterator[str]:
    if is_sampled(task.code, clock.uneven):
        yield from about_sample(task, MOST_SAMPLED_PAGES, spare_pages)
    median = crossing(ageing.survival, ageing.survival[0] / 2)
    stuck = value_at(median, CHANCES) * 8 * task.profile.page_bytes
    writes = max(value_at(median, clock.writes), 1)
    if stuck > _MOST_STUCK_A_WRITE[task.stuck_map] * writes:
        yield (
            "cells stick so often that finding them takes further programs, which the fast engine "
            "leaves out, so these lives are too long: raise device.endurance.mean"
        )
    if clock.drift > _MOST_DRIFT and not is_built_in(task.code):
        yield (
            "the cells that flip most change as a page wears, and the fast engine takes them to "
            f"stay the same, so these lives may be far off: {_CHECK}"
        )
    if clock.noise > _MOST_NOISE:
        yield (
            "so few writes of this data flip a cell that the fast engine's bursts meet too few of "
            "them, so these lives may be too long: leave the blank stretches out of data"
        )
    if _unevenness(task) > _MOST_LUCK * math.sqrt(writes):
        yield (
            "some stretches of this data flip far more cells than others, and a page takes too few "
            "writes to even that out, so these lives may be too long: raise device.endurance.mean"
        )
    if clock.heat > _MOST_HEAT:
        yield (
            "these edits are so small that the code's own hot cells decide its life, and the fast "
            f"engine follows those too coarsely, so these lives may be too long: {_CHECK}"
        )
    if leaves_headroom(task) and clock.new_flip_rate < _FEW_FLIPS:
        yield (
            "this data flips so few cells that most wear comes when the disk changes a page's "
            "fill, which the fast engine leaves out, so these lives may be far too long: "
            f"{_CHECK}"
        )


def about_sample(task: Task, sampled: int, spare_pages: float) -> Iterator[str]:
    """For a model in which at most `sampled` pages stand for all."""
    if task.pages > sampled and 0 < spare_pages * sampled < _FEWEST_DEATHS:
        yield (
            f"the device dies with the first {spare_pages:.2g} of its pages, too few for a sample "
            f"of {sampled:,} to show, so its life may be far too long: raise spare"
        )


def about_alignment(gain: float) -> Iterator[str]:
    if gain > 1 + TOLERANCE:
        yield (
            "this data flips the same few cells of a page until the death of another shifts it, "
            f"which the fast engine leaves out, so these lives may be up to {gain:.1f} times as "
            f"long: {_CHECK}"
        )


def about_margin(written: Floats, margins: Floats) -> Iterator[str]:
    """`margins` are the free segments beyond the reserves, once so much was `written`."""
    if np.diff(written)[margins[1:] < _LEAST_MARGIN].sum() > _MOST_TIGHT_SHARE * written[-1]:
        yield (
            "the disk has hardly a segment to spare for most of its life, where a few sectors "
            "decide its end, so its life may be far too long: raise spare or raw_size"
        )


def about_log(task: Task) -> Iterator[str]:
    # A commit gives up an upper page in each copy of the journal, and those that the data awaits.
    lost = max((2 + upper - lower for lower, upper in task.profile.pairs), default=0)
    if lost and (task.trace_flushes or lost > TOLERANCE * task.layout.segment_pages):
        yield (
            "a flush or a commit on paired pages gives up the upper pages behind it, which the "
            f"fast engine leaves out, so these lives are too long: {_CHECK}"
        )
    unit = max(task.profile.page_bytes, task.sector_size)
    gap = unit * (_SHORT_GAP_WITH_HEADROOM if leaves_headroom(task) else _SHORT_GAP)
    is_synced = task.trace_sectors * task.sector_size < gap * task.trace_flushes
    if is_synced and task.layout.segment_bytes < _SHORT_SEGMENT * unit:
        yield (
            "a segment holds just a few of this trace's flushes, and the fast engine does not know "
            f"how they fit its end, so these lives may be off by a tenth or more: {_CHECK}"
        )
    if _likeness(task) > TOLERANCE:
        yield (
            "a few sectors take so many small edits that they often go over their own earlier "
            f"versions, which the fast engine leaves out, so these lives are too short: {_CHECK}"
        )


def _unevenness(task: Task) -> float:
    """The standard deviation of the bits that a write of a page changes, over their mean."""
    if task.profile.endurance.wear_by != "flips" or isinstance(task.data, RandomData | ChangedBits):
        return 0
    source, held, changes = task.data.source(task.seed), bytes(task.payload), []
    for _ in range(_SAMPLED_WRITES + 1):
        new, old = source(held)
        changes.append((int.from_bytes(new) ^ int.from_bytes(old or held)).bit_count())
        held = new
    return float(np.std(changes[1:])) / max(float(np.mean(changes[1:])), 1)


def _likeness(task: Task) -> float:
    """The share of a write's flips that are saved because the page held the same sector before."""
    if not (isinstance(task.data, ChangedBits) and task.profile.endurance.wear_by == "flips"):
        return 0
    ops, sectors = next(task.workload._arrays(task.sectors, task.sector_size, task.seed))
    counts = np.unique(sectors[ops == WRITE], return_counts=True)[1]
    shares = counts / max(counts.sum(), 1)
    # A page is written again once the other free ones have been.
    free = max(task.raw_size // task.sector_size - task.filled_sectors, 0)
    return float(np.sum(shares**2 * abs(1 - 2 * task.data.share) ** (shares * free)))
