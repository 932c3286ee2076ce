"""A full or worn disk can always be deleted from, or says at its creation that it may not."""

import itertools
import random
import warnings
from contextlib import suppress

import fs.errors
import pytest

import stuckmem
from stuckmem import WornOut
from stuckmem.adapters.filesystem import StuckFS
from stuckmem.disk import reserve, victims
from tests.disk.parts import on_each_kind, short_lived, small_disk
from tools.fuzz import deletion
from tools.ledger import Ledger
from tools.soak import run_episode

BLOCK = 4096
on_each_sector_size = pytest.mark.parametrize("sector_size", [512, 4096])


def fill_with_blocks(disk):
    """Write until the disk refuses, and return each block's content."""
    blocks, draw = {}, random.Random(0)
    with suppress(WornOut):
        for block in itertools.count():
            disk.write(block * BLOCK, data := draw.randbytes(BLOCK))
            blocks[block] = data
    return blocks


@on_each_kind
@on_each_sector_size
@pytest.mark.parametrize("stuck_fraction", [0, 0.3])
def test_a_full_disk_takes_any_number_of_freeing_writes(kind, sector_size, stuck_fraction):
    disk = small_disk(kind, size="1MiB", sector_size=sector_size)
    disk.medium.age(stuck_fraction=stuck_fraction)
    blocks, draw = fill_with_blocks(disk), random.Random(1)
    unwritten = len(blocks) + 1
    for step, block in enumerate([unwritten, *draw.choices(list(blocks), k=9)]):
        blocks[block] = draw.randbytes(BLOCK)
        disk.write(block * BLOCK, blocks[block], freeing=True)
        disk.flush()
        if step % 3 == 0:
            disk = stuckmem.open(disk.medium)
    assert {block: disk.read(block * BLOCK, BLOCK) for block in blocks} == blocks

    for block in list(blocks)[::2]:  # scattered, so that no segment becomes empty
        disk.trim(block * BLOCK, BLOCK)
    disk.write((unwritten + 1) * BLOCK, b"room again")
    disk.close()


@on_each_sector_size
@pytest.mark.parametrize("life", [10**8, pytest.param(20, marks=pytest.mark.long)])
@pytest.mark.filterwarnings("ignore:.*may refuse to delete")  # it deletes all the same
def test_every_file_can_be_removed_from_a_full_or_worn_out_disk(sector_size, life):
    disk = small_disk(
        "pcm",
        size="600KiB",
        raw_size="300KiB",
        sector_size=sector_size,
        endurance=short_lived(life),
    )
    files, draw, names = StuckFS(disk), random.Random(0), 20 if life == 20 else 1000
    with suppress(fs.errors.InsufficientStorage):
        for step in itertools.count():
            files.writebytes(f"f{step % names}", draw.randbytes(draw.choice([30, 4096, 9000])))
    stored = files.listdir("/")
    assert len(stored) >= 20
    for name in stored:
        files.remove(name)
    files.writebytes("new", bytes(9000))
    assert files.listdir("/") == ["new"]


@on_each_kind
def test_retrying_a_refused_write_wears_nothing(kind):
    with small_disk(kind, size="1MiB", sector_size=4096) as disk:
        end = (len(fill_with_blocks(disk)) + 1) * BLOCK
    medium = disk.medium
    for attempt in range(8):
        if attempt == 3:  # the first ones may still find garbage to collect
            medium.counters.reset()
        with stuckmem.open(medium) as disk, pytest.raises(WornOut):
            disk.write(end, bytes(8 * BLOCK))
    assert (medium.counters.programs, medium.counters.erases) == (0, 0)


@pytest.mark.parametrize("seed", [17, 126], ids=["slots about to be lost", "unequal segments"])
def test_the_promised_deletions_work(seed):
    assert deletion.run_case(seed)


def disk_whose_collector_has_no_room(kind, monkeypatch):
    """Every segment has garbage, and only the journal's reserve is free."""
    with monkeypatch.context() as patch:
        patch.setattr(reserve, "for_collector", lambda _: 0)
        patch.setattr(reserve, "slots_for_rewriting", lambda _: 0)
        patch.setattr(reserve, "room_at_worst", lambda *_: 10**6)
        with small_disk(kind, size="1MiB", sector_size=4096) as disk:
            blocks = fill_with_blocks(disk)
            per_segment = int(disk._store.table.live.max())
            for block in list(blocks)[::per_segment]:
                disk.trim(block * BLOCK, BLOCK)
                del blocks[block]
    return disk.medium, blocks


