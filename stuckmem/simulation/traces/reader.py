"""Reading a trace file line by line, so that each bad line is known by its number."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from string import whitespace
from typing import TypeVar

from stuckmem.errors import ConfigError
from stuckmem.inputs.text import FilePath, Progress, open_text
from stuckmem.simulation.traces.blkparse import MAX_DEVICES, BlkparseDialect
from stuckmem.simulation.traces.columns import Columns
from stuckmem.simulation.traces.detection import Line, check_format, detect
from stuckmem.simulation.traces.memory import NvmainDialect, Store
from stuckmem.simulation.traces.plausibility import Doubt, Reading, doubts
from stuckmem.simulation.traces.records import Record, Units, is_comment, parse_unit, shown
from stuckmem.simulation.traces.tables import TableDialect

_Parsed = TypeVar("_Parsed")

MAX_LINE_CHARACTERS = 65_536
_SAMPLED_LINES = 200
_LINES_BEFORE_REFUSING = 100_000
"""A sound trace may open with a long copy, whose large round requests look like a misreading."""
_DEVICES_SHOWN = 8
# An empty row of a spreadsheet is all delimiters, and files joined end to end keep their marks.
_NOTHING = whitespace + ',;|"\N{NO-BREAK SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a'


@dataclass(frozen=True)
class Summary:
    """What was understood of a trace."""

    format: str
    reads: int
    writes: int
    trims: int
    flushes: int
    bytes_read: int
    bytes_written: int
    units: dict[str, str]
    """What was assumed of `offset` and `length`, and what marks a `write`."""
    headings: dict[int, str]
    """The lines that were taken for a title or a header, by number."""
    warnings: tuple[str, ...] = ()
    """Why the reading may be wrong, and which lines were left out."""
    devices: dict[str, int] = field(default_factory=dict)
    """The bytes written to each device, by its name in the trace."""


def check_units(offset_unit: int | str | None, length_unit: int | str | None) -> Units:
    """The units that a user has given, in bytes."""
    return Units(
        0 if offset_unit is None else parse_unit("offset_unit", offset_unit),
        0 if length_unit is None else parse_unit("length_unit", length_unit),
    )


def check_devices(devices: Sequence[str | int] | None) -> tuple[str, ...] | None:
    """The devices that a user has picked, spelled as the readers spell them."""
    if devices is None:
        return None
    listed = [devices] if isinstance(devices, str | int) else devices
    if not listed:
        raise ConfigError("devices must name at least one device of the trace")
    return tuple(str(device).strip().lower() for device in listed)


class Trace:
    """A file whose format is settled, to be read any number of times."""

    def __init__(
        self,
        path: FilePath,
        format: str | None = None,
        columns: Columns | None = None,
        units: Units = Units(),  # noqa: B008 (a tuple)
        member: str | None = None,
        devices: Sequence[str | int] | None = None,
        progress: Progress = None,
    ) -> None:
        self.path = os.fspath(path)
        self._member = member
        self._devices = check_devices(devices)
        self._progress = progress
        format = check_format(format, columns)
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise ConfigError(f"{path} is not a regular file, and a trace is read more than once")
        with closing(self._lines()) as lines:
            sample = [Line(*line) for line in islice(lines, _SAMPLED_LINES)]
        if not sample:
            raise ConfigError(f"{path} is empty")
        detected = detect(self.path, sample, format, columns, units)
        self.format, self.dialect, self.headings = detected[:3]
        if isinstance(self.dialect, BlkparseDialect):
            list(self._parsed(self.dialect.survey))
            self.dialect.choose_actions()
        self._doubts = list(detected.doubts)
        # The other formats are one program's output, so their units are certain.
        if isinstance(self.dialect, TableDialect) and self.format != "fio-log":
            self._judge(self.dialect, sample, units)
        self.dialect.restart()

    def __iter__(self) -> Iterator[Record]:
        wanted = self._devices
        seen: dict[str, None] = {}
        for record in self._parsed(self.dialect.parse):
            is_wanted = wanted is None or record.device in wanted
            if len(seen) < _DEVICES_SHOWN or (wanted and is_wanted):
                seen[record.device] = None
            if is_wanted:
                yield record
        if not seen:
            raise ConfigError(f"{self.path} holds no requests (read as {self.format})")
        for device in wanted or ():
            if device not in seen:
                names = ", ".join(shown(name) for name in seen if name) or "none is named"
                problem = f"{self.path} has no device {device!r} (among others: {names})"
                # A comma cannot simply split the name, since the kernel calls a device "8,0".
                if "," in device and not any("," in name for name in seen):
                    problem += f"; for several, repeat --device (in a config, devices: [{device}])"
                raise ConfigError(problem)

    def stores(self) -> Iterator[Store]:
        """The writes with their data, which only NVMain's format records."""
        if not isinstance(self.dialect, NvmainDialect):
            raise ConfigError(f"{self.path} holds no data: it is {self.format}, and not nvmain")
        return self._parsed(self.dialect.stores)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the reading, and the lines that the latest pass has left out."""
        left_out = (
            f"{count:,} {'line is' if count == 1 else 'lines are'} left out: {reason}"
            for reason, count in self.dialect.left_out.items()
        )
        texts = list(self._doubts)
        if self.dialect.rounded:
            texts.append(
                f"{self.dialect.rounded} seems rounded, as by a spreadsheet, and so may others be; "
                "saving it again cannot restore the digits, so use the original trace"
            )
        return tuple(f"{self.path}: {text} (read as {self.format})" for text in (*texts, *left_out))

    def summary(self, observe: Callable[[Record], None] | None = None) -> Summary:
        """Read the whole trace, and count what it holds. `observe` is shown each request."""
        requests: Counter[str] = Counter()
        sizes: Counter[str] = Counter()
        devices: Counter[str] = Counter()
        for record in self:
            op, device, _, length = record
            if device in devices or len(devices) < MAX_DEVICES:
                devices[device] += length * (op == "write")
            if observe:
                observe(record)
            requests[op] += 1
            sizes[op] += length
        return Summary(
            format=self.format,
            reads=requests["read"],
            writes=requests["write"],
            trims=requests["trim"],
            flushes=requests["flush"],
            bytes_read=sizes["read"],
            bytes_written=sizes["write"],
            units=self.dialect.describe(),
            headings={number: text.strip() for number, text in self.headings},
            warnings=self.warnings,
            devices=dict(devices.most_common()),
        )

    def _judge(self, table: TableDialect, sample: Sequence[Line], given: Units) -> None:
        """Note what is doubtful about the first requests, and refuse the trace if it is grave."""
        stated = table.stated_units(given) if self.format == "csv" else given
        reading = Reading(table.units, table.default_units, given, stated)

        def doubts_about(lines: Iterable[tuple[int, str]]) -> list[Doubt]:
            records: list[Record] = []
            for _, text in islice(lines, len(self.headings), _LINES_BEFORE_REFUSING):
                with suppress(ValueError):
                    records += table.parse(text)
            return list(doubts(records, reading))

        found = doubts_about(sample)
        if any(doubt.is_grave for doubt in found):
            with closing(self._lines()) as lines:
                found = doubts_about(lines)
        self._doubts += [doubt.text for doubt in found]
        if any(doubt.is_grave for doubt in found):
            raise ConfigError(
                f"{self.path}: {'; also, '.join(self._doubts)} (read as {self.format})"
            )

    def _parsed(self, parse: Callable[[str], Sequence[_Parsed]]) -> Iterator[_Parsed]:
        self.dialect.restart()
        for number, text in islice(self._lines(), len(self.headings), None):
            try:
                records = parse(text)
            except ValueError as error:
                raise ConfigError(
                    f"{self.path}, line {number}: {error} (read as {self.format})"
                ) from None
            yield from records

    def _lines(self) -> Generator[tuple[int, str], None, None]:
        """The lines that are neither blank nor comments. A first comment may be the header."""
        with open_text(self.path, self._member, self._progress) as file:
            lines = iter(partial(file.readline, MAX_LINE_CHARACTERS + 1), "")
            for number, text in enumerate(lines, 1):
                if len(text) > MAX_LINE_CHARACTERS and not text.endswith("\n"):
                    raise ConfigError(
                        f"{self.path}, line {number}: "
                        f"a line may have at most {MAX_LINE_CHARACTERS} characters"
                    )
                text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")
                content = text.lstrip(_NOTHING)
                if not content or content.isspace():
                    continue
                if content[0] != "#" or number == 1 or not is_comment(text):
                    yield number, text


def read_trace(
    path: FilePath,
    format: str | None = None,
    columns: Columns | None = None,
    *,
    offset_unit: int | str | None = None,
    length_unit: int | str | None = None,
    member: str | None = None,
    devices: Sequence[str | int] | None = None,
) -> Iterator[Record]:
    """The requests of a trace, in order. A bad line is a `ConfigError` that gives its number.

    `offset_unit` and `length_unit` replace the format's own units, in bytes. `member` chooses a
    file in a zip or tar archive. `devices` keeps only the requests to those devices, named as in
    `Record.device`. A doubtful reading, or a line left out, gives a `UserWarning`.
    """
    trace = Trace(path, format, columns, check_units(offset_unit, length_unit), member, devices)
    _warn(at_first := trace.warnings)

    def records() -> Iterator[Record]:
        yield from trace
        _warn(trace.warnings[len(at_first) :])

    return records()


def summarize(
    path: FilePath,
    format: str | None = None,
    columns: Columns | None = None,
    *,
    progress: Progress = None,
    offset_unit: int | str | None = None,
    length_unit: int | str | None = None,
    member: str | None = None,
    devices: Sequence[str | int] | None = None,
) -> Summary:
    """Read a whole trace as `read_trace` does, and count what it holds.

    `progress` is told how many of how many bytes of the file have been read.
    """
    units = check_units(offset_unit, length_unit)
    summary = Trace(path, format, columns, units, member, devices, progress).summary()
    _warn(summary.warnings)
    return summary


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)
