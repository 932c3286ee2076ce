"""The oracle of the disk's tests and of the soak: what each sector may hold after a power cut."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

from stuckmem import CorruptData, Disk, Outage, WornOut


class Ledger:
    """Writes to a disk, and remembers each sector's flushed content and every newer one."""

    def __init__(self, disk: Disk, seed: int = 0) -> None:
        self.disk = disk
        self.random = random.Random(seed)
        self._size = disk.sector_size
        self._versions = [[bytes(self._size)] for _ in range(disk.size // self._size)]
        self._unflushed: set[int] = set()
        self._lost: set[int] = set()
        self._candidates: dict[int, int] = {}  # where several last versions may be the present one

    def fork(self, disk: Disk, seed: int = 0) -> "Ledger":
        """A copy, for another disk in the same state."""
        other = Ledger(disk, seed)
        other._versions = [versions.copy() for versions in self._versions]
        other._unflushed = self._unflushed.copy()
        other._lost = self._lost.copy()
        other._candidates = self._candidates.copy()
        return other

    def newest(self) -> bytes:
        """What the whole disk should hold."""
        return b"".join(versions[-1] for versions in self._versions)

    def write(self, first: int, count: int = 1) -> None:
        """Write random data to some sectors."""
        data = self.random.randbytes(count * self._size)
        with self._changing(first, data):
            self.disk.write(first * self._size, data)

    def trim(self, first: int, count: int = 1) -> None:
        """Trim some sectors."""
        with self._changing(first, bytes(count * self._size)):
            self.disk.trim(first * self._size, count * self._size)

    def flush(self) -> None:
        """Flush, after which no older version of any sector may return."""
        self.disk.flush()
        for sector in self._unflushed:
            del self._versions[sector][: -self._candidates.get(sector, 1)]
        self._lost -= self._unflushed
        self._unflushed.clear()

    def fill(self) -> None:
        """Write every sector, and flush."""
        self.write(0, len(self._versions))
        self.flush()

    def churn(self, steps: int, *, flushes: float = 0.1, trims: float = 0.1) -> None:
        """Random writes of up to four sectors, with these shares of flushes and trims."""
        for _ in range(steps):
            first = self.random.randrange(len(self._versions))
            count = min(self.random.randint(1, 4), len(self._versions) - first)
            draw = self.random.random()
            if draw < flushes:
                self.flush()
            elif draw < flushes + trims:
                self.trim(first, count)
            else:
                self.write(first, count)

    def verify(self, disk: Disk, *, may_lose: int = 0, is_final: bool = True) -> list[int]:
        """Go on with a reopened disk, which must hold a version of each sector.

        Up to `may_lose` more sectors than before may raise `CorruptData`. All such are returned.
        Unless it `is_final`, a recovery could not store its choice, and a later one may differ.
        """
        self.disk, lost, self._candidates = disk, [], {}
        for sector, found in enumerate(self._sectors()):
            if found is None:
                lost.append(sector)
            else:
                assert found in self._versions[sector], f"sector {sector} is stale or wrong"
                if is_final:
                    self._versions[sector] = [found]
            if not is_final:
                self._candidates[sector] = len(self._versions[sector])
        assert len(set(lost) - self._lost) <= may_lose, f"sectors {lost} are unreadable"
        self._lost, self._unflushed = set(lost) if is_final else self._lost, set()
        return lost

    def compare(self, *, may_lose: int = 0) -> None:
        """Read the open disk, which must give the newest version of each sector that it can."""
        found = self._sectors()
        for sector, content in enumerate(found):
            newest = self._versions[sector][-self._candidates.get(sector, 1) :]
            assert content in (None, *newest), f"sector {sector} is stale"
        lost = {sector for sector, content in enumerate(found) if content is None}
        assert len(lost - self._lost) <= may_lose, f"sectors {sorted(lost)} are unreadable"
        self._lost |= lost

    def _sectors(self) -> list[bytes | None]:
        starts = range(0, self.disk.size, self._size)
        if (whole := self._read(0, self.disk.size)) is not None:
            return [whole[start : start + self._size] for start in starts]
        return [self._read(start, self._size) for start in starts]

    def _read(self, offset: int, length: int) -> bytes | None:
        try:
            return self.disk.read(offset, length)
        except CorruptData:
            return None

    @contextmanager
    def _changing(self, first: int, data: bytes) -> Iterator[None]:
        """Record new versions. If the disk refuses, each sector must be either old or new."""
        sectors = range(first, first + len(data) // self._size)
        were_flushed = set(sectors) - self._unflushed
        for sector, start in zip(sectors, range(0, len(data), self._size), strict=True):
            self._versions[sector].append(data[start : start + self._size])
        self._unflushed.update(sectors)
        try:
            yield
        except (Outage, WornOut):
            for sector in sectors:
                found = self._read(sector * self._size, self._size)
                versions, count = self._versions[sector], self._candidates.pop(sector, 1) + 1
                assert found in (None, *versions[-count:]), (
                    f"sector {sector} is neither old nor new"
                )
                if found is None:  # reads may be failing too, so which it is stays open
                    self._candidates[sector] = count
                elif found != versions[-1]:
                    versions.pop()
                    self._candidates[sector] = count - 1
                    self._unflushed -= {sector} & were_flushed
            raise
        for sector in sectors if self._candidates else ():
            self._candidates.pop(sector, None)
