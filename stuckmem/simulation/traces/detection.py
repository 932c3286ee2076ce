"""Telling a trace's format, its delimiter and its header from its first lines."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from stuckmem.errors import ConfigError
from stuckmem.inputs.documents import suggestion
from stuckmem.simulation.traces.blkparse import BlkparseDialect
from stuckmem.simulation.traces.columns import Columns
from stuckmem.simulation.traces.fio import FioDialect
from stuckmem.simulation.traces.fio_log import FIO_DELIMITER, fio_log_table, resembles_fio_log
from stuckmem.simulation.traces.ftrace import FtraceDialect
from stuckmem.simulation.traces.memory import (
    Dramsim3Dialect,
    NvmainDialect,
    RamulatorDialect,
    has_cpu_trace_shape,
    has_only_spaces,
    is_cpu_trace,
)
from stuckmem.simulation.traces.records import (
    Dialect,
    Units,
    is_comment,
    is_number,
    shown,
    words_of,
)
from stuckmem.simulation.traces.snoop import BiosnoopDialect, IosnoopDialect
from stuckmem.simulation.traces.tables import (
    DELIMITERS,
    TABLES,
    Table,
    TableDialect,
    plain_name,
    split,
)

# The formats that one line gives away. They are tried first, since a table fits by shape alone.
_RECOGNISED: dict[str, type[Dialect]] = {
    "fio": FioDialect,
    "blkparse": BlkparseDialect,
    "ftrace": FtraceDialect,
    "biosnoop": BiosnoopDialect,
    "iosnoop": IosnoopDialect,
    "nvmain": NvmainDialect,
    "dramsim3": Dramsim3Dialect,
    "ramulator": RamulatorDialect,
}
_ALIASES = {"perf": "ftrace"}
FORMATS = (
    *("msr", "spc", "disksim", "alibaba", "tencent", "blkparse", "fio", "csv", "systor", "fiu"),
    *("ftrace", "biosnoop", "iosnoop", "nvmain", "dramsim3", "ramulator", "fio-log"),
)

_MAX_HEADINGS = 20
_COLUMN_NAMES = {plain_name(name) for table in TABLES.values() for name in table.header} | {
    *("op", "rw", "len", "bytes", "address", "addr", "block", "disk", "dev", "ts", "iswrite")
}
_NAME_IT = "name it with --format (in a config, format:)"
_MAY_BE_A_TABLE = (
    "dramsim3 has only spaces between its fields, so the third may be a length and no cycle; "
    f"if so, describe the columns with --column (columns:), and if not, {_NAME_IT}"
)


class Line(NamedTuple):
    number: int
    text: str


class Detected(NamedTuple):
    format: str
    dialect: Dialect
    headings: Sequence[Line]
    """The title and header lines, which hold no request."""
    doubts: Sequence[str] = ()
    """Reasons to think that the format is the wrong one."""


def check_format(format: str | None, columns: Columns | None) -> str | None:
    """The format that the caller has settled, if any, in its one spelling."""
    if format is None:
        return None if columns is None else "csv"
    name = format.strip().lower()
    name = _ALIASES.get(name, name)
    if name not in FORMATS:
        raise ConfigError(f"unknown trace format {format!r}{suggestion(name, FORMATS)}")
    if columns is not None and name != "csv":
        raise ConfigError(
            f"columns belong to the format csv, not to {name}; for other units, give --offset-unit "
            "and --length-unit (in a config, offset_unit: and length_unit:)"
        )
    return name


def detect(
    path: str, sample: Sequence[Line], format: str | None, columns: Columns | None, units: Units
) -> Detected:
    """Settle how to read a file. Judging its lines is left to the reading, which numbers them."""
    start = sample[:_MAX_HEADINGS]
    if format == "csv":
        return _users_table(path, sample, columns or Columns(), units)
    if format == "fio-log":
        return _fio_log(path, sample, units)
    if format not in TABLES and (found := _by_telltale(path, sample, format, units)):
        return found
    tables = {format: TABLES[format]} if format else TABLES
    if found := _by_header(path, _headings(start), tables, units):
        return found
    if not format and (found := _by_values(path, sample, units)):
        return found
    found = _by_position(path, sample, tables, units)
    if not found:
        raise _unknown(path, sample[0], _body(sample))
    if format and resembles_fio_log(_body(sample)):
        doubt = "the lines look like a log of fio's, whose format is fio-log"
        return found._replace(doubts=[doubt])
    return found


def _by_telltale(
    path: str, sample: Sequence[Line], format: str | None, units: Units
) -> Detected | None:
    """The format that is named, or else the first that recognises one of the first lines."""
    start = sample[:_MAX_HEADINGS]
    headings = _headings(start)
    for name, kind in _RECOGNISED.items():
        # A kernel trace may open with many events of other kinds, but a log with its version.
        lines = {"ftrace": sample, "fio": start[: len(headings) + 1]}.get(name, start)
        is_recognised = format in (None, name) and any(kind.recognises(text) for _, text in lines)
        if name == format == "fio" and not is_recognised:
            raise ConfigError(
                f"{path}: an iolog starts with the line 'fio version 2 iolog', or 3; "
                "fio's latency, bandwidth and IOPS logs have the format fio-log"
            )
        if is_recognised or name == format:
            titles = list(takewhile(partial(_is_title, kind), headings))
            found = Detected(name, kind(units), titles)
            if name == "dramsim3" and not format and not has_only_spaces(sample[len(titles)].text):
                return found._replace(doubts=[_MAY_BE_A_TABLE])
            return found
    return None


def _is_title(kind: type[Dialect], line: Line) -> bool:
    """A kernel's event is mostly words, so a damaged one could pass for prose but for its range."""
    if kind is FtraceDialect and (" + " in line.text or _parses(kind(Units()), line)):
        return False
    return not kind.recognises(line.text)


