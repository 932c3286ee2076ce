"""What `StuckFS` promises beyond PyFilesystem2's own suite."""

import errno
import gc
import io
import pickle
import random
import signal
import threading
from contextlib import ExitStack

import pytest
from fs import errors
from fs.osfs import OSFS
from littlefs import LittleFS, UserContext

import stuckmem
from stuckmem.adapters.filesystem import StuckFS
from tests.files.support import SMALL_NAND, after_a_cut, new_fs, noise, tree_of


@pytest.fixture
def files():
    with new_fs() as filesystem:
        yield filesystem


@pytest.mark.parametrize("profile", ["pcm", "nor", SMALL_NAND], ids=["pcm", "nor", "nand"])
def test_files_times_and_permissions_outlive_ageing_and_reopening(tmp_path, profile):
    image = tmp_path / "disk.img"
    stuckmem.create(image, profile, size="512KiB").close()
    with StuckFS(image) as files:
        files.disk.medium.age(stuck_fraction=0.2)
        files.makedir("a").writebytes("b", noise(20_000))
        files.setinfo("a/b", {"details": {"modified": -86400.25}})
        files.setinfo("a/b", {"access": {"permissions": ["u_r", "u_x"]}})
        files.move("a/b", "c")
    assert files.disk.closed
    with StuckFS(image, read_only=True) as files:
        assert tree_of(files) == {"/a": None, "/c": noise(20_000)}
        info = files.getinfo("c", ["details", "access"])
        assert (info.raw["details"]["modified"], info.permissions.mode) == (-86400.25, 0o500)


def test_a_write_moves_the_time_and_a_read_does_not(files):
    files.writetext("a", "one")
    files.setinfo("a", {"details": {"modified": 5}})
    with files.open("a", "r+") as file:
        file.read()
    assert files.getmodified("a").year == 1970
    files.appendtext("a", "two")
    assert files.getmodified("a").year > 2020


def test_the_disk_holds_a_plain_littlefs_image(files):
    files.makedir("é").writebytes("b", noise(9000))
    dump = UserContext(buffer=bytearray(files.disk.read(0, files.disk.size)))
    plain = LittleFS(dump, block_size=4096, block_count=512, mount=False)
    plain.mount()
    with plain.open("é/b", "rb") as file:
        assert file.read() == noise(9000)


@pytest.mark.parametrize("offset", [0, 100_000])
def test_a_disk_that_holds_something_else_is_left_untouched(tmp_path, offset):
    image = tmp_path / "disk.img"
    with stuckmem.create(image, size="256KiB") as disk:
        disk.write(offset, b"precious")
    before = image.read_bytes()
    with pytest.raises(errors.CreateFailed, match="no file system") as caught:
        StuckFS(image)
    assert isinstance(caught.value, stuckmem.ImageError)
    assert image.read_bytes() == before
    with StuckFS.format(image) as files:
        assert files.isempty("/")
        assert b"precious" not in files.disk.read(0, files.disk.size)


def test_a_file_system_that_lost_its_superblock_is_not_formatted():
    with new_fs() as files:
        files.writebytes("a", noise(9000))
    files.disk.trim(0, 8192)
    with pytest.raises(errors.CreateFailed):
        StuckFS(files.disk)


def test_read_only_writes_nothing_even_to_a_blank_disk():
    disk = stuckmem.create(None, size="256KiB")
    programs = disk.medium.counters.programs
    with StuckFS(disk, read_only=True) as files:
        assert files.listdir("/") == []
        assert files.getmeta()["read_only"]
        for change in (files.create, files.makedir, files.remove, files.touch):
            with pytest.raises(errors.ResourceReadOnly):
                change("a")
        assert disk.medium.counters.programs == programs
        with StuckFS(disk) as writer:
            writer.writetext("a", "seen by both")
            with pytest.raises(errors.CreateFailed, match="in use"):
                StuckFS.format(disk)
        assert files.readtext("a") == "seen by both"
    assert not disk.closed


