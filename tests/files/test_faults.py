"""Files on a disk that fills up, wears out, rots and loses power."""

import errno
from itertools import count

import pytest
from fs import errors

import stuckmem
from stuckmem.adapters.filesystem import StuckFS
from stuckmem.files.sweep import blocks_in_use
from stuckmem.medium import TEARS
from stuckmem.testing.power_cuts import check_power_cuts
from tests.files.support import SMALL_NAND, after_a_cut, damage, new_fs, noise, tree_of
from tools.fuzz.files import run_case


def fill(files, size=30_000):
    """Write files until the disk refuses one. Gives those that it took, and the error."""
    stored = {}
    for number in count():
        try:
            files.writebytes(f"/{number}", noise(size, number))
        except errors.InsufficientStorage as error:
            return stored, error
        stored[f"/{number}"] = noise(size, number)
    raise AssertionError


@pytest.mark.parametrize(("size", "worn_out"), [("256KiB", False), ("8MiB", True)])
def test_a_full_disk_keeps_its_files_and_a_removal_makes_room(size, worn_out):
    files = new_fs(size=size, raw_size="1MiB")
    stored, error = fill(files)
    assert error.errno == errno.ENOSPC
    assert isinstance(error, stuckmem.WornOut) == worn_out
    assert tree_of(files) == stored
    for name in ("/0", "/1", "/2"):
        files.remove(name)
        del stored[name]
    files.writebytes("more", noise(30_000))
    assert tree_of(after_a_cut(files)) == {**stored, "/more": noise(30_000)}


def test_files_can_be_removed_after_a_jump_in_age_leaves_too_few_cells():
    files = new_fs(size="8MiB", raw_size="1MiB")
    stored, _ = fill(files)
    files.disk.medium.age(stuck_fraction=0.4)
    with pytest.raises(errors.InsufficientStorage):
        files.writebytes("more", noise(30_000))
    assert {name: files.readbytes(name) for name in stored} == stored
    files.removetree("/")
    files.writebytes("more", noise(30_000))
    assert tree_of(after_a_cut(files)) == {"/more": noise(30_000)}


def test_files_outlive_the_device():
    with pytest.warns(UserWarning, match="may refuse to delete"):  # so short a life has no reserve
        files = new_fs({"base": "pcm", "endurance": {"mean": 8, "cov": 0.3}}, raw_size="512KiB")
    stored = {}

    def rewrite_for_ever():
        for number in count():
            with files.openbin(f"/{number % 3}", "w") as file:
                file.write(noise(20_000, number))
            stored[f"/{number % 3}"] = noise(20_000, number)

    for _ in range(3):
        with pytest.raises(errors.InsufficientStorage):
            rewrite_for_ever()
    assert files.disk.health().stuck_fraction > 0.3
    assert tree_of(files) == stored
    files.close()
    assert tree_of(after_a_cut(files)) == stored


def test_removed_files_give_their_cells_back():
    with new_fs() as files:
        files.writebytes("kept", noise(50_000))
        with files.openbin("open", "w", 0) as unflushed:
            unflushed.write(noise(50_000, 1))
            for number in range(40):
                files.writebytes("rewritten", noise(50_000, number))
            assert files.disk.health().used < 500_000
        files.remove("rewritten")
    assert files.disk.health().used <= (2 * 13 + 2) * 4096
    assert tree_of(after_a_cut(files)) == {"/kept": noise(50_000), "/open": noise(50_000, 1)}


def test_damage_is_an_error_and_costs_only_its_file():
    files = new_fs()
    content = noise(50_000, 1)
    files.writebytes("bad", content)
    files.writebytes("good", noise(50_000))
    assert files.readbytes("bad") == content
    damage(files.disk.medium, content[20_000:20_020])
    with files.openbin("unflushed", "w", 0) as unflushed, files.openbin("bad", "r", 0) as bad:
        unflushed.write(noise(9000))
        for _ in range(2):
            with pytest.raises(errors.OperationFailed, match="unreadable") as caught:
                bad.read()
            assert isinstance(caught.value, stuckmem.CorruptData)
    with pytest.raises(stuckmem.CorruptData):
        files.copy("bad", "good", overwrite=True)
    files.close()  # which must trim nothing that it cannot account for
    files = after_a_cut(files)
    files.remove("bad")
    files.writebytes("new", noise(9000))
    assert tree_of(files) == {
        "/good": noise(50_000),
        "/unflushed": noise(9000),
        "/new": noise(9000),
    }


def test_a_damaged_folder_is_an_error_and_never_an_older_listing():
    with new_fs() as files:
        files.makedir("folder")
        for number in range(40):  # enough to fill both blocks of its pair
            files.writetext("folder/a", f"version {number}")
    damage(files.disk.medium, b"version 39")
    programs = files.disk.medium.counters.programs
    with pytest.raises(stuckmem.CorruptData):
        StuckFS(files.disk)
    assert files.disk.medium.counters.programs == programs


