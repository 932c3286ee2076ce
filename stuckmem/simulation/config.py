"""From a config to the tasks that it asks for. All that can be refused is refused here."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pydantic_core import to_jsonable_python

from stuckmem.codes.registry import name_of
from stuckmem.controller import CHECKSUM_BYTES, checked_rewrites
from stuckmem.disk.layout import MIN_SEGMENTS
from stuckmem.disk.pages import JOURNAL_HEADER_BYTES
from stuckmem.errors import ConfigError
from stuckmem.inputs.documents import Document, Overrides, find_document, read_document
from stuckmem.inputs.models import validate
from stuckmem.inputs.units import format_size
from stuckmem.medium import Profile, load_profile
from stuckmem.simulation.engines.scope import least_spare, objection
from stuckmem.simulation.settings import MAX_RUNS, CodeSettings, Settings, workload_keys
from stuckmem.simulation.sweep import Sweep
from stuckmem.simulation.task import Task, build_code, digest_code, digest_file
from stuckmem.simulation.traces import Record, Summary
from stuckmem.simulation.unused import unused_settings
from stuckmem.simulation.workloads import Replay, sector_range

ConfigSpec: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

MAX_LABEL = 100
DEFAULT_RAW_SIZE = 16 * 2**20
"""For a profile that has no size of its own."""
DEFAULT_SPARE = 0.5


class _Size(NamedTuple):
    raw: int
    spare: float


@dataclass(frozen=True)
class Point:
    swept: dict[str, Any]
    tasks: dict[str, Task]
    """By the code's label, for the first seed."""
    trace: Summary | None


@dataclass(frozen=True)
class Plan:
    config: dict[str, Any]
    """With every default filled in. It loads as a config again."""
    points: list[Point]
    warnings: tuple[str, ...] = ()
    """Where the config probably does not say what its author meant."""


def load_plan(config: ConfigSpec, overrides: Overrides = ()) -> Plan:
    sweep = Sweep(_document(config), overrides)
    planner = _Planner(sweep)
    points = [planner.point(chosen, document) for chosen, document in sweep]
    axes = {key: list(_distinct(planner.swept, key)) for key in sweep.axes}
    resolved = {key: value for key, value in planner.first.items() if key not in axes}
    # A default that follows a swept part must stay open, or the config would reload as another.
    resolved |= {key: None for key, seen in planner.defaults.items() if len(seen) > 1}
    tasks = [task for point in points for task in point.tasks.values()]
    warnings = dict.fromkeys([*planner.warnings, *unused_settings(tasks)])
    return Plan({**resolved, "sweep": axes or None}, points, tuple(warnings))


def _document(config: ConfigSpec) -> Document:
    if isinstance(config, Mapping):
        document, name = Document(config, "the config"), "simulation"
    elif isinstance(config, str | os.PathLike):
        path = find_document(config, "configs")
        document, name = read_document(path), os.fsencode(path.stem).decode(errors="replace")
    else:
        raise TypeError(f"a config is a name, a path or a mapping, not {config!r:.60}")
    # Objects are put as names or as keys here, so that an override can refine them.
    device = document.get("device")
    if isinstance(device, Profile):
        device = device.model_dump()
    elif isinstance(device, os.PathLike):
        device = os.fspath(device)
    filled = {"name": document.get("name") or name, "device": "pcm" if device is None else device}
    if (workload := document.get("workload")) is not None:
        with suppress(ValueError):  # Validation says it again, with its place.
            filled["workload"] = workload_keys(workload)
    rest = reduce(Document.without, filled, document)
    return replace(document, data={**rest.data, **filled})


def _distinct(points: list[dict[str, Any]], key: str) -> Iterable[Any]:
    return {repr(point[key]): point[key] for point in points}.values()


