"""While reads, programs or erases fail, the disk may refuse. Afterwards nothing is missing."""

import errno
import random
from contextlib import suppress

import pytest

import stuckmem
from stuckmem import CorruptData, DeviceError, Disk, Medium, Outage, WornOut
from stuckmem.disk.cleaner import Cleaner
from stuckmem.disk.pages import JournalHeader
from stuckmem.medium import Diagnosis
from tests.disk.parts import SMALL, on_each_kind, ruin, small_disk, used_ledger
from tests.disk.test_damage import newest_journal, pages_with
from tools.ledger import Ledger

READ_FAULTS = ["read-error", "read-flip"]
WITHOUT_ECC = pytest.mark.parametrize("kind", ["pcm", "nor"])  # NAND's corrects a flip


def crowded(kind):
    return used_ledger(kind, size="96KiB", raw_size="256KiB", steps=100)


def churn_until_refused(ledger):
    with pytest.raises(Outage) as caught:
        ledger.churn(2000)
    return caught.value


def data_pages(disk):
    table = disk._store.table
    return [page for segment in table.headers for page in table.layout.pages(segment)]


@WITHOUT_ECC
@pytest.mark.parametrize("rate", [0.1, 0.6])
@pytest.mark.parametrize("fault", READ_FAULTS)
def test_passing_read_faults_cost_nothing(kind, fault, rate):
    ledger = crowded(kind)
    ledger.disk.medium.faults.fail(fault, rate=rate)
    ledger.churn(150)
    ledger.flush()
    ledger.verify(stuckmem.open(ledger.disk.medium))
    assert ledger.disk.health().retired_blocks == 0


@WITHOUT_ECC
@pytest.mark.parametrize("fault", READ_FAULTS)
def test_a_victim_that_cannot_be_read_waits(kind, fault):
    ledger = crowded(kind)
    disk, faults, draw = ledger.disk, ledger.disk.medium.faults, random.Random(0)
    with pytest.raises(Outage, match=r"cannot read and move sector \d+, whose page") as caught:  # noqa: PT012
        for _ in range(40):  # what was written becomes unreadable, and free segments stay usable
            faults.clear()
            table = disk._store.table
            sealed = [p for p in data_pages(disk) if p not in table.layout.pages(table.head)]
            faults.fail(fault, pages=sealed)
            for _ in range(8):
                ledger.write(draw.randrange(192))
    assert caught.value.errno == errno.EIO
    assert disk.health().state == "good"
    faults.clear()
    ledger.churn(100)
    ledger.flush()
    assert ledger.verify(stuckmem.open(disk.medium)) == []


def test_one_unreadable_segment_does_not_stop_the_collection_of_others():
    ledger = crowded("pcm")
    disk = ledger.disk
    disk.medium.faults.mark_bad(page := disk._store.reader._plan([0])[1][0], "read-error")
    for _ in range(12):
        ledger.write(16, 176)
    ledger.flush()
    disk.medium.faults.mark_good(page)
    assert ledger.verify(stuckmem.open(disk.medium)) == []


@on_each_kind
@pytest.mark.parametrize("reopened", [False, True])
@pytest.mark.parametrize(
    "fault", ["erase-error", "erase-noop", "program-error", "program-noop", "read-error"]
)
def test_the_blocks_come_back_after_an_outage(kind, fault, reopened):
    if kind == "pcm" and fault.startswith("erase"):
        fault = {"erase-error": "program-flip", "erase-noop": "program-partial"}[fault]
    ledger = crowded(kind)
    medium = ledger.disk.medium
    medium.faults.fail(fault)
    for _ in range(3):
        refusal = churn_until_refused(ledger)
    assert isinstance(refusal, DeviceError)
    assert not isinstance(refusal, WornOut)
    assert ledger.disk.health().state != "worn-out"
    if reopened:
        with suppress(Outage):
            ledger.disk.close()
    medium.faults.clear()
    if reopened:
        ledger.verify(stuckmem.open(medium))
    ledger.fill()
    ledger.fill()
    assert ledger.disk.health().retired_blocks == 0
    ledger.verify(stuckmem.open(medium))
    assert not ledger.disk._store.table.retired


def test_an_outage_does_not_wear_every_free_block():
    disk = stuckmem.create(None, "nor", size="4MiB")
    disk.medium.faults.fail("program-noop")
    with pytest.raises(Outage, match="did not read back"):
        disk.write(0, bytes(2**20))
    assert (disk.medium.wear() > 0).mean() < 0.1


