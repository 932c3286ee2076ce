"""A device with no log, as the PCM literature assumes: pages are rewritten where they lie.

Wear levelling is ideal and free, so every living page takes the same number of writes, whatever the
workload. A page holds the payload or is retired. The device dies when the living pages hold less
than the disk's size.
"""

from typing import NamedTuple

import numpy as np

from stuckmem.errors import CapacityError, CorruptData, DeviceError
from stuckmem.medium import Medium
from stuckmem.simulation.data import Source
from stuckmem.simulation.engines.ageing import CHANCES, Floats, crossing, integral
from stuckmem.simulation.engines.page import Page
from stuckmem.simulation.engines.page_model import model_pages
from stuckmem.simulation.engines.scope import exempt_cells
from stuckmem.simulation.engines.watch import median_life
from stuckmem.simulation.results import Run, mapped_pages, thinned
from stuckmem.simulation.task import Progress, Task


def run_fast(task: Task) -> Run:
    rng = np.random.default_rng(task.seed)
    model = model_pages(task, rng)
    survival, clock = model.ageing.survival, model.clock
    # A cell still serves the write that wears it out.
    writes = np.concatenate(([0], np.maximum(clock.writes[1:] + 0.5, 1)))
    wearing_cells = 1 - exempt_cells(task) / (8 * task.profile.page_bytes)
    deaths = [crossing(survival, share) for share in rng.random(len(mapped_pages(task.pages)))]
    steps = np.arange(len(writes))
    run = run_of(
        task,
        writes,
        survival,
        wearing_cells * integral(survival, CHANCES),
        np.interp(deaths, steps, writes),
    )
    run.figures |= clock.figures | {"median_page_life": model.median_writes / task.cell_life}
    run.doubts = model.doubts
    return run


def run_exact(task: Task, progress: Progress) -> Run:
    """Pages do not affect each other, so each is worn out in turn."""
    source, rng = task.data.source(task.seed), np.random.default_rng([task.seed, 1])
    worn: list[_WornPage] = []
    with Medium.create(None, task.profile, raw_size=task.raw_size, seed=task.seed) as medium:
        for number in range(task.pages):
            worn.append(_wear_out(Page(task, medium, number, rng), source, medium))
            progress(len(worn) / task.pages)

    lives = np.array([page.life for page in worn], float)
    writes = np.unique([0, *lives])
    # Each count of writes comes twice: before and after the pages that it kills.
    survival = np.array([[(lives >= n).mean(), (lives > n).mean()] for n in writes]).ravel()
    writes = writes.repeat(2)
    stuck = np.zeros_like(writes)
    for page in worn:
        ages, counts = np.array(page.stuck_counts).T
        stuck += np.interp(writes, ages, counts) / (8 * task.raw_size)
    run = run_of(task, writes, survival, stuck, lives[mapped_pages(task.pages)])
    if any(page.lost_data for page in worn):
        run.cause = "data-loss"
    if (median := median_life(lives, np.ones(task.pages, bool))) is not None:
        run.figures["median_page_life"] = median / task.cell_life
    if total := float(lives.sum()):
        run.figures["programs_per_write"] = sum(page.programs for page in worn) / total
        if task.stuck_map == "learned":
            run.figures["map_bits_per_cell"] = float(np.mean([page.map_bits for page in worn]))
        if task.profile.endurance.wear_by == "flips":
            wearing_cells = 8 * task.profile.page_bytes - exempt_cells(task)
            run.figures["flip_rate"] = sum(page.flips for page in worn) / total / wearing_cells
    return run


class _WornPage(NamedTuple):
    life: int
    """The writes that it took."""
    flips: int
    programs: int
    stuck_counts: list[tuple[int, int]]
    """Pairs of writes so far and stuck cells."""
    map_bits: float
    lost_data: bool


def _wear_out(page: Page, source: Source, medium: Medium) -> _WornPage:
    life = flips = programs = 0
    stuck_counts = [(0, 0)]
    lost_data = False
    try:
        while True:
            flips += int(page.write(source(page.data)).sum())
            page.check()
            life, programs = life + 1, page.programs
            if (count := int.from_bytes(medium.stuck(page.number)).bit_count()) > stuck_counts[-1][
                1
            ]:
                stuck_counts.append((life, count))
    except (CapacityError, DeviceError):
        pass
    except CorruptData:
        lost_data = True
    return _WornPage(life, flips, programs, stuck_counts, page.map_bits_per_cell, lost_data)


def run_of(task: Task, writes: Floats, survival: Floats, stuck: Floats, lives: Floats) -> Run:
    """A device's life from its pages'. `survival` and `stuck` follow one page's `writes`."""
    end = crossing(survival, task.sectors * task.sector_size / (task.pages * task.payload))
    steps = np.arange(len(writes))
    lived = np.append(steps[steps < end], end)
    mean_writes = np.interp(lived, steps, integral(survival, writes))
    written = task.pages * task.payload * mean_writes
    alive = np.interp(lived, steps, survival)
    curves = {
        "capacity": alive * task.payload / task.profile.page_bytes,
        "survival": alive,
        "mean_wear": mean_writes / task.cell_life,
        "running_amplification": np.ones_like(alive),
    }
    figures = {
        "bytes_written": float(written[-1]),
        "stuck_fraction": float(np.interp(end, steps, stuck)),
    }
    if end:
        figures["write_amplification"] = 1.0
    wear = np.minimum(lives, np.interp(end, steps, writes)) / task.cell_life
    return Run(
        cause="worn-out" if end else "never-fitted",
        figures=figures,
        curves=thinned(written, curves),
        wear_map=list(zip(mapped_pages(task.pages), wear.tolist(), strict=True)),
    )
