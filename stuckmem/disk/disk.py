"""The public `Disk`. It adds byte offsets and a lock to a `Store`, which works in whole sectors.

An unexpected exception may leave the table in memory half changed. The disk then stops, so that
the table is never committed, and reopening recovers it as after a power cut.
"""

import errno
import threading
from collections.abc import Callable
from operator import index
from typing import Self, TypeVar
from weakref import WeakKeyDictionary, ref

from stuckmem.codes.interface import BytesLike, Code
from stuckmem.codes.registry import CodeSpec
from stuckmem.controller import as_bytes
from stuckmem.disk.check import Check, CheckReport
from stuckmem.disk.health import Health, health_of
from stuckmem.disk.mounting import format_store, require_no_writer
from stuckmem.disk.store import BATCH_BYTES, Store
from stuckmem.errors import CorruptData, DeviceError, Outage, PowerLoss, WornOut
from stuckmem.medium import Medium, forks

_T = TypeVar("_T")

_writers: "WeakKeyDictionary[Medium, ref[Disk]]" = WeakKeyDictionary()


class Disk:
    """A block device on wearing cells. Get one from `stuckmem.create` or `stuckmem.open`.

    Offsets and lengths are in bytes, at any alignment. Every method is safe under threads.
    """

    def __init__(
        self, medium: Medium, code: Code, store: Store, *, read_only: bool, closes_medium: bool
    ) -> None:
        self.medium = medium
        self.code = code
        self.sector_size = store.table.sector_size
        self.size = store.table.sector_count * self.sector_size
        self.rewrites = store.pool.rewriting.limit
        """The most programs of a Flash page between two erases. It is 1 unless more was asked."""
        self.read_only = read_only
        self.closed = False
        self._store = store
        self._closes_medium = closes_medium
        self._lock = threading.RLock()
        self._stopped: tuple[type[OSError], str] | None = None
        self._inherited = False
        if not read_only:
            _writers[medium] = ref(self)
        forks.call_in_child(self._disown)

    @classmethod
    def format(
        cls,
        medium: Medium,
        *,
        size: int | str,
        code: CodeSpec = "strong",
        sector_size: int = 4096,
        rewrites: int = 1,
    ) -> Self:
        """Make an empty disk on a medium, in the place of any that it holds.

        The keywords are those of `stuckmem.create`. Closing the disk leaves the medium open.
        """
        power_cycle(medium)
        made, store = format_store(medium, size, code, sector_size, rewrites, blank=False)
        return cls(medium, made, store, read_only=False, closes_medium=False)

    @property
    def used(self) -> int:
        """The bytes in sectors that have been written and not trimmed."""
        with self._lock:
            return self._store.written_sectors() * self.sector_size

    def read(self, offset: int, length: int) -> bytes:
        """The newest data, or `CorruptData`. What was never written, or was trimmed, is zeros."""
        return self._run(self._read, *self._span(offset, length))

    def write(self, offset: int, data: BytesLike, *, freeing: bool = False) -> None:
        """Store data, which is sure to survive a power cut once it is flushed.

        Of unflushed writes, the earliest survive. After `WornOut` or `Outage`, each sector of the
        range is either old or new. With `freeing`, a write may use the reserve of a full or
        worn-out disk. That is for the few sectors that a file system writes before it can trim.
        """
        view = memoryview(data) if type(data) is bytes else as_bytes(data)
        self._require_writable()
        self._run(self._write, self._span(offset, len(view))[0], view, freeing)

    def trim(self, offset: int, length: int) -> None:
        """Make a range read as zeros, and free its whole sectors."""
        self._require_writable()
        self._run(self._trim, *self._span(offset, length))

    def flush(self) -> None:
        """Make every write and trim so far survive a power cut or a killed process."""
        self._run(self._store.flush)

    def health(self) -> Health:
        """Report the wear, the space left and the totals. This works after a power cut too."""
        with self._lock:
            self._require_open()
            return health_of(self._store, self.medium)

    def check(
        self, *, scrub: bool = False, progress: Callable[[int, int], None] | None = None
    ) -> CheckReport:
        """Flush, read everything, and list what is lost.

        With `scrub`, also rewrite every page that needed correction, and a damaged journal.
        `progress` is called with the sectors checked so far and their total. It may use the disk,
        and an exception from it ends only the check.
        """
        if scrub:
            self._require_writable()
        with self._lock:
            check = self._run(Check, self._store, scrub)
            for batch in check.batches:
                self._run(check.read, batch)
                if progress:
                    progress(check.checked, check.total)
            report = self._run(check.finish)
            if self.read_only and (report.lost or report.damaged_journal_pages):
                require_no_writer(self.medium, self._store)
            return report

    def close(self) -> None:
        """Flush, and release the image file. An in-memory medium can be opened again."""
        with self._lock:
            if self.closed:
                return
            try:
                if not self._stopped:
                    self._store.flush(closing=True)
            finally:
                self.closed = True
                if self._closes_medium:
                    self.medium.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        place = self.medium.path or "memory"
        return f"<Disk of {self.size} bytes on {self.medium.profile.name}, in {place}>"

    def _run(self, work: Callable[..., _T], *args: object) -> _T:
        """Do some work under the lock, and stop the disk if it fails unexpectedly."""
        with self._lock:
            if self.closed or self._stopped:
                self._require_open()
                assert self._stopped
                raise self._stopped[0](f"{self._stopped[1]}: reopen the disk to go on")
            try:
                return work(*args)
            except (WornOut, Outage):
                raise
            except CorruptData:
                if self.read_only:
                    require_no_writer(self.medium, self._store)
                raise
            except BaseException as error:
                # The table may be half changed, so it must never be committed. What is on the
                # medium is as good as after a power cut.
                if isinstance(error, PowerLoss):
                    self._stopped = PowerLoss, "the power was cut"
                else:
                    self._stopped = DeviceError, f"an operation was cut short by {error!r}"
                raise

    def _read(self, start: int, stop: int) -> bytes:
        size, store = self.sector_size, self._store
        first, last, step = start // size, -(-stop // size), BATCH_BYTES // size
        if start == stop:
            return b""
        if last - first <= step:
            data = store.read(range(first, last))
        else:
            starts = range(first, last, step)
            data = b"".join([store.read(range(at, min(at + step, last))) for at in starts])
        store.refresh()
        return data[start - first * size : stop - first * size]

    def _read_scattered(self, sectors: list[int]) -> bytes:
        """Whole sectors in any order, joined. One batch costs far less than a `read` for each."""
        with self._lock:
            data = self._run(self._store.read, sectors)
            self._run(self._store.refresh)
            return data

    def _write(self, start: int, data: memoryview, freeing: bool) -> None:
        size, length = self.sector_size, len(data)
        if not length:
            return
        before, after = start % size, -(start + length) % size
        if before or after:
            # Both reads come first, so that an unreadable sector fails the write as a whole.
            head = self._read(start - before, start)
            tail = self._read(start + length, start + length + after)
            data = memoryview(b"".join([head, data, tail]))
        self._store.write(start // size, data, freeing=freeing, user_bytes=length)

    def _trim(self, start: int, stop: int) -> None:
        size = self.sector_size
        first, last = -(-start // size), stop // size
        if first < last:
            self._store.trim(first, last)
        edges = [(start, first * size), (last * size, stop)] if first <= last else [(start, stop)]
        for low, high in edges:
            if any(self._read(low, high)):
                self._write(low, memoryview(bytes(high - low)), freeing=True)

    def _span(self, offset: int, length: int) -> tuple[int, int]:
        try:
            start = index(offset)
            stop = start + index(length)
        except TypeError:
            raise TypeError(
                f"offset and length must be integers, not {offset!r} and {length!r}"
            ) from None
        if not 0 <= start <= stop <= self.size:
            raise ValueError(
                f"{length} bytes at offset {offset} are outside this disk of {self.size} bytes"
            )
        return start, stop

    def _disown(self) -> None:
        """Close a forked child's copy without a flush, which would overwrite the parent's data."""
        self._lock = threading.RLock()
        self._inherited = self._inherited or not self.closed
        self.closed = True

    def _require_open(self) -> None:
        if self._inherited:
            raise forks.inherited_error("the disk")
        if self.closed:
            raise ValueError("the disk is closed")

    def _require_writable(self) -> None:
        if self.read_only:
            raise OSError(errno.EROFS, "the disk is open read-only")


def power_cycle(medium: Medium) -> None:
    """Power a medium up for a new writer. A disk still open on it stops, as after a power cut."""
    if earlier := _writers.get(medium, lambda: None)():
        with earlier._lock:
            earlier._stopped = PowerLoss, "its medium was opened again"
    if not medium.faults.powered:
        medium.faults.restore_power()
