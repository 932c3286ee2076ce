"""The formats that hold one request a line, in delimited fields."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from stuckmem.simulation.traces.columns import Columns
from stuckmem.simulation.traces.records import (
    SECTOR,
    Dialect,
    Op,
    Record,
    Units,
    is_number,
    shown,
)

SPACES = " "
DELIMITERS = (",", ";", "\t", "|", SPACES)


@dataclass(frozen=True)
class Table:
    columns: Columns
    header: Sequence[str] = ()
    """The columns in their order, for a file that has no header."""
    numbers: Sequence[str] = ()
    """Columns that are checked to hold numbers, so that a shifted line is noticed."""
    host: str | None = None
    """A column that is part of the device's name."""
    delimiter: str = ","
    open_ended: bool = False
    """Whether a line may have more fields than the header."""
    free_text: str | None = None
    """A column that may hold the delimiter, as a process's name may hold spaces."""

    @property
    def needed(self) -> list[str]:
        """The names that a header must have."""
        columns = (*self.columns._used.values(), self.host)
        return [column for column in columns if isinstance(column, str)]


TABLES = {
    "msr": Table(
        Columns("Offset", "Size", "Type", "DiskNumber", write=("write",), read=("read",)),
        ("Timestamp", "Hostname", "DiskNumber", "Type", "Offset", "Size", "ResponseTime"),
        numbers=("Timestamp", "DiskNumber"),
        host="Hostname",
    ),
    "spc": Table(
        Columns("LBA", "Size", "Opcode", "ASU", offset_unit=SECTOR, write=("w",), read=("r",)),
        ("ASU", "LBA", "Size", "Opcode", "Timestamp"),
        numbers=("ASU", "Timestamp"),
        open_ended=True,
    ),
    "disksim": Table(
        Columns("sector", "count", "type", "device", SECTOR, SECTOR, write=("0",), read=("1",)),
        ("time", "device", "sector", "count", "type"),
        numbers=("time", "device"),
        delimiter=SPACES,
    ),
    "alibaba": Table(
        Columns("offset", "length", "opcode", "device_id", write=("w",), read=("r",)),
        ("device_id", "opcode", "offset", "length", "timestamp"),
        numbers=("device_id", "timestamp"),
    ),
    "tencent": Table(
        Columns("Offset", "Size", "IOType", "VolumeID", SECTOR, SECTOR, write=("1",), read=("0",)),
        ("Timestamp", "Offset", "Size", "IOType", "VolumeID"),
        numbers=("Timestamp", "VolumeID"),
    ),
    # A blank IOType marks a request that got no response, so its kind is unknown.
    "systor": Table(
        Columns("Offset", "Size", "IOType", "LUN", write=("w",), read=("r",), skip=("",)),
        ("Timestamp", "Response", "IOType", "LUN", "Offset", "Size"),
        numbers=("Timestamp", "LUN"),
    ),
    "fiu": Table(
        Columns("sector", "count", "type", "major", SECTOR, SECTOR, write=("w",), read=("r",)),
        ("time", "pid", "process", "sector", "count", "type", "major", "minor", "md5"),
        numbers=("time", "pid", "major", "minor"),
        host="minor",
        delimiter=SPACES,
        free_text="process",
    ),
}


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        if delimiter == SPACES:
            return line.split()
        return [field.strip() for field in line.split(delimiter)]
    text = line.strip() if delimiter == SPACES else line
    try:
        fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(str(error)) from None
    return [field.strip() for field in fields]


def plain_name(name: str) -> str:
    """The one spelling of `Device ID`, `device_id` and `#DeviceID`."""
    return "".join(filter(str.isalnum, name.casefold())) or name