class _Planner:
    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._read_trace = cache(_read_trace)
        self._digest_data = cache(methodcaller("digest"))
        self.first: dict[str, Any] = {}
        """The first point's settings, resolved."""
        self.swept: list[dict[str, Any]] = []
        """Each point's swept values, with absolute paths, so that they load from any folder."""
        self.defaults: defaultdict[str, set[float]] = defaultdict(set)
        """The values that the points took for `raw_size` and `spare`, where none was given."""
        self.warnings: list[str] = []

    def point(self, chosen: dict[str, Any], document: Document) -> Point:
        settings = validate(Settings, document)
        runs = len(self._sweep) * len(settings.codes) * len(settings.seeds)
        if runs > MAX_RUNS:
            problem = f"{runs:,} runs (points × codes × seeds) are over the limit of {MAX_RUNS:,}"
            raise document.error([], problem)
        profile = self._profile(settings, document)
        settings = self._with_absolute_paths(settings, document)
        size = self._size(settings, profile, document)
        tasks = _tasks(settings, profile, size, document)

        trace, facts = None, dict[str, Any]()
        if isinstance(replay := settings.workload.build(), Replay):
            if not os.path.exists(replay.path):
                raise document.error(["workload", "trace"], f"there is no file {replay.path}")
            trace, spans, facts["trace_digest"] = self._read_trace(replay, settings.sector_size)
            sectors = next(iter(tasks.values())).sectors
            facts["trace_sectors"] = sum(min(span, sectors) * n for span, n in spans.items())
            facts["trace_bytes"] = trace.bytes_written
            facts["trace_flushes"] = trace.flushes
        try:
            facts["data_digest"] = self._digest_data(settings.data.build())
        except ConfigError as error:
            raise document.error(["data"], str(error)) from None
        tasks = {label: replace(task, **facts) for label, task in tasks.items()}

        resolved = settings.model_dump(mode="json", exclude={"device", "sweep"})
        resolved |= {"raw_size": size.raw, "spare": size.spare}
        resolved["device"] = profile.model_dump(mode="json")
        resolved["workload"] = settings.workload.resolved()
        resolved["data"] = settings.data.model_dump(exclude_none=True) or "random"
        for entry, label in zip(resolved["codes"], tasks, strict=True):
            entry["label"] = label
        self.first = self.first or {key: resolved.get(key) for key in Settings.model_fields}
        shown = {key: _shown(key, chosen[key], resolved) for key in chosen}
        self.swept.append({key: _with_paths(key, resolved) or shown[key] for key in chosen})
        return Point(shown, tasks, trace)

    def _size(self, settings: Settings, profile: Profile, document: Document) -> _Size:
        """A named part is simulated whole, with a disk that fits it, unless the config differs."""
        raw_size = settings.raw_size or profile.raw_size or DEFAULT_RAW_SIZE
        size = _Size(raw_size, settings.spare or DEFAULT_SPARE)
        if settings.spare is None and raw_size == profile.raw_size and settings.placement == "log":
            tasks = _tasks(settings, profile, size, document).values()
            if any((least_spare(task) or 0) > size.spare for task in tasks):
                needed = max(least_spare(task, 2) or least_spare(task) or 0 for task in tasks)
                size = size._replace(spare=needed)
                self.warnings.append(
                    f"the disk's reserves take so much of {profile.name} that spare is "
                    f"{needed:.0%}, and not the usual {DEFAULT_SPARE:.0%}: set spare to choose"
                )
        for key, value in zip(("raw_size", "spare"), size, strict=True):
            if getattr(settings, key) is None:
                self.defaults[key].add(value)
        return size

    def _with_absolute_paths(self, settings: Settings, document: Document) -> Settings:
        def absolute(key: str, path: str) -> str:
            folder = self._folder(document, key, key.partition(".")[0])
            return os.path.abspath(folder / os.path.expanduser(path))

        workload, data = settings.workload, settings.data
        if workload.trace is not None:
            trace = absolute("workload.trace", workload.trace)
            workload = workload.model_copy(update={"trace": trace})
        if data.trace is not None:
            data = data.model_copy(update={"trace": absolute("data.trace", data.trace)})
        if data.files is not None:
            files = [absolute("data.files", path) for path in data.files]
            data = data.model_copy(update={"files": files})
        return settings.model_copy(update={"workload": workload, "data": data})

    def _profile(self, settings: Settings, document: Document) -> Profile:
        folder = self._folder(document, "device", "device.base")
        if isinstance(settings.device, Mapping):
            return load_profile(replace(document.section("device"), folder=folder))
        if not isinstance(settings.device, str | os.PathLike | Profile):
            problem = f"should be a name, a path or a profile's keys, not {settings.device!r:.60}"
            raise document.error(["device"], problem)
        try:
            return load_profile(settings.device, folder=folder)
        except ConfigError as error:
            raise document.error(["device"], str(error)) from None

    def _folder(self, document: Document, *keys: str) -> Path:
        """A path in a file starts from that file, and one in an override from here."""
        return Path() if self._sweep.overridden.intersection(keys) else document.folder


