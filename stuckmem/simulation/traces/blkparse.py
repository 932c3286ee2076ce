"""blkparse's default output: `maj,min cpu seq time pid action RWBS sector + count [process]`.

A request shows under several actions on its way to the device, and a file may lack any of them.
So a first pass finds, for each device, one action that accounts for its traffic, and only the
events of that action count.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stuckmem.simulation.traces.records import Dialect, Op, Record, Units, shown

MAX_DEVICES = 65_536

_REQUEUE = "R"
_NEARLY_ALL = 0.99
"""A recording starts and stops with requests in flight, so the actions never quite agree."""
_MAX_REMEMBERED = 65_536
"""How many requeued requests, and how many zones, are tracked at once."""
_OTHER_ACTIONS = {*"ABFGMPSTUX", "UT", "ZA", "ZP", "ZU"}

RWBS = "[A-Z]{1,10}"
"""An optional F for a flush first, the operation, and flags that do not change what is stored."""
_OPERATION = re.compile(r"F?(ZRA|Z[ACFOR]|WZ|[DNRW])")
_APPEND, _RESET, _RESET_ALL = "ZA", "ZR", "ZRA"
_OPS: dict[str, Op] = {"R": "read", "W": "write", "D": "trim", _APPEND: "write", _RESET: "trim"}

_EVENT = re.compile(
    rf"(\d+)(?: ?, ?| )(\d+) \d+ \d+ \d+(?:[.,]\d+)? -?\d+ ([A-Z]{{1,2}}) ({RWBS})(?: (.*))?"
)
_RANGE = re.compile(r"(\S+) ?\+ ?(\S+)(?: [(\[].*)?")
_NO_RANGE = re.compile(r"(?:(\d+) )?(?:\([^)]*\) )?\[.*\]")
_SUMMARY = re.compile(
    r"(?:CPU\d+|TOTAL|THROUGHPUT|EVENTS) \(.*|SKIPS: .*|INPUT FILE .*|TRACE STARTED .*"
    r"|(?:PC )?(?:READS?|WRITES?|IO|ALLOCATION|DISPATCH|COMPLETION) [A-Z .]+: .*"
    r"|\D.* \(\d+(?:, \.\.\.)?\)"  # A process, under blkparse -s.
)


class Event(NamedTuple):
    device: str
    action: str
    rwbs: str
    offset: int | None
    """None if the line names no sector."""
    length: int


def operation(rwbs: str) -> str:
    """The letters of RWBS that name the operation, such as W or ZA. Empty if there are none."""
    found = _OPERATION.match(rwbs)
    return found[1] if found else ""


def check_operation(rwbs: str, length: int) -> None:
    """A request with no range, such as a flush, needs no operation."""
    if length and not operation(rwbs):
        raise ValueError(f"the RWBS field {rwbs!r} is no read, write, discard or zone command")


def records_of(
    rwbs: str, device: str, offset: int, length: int, left_out: Counter[str]
) -> list[Record]:
    """The requests that RWBS flags stand for. A leading F is a flush before the transfer."""
    check_operation(rwbs, length)
    letters = operation(rwbs)
    records = [Record("flush", device, 0, 0)] if rwbs.startswith("F") else []
    if length and letters in _OPS:
        records.append(Record(_OPS[letters], device, offset, length))
    elif letters in (_RESET, _RESET_ALL):
        left_out["they reset zones, whose size the trace does not give"] += 1
    elif length:  # Write-zeroes, above all: WZ in new kernels and N in old ones.
        left_out[f"they carry no data (RWBS is {letters})"] += 1
    return records


class _Zones:
    """Where zone appends land.

    Until it completes, an append names only the start of its zone. Taken at its word, it would
    wear one spot with all of the zone's writes.
    """

    def __init__(self) -> None:
        self._filled: dict[str, dict[int, int]] = {}
        """For each device, the bytes appended to each zone since its reset, by the zone's start."""

    def append(self, device: str, start: int, length: int) -> int:
        """The offset at which this append lands."""
        zones = self._filled.setdefault(device, {})
        filled = zones.pop(start, 0)
        if len(zones) == _MAX_REMEMBERED:
            del zones[next(iter(zones))]  # The zone that has been idle for longest.
        zones[start] = filled + length
        return start + filled

    def reset(self, device: str, start: int) -> None:
        self._filled.get(device, {}).pop(start, None)

    def reset_all(self, device: str) -> None:
        self._filled.pop(device, None)


