"""A disk's life at real endurance and size, from sampled failure times."""

import numpy as np

from stuckmem.simulation.engines import doubts
from stuckmem.simulation.engines.ageing import CHANCES, Ageing, Floats, crossing, integral, value_at
from stuckmem.simulation.engines.disk_model import DiskModel
from stuckmem.simulation.engines.fillings import Fillings
from stuckmem.simulation.engines.page_model import model_pages
from stuckmem.simulation.engines.replay import replay
from stuckmem.simulation.engines.scope import exempt_cells, has_closed_form
from stuckmem.simulation.engines.segments import Segments
from stuckmem.simulation.results import Run, mapped_pages, thinned
from stuckmem.simulation.task import Progress, Task


def run(task: Task, progress: Progress) -> Run:
    rng = np.random.default_rng(task.seed)
    model = model_pages(task, rng)
    pages = _Pages(task, model.ageing, model.clock.writes)
    if has_closed_form(task):
        run = _by_formula(task, pages, rng)
    else:
        run = _by_replay(task, pages, model.fillings, rng, progress)
    run.figures["median_page_life"] = model.median_writes / task.cell_life
    if "flip_rate" in model.clock.figures:
        run.figures["flip_rate"] = model.clock.figures["flip_rate"]
    run.doubts += [*model.doubts, *doubts.about_log(task)]
    return run


class _Pages:
    """The state of pages that have all been offered the same writes. Arrays follow `CHANCES`."""

    def __init__(self, task: Task, ageing: Ageing, cycles: Floats) -> None:
        self.ageing, self.cycles = ageing, cycles
        # A cell still serves the program that wears it out, but on Flash that cycle is an erase,
        # and comes first.
        served = np.maximum(cycles[1:] + 0.5, 1) - task.profile.needs_erase
        self.wear: Floats = np.concatenate(([0], served)) / task.cell_life
        """Of each page in use, in mean cell lives."""
        # Flash erases a dead page with the rest of its block; on PCM it is left alone.
        self.wearing = np.ones_like(cycles) if task.profile.needs_erase else ageing.in_use
        """The share of pages that still wear."""
        wearing_cells = 1 - exempt_cells(task) / (8 * task.profile.page_bytes)
        self.stuck_fraction = wearing_cells * integral(self.wearing, CHANCES)
        self.curves = {
            "capacity": ageing.capacity / task.profile.page_bytes,
            "survival": ageing.survival,
            "mean_wear": integral(self.wearing, self.wear),
        }


def _by_formula(task: Task, pages: _Pages, rng: np.random.Generator) -> Run:
    """Life is the integral, over the wear, of the capacity divided by the write amplification."""
    disk, wear = DiskModel(task, pages.ageing, pages.cycles), pages.wear
    scale = task.pages * task.cell_life
    programmed = scale * integral(disk.room, wear)
    written = scale * integral(disk.room / disk.amplification, wear)
    # The first filling needs no cleaning, which shows when the endurance is short.
    written[1:] += task.sectors * task.sector_size * (1 - 1 / disk.cleaning[0])
    amplification = np.divide(programmed, written, out=disk.amplification.copy(), where=written > 0)

    steps = np.arange(len(wear))
    end = crossing(disk.free, 0)
    lived = np.append(steps[steps < end], end)
    curves = pages.curves | {"running_amplification": amplification}
    mapped = mapped_pages(task.pages)
    ends = [min(crossing(pages.wearing, share), end) for share in rng.random(len(mapped))]
    figures = {
        "bytes_written": value_at(end, written),
        "stuck_fraction": value_at(end, pages.stuck_fraction),
    }
    if end:
        figures["write_amplification"] = value_at(end, amplification)
    return Run(
        cause="worn-out" if end else "never-fitted",
        figures=figures,
        curves=thinned(
            np.interp(lived, steps, written),
            {name: np.interp(lived, steps, values) for name, values in curves.items()},
        ),
        wear_map=[(page, value_at(step, wear)) for page, step in zip(mapped, ends, strict=True)],
    )


def _by_replay(
    task: Task, pages: _Pages, fillings: Fillings, rng: np.random.Generator, progress: Progress
) -> Run:
    segments = Segments(task, pages.ageing, pages.cycles, rng, fillings)
    life = replay(task, pages.ageing, segments, pages.cycles, progress)

    def mean(values: Floats, uses: Floats) -> float:
        return float(np.where(uses > 0, np.interp(uses, pages.cycles, values), values[0]).mean())

    curves = {
        name: np.array([mean(values, uses) for uses in life.uses])
        for name, values in pages.curves.items()
    }
    amplification = life.programmed / np.maximum(life.written, 1)
    curves["running_amplification"] = np.maximum(amplification, 1)
    last = life.uses[-1]
    figures = {
        "bytes_written": float(life.written[-1]),
        "stuck_fraction": mean(pages.stuck_fraction, last),
    }
    if life.written[-1]:
        figures["write_amplification"] = float(amplification[-1])
    if task.trace_sectors:
        figures["trace_passes_played"] = life.played / task.trace_sectors
    wear_map = []
    for page in mapped_pages(task.pages):
        died = value_at(crossing(pages.wearing, rng.random()), pages.wear)
        wear_map.append((page, min(died, last[page * len(last) // task.pages] / task.cell_life)))
    cause = "worn-out" if life.fitted else "never-fitted"
    tight = doubts.about_margin(life.written, life.margins) if life.fitted else ()
    return Run(cause, figures, thinned(life.written, curves), wear_map, [*tight])
