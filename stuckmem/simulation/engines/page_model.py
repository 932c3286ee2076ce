"""All that `fast` knows of a device's pages: what they hold, after how many writes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stuckmem.simulation.data import ChangedBits, RandomData
from stuckmem.simulation.engines import doubts
from stuckmem.simulation.engines.ageing import Ageing, age, counts_only, crossing, value_at
from stuckmem.simulation.engines.clock import Clock, clock_of
from stuckmem.simulation.engines.disk_model import new_disk
from stuckmem.simulation.engines.fillings import (
    FULL_PAGES,
    Fillings,
    leaves_headroom,
    with_headroom,
    with_rewrites,
)
from stuckmem.simulation.engines.log_pages import LogPages
from stuckmem.simulation.engines.replay import young_log
from stuckmem.simulation.task import Task

_LARGEST_SAMPLED_LOG = 2**30
"""Segments grow no more beyond this size, so a larger log programs its pages as this one does."""


class PageModel(NamedTuple):
    ageing: Ageing
    clock: Clock
    fillings: Fillings
    doubts: list[str]

    @property
    def median_writes(self) -> float:
        """After which half of the pages that were sound when new cannot hold the payload."""
        survival = self.ageing.survival
        return value_at(crossing(survival, survival[0] / 2), self.clock.writes)


def model_pages(task: Task, rng: np.random.Generator) -> PageModel:
    by_flips = task.profile.endurance.wear_by == "flips"
    # Under flips this is a first look, to learn how long to follow the sample page.
    ageing = _age(task, rng, Clock(np.zeros(0), {}), is_final=not by_flips)
    fillings = with_rewrites(task) if task.rewrites > 1 else FULL_PAGES
    log_pages = None
    if by_flips and task.placement == "log":
        fillings, log_pages = _sample_log(task, ageing, fillings)

    def measure(*, moving: bool) -> PageModel:
        clock = clock_of(task, ageing, fillings, log_pages, moving=moving)
        final = _age(task, rng, clock, is_final=True) if by_flips else ageing
        return PageModel(final, clock, fillings, [])

    model = measure(moving=False)
    model.doubts.extend(doubts.about_pages(task, model.ageing, model.clock, spare_pages(task)))
    has_words = not isinstance(task.data, RandomData | ChangedBits)
    if log_pages and has_words and not counts_only(task.code):
        gain = measure(moving=True).median_writes / max(model.median_writes, 1)
        model.doubts.extend(doubts.about_alignment(gain))
    return model


def spare_pages(task: Task) -> float:
    """The share of its pages that a device can lose."""
    if task.placement == "in-place":
        return 1 - task.sectors * task.sector_size / (task.pages * task.payload)
    return float(new_disk(task).free[0]) / task.layout.segment_count


def _sample_log(task: Task, ageing: Ageing, fillings: Fillings) -> tuple[Fillings, LogPages]:
    """Play the workload on cells that never wear, to see what the log programs on its pages."""
    scale = min(_LARGEST_SAMPLED_LOG / task.raw_size, 1)
    sectors = max(int(scale * task.sectors), 1)
    small = replace(task, raw_size=int(scale * task.raw_size), sectors=sectors)
    if leaves_headroom(task):
        live = task.sectors
        if task.trace_sectors:
            live = int(young_log(small, ageing).live[:-1].sum() / scale)
        fillings = with_headroom(task, ageing, live)
    return fillings, LogPages(small, young_log(small, ageing, fillings))


def _age(task: Task, rng: np.random.Generator, clock: Clock, *, is_final: bool) -> Ageing:
    tail = spare_pages(task) if is_final else 1
    ageing = age(task.code, task.payload, task.pages, rng, clock.uneven, tail)
    if task.retire:
        ageing = Ageing(ageing.survival, ageing.survival, ageing.survival * task.payload)
    if bad := task.profile.faults.factory_bad:
        ageing = Ageing(*(values * (1 - bad) for values in ageing))
    return ageing
