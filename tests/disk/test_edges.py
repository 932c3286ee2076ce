"""Corners: stale pages, earlier disks, dead stretches, short sessions and the very end."""

import random
import re

import pytest

import stuckmem
from stuckmem import Disk, Medium, PowerLoss, WornOut
from stuckmem.disk.pages import JournalHeader
from tests.disk.parts import SMALL, on_each_kind, ruin, short_lived, small_disk, used_ledger
from tools.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore:.*may refuse to delete")  # some disks are tiny

FOREVER = 10**10


@pytest.mark.parametrize("after", [0, 1])
@pytest.mark.parametrize("cuts", [3, 5])
def test_torn_snapshots_may_all_vanish_and_come_back(cuts, after):
    ledger = used_ledger("pcm", raw_size="128KiB", stuck_fraction=0, steps=40)
    medium, torn = ledger.disk.medium, set()
    for _ in range(cuts):
        medium.faults.restore_power()
        medium.faults.cut_power(after=after, tear="everything")
        with pytest.raises(PowerLoss) as caught:
            stuckmem.open(medium)
        torn.add(int(re.search(r"page (\d+)", str(caught.value))[1]))
    for page in torn:
        ruin(medium, page)
    hidden = {page: medium.peek(page) for page in torn}

    ledger.verify(stuckmem.open(medium))
    ledger.trim(0, 8)
    ledger.flush()
    for page in torn:
        if medium.peek(page) == hidden[page]:
            ruin(medium, page)  # the same flips undo it
    ledger.verify(stuckmem.open(medium))


def test_a_stale_page_on_a_probe_does_not_cost_the_segment_its_sectors():
    disk = small_disk("pcm", raw_size="512KiB", sector_size=4096)
    medium, table, ledger = disk.medium, disk._store.table, Ledger(disk)
    while table.head >= table.layout.segment_count or table.uses[table.head] < 2:
        earlier = medium.copy()
        ledger.write(0, 8)
    ledger.write(0, 8)
    ledger.flush()
    (segment,) = (s for s in table.headers if table.live[s] and s != table.head)
    assert table.epochs[segment] == 1, "both fillings are of one epoch"
    for page in table.layout.probes(segment):
        medium.poke(page, earlier.peek(page))

    ledger.verify(stuckmem.open(medium), may_lose=3)
    ledger.verify(stuckmem.open(medium))


@pytest.mark.parametrize("flushes", [0, 1])
def test_the_commits_of_an_earlier_disk_never_join_a_new_one(flushes):
    medium = Medium.create(None, SMALL["pcm"], raw_size="1MiB")
    with Disk.format(medium, size="32KiB") as disk:
        for _ in range(6):
            disk.write(0, b"old")
            disk.flush()
    for page in range(medium.page_count):  # another user of the medium leaves no probe page
        if page % disk._store.table.layout.segment_pages < 4:
            medium.erase(page)

    with Disk.format(medium, size="32KiB") as disk:
        for _ in range(flushes + 1):
            disk.write(0, b"new")
            disk.flush()
    assert stuckmem.open(medium).read(0, 3) == b"new"


@on_each_kind
def test_a_disk_of_another_code_does_not_outlive_a_format(kind):
    old = used_ledger(kind, stuck_fraction=0, correction={"bits": 0}).disk
    old.close()
    with Disk.format(old.medium, size="32KiB", code="ecp-6") as disk:
        disk.write(0, b"new")
    with pytest.raises(stuckmem.ImageError, match="ecp-6"):
        stuckmem.open(old.medium, code="strong")
    old.medium.label = ""
    assert stuckmem.open(old.medium).read(0, 3) == b"new"


def test_wear_is_levelled_when_the_disk_is_opened_for_one_write_at_a_time():
    with small_disk("nand", size="96KiB", sector_size=4096) as disk:
        disk.write(0, bytes(disk.size))
    for _ in range(50):
        with stuckmem.open(disk.medium) as disk:
            disk.write(0, b"hot")
    health = stuckmem.open(disk.medium).health()
    assert health.wear_min > 0.4 * health.wear_mean