@on_each_kind
@pytest.mark.parametrize("freeing", [False, True])
def test_a_collector_with_no_room_borrows_from_the_journal(kind, freeing, monkeypatch):
    medium, blocks = disk_whose_collector_has_no_room(kind, monkeypatch)
    with stuckmem.open(medium) as disk:
        assert disk._store.cleaner._meter.measure().movable == 0
        disk.write(BLOCK, new := b"n" * BLOCK, freeing=freeing)
    disk = stuckmem.open(medium)
    assert {block: disk.read(block * BLOCK, BLOCK) for block in blocks} == blocks | {1: new}


@pytest.mark.long
@on_each_kind
def test_a_cut_during_the_loan_leaves_a_disk_that_can_delete(kind, monkeypatch):
    medium, blocks = disk_whose_collector_has_no_room(kind, monkeypatch)
    before = medium.snapshot()
    for after in range(0, 30, 2):
        medium.restore(before)
        disk = stuckmem.open(medium)
        medium.faults.cut_power(after)
        with suppress(stuckmem.PowerLoss):
            while True:
                disk.write(BLOCK, blocks[1], freeing=True)
                disk.flush()
        with stuckmem.open(medium) as disk:
            disk.write(BLOCK, blocks[1], freeing=True)
            assert {block: disk.read(block * BLOCK, BLOCK) for block in blocks} == blocks


def test_a_refusal_in_a_new_opening_is_remembered():
    with small_disk("pcm", size="1MiB", sector_size=4096) as disk:
        end = len(fill_with_blocks(disk)) * BLOCK
        disk.trim(0, BLOCK)
        disk.write(end, bytes(BLOCK), freeing=True)
    assert stuckmem.open(disk.medium).health().state != "worn-out"
    with stuckmem.open(disk.medium) as disk, pytest.raises(WornOut):
        disk.write(0, bytes(BLOCK))
    assert stuckmem.open(disk.medium).health().state == "worn-out"


def test_a_short_lived_disk_can_trim_after_power_cuts_have_worn_its_journal():
    tally = run_episode(15, scenario="end-of-life").tally
    assert tally["deletions after a refused write"] == 2


def test_a_geometry_too_small_to_promise_deletion_is_warned_of():
    with pytest.warns(UserWarning, match="may refuse to delete.*8 segments") as caught:
        stuckmem.create(None, raw_size="128KiB")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("code", "too_short", "long_enough"), [("strong", 290, 300), ("ecp-6", 5800, 6100)]
)
def test_cells_that_wear_out_too_abruptly_are_warned_of(code, too_short, long_enough):
    def create(**endurance):
        return stuckmem.create(None, {"base": "pcm", "endurance": endurance}, size=1, code=code)

    for endurance in (short_lived(too_short), {"mean": 10**8, "cov": 0}):
        with pytest.warns(UserWarning, match="may refuse to delete.*P/E cycles"):
            create(**endurance)
    with warnings.catch_warnings(action="error"):
        create(**short_lived(long_enough))


@pytest.mark.parametrize("profile", ["pcm", "nor", "slc-nand", "mlc-nand"])
def test_no_default_geometry_is_too_small(profile):
    with warnings.catch_warnings(action="error"):
        for size in (1, "64KiB", "1MiB"):
            assert not stuckmem.create(None, profile, size=size).closed


@pytest.mark.parametrize("window", [1, 5])
def test_the_collector_finds_garbage_beyond_its_window(window, monkeypatch):
    monkeypatch.setattr(victims, "WINDOW", window)
    disk = small_disk("pcm", size="1MiB", raw_size="512KiB", sector_size=4096)
    count = len(fill_with_blocks(disk))
    # Each trim leaves the only garbage in one segment, which most windows do not include.
    for step, block in enumerate(range(0, count, 7)):
        disk.trim(block * BLOCK, BLOCK)
        disk.write((count + step) * BLOCK, b"new")
    assert disk.used == count * BLOCK


def test_the_windows_cover_every_segment_and_level_wear_across_them(monkeypatch):
    monkeypatch.setattr(victims, "WINDOW", 5)
    ledger = Ledger(small_disk("pcm", size="256KiB", raw_size="512KiB", sector_size=4096))
    ledger.fill()
    store = ledger.disk._store
    table, windows = store.table, [w.tolist() for w in store.cleaner._victims._windows()]
    assert len(windows) > 2
    assert max(map(len, windows)) <= 5
    assert sorted(itertools.chain(*windows)) == sorted(table.headers.keys() - {table.head})
    for _ in range(14):
        for _ in range(20):
            ledger.write(ledger.random.randrange(4), 4)
        ledger.flush()
        ledger.verify(stuckmem.open(ledger.disk.medium))
    health = ledger.disk.health()
    assert health.wear_min > 0.4 * health.wear_mean
