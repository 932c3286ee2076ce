"""`simulate` and `report`."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from stuckmem import __version__
from stuckmem.inputs.documents import Overrides
from stuckmem.simulation.config import ConfigSpec, Plan, Point, load_plan
from stuckmem.simulation.engines.scope import (
    assumptions,
    code_assumptions,
    exempt_cells,
    lack_of_fit,
)
from stuckmem.simulation.folder import Folder
from stuckmem.simulation.progress import Tally
from stuckmem.simulation.reporting.tables import read_results
from stuckmem.simulation.results import FORMAT, Case, Results, Run, summarise
from stuckmem.simulation.runner import run_here, run_on_cluster
from stuckmem.simulation.task import Task


def simulate(
    config: ConfigSpec,
    overrides: Overrides = (),
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    fine_progress: Callable[[float, int], None] | None = None,
) -> Results:
    """Wear a device out under each code, at each point of the sweep, with each seed.

    `config` is the name of a shipped config, a YAML path or a mapping. `overrides` are values by
    dotted key, or texts such as `"spare=0.3"`. With `out`, the results and the report are saved in
    that folder, and runs that it already holds are not repeated. Runs take `jobs` processes, by
    default one a core, or go to the Dask cluster at `scheduler`. `progress` is told how many of
    how many runs are done, as each finishes. `fine_progress` is told the same with the fractions of
    unfinished runs added, about twice a second and perhaps from another thread.

    A result that needs care, such as a disk that died within one pass of its trace, gives a
    `UserWarning`, which the summary keeps too.
    """
    if jobs is not None and (type(jobs) is not int or jobs < 1):
        raise ValueError(f"jobs must be a whole number from 1 up, not {jobs!r}")
    if jobs is not None and scheduler is not None:
        raise ValueError("give jobs or a scheduler, not both: a cluster has its own workers")
    plan = load_plan(config, overrides)
    doubts = [text for point in plan.points if point.trace for text in point.trace.warnings]
    doubts += plan.warnings
    _warn(doubts)
    cases = {
        Case(index, label, seed): replace(task, seed=seed)
        for index, point in enumerate(plan.points)
        for label, task in point.tasks.items()
        for seed in plan.config["seeds"]
    }
    keys = {case: task.key() for case, task in cases.items()}
    tasks = {keys[case]: task for case, task in cases.items()}

    runs: dict[str, Run] = {}
    folder = None if out is None else Folder(out)
    if folder:
        folder.claim()
        runs = {key: run for key in tasks if (run := folder.load_run(key))}
    progress = progress or (lambda done, total: None)
    progress(len(runs), len(tasks))
    tally = Tally(len(tasks), fine_progress)
    for key in runs:
        tally.report(key, 1)
    if left := {key: task for key, task in tasks.items() if key not in runs}:
        if scheduler is None:
            finishing = run_here(left, jobs, tally.report)
        else:
            finishing = run_on_cluster(left, scheduler, tally.report)
        with closing(finishing):
            for key, run in finishing:
                if folder:
                    folder.save_run(key, run)
                runs[key] = run
                progress(len(runs), len(tasks))
                tally.report(key, 1)

    by_case = {case: runs[key] for case, key in keys.items()}
    results = Results(_summary(plan, by_case), by_case)
    if folder:
        folder.save(results)
        folder.draw(results)
    texts = (text for point in results.summary["points"] for text in point["warnings"])
    _warn(text for text in texts if text not in doubts)
    return results


def report(folder: str | os.PathLike[str]) -> Results:
    """Read the results in a folder, and draw its plots and report.html again."""
    found = Folder(folder)
    results = read_results(found.path)
    found.draw(results)
    return results


def _warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        warnings.warn(text, stacklevel=3)


def _summary(plan: Plan, runs: dict[Case, Run]) -> dict[str, Any]:
    seeds = plan.config["seeds"]
    points = []
    for index, point in enumerate(plan.points):
        by_code = {code: [runs[Case(index, code, seed)] for seed in seeds] for code in point.tasks}
        points.append(_point_summary(point, by_code, plan.warnings))
    return {
        "format": FORMAT,
        "version": __version__,
        "name": plan.config["name"],
        "description": plan.config["description"],
        "seeds": seeds,
        "codes": points[0]["codes"],
        "points": points,
        "config": plan.config,
    }


def _point_summary(
    point: Point, runs: dict[str, list[Run]], config_warnings: Iterable[str]
) -> dict[str, Any]:
    first, trace = next(iter(point.tasks.values())), None
    if point.trace:
        trace = {
            "writes": point.trace.writes,
            "reads": point.trace.reads,
            "bytes_written": first.trace_bytes,
            "sector_bytes_written": first.trace_sectors * first.sector_size,
        }
    by_code = {label: [*_cautions(task, label, runs[label])] for label, task in point.tasks.items()}
    cautions = [*config_warnings, *(point.trace.warnings if point.trace else ())]
    cautions += [text for texts in by_code.values() for text in texts]
    return {
        "settings": point.swept,
        "disk_bytes": first.sectors * first.sector_size,
        "daily_writes": first.daily_writes,
        "trace": trace,
        "assumptions": assumptions(first, point.trace),
        "warnings": cautions,
        "codes": {
            label: {
                **summarise(runs[label]),
                "page_bytes": task.profile.page_bytes,
                "payload": task.payload,
                "exempt_cells": exempt_cells(task),
                "assumptions": code_assumptions(task),
                "warnings": by_code[label],
            }
            for label, task in point.tasks.items()
        },
    }


def _cautions(task: Task, label: str, runs: list[Run]) -> Iterator[str]:
    if any(run.cause == "never-fitted" for run in runs):
        yield lack_of_fit(task, label)
        return
    for doubt in max((run.doubts for run in runs), key=len):
        yield f"under {label} {doubt}"
    usual = 2 if task.stuck_map == "probed" else 1
    if (programs := max(run.figures.get("programs_per_write", 0) for run in runs)) > 1.05 * usual:
        yield (
            f"under {label} cells stuck so often that a write took {programs:.2f} programs, where "
            f"a real endurance needs {usual}: raise device.endurance.mean, or use engine: fast"
        )
    passes, played = (
        min(run.figures.get(name, 1) for run in runs)
        for name in ("trace_passes", "trace_passes_played")
    )
    if passes < 1:
        yield (
            f"under {label} the disk died {passes:.0%} of the way into the trace's first pass, so "
            "it never met the rest: raise raw_size or device.endurance.mean"
        )
    elif played < 1:
        yield (
            f"under {label} only the first {played:.0%} of the trace was played, and it stands for "
            "the whole: raise raw_size, or pick fewer devices"
        )
