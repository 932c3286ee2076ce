"""What each engine refuses, and what it assumes of the rest."""

from bisect import bisect_left
from dataclasses import replace

from stuckmem.codes.rivals import Rival
from stuckmem.codes.rivals.pointers import Ecp
from stuckmem.controller import checked_rewrites
from stuckmem.disk.reserve import LARGE_MEDIUM
from stuckmem.inputs.units import format_size
from stuckmem.simulation.engines.ageing import SAMPLED_PAGES, is_sampled
from stuckmem.simulation.engines.disk_model import new_disk
from stuckmem.simulation.engines.fillings import leaves_headroom
from stuckmem.simulation.task import Task
from stuckmem.simulation.traces import Summary
from stuckmem.simulation.workloads import Sequential, Uniform

MAX_EXACT_RAW_SIZE = 4 * 2**30
MAX_EXACT_PROGRAMS = 10**9
"""Pages times the mean cell life: days of one core's time."""

MAX_REPLAYED_SECTORS = 2**26
"""Of `raw_size`, where `fast` plays the workload: about 1.5 GiB of arrays."""

ZOMBIE_SAMPLED_ROWS = 2**15
"""The model of Zombie draws every cell of at most so many rows."""

_LEAST_FREE_SEGMENTS = 8
_USE_EXACT = "use engine: exact, with a small raw_size and device.endurance.mean"


def has_closed_form(task: Task) -> bool:
    """Whether `fast` knows the write amplification by formula, and need not play the workload."""
    has_full_pages = task.rewrites == 1 and not leaves_headroom(task)
    if not (has_full_pages and isinstance(task.workload, Uniform | Sequential)):
        return False
    # The formula is smooth, and so is wrong where a few segments come and go one by one.
    is_small = task.layout.segment_count < LARGE_MEDIUM
    is_tight = -_LEAST_FREE_SEGMENTS < new_disk(task).free[0] < _LEAST_FREE_SEGMENTS
    return not ((is_small or is_tight) and _is_playable(task))


def _is_playable(task: Task) -> bool:
    return task.raw_size <= MAX_REPLAYED_SECTORS * task.sector_size


def objection(task: Task) -> tuple[str, str] | None:
    """The key that the task's engine cannot honour, and why."""
    engine_objection = _fast_objection if task.engine == "fast" else _exact_objection
    return _mismatch(task) or engine_objection(task)


def _mismatch(task: Task) -> tuple[str, str] | None:
    if task.zombie and not isinstance(task.code, Ecp):
        return "codes", "Zombie pairs rows that are under ECP: use it with a code ecp-N"
    if task.zombie and (task.engine, task.placement) != ("fast", "in-place"):
        return "codes", "Zombie is only a model: it needs engine: fast and placement: in-place"
    if task.placement == "in-place" and task.profile.needs_erase:
        return "placement", f"a page of {task.profile.name} cannot be rewritten without an erase"
    if task.placement == "log" and task.stuck_map != "given":
        return "stuck_map", "the log is always given the stuck map: use placement: in-place"
    try:
        checked_rewrites(task.profile, task.rewrites)
    except ValueError as error:
        return "rewrites", str(error)
    return None


def _fast_objection(task: Task) -> tuple[str, str] | None:
    faults = task.profile.faults
    if task.placement == "log":
        faults = faults.model_copy(update={"factory_bad": 0})
    if faults.any:
        return "device.faults", f"the fast engine models no fault but wear; {_USE_EXACT}"
    if task.profile.endurance.fails_during_write and task.stuck_map == "given":
        problem = f"the fast engine models no failed write with a given stuck map; {_USE_EXACT}"
        return "device.endurance.fails_during_write", problem
    if task.placement == "log" and not (has_closed_form(task) or _is_playable(task)):
        most = format_size(MAX_REPLAYED_SECTORS * task.sector_size)
        return "raw_size", f"this run is played on a map of at most {most}"
    return None


def _exact_objection(task: Task) -> tuple[str, str] | None:
    faults = task.profile.faults
    if task.placement == "in-place" and faults.soft_errors and faults.soft_errors.retention:
        return "device.faults.soft_errors.retention", "no time passes with placement: in-place"
    if faults.cut_power is not None:
        return "device.faults.cut_power", "a simulation runs with the power on"
    if faults.soft_errors and faults.soft_errors.retention and task.daily_writes is None:
        problem = "no time passes unless daily_writes says how much the host writes in a day"
        return "device.faults.soft_errors.retention", problem
    if (programs := task.pages * task.cell_life) > MAX_EXACT_PROGRAMS:
        return "engine", (
            f"exact would program about {programs:.1e} pages, over its limit of "
            f"{MAX_EXACT_PROGRAMS:.0e}: scale the device down, as with raw_size=1MiB and "
            "device.endurance.mean=100, or use engine: fast"
        )
    if task.raw_size > MAX_EXACT_RAW_SIZE:
        return "raw_size", f"the exact engine's limit is {format_size(MAX_EXACT_RAW_SIZE)}"
    return None


def least_spare(task: Task, free_segments: int = 1) -> float | None:
    """The least `spare`, in whole percents, at which new cells hold the disk. None if none does.

    A log must also have so many `free_segments` beyond its reserves.
    """

    def fits(percent: int) -> bool:
        sectors = max(round((1 - percent / 100) * task.raw_size / task.sector_size), 1)
        if task.placement == "in-place":
            return sectors * task.sector_size < task.pages * task.payload
        return bool(new_disk(replace(task, sectors=sectors)).free[0] >= free_segments)

    least = bisect_left(range(100), True, key=fits)
    return least / 100 if least < 100 else None