def _tasks(
    settings: Settings, profile: Profile, size: _Size, document: Document
) -> dict[str, Task]:
    tasks: dict[str, Task] = {}
    for index, entry in enumerate(settings.codes):
        try:
            label, task = _task(settings, profile, size, entry)
            if label in tasks:
                raise ValueError(f"two codes are called {label!r}: give one a label")
        except (ValueError, TypeError) as error:
            raise document.error(["codes", index], str(error)) from error
        if refused := _lack_of_room(task) or objection(task):
            raise document.error(refused[0].split("."), refused[1])
        tasks[label] = replace(task, rewrites=checked_rewrites(task.profile, task.rewrites))
    return tasks


def _task(
    settings: Settings, profile: Profile, size: _Size, entry: CodeSettings
) -> tuple[str, Task]:
    if entry.page_bytes is not None:
        profile = load_profile(profile, {"page_bytes": entry.page_bytes})
    code = build_code(profile, entry.code)
    name = name_of(entry.code, code)
    if entry.zombie:
        name = "zombie-xor" if name == "ecp-6" else f"zombie-xor, {name}"
    label = name if entry.label is None else entry.label.strip()
    if not (0 < len(label) <= MAX_LABEL and label.isprintable()):
        raise ValueError(f"a label has 1 to {MAX_LABEL} printable characters, not {label!r:.120}")

    holds = code.capacity(bytes(profile.page_bytes))
    payload = holds * 7 // 8 if settings.payload is None else settings.payload
    if holds < payload:
        raise ValueError(
            f"{label} holds {holds:,} bytes on a new page of {profile.page_bytes:,}, less than "
            f"the payload of {payload:,}: lower payload, or raise page_bytes"
        )
    kept = payload if entry.retire else holds
    if settings.placement == "log" and kept <= CHECKSUM_BYTES + JOURNAL_HEADER_BYTES:
        raise ValueError(f"{label} keeps {kept} bytes on a page, too few for a disk")
    return label, Task(
        engine=settings.engine,
        profile=profile,
        raw_size=-(-size.raw // profile.block_bytes) * profile.block_bytes,
        sectors=max(round((1 - size.spare) * size.raw / settings.sector_size), 1),
        sector_size=settings.sector_size,
        spec=entry.code,
        spec_digest=digest_code(entry.code, code),
        payload=payload,
        retire=entry.retire,
        zombie=entry.zombie,
        workload=settings.workload.build(),
        trace_digest=None,
        daily_writes=settings.daily_writes,
        seed=settings.seeds[0],
        placement=settings.placement,
        stuck_map=settings.stuck_map,
        rewrites=settings.rewrites,
        fill=settings.fill,
        data=settings.data.build(),
    )


def _lack_of_room(task: Task) -> tuple[str, str] | None:
    if task.placement == "in-place" or task.layout.segment_count >= MIN_SEGMENTS:
        return None
    least = format_size(MIN_SEGMENTS * task.layout.segment_bytes)
    given = format_size(task.raw_size)
    return "raw_size", f"a disk on {task.profile.name} needs at least {least} of cells, not {given}"


def _read_trace(replay: Replay, sector_size: int) -> tuple[Summary, Counter[int], str]:
    """The trace's summary, how many writes touch each number of sectors, and the file's hash.

    All of it is read here, since a device may die before the run gets to a bad line.
    """
    spans: Counter[int] = Counter()

    def count(record: Record) -> None:
        if record.op == "write" and record.length:
            start, stop = sector_range(record, sector_size)
            spans[stop - start] += 1

    summary = replay._open().summary(count)
    if not summary.bytes_written:
        raise ConfigError(f"{replay.path} writes nothing, so it would never wear a disk out")
    return summary, spans, digest_file(replay.path)


def _shown(key: str, given: Any, resolved: Any) -> Any:
    """A swept value for the results: as a number where it stands for one, and else as given."""
    for step in key.split("."):
        resolved = resolved.get(step) if isinstance(resolved, Mapping) else None
    given = workload_keys(given)
    if isinstance(resolved, int | float) or not isinstance(given, str | Mapping | list | None):
        return resolved
    return to_jsonable_python(given, fallback=str)


def _with_paths(key: str, resolved: dict[str, Any]) -> Any:
    """The resolved value of a key that names a trace or data files, and otherwise None."""
    section, _, inner = key.partition(".")
    if section not in ("workload", "data") or not isinstance(value := resolved[section], Mapping):
        return None
    if inner:
        return value.get(inner) if inner in ("trace", "files") else None
    return value if "trace" in value or "files" in value else None
