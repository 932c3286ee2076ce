"""Workloads: endless, seeded streams of requests to a disk of a given size."""

import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from hashlib import blake2b
from itertools import count, cycle, islice, repeat
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stuckmem.errors import ConfigError
from stuckmem.simulation.traces.columns import Columns
from stuckmem.simulation.traces.detection import check_format
from stuckmem.simulation.traces.reader import Trace, check_devices, check_units
from stuckmem.simulation.traces.records import Op, Record

__all__ = ["HotCold", "Replay", "Request", "Sequential", "Uniform", "Workload", "Zipf"]

Arrays: TypeAlias = tuple[NDArray[np.uint8], NDArray[np.intp]]
"""Requests with one item a sector: each item's operation, and its sector."""
_Placer: TypeAlias = Callable[[NDArray[np.float64]], NDArray[np.number]]

WRITE, TRIM, FLUSH = range(3)
_OP_CODES = {"write": WRITE, "trim": TRIM, "flush": FLUSH}
_DRAWS_AT_ONCE = 4096
_ARRAY_ITEMS = 2**16
_MOST_REMEMBERED = 2**20
"""A trace with up to this many requests is parsed once and looped from memory."""


class Request(NamedTuple):
    """`length` sectors from `sector` on, all within the disk. A flush has no range."""

    op: Op
    sector: int
    length: int


class Workload(ABC):
    """Says where the host writes. What it writes there is the config's `data`."""

    def requests(self, sectors: int, sector_size: int = 4096, seed: int = 0) -> Iterator[Request]:
        """Requests without end, the same ones for the same arguments."""
        if sectors < 1 or sector_size < 1:
            raise ValueError(f"a disk cannot have {sectors} sectors of {sector_size} bytes")
        return self._requests(sectors, sector_size, seed)

    @abstractmethod
    def _requests(self, sectors: int, sector_size: int, seed: int) -> Iterator[Request]: ...

    def _changes(self, sectors: int, sector_size: int, seed: int) -> Iterator[Request]:
        """The requests other than reads."""
        return self._requests(sectors, sector_size, seed)

    def _arrays(self, sectors: int, sector_size: int, seed: int) -> Iterator[Arrays]:
        """The same as `_changes`, many at a time."""
        changes = self._changes(sectors, sector_size, seed)
        while True:
            yield _as_arrays(changes, _ARRAY_ITEMS)


class _Drawn(Workload):
    """Writes of one sector each, drawn independently."""

    @abstractmethod
    def _placer(self, sectors: int) -> _Placer:
        """The function that turns uniform draws from [0, 1) into sectors."""

    def _requests(self, sectors: int, sector_size: int, seed: int) -> Iterator[Request]:
        for drawn in self._draws(sectors, seed, _DRAWS_AT_ONCE):
            for sector in drawn.tolist():
                yield Request("write", sector, 1)

    def _arrays(self, sectors: int, sector_size: int, seed: int) -> Iterator[Arrays]:
        ops = np.full(_ARRAY_ITEMS, WRITE, np.uint8)
        return ((ops, drawn) for drawn in self._draws(sectors, seed, _ARRAY_ITEMS))

    def _draws(self, sectors: int, seed: int, count: int) -> Iterator[NDArray[np.intp]]:
        place, rng = self._placer(sectors), np.random.default_rng(seed)
        while True:
            yield place(rng.random(count)).astype(np.intp)


@dataclass(frozen=True)
class Uniform(_Drawn):
    """Each write goes to any sector alike."""

    def _placer(self, sectors: int) -> _Placer:
        return lambda draws: draws * sectors


@dataclass(frozen=True)
class Sequential(Workload):
    """Every sector in turn, round and round."""

    def _requests(self, sectors: int, sector_size: int, seed: int) -> Iterator[Request]:
        return (Request("write", turn % sectors, 1) for turn in count())

    def _arrays(self, sectors: int, sector_size: int, seed: int) -> Iterator[Arrays]:
        ops, turns = np.full(_ARRAY_ITEMS, WRITE, np.uint8), np.arange(_ARRAY_ITEMS)
        return ((ops, (turns + first) % sectors) for first in count(0, _ARRAY_ITEMS))


@dataclass(frozen=True)
class Zipf(_Drawn):
    """Sector i is written in proportion to 1 / (i + 1) ** exponent."""

    exponent: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.exponent < math.inf:
            raise ValueError(f"Zipf's exponent must be 0 or more, not {self.exponent}")

    def _placer(self, sectors: int) -> _Placer:
        weights = np.cumsum(np.arange(1.0, sectors + 1) ** -self.exponent)
        return lambda draws: np.searchsorted(weights, draws * weights[-1])