def _by_values(path: str, sample: Sequence[Line], units: Units) -> Detected | None:
    """The formats of bare numbers that no single line gives away."""
    headings, body = _headings(sample[:_MAX_HEADINGS]), _body(sample)
    # A header that names other columns outweighs what the values suggest.
    has_header = any(_names_columns(words_of(text)) for _, text in headings)
    if is_cpu_trace(body) and not has_header:
        return Detected("ramulator", RamulatorDialect(units), headings)
    if not resembles_fio_log(body):
        return None
    advice = "describe its columns with --column (columns:)"
    try:
        found = _fio_log(path, sample, units)
    except ConfigError as error:
        raise ConfigError(f"{error}; if fio did not write it, {_NAME_IT}, or {advice}") from None
    if has_header or FIO_DELIMITER not in body[0]:
        raise ConfigError(
            f"{path} has the shape of fio-log (time, value, direction, bytes, offset); "
            f"if fio wrote it, {_NAME_IT}, or else {advice}"
        )
    return found


def _fio_log(path: str, sample: Sequence[Line], units: Units) -> Detected:
    try:
        table = fio_log_table(_body(sample))
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None
    tables = {"fio-log": table}
    found = _by_header(path, _headings(sample[:_MAX_HEADINGS]), tables, units)
    found = found or _by_position(path, sample, tables, units)
    assert found, "a single table is never passed over"
    return found


def _users_table(path: str, sample: Sequence[Line], columns: Columns, units: Units) -> Detected:
    start = sample[:_MAX_HEADINGS]
    if not _is_numbered_header(start[0]):
        texts = {key: str(column).strip() for key, column in columns._used.items()}
        positions = {key: int(text) for key, text in texts.items() if text.isdecimal()}
        columns = replace(columns, **positions)  # type: ignore[arg-type]
    table = Table(columns)
    if not table.needed and (found := _by_position(path, sample, {"csv": table}, units)):
        return found
    if found := _by_header(path, start, {"csv": table}, units):
        return found
    raise _missing_column(path, start, table)


def _is_numbered_header(line: Line) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on. There a number is a column's name."""
    words = words_of(line.text)
    return len(words) >= 3 and words == [str(number) for number in range(len(words))]


def _headings(start: Sequence[Line]) -> list[Line]:
    """The leading lines of prose. A damaged request has more numbers, and must not pass for one."""

    def is_prose(line: Line) -> bool:
        numbers = [is_number(word.lstrip("-")) or word[:2] == "0x" for word in words_of(line.text)]
        return is_comment(line.text) or not (any(numbers[:1]) or 2 * sum(numbers) > len(numbers))

    return list(takewhile(is_prose, start))


def _body(sample: Sequence[Line]) -> list[str]:
    """The text of the lines after the headings."""
    return [text for _, text in sample[len(_headings(sample[:_MAX_HEADINGS])) :]]


def _names_columns(fields: Sequence[str]) -> bool:
    return len(_COLUMN_NAMES.intersection(map(plain_name, fields))) >= 2


def _fields(line: Line, delimiter: str) -> list[str]:
    with suppress(ValueError):
        return split(line.text.removeprefix("#"), delimiter)
    return []


def _by_header(
    path: str, lines: Sequence[Line], tables: dict[str, Table], units: Units
) -> Detected | None:
    """A header that names a table's columns settles the format, and their order too."""
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            header = _fields(line, delimiter)
            names = set(map(plain_name, header))
            fitting = [n for n, t in tables.items() if names >= set(map(plain_name, t.needed))]
            if len(fitting) > 1:
                raise _ambiguous(path, fitting)
            if fitting:
                try:
                    dialect = TableDialect(tables[fitting[0]], units, delimiter, header)
                except ValueError as error:
                    raise ConfigError(f"{path}, line {line.number}: {error}") from None
                return Detected(fitting[0], dialect, lines[: index + 1])
    return None


