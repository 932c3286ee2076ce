"""fio's latency, bandwidth and IOPS logs, which are traces only if they record offsets.

    time, value, direction, bytes, [offset,] [priority,] [issue time]

With five columns they have the shape of DiskSim and of Tencent, and mean something else.
"""

from collections.abc import Sequence
from statistics import mode
from typing import TypeAlias

from stuckmem.simulation.traces.columns import Columns
from stuckmem.simulation.traces.records import SECTOR, is_number, words_of
from stuckmem.simulation.traces.tables import Table

FIO_DELIMITER = ", "

_Row: TypeAlias = list[str]

_HEADER = ("time", "value", "direction", "size", "offset", "priority", "issue time")
_NUMBERS = ("time", "value")
_COLUMNS = Columns("offset", "size", "direction", read=("0",), write=("1",), trim=("2",))
_DIRECTIONS = ("0", "1", "2")
_FEWEST_HISTOGRAM_FIELDS = 20
_RECORD_A_TRACE = "run fio with --write_iolog, or with --log_offset=1 and no --log_avg_msec"


def resembles_fio_log(lines: Sequence[str]) -> bool:
    """Whether a file of numbers has directions and sizes where a log has them.

    A small trace of one hot sector has that shape too, so one more sign is needed: fio's own
    delimiter, sizes that are whole sectors, or values that are too many and too large for devices.
    """
    rows = _rows(lines)
    if 2 * len(rows) <= len(lines):
        return False
    if all(map(_is_histogram, rows)) or all(map(_is_window, rows)):
        return True
    if any(row[2] not in _DIRECTIONS or row[3] == "1" or len(row) > len(_HEADER) for row in rows):
        return False
    return (
        FIO_DELIMITER in lines[0]
        or not any(int(row[3]) % SECTOR for row in rows)
        or len({row[1] for row in rows if len(row[1]) >= 3}) > max(3, len(rows) // 2)
    )


def fio_log_table(lines: Sequence[str]) -> Table:
    """The columns of a log with these first lines. A `ValueError` says why it is no trace."""
    rows = _rows(lines)
    if not rows:  # The reading will say what is wrong with the first line.
        return Table(_COLUMNS, _HEADER[:-1], numbers=_NUMBERS)
    width = mode(map(len, rows))  # A damaged line must not decide.
    if content := _instead_of_a_trace([row for row in rows if len(row) == width]):
        raise ValueError(f"as a log of fio's, it has {content}; {_RECORD_A_TRACE}")
    return Table(_COLUMNS, _HEADER[:width], numbers=_NUMBERS)


def _instead_of_a_trace(rows: Sequence[_Row]) -> str | None:
    if _is_histogram(rows[0]):
        return "histograms, and no requests"
    if all(map(_is_window, rows)):
        return "a line for each span of time, and no requests"
    # A fifth and last column is the priority. Before fio logged priorities, it was the offset.
    if len(rows[0]) <= 5 and all(_is_priority(word) for row in rows for word in row[4:5]):
        return "no offsets"
    return None


def _rows(lines: Sequence[str]) -> list[_Row]:
    """The lines that are a time and three or more whole numbers, even if saved as `8.0`."""
    rows = ([word.removesuffix(".0") for word in words_of(line)] for line in lines)
    return [
        row
        for row in rows
        if len(row) >= 4
        and is_number(row[0])
        and all(word.isdecimal() and len(word) <= 20 for word in row[1:4])
        and all(is_number(word) or _is_priority(word) for word in row[4:])
    ]


def _is_priority(word: str) -> bool:
    return word in ("0", "1") or (word[:2] == "0x" and len(word) == 6)


def _is_histogram(row: _Row) -> bool:
    return len(row) >= _FEWEST_HISTOGRAM_FIELDS and row[1] in _DIRECTIONS


def _is_window(row: _Row) -> bool:
    """A line of --log_avg_msec has a size of 0, after one value or after a mean and a maximum."""
    if row[2] in _DIRECTIONS:
        return row[3] == "0" and all(map(_is_priority, row[4:]))
    return row[3] in _DIRECTIONS and len(row) >= 6 and row[4] == "0" and _is_priority(row[5])