def test_what_cannot_hold_files_is_refused(tmp_path):
    with pytest.raises(TypeError, match="42"):
        StuckFS(42)
    with pytest.raises(errors.CreateFailed, match=r"missing\.img"):
        StuckFS(tmp_path / "missing.img")
    with pytest.raises(errors.CreateFailed, match="4096 bytes"):
        new_fs(size=4096)


def test_names(files):
    for name in ["é" * 127, "a\\b", "{x} 100%?", "caf\udce9", "line\nbreak"]:
        files.writetext(name, "x")
        assert files.listdir("/") == [name]
        files.remove(name)
    with pytest.raises(errors.InvalidPath, match="255 bytes"):
        files.create("é" * 128)
    with pytest.raises(errors.InvalidPath, match="cannot be stored"):
        files.create("\ud800")


def test_moving_or_copying_onto_itself_loses_nothing(files):
    files.makedirs("a/a").writebytes("b", noise(5000))
    before = tree_of(files)
    files.move("a/a/b", "/a/a/./b", overwrite=True)
    files.copy("a/a/b", "a/a/b", overwrite=True)
    files.movedir("a", "a")
    files.copydir("a", "a")
    for transfer in (files.movedir, files.copydir):
        with pytest.raises(errors.ResourceInvalid, match="inside"):
            transfer("a", "a/a/c", create=True)
    with pytest.raises(errors.DestinationExists):
        files.movedir("a", "/")
    assert tree_of(files) == before
    files.movedir("a/a", "a")
    assert tree_of(files) == {"/a": None, "/a/b": noise(5000)}


@pytest.mark.parametrize("seed", range(4))
def test_open_files_behave_as_the_hosts_do(files, tmp_path, seed):
    """Several handles on few files, with sizes around a block and around what is kept inline."""
    draw, host = random.Random(seed), OSFS(tmp_path)
    sizes = [0, 1, 100, 511, 512, 513, 4088, 4096, 4097, 9000, 20_000]
    with ExitStack() as stack:
        handles = []
        for step in range(400):
            name, other = draw.sample("abc", 2)
            size = draw.choice(sizes)
            if len(handles) < 4:
                mode = draw.choice(["r+", "r+", "a+", "w+"]) if host.exists(name) else "x+"
                handles.append(
                    [stack.enter_context(f.openbin(name, mode, 0)) for f in (files, host)]
                )
            method, *args = draw.choice(
                [("write", noise(size, step)), ("read", size), ("seek", size)] * 3
                + [("truncate", size), ("flush",), ("close",), ("seek", 0, io.SEEK_END)]
            )
            ours, theirs = pair = draw.choice(handles)
            assert getattr(ours, method)(*args) == getattr(theirs, method)(*args), step
            if method == "close":
                handles.remove(pair)
            if step % 50 == 49 and host.exists(name):
                for filesystem in (files, host):
                    filesystem.move(name, f"{other}{step}")
    assert tree_of(after_a_cut(files)) == tree_of(host)


def test_flush_commits_and_nothing_before_it_does(files):
    files.writetext("a", "old")
    files.writetext("b", "old")
    flushed, unflushed = files.open("a", "w"), files.openbin("b", "w", 0)
    flushed.write("new")
    flushed.flush()
    unflushed.write(noise(20_000))
    assert files.getsize("b") == 20_000
    assert tree_of(after_a_cut(files)) == {"/a": b"new", "/b": b"old"}
    with pytest.raises(stuckmem.PowerLoss):
        unflushed.close()


def test_a_removed_file_is_stale_and_its_name_is_free(files):
    with files.openbin("a", "w+", 0) as file:
        file.write(noise(9000))
        files.remove("a")
        files.writetext("a", "another")
        with pytest.raises(errors.OperationFailed) as caught:
            file.write(b"more")
    assert caught.value.errno == errno.ESTALE
    assert tree_of(files) == {"/a": b"another"}