def test_a_power_cut_is_reported_once_and_closing_is_quiet():
    with new_fs() as files:
        files.writetext("a", "safe")
        file = files.open("a", "w")
        file.write("lost")
        files.disk.medium.faults.cut_power()
        with pytest.raises(errors.OperationFailed) as caught:
            file.flush()
        assert isinstance(caught.value, stuckmem.PowerLoss)
        with pytest.raises(stuckmem.PowerLoss):
            files.listdir("/")
    assert tree_of(after_a_cut(files)) == {"/a": b"safe"}


STEPS = [
    lambda files: files.makedir("d"),
    lambda files: files.writebytes("d/a", noise(5000, 1)),
    lambda files: files.writebytes("d/a", noise(4500, 2)),
    lambda files: files.move("d/a", "a"),
    lambda files: files.appendbytes("a", noise(300)),
    lambda files: files.removedir("d"),
    lambda files: files.remove("a"),
]


@pytest.mark.parametrize(
    ("profile", "sector_size", "stride"),
    [("pcm", 4096, 1), ("pcm", 512, 1), (SMALL_NAND, 4096, 1), ("nor", 4096, 9)],
    ids=["pcm", "pcm-512", "nand", "nor"],
)
def test_files_survive_a_cut_at_any_operation(profile, sector_size, stride):
    """The cuts run from formatting to the trims at closing, and take the tears in turn."""
    states = [{}]
    with new_fs() as files:
        for step in STEPS:
            step(files)
            states.append(tree_of(files))

    def workload(disk, done):
        with StuckFS(disk) as files:
            for step in STEPS:
                step(files)
                done.append(step)

    def check(disk, done):
        with StuckFS(disk) as files:
            found = tree_of(files)
            unfilled = len(done) == 1 and found == {"/d": None, "/d/a": b""}
            assert unfilled or found in states[len(done) : len(done) + 2]
            files.writebytes("after", noise(600))
            assert tree_of(files) == {**found, "/after": noise(600)}

    cuts = 0
    for turn, tear in enumerate(TEARS):
        disk = stuckmem.create(None, profile, size="128KiB", sector_size=sector_size)
        after = range(turn * stride, 10_000, len(TEARS) * stride)
        cuts += check_power_cuts(disk, workload, check, tears=tear, after=after)
    assert cuts > 30


@pytest.mark.parametrize("seed", range(2))
def test_random_operations_through_cuts_ageing_and_full_disks(seed):
    assert run_case(seed, steps=60)


@pytest.mark.parametrize("read_only", [False, True])
def test_a_move_left_half_done_hides_no_neighbour(read_only):
    """littlefs hides the entry after a half-moved one until it has finished the move."""
    files = new_fs()
    files.makedir("folder")
    for name in "abc":
        files.writebytes(name, noise(5000))
    root = files.disk.read(0, 8192)
    files.move("a", "folder/a")
    expected = tree_of(files)
    files.close()
    files.disk.write(0, root)  # undoes the move's second commit, as a cut could
    assert len(blocks_in_use(files.disk)) == 2 * 2 + 3 * 2
    assert tree_of(StuckFS(files.disk, read_only=read_only)) == expected


@pytest.mark.parametrize("seed", [12, 13], ids=["4096-byte sectors", "512-byte sectors"])
def test_no_removal_is_refused_on_a_small_disk_at_the_end_of_its_life(seed):
    assert run_case(seed)


@pytest.mark.parametrize("rate", [0.8, 1])
@pytest.mark.parametrize("fault", ["read-error", "program-error", "erase-error"])
def test_files_outlast_an_outage(fault, rate):
    files, allowed = new_fs(SMALL_NAND, size="256KiB"), {}
    faults, refusals = files.disk.medium.faults, 0
    for number in range(60):
        if number == 10:
            faults.fail(fault, rate=rate)
        name, content = f"/{number % 7}", noise(9000, number)
        try:
            files.writebytes(name, content)
            allowed[name] = [content]
        except errors.OperationFailed as error:
            assert isinstance(error, stuckmem.Outage | stuckmem.CorruptData)  # noqa: PT017
            allowed[name].append(content)
            refusals += 1
            if refusals == 8:
                break
    assert refusals or rate < 1
    if fault != "read-error":
        assert files.readbytes("/0") in allowed["/0"]
    faults.clear()
    files.writebytes("/later", b"works")
    found = tree_of(after_a_cut(files))
    assert found.pop("/later") == b"works"
    assert found.keys() == allowed.keys()
    assert all(found[name] in allowed[name] for name in found)