@pytest.mark.parametrize(("fault", "most_erases"), [("program-error", 40), ("read-error", 410)])
def test_retrying_in_an_outage_wears_little(fault, most_erases):
    ledger = crowded("nand")
    medium = ledger.disk.medium
    medium.faults.fail(fault)
    churn_until_refused(ledger)
    medium.counters.reset()
    for _ in range(200):
        with pytest.raises(Outage):
            ledger.disk.write(0, bytes(16384))
    assert medium.counters.erases <= most_erases


def test_bit_errors_that_are_still_rare_do_not_make_an_outage_pass_for_wear():
    ledger = crowded("nand")
    ledger.disk.medium.faults.soft_errors(read=1e-9, wear_scale=10_000)
    ledger.disk.medium.faults.fail("erase-error")
    churn_until_refused(ledger)


@on_each_kind
def test_a_full_disk_with_one_failing_block_is_full(kind):
    disk = small_disk(kind, size="1MiB", raw_size="256KiB")
    disk.medium.faults.fail("program-error", blocks=[5])
    for _ in range(4):
        with pytest.raises(WornOut):
            disk.write(0, bytes(disk.size))
        disk.close()
        disk = stuckmem.open(disk.medium)


def test_the_patrol_goes_on_after_an_outage():
    ledger = crowded("nand")
    disk, faults = ledger.disk, ledger.disk.medium.faults
    faults.fail("erase-error")
    churn_until_refused(ledger)
    faults.clear()
    ruin(disk.medium, min(newest_journal(disk.medium)))
    disk.read(0, disk.size)
    assert stuckmem.open(disk.medium, read_only=True).check().damaged_journal_pages == 0


def test_a_long_run_of_failing_blocks_is_no_outage():
    ledger = Ledger(small_disk("pcm", raw_size="512KiB"))
    ledger.disk.medium.faults.fail("program-error", blocks=range(150))
    ledger.fill()
    assert ledger.verify(stuckmem.open(ledger.disk.medium)) == []


@pytest.mark.parametrize("kind", ["nor", "nand"])
def test_blocks_that_wear_out_together_are_no_outage(kind):
    ledger = Ledger(small_disk(kind))
    ledger.disk.medium.faults.wear_out_blocks(3)
    with pytest.raises(WornOut):
        ledger.churn(5000)
    assert ledger.disk.health().retired_blocks


def test_a_block_that_was_bad_is_used_again_when_it_is_needed():
    ledger = used_ledger("nand", size="96KiB", raw_size="256KiB", steps=0)
    medium = ledger.disk.medium
    for block in range(medium.block_count):
        medium.faults.mark_bad(block, "erase-error")
    with pytest.raises(WornOut):
        ledger.churn(2000)
    for block in range(medium.block_count):
        medium.faults.mark_good(block)
    ledger.fill()
    assert ledger.disk.health().retired_blocks == 0


def flushed_twice(kind, seed=0):
    disk = small_disk(kind, seed=seed)
    for data in (b"old", b"new"):
        disk.write(0, data)
        disk.flush()
    return disk.medium


@pytest.mark.parametrize("fault", READ_FAULTS)
@pytest.mark.parametrize(("rate", "least_opened"), [(0.5, 20), (0.97, 5)])
def test_recovery_under_read_faults_never_undoes_a_flush(fault, rate, least_opened):
    found = []
    for seed in range(20):
        medium = flushed_twice("pcm", seed)
        medium.faults.fail(fault, rate=rate)
        with suppress(CorruptData):
            disk = stuckmem.open(medium)
            medium.faults.clear()
            found.append(disk.read(0, 3))
        medium.faults.clear()
        assert stuckmem.open(medium).read(0, 3) == b"new"
    assert set(found) == {b"new"}
    assert len(found) >= least_opened


def test_retries_alone_carry_recovery_through_flips_in_half_of_all_reads(monkeypatch):
    monkeypatch.setattr(Diagnosis, "may_misread", lambda self, page: False)
    for seed in range(40):
        medium = flushed_twice("pcm", seed)
        medium.faults.fail("read-flip", rate=0.5)
        assert stuckmem.open(medium, read_only=True).read(0, 3) == b"new"