class TableDialect(Dialect):
    """A table with one file's delimiter, and its columns where that file's header has them."""

    def __init__(
        self, table: Table, units: Units, delimiter: str, header: Sequence[str] | None = None
    ) -> None:
        self.delimiter = delimiter
        self._table, self._columns, self._ops = table, table.columns, table.columns.ops
        columns = table.columns
        self.default_units = Units(columns.offset_unit, columns.length_unit)
        super().__init__(units)
        self._header = list(header or table.header)
        self._names = names = [plain_name(name) for name in self._header]
        places = {key: self._place(column) for key, column in columns._used.items()}
        self._offset, self._length, self._op = places["offset"], *map(places.get, ("length", "op"))
        self._device = [places["device"]] if "device" in places else []
        self._device += [self._place(table.host)] if table.host else []
        self._numbers = [names.index(n) for n in map(plain_name, table.numbers) if n in names]
        self._labels = {key: column_name(column) for key, column in columns._used.items()}
        last_used = max(*places.values(), *self._device, *self._numbers, 0)
        self._fewest = len(names) if names and not header else last_used + 1

    def describe(self) -> dict[str, str]:
        columns, described = self._columns, super().describe()
        if columns.fixed_length:
            described["length"] = f"none: every request is {columns.fixed_length:,} bytes"
        codes = " or ".join(columns.write)
        rule = "always" if self._op is None else f"{self._labels['op']} is {codes}"
        return described | {"write": rule}

    def parse(self, line: str) -> Sequence[Record]:
        fields = self._fields(line)
        op: Op | None = "write"
        code = "" if self._op is None or self._op >= len(fields) else fields[self._op].lower()
        skip = self._columns.skip
        # A line to be skipped may have any shape. A blank code may mean a line that is cut short.
        if not (code and code in skip) and len(fields) != len(self._names):
            self._check_width(fields)
        if self._op is not None:
            op = self._ops.get(code) or self._ops.get(code.removesuffix(".0"))
        if op is None or not fields[self._offset][:1].isdecimal():
            if list(map(plain_name, fields)) == self._names:  # Files joined end to end.
                return ()
            if op is None:
                self._skip(code)
                return ()
        for index in self._numbers:
            if not is_number(fields[index]):
                raise ValueError(
                    f"the {self._header[index]} {shown(fields[index])} is not a number"
                )
        device = "/".join([self._device_name(fields[index]) for index in self._device])
        if op == "flush":
            return (Record(op, device, 0, 0),)
        offset = self.to_bytes(fields[self._offset], self.units.offset, self._labels["offset"])
        if self._length is None:
            return (Record(op, device, offset, self._columns.fixed_length or 0),)
        length = self.to_bytes(fields[self._length], self.units.length, self._labels["length"])
        return (Record(op, device, offset, length),)

    def resembles_a_request(self, line: str) -> bool:
        """Whether the line has a request's code in its place, however damaged the rest is."""
        with suppress(ValueError, IndexError):
            fields = self._fields(line)
            if self._op is None:
                return fields[self._offset][:1].isdecimal()
            return fields[self._op].lower() in self._ops and len(fields) >= self._fewest
        return False

    def stated_units(self, given: Units) -> Units:
        """`given`, with the units that a user's columns set to other than the default of 1."""
        offset, length = (unit if unit > 1 else 0 for unit in self.default_units)
        return Units(given.offset or offset, given.length or self._columns.fixed_length or length)

    def has_shuffled_times(self, lines: Sequence[str]) -> bool:
        """Whether the time goes back on over a third of the lines, as no real clock's does."""
        column = next((at for at, name in enumerate(self._names) if "time" in name), None)
        times = []
        for line in lines if column is not None else ():
            with suppress(ValueError, IndexError):
                times.append(float(self._fields(line)[column or 0].replace(",", ".")))
        steps_back = sum(later < earlier for earlier, later in pairwise(times))
        return steps_back >= 4 and 3 * steps_back > len(times)

    def _device_name(self, field: str) -> str:
        """A spreadsheet may write the device 2 as `2.0` or `2E+00`, in some rows or in all."""
        if not field.isdecimal() and is_number(field) and self._table.header:
            with suppress(ValueError):
                return str(self.to_bytes(field, 1, "device"))
        return field.lower()

    def _place(self, column: str | int) -> int:
        if isinstance(column, int):
            return column - 1
        if self._names.count(plain_name(column)) > 1:
            raise ValueError(f"the header has two columns named {column!r}")
        return self._names.index(plain_name(column))

    def _fields(self, line: str) -> list[str]:
        fields = split(line, self.delimiter)
        name = self._table.free_text
        if name in self._names and (extra := len(fields) - len(self._names)) > 0 and fields[-1]:
            at = self._names.index(name)
            fields[at : at + extra + 1] = [" ".join(fields[at : at + extra + 1])]
        return fields

    def _skip(self, code: str) -> None:
        label, skip = self._labels["op"], self._columns.skip
        if code not in skip and code.removesuffix(".0") not in skip:
            known = ", ".join(c if c == op else f"{c} for {op}" for c, op in self._ops.items())
            hint = "" if self._table.header else "; list it under write, read, trim, flush or skip"
            raise ValueError(f"the {label} {shown(code)} is unknown (known: {known}){hint}")
        self.left_out[f"their {label} is {repr(code) if code else 'blank'}"] += 1

    def _check_width(self, fields: list[str]) -> None:
        if not self._names:
            if len(fields) < self._fewest:
                raise ValueError(f"expected at least {self._fewest} fields, found {len(fields)}")
            return
        has_extra = any(fields[len(self._names) :]) and not self._table.open_ended
        if has_extra or len(fields) < self._fewest:
            wanted = ", ".join(self._header)[:200]
            count = max(len(self._names), self._fewest)
            raise ValueError(f"expected {count} fields ({wanted}), found {len(fields)}")


def column_name(column: str | int) -> str:
    return column if isinstance(column, str) else f"column {column}"
