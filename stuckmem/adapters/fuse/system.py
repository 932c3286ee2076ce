"""What a mount needs from the machine: FUSE itself, and helper processes."""

import atexit
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from stuckmem.errors import StuckmemError

Helper = subprocess.Popen[bytes]
"""A process that a mount depends on."""

_SYSTEM_HINT = "install your system's FUSE, such as with `apt install fuse3`"


class FuseUnavailable(StuckmemError):
    """FUSE is missing or not allowed here. The message says what to install."""


def require_fuse() -> None:
    """Raise `FuseUnavailable`, with the remedy, unless this user can mount through FUSE."""
    try:
        importlib.import_module("mfusepy")
    except ImportError:
        raise FuseUnavailable(
            f"mounting needs FUSE: run `pip install 'stuckmem[fuse]'`, and {_SYSTEM_HINT}"
        ) from None
    except OSError:
        raise FuseUnavailable(f"mounting needs libfuse: {_SYSTEM_HINT}") from None
    unmount_command()
    if sys.platform != "linux":
        return
    if not os.path.exists("/dev/fuse"):
        raise FuseUnavailable(
            "mounting needs /dev/fuse: run `modprobe fuse`, or start the container with "
            "`--device /dev/fuse --cap-add SYS_ADMIN`"
        )
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        raise FuseUnavailable("mounting needs /dev/fuse, which this user may not read and write")


def unmount_command() -> list[str]:
    """A command that unmounts a folder even while programs have files open in it."""
    if sys.platform != "linux":
        return ["umount", "-f"]
    if tool := shutil.which("fusermount3") or shutil.which("fusermount"):
        return [tool, "-u", "-z"]
    raise FuseUnavailable(f"mounting needs fusermount3: {_SYSTEM_HINT}")


def start_helper(module: str, *descriptors: int) -> Helper:
    """Run a module with this process's import path. Its arguments: our id, and the descriptors."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, (os.getpid(), *descriptors))],
        env={**os.environ, "PYTHONPATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        pass_fds=descriptors,
        start_new_session=True,  # Ctrl-C is for this process to act on
    )


@contextmanager
def cleanup() -> Iterator[ExitStack]:
    """An `ExitStack` that also unwinds when the interpreter exits, but never in a forked child."""
    stack, owner, getpid, unregister = ExitStack(), os.getpid(), os.getpid, atexit.unregister

    def unwind() -> None:  # uses no globals, which are gone late in the interpreter's exit
        unregister(unwind)
        if getpid() == owner:
            stack.close()

    atexit.register(unwind)
    try:
        yield stack
    finally:
        unwind()
