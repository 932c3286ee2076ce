"""Main-memory traces. Each request is one 64-byte line."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stuckmem.simulation.traces.records import (
    SECTOR,
    Dialect,
    Op,
    Record,
    Units,
    is_number,
    shown,
    words_of,
)

LINE_BYTES = 64
NVMAIN_VERSION = re.compile(r"[\s\"]*NVMV(\d{1,9})[\s,;\"]*", re.IGNORECASE)

_HEX = re.compile(r"(?:0x)?([0-9a-f]+)")
_LINE_OF_DATA = 2 * LINE_BYTES
_ADDRESS_VECTOR = re.compile(r"\s*[rw] \d+(?:,\d+)+\s*", re.IGNORECASE)
_LETTERS: dict[str, Op] = {"r": "read", "w": "write"}
_LOAD_STORE: dict[str, Op] = {"ld": "read", "st": "write"}
# DRAMsim3 inherits the longer names from DRAMSim2.
_DRAM_OPS: dict[str, Op] = {
    **dict.fromkeys(("w", "write", "p_mem_wr", "boff"), "write"),
    **dict.fromkeys(("r", "read", "ifetch", "p_mem_rd", "p_fetch"), "read"),
}


class Store(NamedTuple):
    """A write with its data. `old` is what the line held before, if the trace says."""

    address: int
    data: bytes
    old: bytes | None


class _MemoryDialect(Dialect):
    default_units = Units(1, LINE_BYTES)

    def _record(self, code: str, ops: dict[str, Op], address: int) -> Record:
        if code not in ops:
            raise ValueError(f"the request {shown(code)} is unknown (known: {', '.join(ops)})")
        # An address may point into a line, and the memory still transfers that whole line.
        line = self.units.length
        return Record(ops[code], "", address - address % line, line)

    def _hexadecimal(self, address: str) -> int:
        """An address that is hexadecimal even with no 0x."""
        if not (digits := _HEX.fullmatch(address)):
            raise ValueError(f"the address {shown(address)} is not hexadecimal")
        return self.to_bytes(f"0x{digits[1]}", self.units.offset, "address")

    def describe(self) -> dict[str, str]:
        return super().describe() | {"length": f"lines of {self.units.length} bytes, one a request"}


class NvmainDialect(_MemoryDialect):
    """`cycle R/W address data [old data] thread`, perhaps after a version line."""

    write_rule = "the second field is W"

    @staticmethod
    def recognises(line: str) -> bool:
        words = words_of(line)
        if len(words) not in (5, 6) or words[1] not in _LETTERS:
            return NVMAIN_VERSION.fullmatch(line) is not None
        # Between commas, a short hexadecimal field is rather a length in Alibaba's format.
        data = words[3].removeprefix("0x")
        has_short_data = words[3] != data and has_only_spaces(line)
        return has_short_data or (bool(data) and len(data) % _LINE_OF_DATA == 0)

    def parse(self, line: str) -> Sequence[Record]:
        return [record for record, _ in self._requests(line)]

    def stores(self, line: str) -> Sequence[Store]:
        """The write on a line, with its data."""
        for record, data in self._requests(line):
            if record.op == "write":
                if any(len(digits) != _LINE_OF_DATA for digits in data):
                    raise ValueError(f"the data is not a whole line of {LINE_BYTES} bytes")
                new, *old = map(bytes.fromhex, data)
                return [Store(record.offset, new, old[0] if old else None)]
        return ()

    def _requests(self, line: str) -> Sequence[tuple[Record, list[str]]]:
        if version := NVMAIN_VERSION.fullmatch(line):
            if version[1] not in ("0", "1"):
                raise ValueError(f"NVMain's version {version[1]} is unknown; 0 and 1 are read")
            return ()
        words = words_of(line)
        if len(words) not in (5, 6) or not (is_number(words[0]) and is_number(words[-1])):
            wanted = "cycle R/W address data [old data] thread"
            raise ValueError(f"expected {wanted}: {shown(line.strip())}")
        _, code, address, *data, _ = words
        for text in data:
            if not _HEX.fullmatch(text):
                raise ValueError(f"the data {shown(text)} is not hexadecimal")
        record = self._record(code, _LETTERS, self._hexadecimal(address))
        return [(record, [text.removeprefix("0x") for text in data])]


class Dramsim3Dialect(_MemoryDialect):
    """`address READ/WRITE cycle`."""

    write_rule = "the second field is WRITE"

    @staticmethod
    def recognises(line: str) -> bool:
        words = words_of(line)
        return len(words) == 3 and words[0][:2] == "0x" and words[1] in _DRAM_OPS

    def parse(self, line: str) -> Sequence[Record]:
        words = words_of(line)
        if len(words) != 3 or not is_number(words[2]):
            raise ValueError(f"expected address READ/WRITE cycle: {shown(line.strip())}")
        return [self._record(words[1], _DRAM_OPS, self._hexadecimal(words[0]))]


class _Layout(NamedTuple):
    """One of the kinds of trace that Ramulator reads."""

    fields: str
    write_rule: str


_MEMORY = _Layout("address R/W", "the second field is W")
_LOADS_AND_STORES = _Layout("LD/ST address", "the first field is ST")
_CACHE_MISSES = _Layout("instructions read-address [writeback-address]", "there is a third field")
_UNCACHED = _Layout("instructions address R/W", "the third field is W")


class RamulatorDialect(_MemoryDialect):
    """The traces of Ramulator 1 and 2. The first request settles which layout a file has."""

    _layout: _Layout | None = None

    @staticmethod
    def recognises(line: str) -> bool:
        words = words_of(line)
        return _ADDRESS_VECTOR.fullmatch(line) is not None or (
            len(words) == 2
            and (words[0] in _LOAD_STORE or (words[0][:2] == "0x" and words[1] in _DRAM_OPS))
        )

    def describe(self) -> dict[str, str]:
        return super().describe() | {"write": (self._layout or _MEMORY).write_rule}

    def parse(self, line: str) -> Sequence[Record]:
        if _ADDRESS_VECTOR.fullmatch(line):
            raise ValueError(
                "a list of channel, rank, bank and so on is no address without the memory's "
                "geometry; use a trace of LD and ST"
            )
        words = words_of(line)
        layout = self._layout or _layout_of(words)
        records = self._requests(layout, words)
        if not records:
            raise ValueError(f"expected {layout.fields}: {shown(line.strip())}")
        self._layout = layout
        return records

    def _requests(self, layout: _Layout, words: list[str]) -> list[Record]:
        """Empty if the words do not have this layout."""
        if layout is _MEMORY and len(words) == 2:
            return [self._record(words[1], _DRAM_OPS, self._hexadecimal(words[0]))]
        if layout is _LOADS_AND_STORES and len(words) == 2:
            return [self._record(words[0], _LOAD_STORE, self._decimal(words[1]))]
        if len(words) not in (2, 3) or not is_number(words[0]):
            return []
        if layout is _UNCACHED and len(words) == 3:
            return [self._record(words[2], _LETTERS, self._decimal(words[1]))]
        if layout is _CACHE_MISSES:
            addresses = zip("rw", map(self._decimal, words[1:]), strict=False)
            return [self._record(code, _LETTERS, address) for code, address in addresses]
        return []

    def _decimal(self, address: str) -> int:
        """An address that is decimal unless it starts with 0x."""
        if address[:2] == "0x":
            return self._hexadecimal(address)
        if address[-1].isalpha():  # Such as 100b, which must not pass for a size.
            raise ValueError(f"the address {shown(address)} is not decimal, and has no 0x")
        return self.to_bytes(address, self.units.offset, "address")


def _layout_of(words: list[str]) -> _Layout:
    if words and words[0] in _LOAD_STORE:
        return _LOADS_AND_STORES
    if len(words) < 2 or words[0][:2] == "0x" or words[1] in _DRAM_OPS:
        return _MEMORY
    return _UNCACHED if words[-1] in _LETTERS else _CACHE_MISSES


def has_only_spaces(line: str) -> bool:
    """Whether nothing else separates the fields, as in what the memory simulators write."""
    return len(words_of(line)) == len(line.split())


def has_cpu_trace_shape(line: str) -> bool:
    """Whether the line could be from a CPU trace of Ramulator's. Many other files' could too."""
    words = line.lower().split()
    if len(words) == 3 and words[2] in _LETTERS:
        words.pop()
    is_numeric = all(is_number(word) or word[:2] == "0x" for word in words)
    return len(words) in (2, 3) and is_numeric and words[0].isdecimal()


def is_cpu_trace(lines: Sequence[str]) -> bool:
    """Whether the values show lines of bare numbers to be Ramulator's cache misses.

    Two or three numbers may as well be a time or a code, an offset and a length. But then every
    line has as many, the time rises, and a disk's offsets in bytes fall on sectors.
    """
    rows = [
        [int(word) for word in words]
        for words in map(str.split, lines)
        if len(words) in (2, 3) and all(word.isdecimal() and len(word) <= 20 for word in words)
    ]
    widths = Counter(map(len, rows))
    if 2 * len(rows) <= len(lines) or widths[2] < 2:
        return False
    if min(widths[2], widths[3]) >= max(2, len(rows) // 10):
        return True
    instructions = [row[0] for row in rows]
    addresses = [address for row in rows for address in row[1:]]
    return (
        not any(address % LINE_BYTES for address in addresses)
        and any(address % SECTOR for address in addresses)
        and max(instructions) > 2
        and any(later < earlier for earlier, later in pairwise(instructions))
    )