def lack_of_fit(task: Task, label: str) -> str:
    """The warning for a disk that never fitted, with the least spare space that would do."""
    spare, least = 1 - task.sectors * task.sector_size / task.raw_size, least_spare(task)
    if least is None:
        advice = "raise raw_size"
    elif least > spare:
        advice = f"it needs a spare of about {least:.0%} or more"
    else:
        advice = "cells were stuck or bad from the start, so raise spare"
    return (
        f"under {label} the disk never fitted its cells at a spare of {spare:.0%}, so its life "
        f"says nothing about wear: {advice}"
    )


def assumptions(task: Task, trace: Summary | None) -> list[str]:
    """Those that hold for every code."""
    texts = [
        "Cells wear out independently. Every code has the same cells and keeps the same disk on "
        "them, so its overhead comes out of its spare space."
    ]
    texts += _in_place_assumptions(task) if task.placement == "in-place" else _log_assumptions(task)
    if task.profile.endurance.wear_by == "flips":
        texts.append(
            "A cell wears only when it flips, so a mean cell life is twice its endurance in "
            f"writes. {task.data.describe()}"
        )
        if task.engine == "fast":
            texts.append("Each cell's flips are measured on a sample page as it wears out.")
    elif task.rewrites > 1:
        texts.append(
            f"What a page can take in a rewrite depends on its data. {task.data.describe()}"
        )
    if trace and task.placement == "log":
        headings = f", and took {len(trace.headings)} lines for headings" * bool(trace.headings)
        rounded = task.trace_sectors * task.sector_size
        reads = "played" if task.engine == "exact" and task.profile.faults.any else "skipped"
        texts.append(
            f"The trace is folded onto the disk, and starts again if the disk outlives it. Its "
            f"reader found {trace.writes:,} writes and {trace.reads:,} reads in the format "
            f"{trace.format}{headings}. Reads are {reads}. A pass writes {task.trace_bytes:,} "
            f"bytes, which are {rounded:,} in whole sectors ({rounded / task.trace_bytes:.2f} "
            "times as many); the bytes written count whole sectors."
        )
    return texts


def _in_place_assumptions(task: Task) -> list[str]:
    stuck_map = {
        "given": "is handed the stuck map at no cost",
        "learned": "learns the stuck cells from writes that fail to verify, and remembers them",
        "probed": "tests the page for stuck cells before each write, which wears it",
    }
    return [
        "Pages are rewritten in place, with no log and no checksum. Wear levelling is ideal and "
        "free, so the workload does not matter. A page that cannot hold the payload is retired.",
        f"The writer {stuck_map[task.stuck_map]}.",
    ]


def _log_assumptions(task: Task) -> list[str]:
    texts = [f"{task.fill:.0%} of the disk is written before the workload starts."]
    if task.engine == "exact":
        return [
            *texts,
            "Exact engine: wear levelling and write amplification are the real disk's. Data is "
            "checked before it is replaced and at the end; those reads count towards corrected "
            "bits. Page life is Kaplan and Meier's estimate.",
        ]
    if not has_closed_form(task):
        return [
            *texts,
            "Fast engine: the workload is played through a model of the disk's map, garbage "
            "collector, wear levelling and journal. Between passes the cells jump ahead in age, "
            "and the write amplification of the last pass is taken to hold meanwhile.",
        ]
    if bad := task.profile.faults.factory_bad:
        texts.append(f"Factory-bad blocks take {bad:.1%} of the pages, evenly from every segment.")
    cleaning = (
        "Sequential writes need no cleaning"
        if isinstance(task.workload, Sequential)
        else "Write amplification is that of greedy cleaning, at the spare space that is left"
    )
    return [
        *texts,
        "Fast engine: wear levelling is perfect among the pages that hold data.",
        f"{cleaning}. The disk's headers, journal and reserve are charged for.",
    ]


def exempt_cells(task: Task) -> int:
    return int.from_bytes(getattr(task.code, "wear_exempt", None) or b"").bit_count()


def code_assumptions(task: Task) -> list[str]:
    code, exempt = task.code, exempt_cells(task)
    cells = 8 * code.page_bytes
    texts = [
        f"{exempt:,} bookkeeping cells of a page's {cells:,} are exempt from wear."
        if exempt
        else f"All {cells:,} cells of a page wear."
    ]
    if task.zombie:
        texts.append(
            "This is a model of ZombieXOR, and no data is encoded. A row that runs out of pointers "
            "is paired with a row of a retired page, and its own page is retired only if there is "
            f"none. Pairing is free. At most {ZOMBIE_SAMPLED_ROWS:,} rows a seed stand for all."
        )
    elif task.retire or task.placement == "in-place":
        texts.append(f"A page holds {task.payload:,} bytes, and is retired when it cannot.")
    elif not isinstance(code, Rival):
        texts.append(f"A page stays in use after it stops holding {task.payload:,} bytes.")
    if leaves_headroom(task):
        texts.append("While it has space to spare, the disk leaves part of each page free.")
    if task.rewrites > 1:
        texts.append(f"A page is programmed up to {task.rewrites} times between erases.")
    if task.engine == "fast" and is_sampled(code):
        texts.append(
            f"{min(task.pages, SAMPLED_PAGES)} pages a seed stand for all, or more if spare space "
            "is short. A further stuck cell never adds to their capacity."
        )
    return texts
