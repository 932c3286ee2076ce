"""Space and life: how much a disk holds, how long it lasts, and how it ends."""

import errno
import random
from contextlib import suppress

import pytest

import stuckmem
from stuckmem import WornOut
from tests.disk.parts import on_each_kind, short_lived, small_disk
from tools.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore:.*may refuse to delete")  # cells die fast here


def fill_until_refused(disk, step):
    """How many bytes the disk took."""
    for offset in range(0, disk.size, step):
        try:
            disk.write(offset, random.Random(offset).randbytes(step))
        except WornOut:
            return offset
    raise AssertionError("the disk took more than its cells")


def wear_out(ledger, work):
    with pytest.raises(WornOut) as caught:  # noqa: PT012
        while True:
            work()
    assert caught.value.errno == errno.ENOSPC
    return ledger.disk.health()


@pytest.mark.parametrize(
    ("stuck_fraction", "sector_size"),
    [(0, 512), (0.3, 512), pytest.param(0.6, 4096, marks=pytest.mark.long)],
)
def test_it_holds_nine_tenths_of_its_healthy_cells(stuck_fraction, sector_size):
    disk = stuckmem.create(None, "pcm", size="32MiB", raw_size="32MiB", sector_size=sector_size)
    disk.medium.age(stuck_fraction=stuck_fraction)
    promised, step = disk.health().capacity_left, 32768
    held = fill_until_refused(disk, step)
    disk.close()
    assert held >= 0.9 * 2**25 * (1 - disk.medium.stuck_fraction())
    assert promised == pytest.approx(held, rel=0.02)

    disk = stuckmem.open(disk.medium)
    for offset in range(0, held, step):
        assert disk.read(offset, step) == random.Random(offset).randbytes(step)


@on_each_kind
@pytest.mark.parametrize("sector_size", [512, 4096])
def test_a_worn_out_disk_keeps_what_was_flushed_and_can_go_on_after_a_trim(kind, sector_size):
    disk = small_disk(kind, size="64KiB", sector_size=sector_size, endurance=short_lived(20))
    ledger = Ledger(disk)
    ledger.fill()
    health = wear_out(ledger, lambda: ledger.churn(10, trims=0))
    assert (health.state, health.capacity_left) == ("worn-out", 0)
    assert health.stuck_fraction > 0.2
    ledger.fork(disk).verify(disk)
    ledger.verify(stuckmem.open(disk.medium))

    ledger.trim(0, disk.size // sector_size - 1)
    ledger.flush()
    ledger.write(0, 2)
    ledger.flush()
    ledger.verify(stuckmem.open(disk.medium))
    assert ledger.disk.health().state != "worn-out"


@on_each_kind
@pytest.mark.parametrize("stuck_fraction", [0.7, 0.999])
def test_ageing_past_the_end_loses_nothing(kind, stuck_fraction):
    ledger = Ledger(small_disk(kind, size="96KiB"))
    ledger.fill()
    medium = ledger.disk.medium
    medium.age(stuck_fraction=stuck_fraction)
    wear_out(ledger, lambda: ledger.churn(10, trims=0))
    with suppress(WornOut):
        ledger.disk.close()
    ledger.verify(stuckmem.open(medium))


def test_a_full_disk_can_be_rewritten_and_deleted_from():
    disk = small_disk("pcm", size="1MiB")
    held = fill_until_refused(disk, 512)
    for offset in random.Random(0).choices(range(0, held, 512), k=200):
        disk.write(offset, b"x" * 512)
    disk.write(held, b"y" * 512, freeing=True)
    disk.trim(0, held // 2)
    disk.write(held + 512, bytes(held // 3))
    assert disk.read(held, 1) == b"y"


def life(kind, raw_size, hot_sectors):
    disk = small_disk(kind, size=raw_size // 4, raw_size=raw_size, endurance=short_lived(40))
    ledger = Ledger(disk)
    ledger.fill()
    span = hot_sectors or disk.size // 512

    def work():
        ledger.write(ledger.random.randrange(0, span, 16), 16)
        if ledger.random.random() < 0.02:
            ledger.flush()

    health = wear_out(ledger, work)
    ledger.verify(stuckmem.open(disk.medium))
    return health


@pytest.mark.parametrize("kind", ["pcm", pytest.param("nor", marks=pytest.mark.long), "nand"])
def test_twice_the_cells_give_twice_the_life_and_cold_data_shields_no_block(kind):
    small, large = (life(kind, raw_size, 64) for raw_size in (2**18, 2**19))
    assert 1.7 < large.bytes_written / small.bytes_written < 2.6
    assert large.wear_min > 0.7 * large.wear_mean
    assert large.wear_spread < 0.15


@pytest.mark.parametrize("hot_share", [pytest.param(1, marks=pytest.mark.long), 0.05])
@pytest.mark.long
def test_a_tight_disk_burns_out_no_segment(hot_share):
    profile = {"base": "pcm", "page_bytes": 4584}
    disk = stuckmem.create(None, profile, size="1400KiB", raw_size="2MiB", code="ecp-6")
    draw = random.Random(0)
    disk.write(0, bytes(disk.size))
    while disk.health().wear_mean < 40:
        for offset in draw.choices(range(0, int(hot_share * disk.size), 4096), k=200):
            disk.write(offset, bytes(4096))
    health = disk.health()
    assert health.wear_max < 1.2 * health.wear_mean


def test_health_follows_the_disk_and_survives_reopening():
    disk = stuckmem.create(None, size="1MiB")
    new = disk.health()
    assert (new.state, new.used, new.bytes_written) == ("good", 0, 0)
    assert new.capacity_left > disk.size

    disk.medium.age(stuck_fraction=0.2)
    disk.write(0, bytes(2**19))
    disk.close()
    used = stuckmem.open(disk.medium).health()
    assert (used.state, used.used, used.bytes_written) == ("good", 2**19, 2**19)
    assert used.stuck_fraction == pytest.approx(0.2, abs=0.005)
    assert used.capacity_left == pytest.approx(0.8 * new.capacity_left - 2**19, rel=0.05)
    assert 1 < used.write_amplification < 1.1

    disk.medium.age(stuck_fraction=0.7)
    assert stuckmem.open(disk.medium).health().state == "worn"