def _by_position(
    path: str, sample: Sequence[Line], tables: dict[str, Table], units: Units
) -> Detected | None:
    """The table that reads the most lines. Among equals, the one whose own delimiter this is."""
    headings = _headings(sample[:_MAX_HEADINGS])
    lines = sample[len(headings) :]
    scores: dict[str, tuple[int, bool, bool]] = {}
    dialects = {}
    for name, table in tables.items():
        for delimiter in (table.delimiter, *DELIMITERS):
            dialect = TableDialect(table, units, delimiter)
            is_own = delimiter == table.delimiter and not any("\t" in text for _, text in lines[:1])
            texts = [text for _, text in lines if delimiter in text or not table.header]
            read = sum(_reads(dialect, text) for text in texts)
            # Where nothing reads, the right delimiter still makes for the right complaint.
            score = (read, not read and any(map(dialect.resembles_a_request, texts)), is_own)
            if name not in scores or score > scores[name]:
                scores[name], dialects[name] = score, dialect
    best = max(scores.values())
    fitting = [name for name in tables if scores[name] == best]
    if len(tables) > 1:
        if not best[0]:
            return None
        if len(fitting) > 1:
            raise _ambiguous(path, fitting)
    format, dialect = fitting[0], dialects[fitting[0]]

    def is_heading(line: Line) -> bool:
        return is_comment(line.text) or not dialect.resembles_a_request(line.text)

    headings = list(takewhile(is_heading, headings))
    if len(tables) == 1:
        return Detected(format, dialect, headings)
    if headings:
        _refuse_foreign_header(path, headings[-1], dialect.delimiter, format)
    doubts = [
        f"the lines fit {name} as well as {format}; {_NAME_IT}"
        for name in tables
        if name != format and scores[name][0] == best[0]
    ]
    if dialect.has_shuffled_times([text for _, text in lines]):
        doubts.append(
            f"what {format} has as the time keeps going back, so the columns may mean something "
            f"else; describe them with --column (columns:), or if it is {format}, {_NAME_IT}"
        )
    return Detected(format, dialect, headings, doubts)


def _parses(dialect: Dialect, line: Line) -> bool:
    with suppress(ValueError):
        dialect.parse(line.text)
        return True
    return False


def _reads(dialect: Dialect, text: str) -> bool:
    with suppress(ValueError):
        return bool(dialect.parse(text))
    return False


def _refuse_foreign_header(path: str, line: Line, delimiter: str, format: str) -> None:
    """Someone's own CSV may have the shape of a known format, and other units or write codes."""
    names = [plain_name(field) for field in _fields(line, delimiter) if field]
    header = TABLES[format].header
    if len(names) >= len(header) and _names_columns(names):
        raise ConfigError(
            f"{path}, line {line.number}: the lines look like {format}, but its columns are "
            f"{', '.join(header)}; if they are the same, {_NAME_IT}, "
            "or else describe them with --column (columns:)"
        )


def _unknown(path: str, first: Line, body: Sequence[str]) -> ConfigError:
    text = shown(first.text.strip())
    if body and all(map(has_cpu_trace_shape, body)):
        problem = (
            f"{text} does not show its format; if the first field counts instructions and "
            "addresses follow, give --format ramulator (in a config, format:)"
        )
    else:
        problem = (
            f"no known trace format starts like {text}; {_NAME_IT}, one of {', '.join(FORMATS)}"
        )
    return ConfigError(
        f"{path}, line {first.number}: {problem}, "
        "or describe a CSV file's columns with --column (columns:)"
    )


def _ambiguous(path: str, formats: Sequence[str]) -> ConfigError:
    return ConfigError(f"{path}: the format could be {' or '.join(formats)}; {_NAME_IT}")


def _missing_column(path: str, lines: Sequence[Line], table: Table) -> ConfigError:
    """Blames the line that comes nearest to being the header."""

    def missing(header: list[str]) -> list[str]:
        return [name for name in table.needed if plain_name(name) not in map(plain_name, header)]

    headers = [
        (line, _fields(line, delimiter))
        for line in _headings(lines) or lines[:1]
        for delimiter in DELIMITERS
    ]
    line, header = min(headers, key=lambda pair: (len(missing(pair[1])), -len(pair[1])))
    name = missing(header)[0]
    return ConfigError(
        f"{path}, line {line.number}: the header has no column {name!r}"
        f"{suggestion(name.lower(), [field[:40].lower() for field in header[:40]])}; "
        "describe the columns with --column (in a config, columns:), by name or by position"
    )