@pytest.mark.parametrize(
    ("labelled", "read_only"),
    [(True, False), (True, True), pytest.param(False, False, marks=pytest.mark.long)],
)
@pytest.mark.parametrize("aim", ["last commit", "everything"])
@pytest.mark.parametrize("fault", READ_FAULTS)
def test_an_unreadable_journal_is_an_error_that_blames_the_reads(fault, aim, labelled, read_only):
    medium = flushed_twice("pcm")
    medium.label = medium.label if labelled else ""
    last = [page for page, header in newest_journal(medium).items() if header.commit == 2]
    medium.faults.fail(fault, pages=last if aim == "last commit" else None)
    medium.counters.reset()
    with pytest.raises(CorruptData, match="while reads of the medium fail") as caught:
        stuckmem.open(medium, read_only=read_only)
    assert (caught.value.reason, medium.counters.programs) == ("read-failed", 0)
    medium.faults.clear()
    assert stuckmem.open(medium).read(0, 3) == b"new"


def test_a_commit_whose_only_copy_cannot_be_read_for_a_while_is_not_dropped():
    medium = flushed_twice("pcm")
    last = {h.copy: page for page, h in newest_journal(medium).items() if h.commit == 2}
    ruin(medium, last[1])
    medium.faults.fail("read-error", pages=[last[0]])
    with pytest.raises(CorruptData, match="while reads"):
        stuckmem.open(medium)
    medium.faults.clear()
    assert stuckmem.open(medium).read(0, 3) == b"new"


def test_an_epoch_on_a_bad_block_never_outranks_later_writes():
    medium = flushed_twice("pcm")
    for pages in (1, 2):  # half of one checkpoint, and then one copy of the next
        medium.faults.restore_power()
        medium.faults.cut_power(after=pages, tear="nothing")
        with pytest.raises(stuckmem.PowerLoss):
            stuckmem.open(medium)
    medium.faults.restore_power()
    first = min(header.epoch for header in pages_with(medium, JournalHeader).values())
    hidden = [p for p, header in pages_with(medium, JournalHeader).items() if header.epoch > first]
    for page in hidden:
        medium.faults.mark_bad(page, "read-error", "program-error")
    with stuckmem.open(medium) as disk:
        disk.write(0, b"end")
    for page in hidden:
        medium.faults.mark_good(page)
    assert stuckmem.open(medium).read(0, 3) == b"end"


def test_a_commit_that_was_never_acknowledged_does_not_bar_the_opening():
    medium = flushed_twice("pcm")
    last = {h.copy: page for page, h in newest_journal(medium).items() if h.commit == 2}
    medium.faults.mark_bad(last[0], "read-error")
    ruin(medium, last[1])  # as if the power had failed before the second copy
    assert stuckmem.open(medium).read(0, 3) == b"old"


@WITHOUT_ECC
def test_a_read_flip_does_not_hide_a_program_flip(kind):
    ledger = Ledger(small_disk(kind, size="96KiB", raw_size="512KiB"))
    faults = ledger.disk.medium.faults
    faults.fail("program-flip", rate=0.1)
    faults.fail("read-flip", rate=0.5)
    ledger.fill()
    faults.clear()
    assert ledger.disk.check().lost == []


def test_a_loan_that_fails_half_way_leaves_the_reserve_whole(monkeypatch):
    ledger = crowded("nand")
    store, medium = ledger.disk._store, ledger.disk.medium
    store._log.seal()
    victim = max(store.table.headers, key=store.table.live.__getitem__)
    monkeypatch.setattr(Cleaner, "_victim_for_loan", lambda self: victim)
    store.journal.restart()
    free, live = len(store.pool.all_free()), store.table.live.copy()
    medium.faults.fail("program-error", after=2)
    assert not store.cleaner._collect_on_loan(store.cleaner._meter.measure(), "freeing")
    assert (len(store.pool.all_free()), list(store.table.live)) == (free, list(live))
    monkeypatch.undo()
    medium.faults.clear()
    ledger.churn(200)
    ledger.flush()
    assert ledger.verify(stuckmem.open(medium)) == []


def test_a_format_in_an_outage_says_so():
    medium = Medium.create(None, SMALL["nor"], raw_size="256KiB")
    medium.faults.fail("erase-error")
    with pytest.raises(Outage, match="the erase of block"):
        Disk.format(medium, size="32KiB")
