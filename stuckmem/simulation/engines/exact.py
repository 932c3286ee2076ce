"""A device's life, write by write, through the real disk, code and medium."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from stuckmem.codes.interface import Code
from stuckmem.disk import Disk
from stuckmem.disk import open as open_disk
from stuckmem.disk.health import write_amplification
from stuckmem.errors import CorruptData, ImageError, Outage, StuckmemError, WornOut
from stuckmem.medium import Medium
from stuckmem.simulation.data import ChangedBits, Data, RandomData
from stuckmem.simulation.engines.retiring import Retiring
from stuckmem.simulation.engines.watch import Watch
from stuckmem.simulation.results import Run
from stuckmem.simulation.task import Progress, Task
from stuckmem.simulation.workloads import Request

_REFUSALS = WornOut, Outage
"""A profile's faults never pass, so either ends the device's life."""
_DAY = 86_400
_READ_BYTES = 2**20


class Host:
    """Writes data to a disk, and holds every read against its own copy."""

    def __init__(self, disk: Disk, seed: int, data: Data = RandomData()) -> None:  # noqa: B008
        self._disk = disk
        self._copy = bytearray(disk.size)
        self._source = data.source(seed)
        self._first_contents = RandomData().source(seed + 1)
        self._is_edited = isinstance(data, ChangedBits)
        self.written = 0

    def serve(self, request: Request) -> None:
        disk, size = self._disk, self._disk.sector_size
        start, length = request.sector * size, request.length * size
        if request.op == "flush":
            disk.flush()
            return
        # Before a write too, so that nothing is ever replaced unchecked.
        self._check(disk, start, length)
        if request.op == "trim":
            disk.trim(start, length)
            self._copy[start : start + length] = bytes(length)
        elif request.op == "write":
            self._write(
                start, b"".join(map(self._next_version, range(start, start + length, size)))
            )

    def check_all(self, disk: Disk) -> None:
        for start, length in _pieces(disk.size):
            self._check(disk, start, length)

    def _next_version(self, start: int) -> bytes:
        held = bytes(self._copy[start : start + self._disk.sector_size])
        is_new = self._is_edited and held.count(0) == len(held)
        return (self._first_contents if is_new else self._source)(held).new

    def _write(self, start: int, data: bytes) -> None:
        size = self._disk.sector_size
        try:
            self._disk.write(start, data)
        except _REFUSALS:  # each sector is old or new
            for at in range(0, len(data), size):
                if self._disk.read(start + at, size) == data[at : at + size]:
                    self._note(start + at, data[at : at + size])
            raise
        self._note(start, data)

    def _note(self, start: int, data: bytes) -> None:
        self._copy[start : start + len(data)] = data
        self.written += len(data)

    def _check(self, disk: Disk, start: int, length: int) -> None:
        if disk.read(start, length) != self._copy[start : start + length]:
            raise StuckmemError(
                f"the disk gave wrong data, with no error, in the {length} bytes at {start}"
            )


def run(task: Task, progress: Progress) -> Run:
    code: Code = Retiring(task.code, task.payload) if task.retire else task.code
    with Medium.create(None, task.profile, raw_size=task.raw_size, seed=task.seed) as medium:
        watch = Watch(task, medium, code)
        try:
            size = task.sectors * task.sector_size
            with warnings.catch_warnings():  # A simulation deletes no files.
                warnings.filterwarnings("ignore", ".*may refuse to delete")
                disk = Disk.format(
                    medium,
                    size=size,
                    code=code,
                    sector_size=task.sector_size,
                    rewrites=task.rewrites,
                )
        except _REFUSALS:
            cause, figures = "never-fitted", {"bytes_written": 0.0}
            watch.look(0, 1)
        else:
            cause, figures = _wear_out(task, disk, watch, progress)
        figures["stuck_fraction"] = float(medium.stuck_fraction())
        if (median := watch.median_page_life()) is not None:
            figures["median_page_life"] = median
        return Run(cause, figures, watch.curves(), watch.wear_map())


def _wear_out(
    task: Task, disk: Disk, watch: Watch, progress: Progress
) -> tuple[str, dict[str, float]]:
    host = Host(disk, task.seed, task.data)
    try:
        with suppress(*_REFUSALS):
            _serve(task, host, disk, watch, progress)
        host.check_all(disk)
        cause = "worn-out"
    except CorruptData:
        cause = "data-loss"
    health = disk.health()
    watch.look(host.written, health.write_amplification)
    if cause == "worn-out" and not _survives_reopening(disk, host):
        cause = "data-loss"
    # A disk may take its first filling and still lack the room to collect garbage.
    filled = task.filled_sectors * task.sector_size
    is_unworn = watch.capacity_lost == 0 and not task.profile.faults.any
    if cause == "worn-out" and (host.written < filled or is_unworn):
        cause = "never-fitted"
    figures = {"bytes_written": float(host.written), "corrected_bits": float(health.corrected_bits)}
    if host.written:
        figures["write_amplification"] = health.write_amplification
    if task.trace_sectors:
        played = max(host.written - filled, 0) // task.sector_size
        figures["trace_passes_played"] = played / task.trace_sectors
    return cause, figures


def _serve(task: Task, host: Host, disk: Disk, watch: Watch, progress: Progress) -> None:
    """Fill the disk, and then play the workload until the disk raises."""
    filling = (Request("write", sector, 1) for sector in range(task.filled_sectors))
    # Without faults a read changes nothing, and every sector is checked before it is replaced.
    requests = task.workload._requests if task.profile.faults.any else task.workload._changes
    playing = requests(task.sectors, task.sector_size, task.seed)
    days = 0
    for request in chain(filling, playing):
        if watch.is_due:
            # Before the first write there is no amplification to speak of.
            watch.look(host.written, max(write_amplification(disk._store), 1))
            progress(watch.share_done)
        host.serve(request)
        if task.daily_writes and (due := host.written // task.daily_writes) > days:
            disk.medium.faults.elapse((due - days) * _DAY)
            days = due


def _survives_reopening(disk: Disk, host: Host) -> bool:
    flushed = False
    with suppress(*_REFUSALS):
        disk.close()
        flushed = True
    try:
        with open_disk(disk.medium, code=disk.code, read_only=True) as reopened:
            if flushed:
                host.check_all(reopened)
            else:  # the last writes were never promised, so it need only be readable
                for start, length in _pieces(disk.size):
                    reopened.read(start, length)
    except (CorruptData, ImageError):
        return False
    return True


def _pieces(size: int) -> Iterator[tuple[int, int]]:
    return ((start, min(_READ_BYTES, size - start)) for start in range(0, size, _READ_BYTES))
