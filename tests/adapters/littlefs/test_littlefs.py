"""littlefs-python on bare cells and on coded pages."""

from contextlib import suppress
from itertools import count

import pytest
from littlefs import LittleFS, LittleFSError

import stuckmem
from stuckmem.adapters.littlefs import ControllerContext, MediumContext
from stuckmem.medium import TEARS
from stuckmem.testing.power_cuts import check_power_cuts
from tests.adapters.littlefs.support import coded, mounted, read, write
from tests.files.support import SMALL_NAND, damage, noise

both_contexts = pytest.mark.parametrize("context", [MediumContext, coded], ids=["bare", "coded"])
every_kind = pytest.mark.parametrize(
    "profile", ["pcm", "nor", SMALL_NAND], ids=["pcm", "nor", "nand"]
)


def new_medium(profile="nor", raw_size="256KiB"):
    return stuckmem.Medium.create(None, profile, raw_size=raw_size)


@both_contexts
def test_a_plain_littlefs_runs_on_a_context(context):
    device = context(new_medium())
    files = LittleFS(device, mount=False, **device.geometry)
    files.format()
    files.mount()
    write(files, "a", noise(9000))
    device.check()
    assert read(mounted(context(device.medium)), "a") == noise(9000)
    device.medium.faults.cut_power()
    with pytest.raises(LittleFSError):
        files.mkdir("b")
    with pytest.raises(stuckmem.PowerLoss):
        device.check()


@every_kind
def test_littlefs_dies_on_worn_cells_and_lives_through_the_code(profile):
    bare, protected = (
        mounted(context(new_medium(profile)), format=True) for context in (MediumContext, coded)
    )
    for files in (bare, protected):
        write(files, "a", noise(5000))
        files.context.medium.age(stuck_fraction=0.3)
    with pytest.raises(LittleFSError, match=r"NOSPC|CORRUPT"):
        write(bare, "a", noise(5000, 1))
    assert read(bare, "a") == noise(5000)
    for seed in range(10):
        write(protected, "a", noise(5000, seed))
    assert read(mounted(coded(protected.context.medium)), "a") == noise(5000, 9)


def test_a_passing_read_error_is_not_taken_for_a_torn_commit():
    files = mounted(coded(medium := new_medium()), format=True)
    write(files, "a", b"old")
    with medium.observe((programs := []).append):
        write(files, "a", b"new")
    pages = [call.address // medium.page_bytes for call in programs if call.can_tear]
    medium.faults.fail("read-error", pages=pages)
    with pytest.raises(stuckmem.CorruptData, match="cannot be read"):
        read(mounted(coded(medium)), "a")
    medium.faults.clear()
    assert read(mounted(coded(medium)), "a") == b"new"


def test_the_code_multiplies_the_life_of_littlefs():
    def life(context):
        medium = new_medium({"base": "nor", "endurance": {"mean": 30, "cov": 0.5}}, "32KiB")
        files, done = mounted(context(medium), format=True), 0
        with suppress(LittleFSError):
            for done in count():
                write(files, "a", noise(1000, done))
        assert read(mounted(context(medium)), "a") == noise(1000, done - 1)
        return done

    assert life(coded) > 2 * life(MediumContext)


@both_contexts
@every_kind
def test_littlefs_survives_cuts(context, profile):
    medium = new_medium(profile)
    write(mounted(context(medium), format=True), "a", noise(700))

    def workload(medium, done):
        files = mounted(context(medium))
        for seed in (1, 2):
            write(files, "a", noise(700, seed))
            done.append(seed)

    def check(medium, done):
        files = mounted(context(medium))
        assert read(files, "a") in (noise(700, len(done)), noise(700, len(done) + 1))
        write(files, "a", noise(700, 9))
        assert read(files, "a") == noise(700, 9)

    steady = [tear for tear in TEARS if tear != "weak-bits"]
    assert check_power_cuts(medium, workload, check, tears=steady) >= 10


@both_contexts
def test_littlefs_steps_around_bad_blocks(context):
    medium = new_medium()
    for block in range(2, medium.block_count, 2):
        medium.faults.mark_bad(block)
    files = mounted(context(medium), format=True)
    write(files, "a", noise(20_000))
    assert read(files, "a") == noise(20_000)


def test_a_damaged_page_is_never_taken_for_a_blank_one():
    files = mounted(coded(new_medium("pcm")), format=True)
    write(files, "a", noise(5000))
    write(files, "b", noise(5000, 1))
    damage(files.context.medium, noise(5000)[4900:4920])
    for later in (files, mounted(coded(files.context.medium))):
        for mode in ("rb", "ab"):
            with pytest.raises(stuckmem.CorruptData), later.open("a", mode) as file:
                file.read()
        assert read(later, "b") == noise(5000, 1)


def test_the_bindings_traps_are_closed():
    files = MediumContext(new_medium()).filesystem()
    with pytest.raises(ValueError, match="not mounted"):
        files.listdir("/")
    with pytest.raises(LittleFSError):
        files.mount()
    files.format()
    files.mount()
    with files.open("a", "a") as file:
        file.write("hello")
        file.truncate(2)
    first, second = files.open("b", "wb", 0), files.open("c", "wb", 0)
    for file in (first, second):
        file.write(b"unflushed")
    files.context.medium.faults.cut_power()
    with pytest.raises(stuckmem.PowerLoss):
        first.close()
    first.close()
    files.context.medium.faults.restore_power()
    with pytest.raises(OSError, match="dropped"):
        second.close()
    assert read(files, "a") == b"he"
    files.unmount()
    files.unmount()


def test_mistakes_show_the_value():
    medium = new_medium()
    with pytest.raises(ValueError, match="256"):
        ControllerContext(stuckmem.Controller(medium), payload_bytes=256)
    with pytest.raises(TypeError, match="Controller"):
        ControllerContext(medium)
    with pytest.raises(ValueError, match="not 0"):
        MediumContext(medium).filesystem(block_cycles=0)
    with pytest.raises(ValueError, match="has 16"):
        MediumContext(new_medium(raw_size=4096))


@both_contexts
@every_kind
def test_a_geometry_of_larger_or_fewer_blocks_is_honoured(context, profile):
    device = context(new_medium(profile, "512KiB"))
    size, blocks = device.geometry["block_size"], device.geometry["block_count"]
    sizes = {**device.geometry, "block_size": 2 * size, "block_count": blocks // 2 - 1}
    files = LittleFS(device, mount=False, **sizes)
    files.format()
    files.mount()
    for seed in range(12):  # enough to erase and reuse blocks
        write(files, "a", noise(40_000, seed))
    device.check()
    assert read(LittleFS(context(device.medium), **sizes), "a") == noise(40_000, 11)


@pytest.mark.parametrize(
    ("key", "factor"), [("block_size", 0.5), ("block_count", 2), ("prog_size", 0.5)]
)
@both_contexts
def test_a_geometry_that_the_part_cannot_have_is_refused_before_any_write(context, key, factor):
    device = context(new_medium(SMALL_NAND))
    files = LittleFS(
        device, mount=False, **{**device.geometry, key: int(device.geometry[key] * factor)}
    )
    with pytest.raises(LittleFSError):
        files.format()
    with pytest.raises(ValueError, match=key):
        device.check()
    assert device.medium.counters.programs == device.medium.counters.erases == 0
