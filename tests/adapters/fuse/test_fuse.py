"""The files as a real folder, under real programs."""

import ctypes
import ctypes.util
import errno
import fcntl
import gc
import mmap
import os
import select
import signal
import stat
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest

import stuckmem
from stuckmem.adapters.filesystem import StuckFS
from stuckmem.adapters.fuse import FuseUnavailable, mount
from stuckmem.testing.power_cuts import check_power_cuts
from tests.files.support import damage, host_tree_of, make_host_tree, noise
from tests.support import lacking, require_tools


@pytest.fixture
def disk():
    return stuckmem.create(None, size="2MiB")


@pytest.fixture(params=["fuse", "fuse3"], ids=["libfuse2", "libfuse3"])
def each_libfuse(request, monkeypatch):
    if not ctypes.util.find_library(request.param):
        lacking(f"lib{request.param}")
    monkeypatch.setenv("FUSE_LIBRARY_NAME", request.param)  # the relay's mfusepy obeys it


under_each_libfuse = pytest.mark.usefixtures("each_libfuse")


def run_python(program, place):
    prelude = "import ctypes, os, sys, stuckmem; from stuckmem.adapters.fuse import mount\n"
    command = [sys.executable, "-Wignore", "-c", prelude + program]
    return subprocess.run(command, cwd=place.parent, capture_output=True, text=True, timeout=100)