@dataclass(frozen=True)
class HotCold(_Drawn):
    """The first `hot_fraction` of the sectors take `hot_share` of the writes."""

    hot_fraction: float = 0.2
    hot_share: float = 0.8

    def __post_init__(self) -> None:
        if not 0 < self.hot_fraction < 1:
            raise ValueError(f"hot_fraction must be above 0 and below 1, not {self.hot_fraction}")
        if not 0 <= self.hot_share <= 1:
            raise ValueError(f"hot_share must be from 0 to 1, not {self.hot_share}")

    def _placer(self, sectors: int) -> _Placer:
        hot = min(max(1, round(self.hot_fraction * sectors)), sectors - 1)
        shares, edges = (0, self.hot_share, 1), (0, hot, sectors)
        return lambda draws: np.minimum(np.interp(draws, shares, edges), sectors - 1)


@dataclass(frozen=True)
class Replay(Workload):
    """A trace, folded onto the disk and played over and over. The options are `read_trace`'s.

    Each device of the trace is cut into windows of the disk's size, and each window is laid over
    the disk at a rotation of its own. So an address always lands on the same sector, runs stay
    runs, and addresses a round number apart do not pile up.
    """

    path: str | os.PathLike[str]
    format: str | None = None
    columns: Columns | None = None
    _: KW_ONLY
    offset_unit: int | str | None = None
    length_unit: int | str | None = None
    member: str | None = None
    devices: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        check_format(self.format, self.columns)
        check_units(self.offset_unit, self.length_unit)
        object.__setattr__(self, "devices", check_devices(self.devices))

    def requests(self, sectors: int, sector_size: int = 4096, seed: int = 0) -> Iterator[Request]:
        """Requests without end. A doubtful reading of the trace gives a `UserWarning`."""
        trace = self._open()
        trace.summary()  # a rounded number or a line that is left out may come last
        for text in trace.warnings:
            warnings.warn(text, stacklevel=2)
        return super().requests(sectors, sector_size, seed)

    def _open(self) -> Trace:
        units = check_units(self.offset_unit, self.length_unit)
        return Trace(self.path, self.format, self.columns, units, self.member, self.devices)

    def _requests(self, sectors: int, sector_size: int, seed: int) -> Iterator[Request]:
        return self._looped(sectors, sector_size, seed, with_reads=True)

    def _changes(self, sectors: int, sector_size: int, seed: int) -> Iterator[Request]:
        return self._looped(sectors, sector_size, seed, with_reads=False)

    def _arrays(self, sectors: int, sector_size: int, seed: int) -> Iterator[Arrays]:
        one_pass = self._one_pass(self._open(), sectors, sector_size, seed, with_reads=False)
        first = list(islice(one_pass, _MOST_REMEMBERED + 1))
        items = sum(request.length or 1 for request in first)
        if items > _MOST_REMEMBERED:
            return super()._arrays(sectors, sector_size, seed)
        return repeat(_as_arrays(cycle(first), items * -(-_ARRAY_ITEMS // items)))

    def _looped(
        self, sectors: int, sector_size: int, seed: int, *, with_reads: bool
    ) -> Iterator[Request]:
        trace = self._open()
        while True:
            remembered: list[Request] = []
            for request in self._one_pass(trace, sectors, sector_size, seed, with_reads=with_reads):
                if len(remembered) <= _MOST_REMEMBERED:
                    remembered.append(request)
                yield request
            while len(remembered) <= _MOST_REMEMBERED:
                yield from remembered

    def _one_pass(
        self, trace: Trace, sectors: int, sector_size: int, seed: int, *, with_reads: bool
    ) -> Iterator[Request]:
        has_written = False
        for record in trace:
            if with_reads or record.op != "read":
                has_written |= record.op == "write" and record.length > 0
                yield from _folded(record, sectors, sector_size, seed)
        if not has_written:
            raise ConfigError(f"{self.path} writes nothing, so it would never wear a disk out")


def sector_range(record: Record, sector_size: int) -> tuple[int, int]:
    """A trim frees only the sectors that it covers. A read or a write involves all it touches."""
    start, stop = record.offset, record.offset + record.length
    if record.op == "trim":
        return -(-start // sector_size), stop // sector_size
    return start // sector_size, -(-stop // sector_size)


def _folded(record: Record, sectors: int, sector_size: int, seed: int) -> Iterator[Request]:
    op, device, _, length = record
    if op == "flush":
        yield Request(op, 0, 0)
    if not length:
        return
    start, end = sector_range(record, sector_size)
    end = min(end, start + sectors)
    while start < end:
        window, within = divmod(start, sectors)
        rotation = blake2b(f"{seed} {window} {device}".encode(), digest_size=8).digest()
        sector = (within + int.from_bytes(rotation)) % sectors
        run = min(end - start, sectors - within, sectors - sector)
        yield Request(op, sector, run)
        start += run


def _as_arrays(requests: Iterator[Request], least_items: int) -> Arrays:
    """Take requests until they come to `least_items`, a flush counting as one."""
    ops, firsts, lengths, total = [], [], [], 0
    for op, first, length in requests:
        ops.append(_OP_CODES[op])
        firsts.append(first)
        lengths.append(length or 1)
        total += length or 1
        if total >= least_items:
            break
    starts = np.cumsum(lengths) - lengths
    sectors = np.repeat(firsts - starts, lengths) + np.arange(total)
    return np.repeat(np.array(ops, np.uint8), lengths), sectors
