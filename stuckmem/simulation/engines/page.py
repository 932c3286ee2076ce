"""Real pages that are rewritten in place through the real controller, with their flips counted."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_digest

from stuckmem.codes.interface import BytesLike, Code
from stuckmem.controller import CHECKSUM_BYTES, Controller, NewlyStuck, exempt_bookkeeping
from stuckmem.disk.bad_blocks import ATTEMPTS_AROUND_WEAR
from stuckmem.errors import ConfigError, StuckmemError
from stuckmem.medium import Medium
from stuckmem.simulation.data import Edit
from stuckmem.simulation.task import Task

_MOST_IDLE_WRITES = 10_000


def no_flips_error() -> ConfigError:
    return ConfigError("this data flips no cell, so under wear by flips it wears nothing out")


class _WithoutChecksum:
    """A code that leaves the controller's checksum off the page, and makes it up again on reading.

    The literature's pages hold data alone. A checksum changes half of its bits in every write, so
    under small edits its cells would wear out long before the rest, and take an ECP page with them.
    """

    def __init__(self, code: Code) -> None:
        self.page = 0
        self.page_bytes = code.page_bytes
        self.wear_exempt = getattr(code, "wear_exempt", None)
        self.also_stuck = 0
        """A mask of healthy cells that the code is told are stuck."""
        self._code = code

    def capacity(self, stuck: BytesLike) -> int:
        capacity = self._code.capacity(self._told(stuck))
        return capacity and capacity + CHECKSUM_BYTES

    def encode(self, message: BytesLike, cover: BytesLike, stuck: BytesLike) -> bytes:
        return self._code.encode(message[:-CHECKSUM_BYTES], cover, self._told(stuck))

    def decode(self, cells: BytesLike) -> bytes:
        data = bytes(self._code.decode(cells))
        return data + xxh3_64_digest(data, self.page)

    def _told(self, stuck: BytesLike) -> BytesLike:
        if not self.also_stuck:
            return stuck
        return (int.from_bytes(stuck, "little") | self.also_stuck).to_bytes(len(stuck), "little")


class Page:
    """One page of a medium, and the data that it holds."""

    def __init__(self, task: Task, medium: Medium, number: int, rng: np.random.Generator) -> None:
        self.number = number
        self.data = rng.bytes(task.payload)
        self.programs = 0
        self._idle_writes = 0
        self._task, self._medium, self._rng = task, medium, rng
        self._code = _WithoutChecksum(task.code)
        self._code.page = number
        self.controller = Controller(medium, self._code, stuck_map=task.stuck_map)
        exempt_bookkeeping(medium, task.code)  # the stuck map is read before the first write
        self._empty_map_bytes = self.controller.map_bytes

    @property
    def map_bits_per_cell(self) -> float:
        """The memory that the writer has taken to remember this page's stuck cells."""
        return (self.controller.map_bytes - self._empty_map_bytes) / self._medium.page_bytes

    @property
    def capacity(self) -> int:
        return max(self._code.capacity(self._medium.stuck(self.number)) - CHECKSUM_BYTES, 0)

    def seem_stuck(self, cells: NDArray[np.intp]) -> None:
        """Have the code write around these cells too, until the next call."""
        bits = np.zeros(8 * self._medium.page_bytes, bool)
        bits[cells] = True
        self._code.also_stuck = int.from_bytes(np.packbits(bits, bitorder="little"), "little")

    def write(self, edit: Edit) -> NDArray[np.uint8]:
        """Store an edit, and return how often each cell flipped.

        Raises `CapacityError` or `DeviceError` if the page cannot hold it.
        """
        new, old = edit
        medium = self._medium
        if old is not None:
            # Ideal levelling also shifts data within its page, so that no cell is always the same
            # bit of a byte. The move is free, so it goes past the wear.
            shift = int(self._rng.integers(8 * len(new)))
            new, old = _rotated(new, shift), _rotated(old, shift)
            self._load(old)
        with self._counting() as flips:
            self._store(new)
        self.data = new
        self._idle_writes = 0 if flips.any() else self._idle_writes + 1
        if self._idle_writes > _MOST_IDLE_WRITES and medium.profile.endurance.wear_by == "flips":
            raise no_flips_error()
        return flips

    def check(self) -> None:
        if self.controller.read(self.number) != self.data:
            raise StuckmemError(f"page {self.number} gave wrong data, with no error")

    def _store(self, data: bytes) -> None:
        """Write, and as a disk does, write again around any cells that stick meanwhile."""
        for _ in range(ATTEMPTS_AROUND_WEAR - 1):
            with suppress(NewlyStuck):
                self.controller.write(self.number, data)
                return
        self.controller.write(self.number, data)

    def _load(self, data: bytes) -> None:
        medium, number = self._medium, self.number
        medium.poke(number, self._task.code.encode(data, medium.peek(number), medium.stuck(number)))

    @contextmanager
    def _counting(self) -> Iterator[NDArray[np.uint8]]:
        """Counts after every operation, since one write may program a page several times."""
        medium = self._medium
        flips = np.zeros(8 * medium.page_bytes, np.uint8)
        last = np.frombuffer(medium.peek(self.number), np.uint8)

        def count(*_: object) -> None:
            nonlocal last, flips
            cells = np.frombuffer(medium.peek(self.number), np.uint8)
            flips += np.unpackbits(cells ^ last, bitorder="little")
            last = cells

        programs = medium.counters.programs
        with medium.observe(count):
            yield flips
        count()
        self.programs += medium.counters.programs - programs


def _rotated(data: bytes, shift: int) -> bytes:
    return np.packbits(np.roll(np.unpackbits(np.frombuffer(data, np.uint8)), shift)).tobytes()