@pytest.mark.parametrize("size", [0, 10, 4096, 30_000])
def test_an_upload_that_fails_changes_nothing(files, size):
    class Failing(io.BytesIO):
        def read(self, length):
            return super().read(length) or 1 / 0

    files.writebytes("old", noise(5000))
    with files.openbin("bystander", "w", 0) as bystander, files.openbin("old") as reader:
        bystander.write(noise(6000, 1))
        for name in ("old", "new"):
            with pytest.raises(ZeroDivisionError):
                files.upload(name, Failing(noise(size, 2)), chunk_size=max(size // 3, 1))
        assert reader.read() == noise(5000)
    with pytest.raises(LookupError):
        files.open("old", "w", encoding="no such")
    with pytest.raises(UnicodeEncodeError):
        files.writetext("old", "é", encoding="ascii")
    assert tree_of(after_a_cut(files)) == {"/old": noise(5000), "/bystander": noise(6000, 1)}


def test_a_file_past_the_limit_is_refused_at_once(files):
    with files.openbin("a", "w", 0) as file:
        file.write(b"kept")
        file.seek(2**31)
        with pytest.raises(errors.InsufficientStorage, match="2,147,483,647") as caught:
            file.write(b"x")
    assert files.readbytes("a") == b"kept"
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_closing_closes_open_files_and_a_file_keeps_its_file_system():
    disk = stuckmem.create(None, size="256KiB")
    with StuckFS(disk) as files:
        file = files.open("a", "w")
        file.write("buffered")
    assert file.closed
    assert StuckFS(disk).open("a").read() == "buffered"


def test_closing_the_disk_first_is_an_error_and_no_crash(files):
    writers = [files.openbin(name, "w", 0) for name in "ab"]
    for writer in writers:
        writer.write(b"unflushed")
    files.disk.close()
    with pytest.raises(ValueError, match="closed"):
        writers[0].close()
    with pytest.raises(errors.OperationFailed, match="dropped"):
        writers[1].close()


def test_forgotten_files_are_collected_safely(files):
    thresholds = gc.get_threshold()
    gc.set_threshold(20, 1, 1)  # so that collections would fall inside littlefs's callbacks
    try:
        for number in range(20):
            loop = [files.openbin(str(number), "w", 0)]
            loop[0].write(noise(5000, number))
            loop.append(loop)
            del loop
            files.writebytes("other", noise(20_000))
    finally:
        gc.set_threshold(*thresholds)
    gc.collect()
    assert gc.isenabled()
    reopened = after_a_cut(files)
    assert all(reopened.readbytes(str(number)) == noise(5000, number) for number in range(20))


def test_a_forgotten_file_system_is_collected_with_its_files_in_any_order(tmp_path):
    stuckmem.create(image := tmp_path / "disk.img", size="256KiB").close()
    files = StuckFS(image)
    loop = [files.openbin("a", "w", 0)]
    loop[0].write(noise(5000))
    loop.append(loop)
    del files, loop
    gc.collect()
    with StuckFS(image) as files:
        assert files.readbytes("a") == noise(5000)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_is_raised_and_loses_no_block(files):
    versions = [noise(200_000, seed) for seed in range(2)]
    files.writebytes("a", versions[0])

    def rewrite_until_interrupted(delay):
        threading.Timer(delay, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
        for number in range(5000):
            files.writebytes("a", versions[number % 2])

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for attempt in range(12):
            with pytest.raises(KeyboardInterrupt):
                rewrite_until_interrupted(0.005 + attempt / 1000)
            assert files.readbytes("a") in versions
    finally:
        signal.signal(signal.SIGINT, previous)


def test_threads(files):
    def work(number):
        for turn in range(10):
            files.writebytes(f"{number}.new", noise(6000, turn))
            files.move(f"{number}.new", str(number), overwrite=True)
            with files.openbin("log", "a") as log:
                log.write(bytes([number]))
            list(files.scandir("/", ["details"]))

    threads = [threading.Thread(target=work, args=[number]) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    tree = tree_of(files)
    assert sorted(tree.pop("/log")) == sorted([0, 1, 2, 3] * 10)
    assert tree == {f"/{number}": noise(6000, 9) for number in range(4)}