def test_dead_segments_are_not_counted_as_room():
    ledger = Ledger(small_disk("pcm", size="128KiB", raw_size="1MiB"))
    medium = ledger.disk.medium
    medium.age(cycles=FOREVER, blocks=range(medium.block_count // 3, medium.block_count))
    ledger.fill()
    ledger.churn(300, trims=0)
    ledger.flush()
    ledger.verify(stuckmem.open(medium))


@pytest.mark.parametrize("kind", ["pcm", "nor"])
def test_the_disk_goes_on_when_all_its_unused_blocks_turn_out_bad(kind):
    ledger = Ledger(small_disk(kind, size="160KiB", raw_size="640KiB", sector_size=4096))
    medium = ledger.disk.medium
    for block in range(medium.block_count * 2 // 3, medium.block_count):
        medium.faults.mark_bad(block)
    ledger.fill()
    for _ in range(120):
        ledger.write(ledger.random.randrange(40))
    ledger.flush()
    assert ledger.disk.health().retired_blocks > medium.block_count // 4
    ledger.verify(stuckmem.open(medium))


def test_the_reserve_is_of_segments_that_the_journal_can_use():
    disk = small_disk("pcm", size="512KiB", raw_size="512KiB")
    medium, layout = disk.medium, disk._store.table.layout
    hidden = range(layout.segment_count // 2, layout.segment_count)
    medium.age(cycles=FOREVER, blocks=[page for s in hidden for page in layout.probes(s)])
    with pytest.raises(WornOut):
        disk.write(0, b"x" * disk.size)
    disk.close()
    with stuckmem.open(medium) as disk:
        disk.trim(512, disk.size - 512)
    assert stuckmem.open(medium).read(511, 2) == b"x\0"


def test_a_sample_of_dead_pages_does_not_pass_for_a_dead_disk():
    disk = small_disk("pcm", raw_size="1MiB")
    medium, pool, sampled = disk.medium, disk._store.pool, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pool, "room", lambda page: sampled.append(page) or 0)
        pool.sample(8)
    medium.age(cycles=FOREVER, blocks=sampled)
    data = random.Random(0).randbytes(disk.size)
    disk.write(0, data)
    disk.close()
    assert stuckmem.open(medium).read(0, disk.size) == data


def test_a_disk_that_shrinks_fast_can_still_be_closed_and_trimmed():
    profile = SMALL["nand"] | {"endurance": short_lived(10), "correction": {"bits": 0}}
    disk = stuckmem.create(None, profile, size="56KiB", raw_size="384KiB", sector_size=512, seed=6)
    draw = random.Random(6)
    with pytest.raises(WornOut):  # noqa: PT012
        while True:
            disk.write(draw.randrange(28) * 2048, draw.randbytes(2048))
    held = disk.read(0, 512)
    disk.flush()
    disk.trim(512, disk.size - 512)
    disk.close()
    assert stuckmem.open(disk.medium).read(0, 1024) == held + bytes(512)


def test_a_disk_that_cannot_flush_can_still_be_checked():
    disk = small_disk("pcm", raw_size="1MiB")
    disk.write(0, bytes(4096))
    disk.flush()
    disk.write(0, b"waits in memory")
    disk.medium.age(cycles=FOREVER)
    report = disk.check()
    assert (report.lost, report.bytes_checked) == ([], 4096)


def test_a_rivals_exempt_cells_go_with_its_disk_and_not_before():
    disk = stuckmem.create(None, "pcm", size="64KiB", code="ecp-6")
    medium = disk.medium
    stuckmem.Controller(medium)
    worn = medium.copy()
    worn.age(cycles=10**9)
    assert worn.stuck(0) != b"\xff" * 4096
    stuckmem.Disk.format(medium, size="64KiB")
    medium.age(cycles=10**9)
    assert medium.stuck(0) == b"\xff" * 4096


def test_a_journal_at_its_last_epoch_is_read_only():
    disk = stuckmem.create(None, "pcm", size="64KiB")
    disk.write(0, b"kept")
    disk.close()
    last = JournalHeader(0, 2**32 - 1, 0, 0, 0).pack() + b"torn"
    stuckmem.Controller(disk.medium).write(disk._store.table.layout.pages(9).start, last)
    disk = stuckmem.open(disk.medium)
    assert disk.read(0, 4) == b"kept"
    with pytest.raises(stuckmem.WornOut, match="epochs"):
        disk.write(0, b"more")
