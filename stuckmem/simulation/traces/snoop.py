"""biosnoop (BCC) and iosnoop (perf-tools): columns under a header.

A process's name may hold spaces, so columns are counted from the end of the line.
"""

import re
from collections.abc import Sequence
from typing import ClassVar

from stuckmem.simulation.traces.blkparse import RWBS, records_of
from stuckmem.simulation.traces.records import SECTOR, Dialect, Record, Units, is_number, shown

_CHATTER = re.compile(r"TRACING BLOCK I/O.*|ENDING TRACING.*|")
_LOST = re.compile(r"(?:POSSIBLY )?LOST \d+ (?:SAMPLES|EVENTS).*|WARNING: .*LOST.*")
_RWBS = re.compile(RWBS)
_PATTERN_AFTER_BYTES = re.compile(r"(?<= \d{7})(?=[RS?] )|(?<= \d{8})(?=[RS?] )")
"""biosnoop -P leaves no space between a length that fills its column and the next field."""


def _words(line: str) -> list[str]:
    return line.upper().replace("^C", "").replace(";", " ").split()


class BiosnoopDialect(Dialect):
    default_units = Units(SECTOR, 1)
    write_rule = "T has W"
    columns: ClassVar = ("DISK", "T", "SECTOR", "BYTES")
    """The names of the device, the RWBS flags, the offset and the length."""

    def __init__(self, units: Units) -> None:
        super().__init__(units)
        self._header: list[str] = []
        self._places: list[int] = []

    @classmethod
    def recognises(cls, line: str) -> bool:
        return {"COMM", "PID", *cls.columns} <= set(_words(line))

    def parse(self, line: str) -> Sequence[Record]:
        words = _words(line)
        if "COMM" in words and self.recognises(line):
            self._header = words
            self._places = [words.index(name) - len(words) for name in ("PID", *self.columns)]
            return ()
        text = " ".join(words)
        if _LOST.fullmatch(text):
            self.left_out["the tracer dropped events there"] += 1
            return ()
        if _CHATTER.fullmatch(text):
            return ()
        if not self._header:
            raise ValueError(f"expected a header with COMM, PID, {', '.join(self.columns)}")
        if "P" in self._header:
            words = _PATTERN_AFTER_BYTES.sub(" ", text).split()
        return self._request(words, line)

    def _request(self, words: list[str], line: str) -> Sequence[Record]:
        if len(words) >= -min(self._places):
            pid, device, rwbs, sector, length = (words[place] for place in self._places)
            if (is_number(pid) or pid == "?") and _RWBS.fullmatch(rwbs):
                # A flush has no range, and its sector may be printed as -1 or 2^64 - 1.
                extent = (0, 0) if length == "0" else self.extent(sector, length)
                return records_of(rwbs, device.lower(), *extent, self.left_out)
        raise ValueError(f"expected {' '.join(self._header)[:200]}: {shown(line.strip())}")


class IosnoopDialect(BiosnoopDialect):
    write_rule = "TYPE has W"
    columns: ClassVar = ("DEV", "TYPE", "BLOCK", "BYTES")
