"""fio's iolog, versions 2 and 3: `[time] file action [offset length]`."""

import re
from collections.abc import Sequence

from stuckmem.simulation.traces.records import Dialect, Op, Record, Units, is_number, shown

VERSION_LINE = re.compile(r"\s*fio[\s;]+version[\s;]+(\d{1,9})[\s;]+iolog[\s;]*", re.IGNORECASE)

_TRANSFERS: dict[str, Op] = {"read": "read", "write": "write", "trim": "trim"}
_FLUSHES = ("sync", "datasync", "sync_file_range", "syncfs")
_ACTIONS = {*_TRANSFERS, *_FLUSHES, "add", "open", "close", "unlink", "wait"}


class FioDialect(Dialect):
    default_units = Units(1, 1)
    write_rule = "action is write"
    _has_times = False

    @staticmethod
    def recognises(line: str) -> bool:
        return VERSION_LINE.fullmatch(line) is not None

    def parse(self, line: str) -> Sequence[Record]:
        # fio appends to a log, so that each run brings a version line of its own.
        if version := VERSION_LINE.fullmatch(line):
            if version[1] not in ("2", "3"):
                raise ValueError(f"iolog version {version[1]} is unknown; 2 and 3 are read")
            self._has_times = version[1] == "3"
            return ()
        words = line.lower().replace(";", " ").split()
        if self._has_times and not is_number(words.pop(0)):
            raise ValueError("in version 3 a line starts with its time")
        # A file's name may hold spaces, so the line is read from its end.
        if len(words) >= 4 and words[-3] in _ACTIONS and words[-1] not in _ACTIONS:
            *file, action, offset, length = words
            extent = self.extent(offset, length)
            if action in _TRANSFERS:
                return (Record(_TRANSFERS[action], " ".join(file), *extent),)
        elif len(words) >= 2 and words[-1] in _ACTIONS and words[-1] not in _TRANSFERS:
            *file, action = words
        else:
            raise ValueError(
                f"expected a file, a known action and its offset and length: {shown(line.strip())}"
            )
        return (Record("flush", " ".join(file), 0, 0),) if action in _FLUSHES else ()
