"""A folder with one of Linux's own file systems: by the kernel's driver, or else by `fuse2fs`."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stuckmem.adapters import kernel
from stuckmem.adapters.fuse.block_file import NAME, BlockFile
from stuckmem.adapters.fuse.sharing import relayed
from stuckmem.adapters.fuse.system import FuseUnavailable, Helper, cleanup
from stuckmem.adapters.kernel.janitor import chore, scratch_folder
from stuckmem.disk import Disk
from stuckmem.errors import ImageError

DRIVER_VARIABLE = "STUCKMEM_EXT4_DRIVER"

_START_SECONDS = 60
_UNREPAIRED = 4  # the least status of e2fsck that means failure


def choose_driver(filesystem: str) -> str:
    """Either "kernel" or "fuse2fs". Raises `FuseUnavailable` if neither can be used."""
    asked = os.environ.get(DRIVER_VARIABLE, "") if filesystem == "ext4" else "kernel"
    if asked not in ("", "kernel", "fuse2fs"):
        raise ValueError(f"{DRIVER_VARIABLE} must be kernel or fuse2fs, not {asked!r}")
    obstacle = f"{DRIVER_VARIABLE} asks for fuse2fs"
    if asked != "fuse2fs":
        if not (refusal := kernel.why_not_mountable(filesystem, needs_export=False)):
            return "kernel"
        if asked:
            raise FuseUnavailable(refusal)
        obstacle = refusal
    if not _tool("fuse2fs"):
        raise FuseUnavailable(f"{obstacle}, and fuse2fs is missing: try `apt install fuse2fs`")
    return "fuse2fs"


@contextmanager
def linux_folder(
    disk: Disk, folder: Path, filesystem: str, driver: str, *, read_only: bool, may_stall: bool
) -> Iterator[list[Helper]]:
    """Mount the disk's file system, after making it if the disk holds nothing.

    It gives the processes that the folder depends on.
    """
    with cleanup() as undo:
        export = Path(undo.enter_context(scratch_folder()), "export")
        export.mkdir()
        undo.enter_context(chore("unmount", export))
        operations = BlockFile(disk, read_only=read_only)
        cached = driver == "fuse2fs"  # it keeps only a few blocks itself, and reads them often
        relay = relayed(operations, export, read_only=read_only, may_stall=may_stall, cached=cached)
        helpers = [undo.enter_context(relay)]
        file = export / NAME
        if not disk.used:
            _format(disk, file, filesystem, driver)
        if driver == "fuse2fs":
            helpers.append(undo.enter_context(_fuse2fs(file, folder, read_only=read_only)))
        else:  # with `discard`, deleted files give their cells back
            options = ["ro" if read_only else "discard", "nodev", "nosuid"]
            try:
                undo.enter_context(kernel.mounted(file, folder, filesystem, options))
            except OSError as error:
                hint = "; after a crash, mount it once for writing" if read_only else ""
                raise ImageError(f"cannot mount {filesystem} ({error}){hint}") from None
        yield helpers


def _format(disk: Disk, file: Path, filesystem: str, driver: str) -> None:
    # Given extended attributes, `cp -p` sets permissions as an ACL, which fuse2fs 1.47.0 stores
    # but does not apply. Without them it calls chmod.
    options = ["-O", "^ext_attr"] if driver == "fuse2fs" else []
    try:
        kernel.make_filesystem(file, filesystem, disk.size, options)
    except BaseException:
        if disk.used and not disk._stopped:  # half a file system would be refused from then on
            disk.trim(0, disk.size)
        raise


@contextmanager
def _fuse2fs(file: Path, folder: Path, *, read_only: bool) -> Iterator[Helper]:
    if not read_only:
        _repair(file)
    # With `fakeroot`, files that root made under the kernel's driver can be used too.
    options = f"{'ro' if read_only else 'rw'},fakeroot"
    with tempfile.TemporaryFile() as messages, cleanup() as undo:
        undo.enter_context(chore("unmount", folder))
        process = subprocess.Popen(
            [_tool("fuse2fs") or "fuse2fs", file, folder, "-f", "-o", options],
            stdin=subprocess.DEVNULL,
            stdout=messages,
            stderr=messages,
            cwd="/",
            start_new_session=True,  # Ctrl-C is for this process to act on
        )
        undo.enter_context(chore("kill_group", process.pid))
        undo.callback(process.wait)
        undo.callback(process.terminate)  # it unmounts, and writes out what it holds
        deadline = time.monotonic() + _START_SECONDS
        while not os.path.ismount(folder):
            if process.poll() is not None or time.monotonic() > deadline:
                messages.seek(0)
                raise FuseUnavailable(f"fuse2fs would not mount {folder}: {_line(messages.read())}")
            time.sleep(0.005)
        yield process


def _repair(file: Path) -> None:
    """fuse2fs keeps no journal, so check a file system that was not unmounted cleanly."""
    command = [_tool("e2fsck") or "e2fsck", "-p", str(file)]
    checked = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if checked.returncode >= _UNREPAIRED:
        said = _line(checked.stdout + checked.stderr).replace(f"{file}: ", "")
        raise ImageError(f"the ext4 on this disk needs a repair by hand: e2fsck says {said}")


def _tool(name: str) -> str | None:
    """An ordinary user's PATH often lacks the sbin folders."""
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))


def _line(output: bytes) -> str:
    return " ".join(output.decode(errors="replace").split())[:300]
