"""After a power cut every flushed write is there, and every other sector is old or new."""

import random
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count

import pytest

import stuckmem
from stuckmem import PowerLoss
from stuckmem.disk.journal import _Copy
from stuckmem.medium import TEARS
from tests.disk.parts import SMALL, on_each_kind, used_ledger

pytestmark = pytest.mark.filterwarnings("ignore:.*may refuse to delete")  # the disks are tiny

# Only a cut that leaves a commit whole can show that it overtook the data which it maps.
REORDERED = [{"tear": tear, "reorder": True} for tear in ("prefix", "everything")]
CUTS = [*({"tear": tear} for tear in TEARS), *REORDERED]
QUICK_ON_NOR = [{"tear": "prefix"}, {"tear": "some-bits"}]

# NOR is the slowest kind. By default, NAND stands in for it under the other tears.
on_each_kind_and_tear = pytest.mark.parametrize(
    ("kind", "cut"),
    [
        pytest.param(
            kind, cut, marks=[pytest.mark.long] if kind == "nor" and cut not in QUICK_ON_NOR else []
        )
        for kind in SMALL
        for cut in CUTS
    ],
    ids=str,
)


def crowded(kind):
    """A closed disk so full that its next few writes make it clean."""
    ledger = used_ledger(kind, size="48KiB", raw_size="128KiB")
    ledger.disk.close()
    return ledger


def workload(ledger):
    for _ in range(2):
        ledger.churn(6, flushes=0, trims=0)
        ledger.trim(ledger.random.randrange(90), 3)
        ledger.flush()
    ledger.churn(4, flushes=0, trims=0)
    ledger.disk.close()


def cuts(start, cut, work):
    """From one state, yield a ledger for each operation of `work` at which the power went."""
    medium = start.disk.medium
    snapshot = medium.snapshot()
    for after in count():
        medium.restore(snapshot)
        medium.faults.restore_power()
        ledger = start.fork(start.disk)
        medium.faults.cut_power(after=after, **cut)
        with suppress(PowerLoss):
            ledger.disk = stuckmem.open(medium)
            work(ledger)
        if medium.faults.powered:
            return
        yield ledger


@on_each_kind
def test_the_workload_includes_cleaning(kind, monkeypatch):
    start, moved = crowded(kind), []
    ledger = start.fork(stuckmem.open(start.disk.medium))
    cleaner = ledger.disk._store.cleaner
    evacuate = cleaner._evacuate
    monkeypatch.setattr(cleaner, "_evacuate", lambda *args: moved.append(evacuate(*args)))
    workload(ledger)
    assert moved


@on_each_kind_and_tear
def test_a_cut_at_every_operation(kind, cut):
    start, made = crowded(kind), 0
    for ledger in cuts(start, cut, workload):
        ledger.verify(stuckmem.open(start.disk.medium))
        # What recovery chose must stay chosen, and the disk must go on.
        ledger.write(0)
        ledger.flush()
        ledger.verify(stuckmem.open(start.disk.medium, read_only=True))
        made += 1
    assert made > 25


def test_a_flush_leaves_both_copies_of_its_commit_beyond_a_write_cache():
    ledger = used_ledger("pcm", steps=0)
    medium = ledger.disk.medium
    medium.faults.cut_power(after=3, reorder=True)  # a flush programs three pages
    ledger.write(0)
    ledger.flush()
    with pytest.raises(PowerLoss):
        ledger.write(0, 64)
    assert stuckmem.open(medium, read_only=True).check().damaged_journal_pages == 0


@pytest.mark.parametrize("dropped", [0, 1], ids=["before a commit", "after it"])
def test_a_missing_barrier_is_noticed(dropped, monkeypatch):
    append = _Copy.append

    def append_without_one_barrier(self, *arguments, **keywords):
        barriers = [self._pages.barrier] * 2
        barriers[dropped] = lambda: None
        with monkeypatch.context() as patch:
            patch.setattr(self._pages, "barrier", lambda: barriers.pop(0)())
            return append(self, *arguments, **keywords)

    monkeypatch.setattr(_Copy, "append", append_without_one_barrier)
    if dropped:
        with pytest.raises(AssertionError, match="damaged_journal_pages"):
            test_a_flush_leaves_both_copies_of_its_commit_beyond_a_write_cache()
    else:
        with pytest.raises(AssertionError, match="are unreadable"):
            test_a_cut_at_every_operation("pcm", REORDERED[1])


@on_each_kind_and_tear
def test_a_cut_at_every_operation_of_recovery(kind, cut):
    start, made = crowded(kind), 0
    for turn, first in enumerate(cuts(start, cut, workload)):
        if turn % 12 == len(str(cut)) % 12:  # the soak goes through many more
            for ledger in cuts(first, cut, lambda ledger: None):
                ledger.verify(stuckmem.open(start.disk.medium))
                made += 1
    assert made > 8


@on_each_kind
def test_the_writes_that_survive_are_the_earliest(kind):
    start, survivors = crowded(kind), set()
    order = random.Random(0).sample(range(96), 40)

    def overwrite(ledger):
        for sector in order:
            ledger.disk.write(sector * 512, b"n" * 512)
        ledger.disk.flush()

    for _ in cuts(start, {"tear": "most-bits"}, overwrite):
        disk = stuckmem.open(start.disk.medium, read_only=True)
        new = [disk.read(sector * 512, 512) == b"n" * 512 for sector in order]
        assert new == sorted(new, reverse=True)
        survivors.add(sum(new))
    assert len(survivors) > 2


@on_each_kind
def test_a_trim_outlives_every_older_copy(kind):
    ledger = used_ledger(kind)
    ledger.trim(0, 32)
    for _ in range(40):
        ledger.write(32, 32)
        ledger.flush()
        ledger.verify(stuckmem.open(ledger.disk.medium))
    assert ledger.disk.read(0, 32 * 512) == bytes(32 * 512)


def test_a_disk_stays_off_until_it_is_reopened():
    disk = used_ledger("pcm").disk
    disk.medium.faults.cut_power(after=0)
    with pytest.raises(PowerLoss):
        disk.write(0, bytes(disk.size))
    disk.medium.faults.restore_power()
    for call in (disk.flush, lambda: disk.read(0, 1), lambda: disk.write(0, b"x")):
        with pytest.raises(PowerLoss, match="reopen"):
            call()
    assert disk.health().state == "good"


WRITER = """
import itertools, random, sys, stuckmem
disk = stuckmem.open(sys.argv[1])
for turn in itertools.count(int(sys.argv[2])):
    disk.write(0, random.Random(turn).randbytes(disk.size))
    disk.flush()
    print(turn, flush=True)
"""


@on_each_kind
def test_a_killed_process(kind, tmp_path):
    path = tmp_path / "disk.img"
    with stuckmem.create(path, SMALL[kind], size="64KiB") as disk:
        disk.medium.age(stuck_fraction=0.05)
    for first in (0, 10**6):
        command = [sys.executable, "-c", WRITER, path, str(first)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as writer:
            turns = [writer.stdout.readline() for _ in range(12)]
            writer.kill()
            flushed = int([*turns, *writer.stdout][-1])
        assert writer.returncode == -signal.SIGKILL
        old, new = (random.Random(turn).randbytes(65536) for turn in (flushed, flushed + 1))
        with stuckmem.open(path) as disk:
            for at in range(0, disk.size, 4096):
                assert disk.read(at, 4096) in (old[at : at + 4096], new[at : at + 4096])