def _tidy(line: str) -> str:
    return " ".join(line.upper().replace(";", " ").split())


class BlkparseDialect(Dialect):
    preferred_actions = "QDCI"

    def __init__(self, units: Units) -> None:
        super().__init__(units)
        self._traffic: dict[str, Counter[str]] = {}
        self._counted: dict[str, str] = {}
        self._requeued: set[tuple[str, int | None]] = set()
        self._zones = _Zones()

    def restart(self) -> None:
        super().restart()
        self._requeued.clear()
        self._zones = _Zones()

    @staticmethod
    def recognises(line: str) -> bool:
        return _EVENT.fullmatch(_tidy(line)) is not None

    def describe(self) -> dict[str, str]:
        actions = " or ".join(map(self._action_name, sorted(set(self._counted.values()))))
        return super().describe() | {"write": f"RWBS is W or ZA, at {actions}"}

    def survey(self, line: str) -> Sequence[Record]:
        """The first pass, which yields nothing."""
        if event := self._event(_tidy(line)):
            if event.device not in self._traffic:
                if len(self._traffic) == MAX_DEVICES:
                    raise ValueError(f"a trace may name at most {MAX_DEVICES} devices")
                self._traffic[event.device] = Counter()
            # A flush counts as a byte, so that a device with nothing else still gets an action.
            self._traffic[event.device][event.action] += event.length or event.rwbs[0] == "F"
        return ()

    def choose_actions(self) -> None:
        """After the first pass, settle which action counts on each device."""
        preferred = self.preferred_actions
        for device, traffic in self._traffic.items():
            for repeated in "DI":
                traffic[repeated] -= traffic[_REQUEUE]
            enough = _NEARLY_ALL * max(traffic[action] for action in preferred)
            self._counted[device] = next(a for a in preferred if traffic[a] >= enough)

    def parse(self, line: str) -> Sequence[Record]:
        event = self._event(_tidy(line))
        if event is None:
            return ()
        device, action, rwbs, offset, length = event
        counted, letters = self._counted.get(device), operation(rwbs)
        # Any action will do for a reset, since blkparse names its zone only on completion.
        if letters == _RESET and offset is not None:
            self._zones.reset(device, offset)
        elif letters == _RESET_ALL:
            self._zones.reset_all(device)
        if action == _REQUEUE and counted in ("D", "I") and len(self._requeued) < _MAX_REMEMBERED:
            self._requeued.add((device, offset))
        if action != counted:
            return ()
        if (device, offset) in self._requeued:
            self._requeued.remove((device, offset))
            return ()
        if letters == _APPEND and action != "C" and offset is not None:
            offset = self._zones.append(device, offset, length)
        return records_of(rwbs, device, offset or 0, length, self.left_out)

    def _action_name(self, action: str) -> str:
        return f"action {action}"

    def _event(self, text: str) -> Event | None:
        """The event on a tidied line, if its action is one by which requests can be counted."""
        event = _EVENT.fullmatch(text)
        if event is None:
            if _SUMMARY.fullmatch(text):
                return None
            raise ValueError(
                f"expected maj,min cpu seq time pid action RWBS: {shown(text.lower())}"
            )
        major, minor, action, rwbs, rest = event.groups("")
        device = f"{major},{minor}"
        if action in _OTHER_ACTIONS:
            return None
        if action not in (*self.preferred_actions, _REQUEUE):
            raise ValueError(f"the action {action!r} is unknown")
        if not rest and (rwbs[0] == "F" or operation(rwbs) not in _OPS):
            return Event(device, action, rwbs, None, 0)
        if no_range := _NO_RANGE.fullmatch(rest):
            return self._without_range(device, action, rwbs, no_range[1])
        extent = _RANGE.fullmatch(rest)
        if extent is None:
            raise ValueError(f"expected sector + count, not {shown(rest.lower())}")
        offset, length = self.extent(extent[1], extent[2])
        check_operation(rwbs, length)
        return Event(device, action, rwbs, offset, length)

    def _without_range(self, device: str, action: str, rwbs: str, sector: str | None) -> Event:
        """Only a zone reset's sector means anything. A flush's may be printed as 2^64 - 1."""
        if sector is None or operation(rwbs) != _RESET:
            return Event(device, action, rwbs, None, 0)
        return Event(device, action, rwbs, *self.extent(sector, "0"))