def child_of(parent, name):
    """The id of the process that `parent` started, and that has this in its command line."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            is_child = f"PPid:\t{parent}\n" in (process / "status").read_text()
            if is_child and name.encode() in (process / "cmdline").read_bytes():
                return int(process.name)
    pytest.fail(f"no {name} is running")


def wait_until_unmounted(place):
    for _ in range(400):
        with open("/proc/self/mounts") as mounts:
            if f" {place} " not in mounts.read():
                return
        time.sleep(0.05)
    pytest.fail(f"{place} is still mounted")


@pytest.fixture
def folder(disk, tmp_path):
    place = tmp_path / "my 100%, é? mount"
    place.mkdir()
    with ExitStack() as stack:
        try:
            yield stack.enter_context(mount(disk, place))
        except FuseUnavailable as error:
            lacking(f"FUSE ({error})")
    assert not os.path.ismount(place)


def shell(script, *args):
    env = {**os.environ, "GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_SYSTEM": os.devnull}
    result = subprocess.run(
        ["sh", "-euc", script, "sh", *args], capture_output=True, text=True, env=env
    )
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    return result.stdout


@under_each_libfuse
def test_cp_diff_and_tar(disk, folder, tmp_path):
    require_tools("tar", "diff")
    disk.medium.age(stuck_fraction=0.3)
    tree = make_host_tree(tmp_path / "tree")
    os.utime(tree / "run.sh", (0, 10**9))
    shell(
        'cp -r "$1" "$2/a"; diff -r "$1" "$2/a"; mkdir "$2/b"; tar -C "$1" -cf "$2/t.tar" .;'
        'tar -C "$2/b" -xf "$2/t.tar"; tar -C "$2/b" -df "$2/t.tar"; rm -r "$2/a"; "$2/b/run.sh"',
        tree,
        folder,
    )
    assert sorted(os.listdir(folder)) == ["b", "t.tar"]
    assert host_tree_of(folder / "b") == host_tree_of(tree)
    assert (folder / "b/run.sh").stat().st_mtime == 10**9


def test_git(folder, tmp_path):
    require_tools("git")
    log = shell(
        'cp -r "$1"/. "$2"; cd "$2"; git init -q -b main --template=; git add .;'
        "git -c user.name=test -c user.email=test@example.org commit -qm first;"
        "git fsck --no-progress; git status --short; git log --format=%s",
        make_host_tree(tmp_path / "tree"),
        folder,
    )
    assert log == "first\n"


def test_it_shares_its_files_with_a_stuckfs(disk, folder):
    with StuckFS(disk) as files:
        (folder / "a").write_text("from the folder")
        assert files.readtext("a") == "from the folder"
        files.writetext("a", "and back")
        assert (folder / "a").read_text() == "and back"


@under_each_libfuse
def test_posix_habits(folder):
    with (folder / "a").open("w+b", 0) as file:
        file.write(noise(9000))
        (folder / "a").rename(folder / "b")
        file.truncate(5000)
        os.utime(file.fileno(), (1, 2))
        assert (folder / "b").stat().st_size == 5000
    shell('touch -a "$1"', folder / "b")
    assert (folder / "b").stat().st_mtime == 2
    shell('echo more >> "$1"; touch -c "$1"', folder / "b")
    assert (folder / "b").stat().st_mtime > 10**9
    with (folder / "b").open("rb") as file:
        (folder / "b").unlink()
        assert file.read() == noise(9000)[:5000] + b"more\n"
    with pytest.raises(PermissionError):
        (folder / "link").symlink_to("b")
    assert os.statvfs(folder).f_bfree == 510


def test_device_errors_reach_the_program(disk, folder):
    (folder / "a").write_bytes(noise(50_000))
    assert (folder / "a").read_bytes() == noise(50_000)
    with pytest.raises(OSError, match="No space"):
        (folder / "b").write_bytes(noise(3 * 2**20, 1))
    damage(disk.medium, noise(50_000)[20_000:20_020])
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        (folder / "a").read_bytes()


@pytest.mark.usefixtures("folder")  # to skip without FUSE
@pytest.mark.parametrize("read_only", [False, True])
def test_the_command_serves_until_it_is_stopped_or_unmounted(tmp_path, read_only):
    image, place = tmp_path / "disk.img", tmp_path / "mnt"
    stuckmem.create(image, size="256KiB").close()
    place.mkdir()
    command = [sys.executable, "-m", "stuckmem", "mount", "disk.img", "mnt"]
    command += ["--read-only"] * read_only
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1, text=True) as server:
        try:
            assert "Mounted" in server.stdout.readline()
            if read_only:
                with pytest.raises(OSError, match="Read-only"):
                    (place / "a").touch()
                subprocess.run(["fusermount3", "-u", place], check=True)
                server.wait(60)
            else:
                held = os.open(place / "a", os.O_CREAT | os.O_WRONLY)
                os.write(held, b"still open")
        finally:
            server.send_signal(signal.SIGTERM)
        assert (server.wait(), server.stderr.read()) == (0, "")
    assert not os.path.ismount(place)
    if not read_only:
        with suppress(OSError):
            os.close(held)
        with StuckFS(image) as files:
            assert files.readtext("a") == "still open"


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_collector_can_close_a_file_of_the_folder_in_any_thread(folder):
    for number in range(10):
        loop = [(folder / str(number)).open("wb", 0)]
        loop[0].write(b"forgotten")
        loop.append(loop)
        del loop
        shell('for turn in 1 2 3 4 5; do test -d "$1"; done', folder)
    gc.collect()
    assert [path.read_text() for path in folder.iterdir()] == ["forgotten"] * 10


@pytest.mark.usefixtures("folder")  # to skip without FUSE
@pytest.mark.parametrize("ending", ["pass", "os.kill(os.getpid(), 9)"])
def test_a_process_can_end_with_a_file_of_its_own_folder_open(tmp_path, ending):
    (place := tmp_path / "mnt").mkdir()
    program = (
        "import os, stuckmem, stuckmem.adapters.fuse as fuse\n"
        "mounted = fuse.mount(stuckmem.create(None, size='64k'), 'mnt')\n"
        f"file = open(mounted.__enter__() / 'a', 'w'); print('open', flush=True); {ending}"
    )
    command = [sys.executable, "-c", program]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=100)
    assert result.stdout == b"open\n"
    # From 3.13, Python says so when it cannot close a file at exit.
    assert not result.stderr or result.stderr.endswith(b"endpoint is not connected\n")
    for _ in range(200):  # after a kill it is fusermount that unmounts
        with suppress(OSError):
            os.listdir(place)
            break
        time.sleep(0.05)
    assert os.listdir(place) == []


@pytest.mark.usefixtures("folder")  # to skip without FUSE
def test_a_process_can_spawn_with_a_file_of_its_own_folder_open(tmp_path):
    (tmp_path / "mnt").mkdir()
    program = (
        "import os, stuckmem, stuckmem.adapters.fuse as fuse\n"
        "with fuse.mount(stuckmem.create(None, size='64k'), 'mnt') as folder:\n"
        "    with open(folder / 'a', 'wb', buffering=0) as file:\n"
        "        file.write(b'kept')\n"
        "        closing = [(os.POSIX_SPAWN_CLOSE, file.fileno())]\n"
        "        os.waitpid(os.posix_spawnp('true', ['true'], {}, file_actions=closing), 0)\n"
        "    print((folder / 'a').read_text())"
    )
    command = [sys.executable, "-c", program]
    assert subprocess.check_output(command, cwd=tmp_path, timeout=60) == b"kept\n"


def test_a_folder_in_use_is_refused(disk, folder):
    (folder / "a").touch()
    with pytest.raises(OSError, match="not empty"), mount(disk, folder):
        pass


def test_without_fuse_the_error_says_what_to_install(disk, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mfusepy", None)
    with pytest.raises(FuseUnavailable, match=r"stuckmem\[fuse\].*fuse3"), mount(disk, tmp_path):
        pass


@under_each_libfuse
def test_a_file_stays_usable_without_a_name_and_no_hidden_name_appears(folder):
    (folder / "d").mkdir()
    (folder / "config").write_text("old")
    with tempfile.TemporaryFile(dir=folder / "d", buffering=0) as file:
        (folder / "d").rmdir()
        inode = os.fstat(file.fileno()).st_ino
        file.write(noise(9000))
        file.truncate(5000)
        os.fchmod(file.fileno(), 0o640)
        os.utime(file.fileno(), (1, 2))
        os.fsync(file.fileno())
        found = os.fstat(file.fileno())
        assert (found.st_size, stat.S_IMODE(found.st_mode), found.st_mtime) == (5000, 0o640, 2)
        assert (found.st_nlink, found.st_ino) == (0, inode)
        assert inode != folder.stat().st_ino
        assert os.pread(file.fileno(), 9000, 0) == noise(9000)[:5000]
    with (folder / "config").open() as old:
        (folder / "new").write_text("newer")
        (folder / "new").rename(folder / "config")
        assert os.listdir(folder) == ["config"]
        assert (os.fstat(old.fileno()).st_size, old.read()) == (3, "old")
        assert (folder / "config").read_text() == "newer"


def reopened(file, flags):
    again = os.open(f"/dev/fd/{file}", flags)
    try:
        return os.write(again, b"again"), os.pread(again, 9, 0)
    finally:
        os.close(again)


def outcomes_of_calls_on(file, other):
    """What each call on a descriptor returns, or its error. `other` is a file with a name."""
    calls = {
        "fstatvfs": lambda: os.fstatvfs(file).f_bsize,
        "fpathconf": lambda: os.fpathconf(file, "PC_NAME_MAX"),
        "posix_fallocate": lambda: os.posix_fallocate(file, 0, 9000),
        "lseek": lambda: [os.lseek(file, 0, to) for to in (os.SEEK_END, os.SEEK_HOLE)],
        "getxattr": lambda: os.getxattr(file, "user.a"),
        "setxattr": lambda: os.setxattr(file, "user.a", b""),
        "listxattr": lambda: os.listxattr(file),
        "removexattr": lambda: os.removexattr(file, "user.a"),
        "FS_IOC_GETFLAGS": lambda: fcntl.ioctl(file, 0x80086601, bytes(8)),
        "select": lambda: [*map(len, select.select([file], [file], [file], 0))],
        "locks": lambda: [lock(file, fcntl.LOCK_EX) for lock in (fcntl.flock, fcntl.lockf)],
        "fchown": lambda: os.fchown(file, os.geteuid(), -1),
        "copy from": lambda: os.copy_file_range(file, other, 4, 0, 0),
        "copy to": lambda: os.copy_file_range(other, file, 4, 0, 4),
        "mmap": lambda: mmap.mmap(file, 0, access=mmap.ACCESS_COPY)[:9],
        "reopen": lambda: reopened(file, os.O_RDWR),
        "reopen and empty": lambda: reopened(file, os.O_RDWR | os.O_TRUNC),
        "read": lambda: os.pread(file, 9000, 0),
    }
    outcomes = {}
    for name, call in calls.items():
        try:
            outcomes[name] = call()
        except OSError as error:
            outcomes[name] = errno.errorcode[error.errno]
    return outcomes


@under_each_libfuse
def test_every_call_on_a_removed_file_does_what_it_does_on_a_named_one(place):
    stuckmem.create(image := place.parent / "disk.img", size="256KiB").close()
    with (
        mount(image, place),
        tempfile.TemporaryFile(dir=place, buffering=0) as removed,
        open(place / "named", "w+b", 0) as named,
        open(place / "other", "w+b", 0) as other,
    ):
        outcomes = []
        # The removed file goes first, since the kernel asks only once for what is not supported.
        for file in (removed, named):
            file.write(b"data")
            outcomes.append(outcomes_of_calls_on(file.fileno(), other.fileno()))
    assert outcomes[0] == outcomes[1]
    assert (outcomes[0]["lseek"], outcomes[0]["read"]) == ([9000, 9000], b"again")


@under_each_libfuse
@pytest.mark.parametrize("page_bytes", [pytest.param(16384, marks=pytest.mark.long), 65536])
def test_it_works_where_memory_pages_are_large(place, monkeypatch, page_bytes):
    """libfuse sizes its writes by `getpagesize`, and the kernel holds the relay to that size."""
    require_tools("cc")
    source, library = f"int getpagesize(void) {{ return {page_bytes}; }}", place.parent / "page.so"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-o", library, "-"]
    subprocess.run(compiler, input=source, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    with mount(stuckmem.create(None, size="4MiB"), place):
        (place / "a").write_bytes(noise(2 << 20))
        assert (place / "a").read_bytes() == noise(2 << 20)


@under_each_libfuse
def test_rename_flags_are_honoured_or_refused(folder):
    def rename(old, new, flags):
        libc = ctypes.CDLL(None, use_errno=True)
        failed = libc.renameat2(-100, bytes(folder / old), -100, bytes(folder / new), flags)
        return ctypes.get_errno() if failed else 0

    no_replace, exchange, whiteout = 1, 2, 4
    for name in "ab":
        (folder / name).write_text(name)
    assert rename("a", "b", no_replace) == errno.EEXIST
    assert rename("a", "b", exchange) == errno.EINVAL
    assert rename("a", "b", whiteout) in (errno.EINVAL, errno.EPERM)
    assert host_tree_of(folder) == {"a": b"a", "b": b"b"}
    has_flags = os.environ["FUSE_LIBRARY_NAME"] == "fuse3"
    assert rename("a", "c", no_replace) == (0 if has_flags else errno.EINVAL)
    assert sorted(os.listdir(folder)) == (["b", "c"] if has_flags else ["a", "b"])


@under_each_libfuse
def test_synchronous_writes_are_durable_when_they_return(disk, folder):
    with ExitStack() as files:
        for name, flag in {"sync": os.O_SYNC, "dsync": os.O_DSYNC, "plain": 0}.items():
            descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | flag)
            files.callback(os.close, descriptor)
            os.write(descriptor, b"written")
        with StuckFS(stuckmem.open(disk.medium.copy())) as after:
            stored = {name for name in after.listdir("/") if after.readbytes(name) == b"written"}
    assert stored == {"sync", "dsync"}


def test_a_rename_over_an_open_file_is_one_step(place):
    def save(files, notes):
        with mount(files.disk, place), open(place / "config"):
            os.rename(place / "new", place / "config")

    def before_or_after(files, notes):
        found = {name: files.readtext(name) for name in files.listdir("/")}
        assert found in ({"config": "old", "new": "new"}, {"config": "new"})

    files = StuckFS(stuckmem.create(None, size="256KiB"))
    files.writetext("config", "old")
    files.writetext("new", "new")
    assert check_power_cuts(files, save, before_or_after, tears="nothing") > 2


def test_rsync_cp_and_sqlite(folder, tmp_path):
    require_tools("rsync", "sqlite3")
    tree = make_host_tree(tmp_path / "tree")
    output = shell(
        'rsync -a "$1/" "$2/r"; cp -a "$2/r" "$2/c"; rsync -aci "$1/" "$2/c"; cd "$2";'
        "sqlite3 db 'create table t(x); insert into t values (7); vacuum; select x from t'",
        tree,
        folder,
    )
    assert output == "7\n"  # rsync lists any difference in content, permissions or time


def test_an_image_is_served_to_code_that_holds_the_gil(place):
    stuckmem.create(image := place.parent / "disk.img", size="1MiB").close()
    with mount(image, place):
        assert ctypes.PyDLL(None).mkdir(bytes(place / "made"), 0o755) == 0
        np.save(place / "a.npy", np.arange(10))
        assert np.load(place / "a.npy", mmap_mode="c").sum() == 45
        with pytest.raises(stuckmem.ImageError, match="in use"), mount(image, place / "made"):
            pass
    with StuckFS(image) as files:
        assert sorted(files.listdir("/")) == ["a.npy", "made"]


def test_numpy_can_save_on_a_shared_disk(folder):
    """`load` seeks with the GIL held, which stalls the folder, and then at once reads without."""
    np.save(folder / "a.npy", np.arange(10))
    assert np.load(folder / "a.npy").sum() == 45


@pytest.mark.long
def test_a_write_that_was_queued_and_then_failed_is_reported_by_close(folder):
    descriptor = os.open(folder / "big", os.O_WRONLY | os.O_CREAT)
    assert ctypes.PyDLL(None).write(descriptor, bytes(3 << 20), 3 << 20) == 3 << 20
    with pytest.raises(OSError, match="No space"):
        os.close(descriptor)


@pytest.mark.long
def test_a_deadlock_on_a_shared_disk_is_an_error_that_says_why(disk, place, capfd):
    with mount(disk, place):
        assert ctypes.PyDLL(None, use_errno=True).mkdir(bytes(place / "a"), 0o755) == -1
        assert ctypes.get_errno() == errno.EDEADLK
        assert "holds the GIL" in capfd.readouterr().err
        (place / "b").write_bytes(noise(9000))
        failures = []

        def use_the_folder_under_the_disks_lock(*_):
            try:
                failures or (place / "b").read_bytes()
            except OSError as error:
                failures.append(error.errno)

        disk.check(progress=use_the_folder_under_the_disks_lock)
        assert failures == [errno.EDEADLK]
        assert os.listdir(place) == ["b"]


@pytest.mark.parametrize("source", ["stuckmem.open('disk.img')", "'disk.img'"])
def test_a_forked_child_leaves_the_mount_alone(place, source):
    stuckmem.create(place.parent / "disk.img", size="256KiB").close()
    result = run_python(
        f"with mount({source}, 'mnt') as folder:\n"
        "    with open(folder / 'a', 'wb', 0) as file:\n"
        "        if not os.fork():\n"
        "            (folder / 'child').write_text('through the kernel'); sys.exit()\n"
        "        os.wait(); file.write(b'kept')\n"
        "    print(sorted(os.listdir(folder)), (folder / 'a').read_text())",
        place,
    )
    assert (result.stdout, result.stderr) == ("['a', 'child'] kept\n", "")
    with StuckFS(place.parent / "disk.img") as files:
        assert files.readtext("a") == "kept"


def test_a_killed_caller_leaves_no_mount_and_a_closed_image(place):
    stuckmem.create(image := place.parent / "disk.img", size="256KiB").close()
    run_python(
        "with mount('disk.img', 'mnt') as folder, open(folder / 'a', 'wb', 0) as file:\n"
        "    file.write(b'kept'); os.kill(os.getpid(), 9)",
        place,
    )
    wait_until_unmounted(place)
    with StuckFS(image) as files:
        assert files.readtext("a") == "kept"


def test_a_folder_whose_relay_dies_fails_until_the_block_ends(disk, place):
    with mount(disk, place):
        os.kill(child_of(os.getpid(), "fuse.relay"), signal.SIGKILL)
        with pytest.raises(OSError, match=r"not connected|abort"):
            (place / "a").touch()
        with pytest.raises(OSError, match="dead mount is in the way"), mount(disk, place):
            pass
    assert os.listdir(place) == []


@pytest.mark.parametrize(
    ("filesystem", "helper", "with_the_command"),
    [
        ("littlefs", "fuse.relay", False),
        ("littlefs", "fuse.relay", True),
        pytest.param("ext4", "fuse.relay", False, marks=pytest.mark.long),
        pytest.param("ext4", "fuse2fs", False, marks=pytest.mark.long),
    ],
)
def test_a_killed_helper_leaves_no_mount(place, monkeypatch, filesystem, helper, with_the_command):
    if filesystem == "ext4":
        require_tools("fuse2fs")
        monkeypatch.setenv("STUCKMEM_EXT4_DRIVER", "fuse2fs")
    stuckmem.create(image := place.parent / "disk.img", size="16MiB").close()
    command = [sys.executable, "-m", "stuckmem", "mount", image, place, "--fs", filesystem]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as server:
        try:
            assert "Mounted" in server.stdout.readline()
            victim = child_of(server.pid, helper)
            if with_the_command:
                server.send_signal(signal.SIGSTOP)  # so that it cannot clean up in between
            os.kill(victim, signal.SIGKILL)
            if not with_the_command:
                assert server.wait(60) == 1
                assert "has died" in server.stderr.read()
        finally:
            server.kill()
    wait_until_unmounted(place)
