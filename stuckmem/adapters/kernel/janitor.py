"""Clean-up that happens even if this process is killed.

`with chore(...)` names something to undo, and undoes it when the block ends. Meanwhile a janitor
process, in a session of its own, holds the list of open chores. When its pipe from this process
closes, it does those that are left, newest first.

The janitor runs this file as a script, so the file imports only the standard library.
"""

import errno
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def kill_group(group: str) -> None:
    """End a process group that this process started."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(int(group), signal.SIGKILL)


def kill_marked(variable: str) -> None:
    """End the processes that inherited a unique `NAME=value`, even if they left their group."""
    wanted = os.fsencode(variable)
    for process in os.listdir("/proc") if os.path.isdir("/proc") else ():
        if process.isdigit():
            with suppress(OSError), open(f"/proc/{process}/environ", "rb") as file:
                if wanted in file.read().split(b"\0"):
                    os.kill(int(process), signal.SIGKILL)


def unmount(folder: str) -> None:
    """Detach the mount at a real path, even if it is busy. Its loop device then frees itself."""
    if folder in mount_points():
        fusermount = shutil.which("fusermount3") or "fusermount"
        tool = [fusermount, "-uz"] if os.geteuid() else ["umount", "--lazy", "-c"]
        subprocess.run([*tool, folder], capture_output=True, start_new_session=True)


def unmount_if_dead(folder: str) -> None:
    """Detach a FUSE mount that has lost its server, but not a live one that has taken its place."""
    try:
        os.statvfs(folder)  # unlike `stat`, it is never answered from a cache
    except OSError as error:
        if error.errno in (errno.ENOTCONN, errno.ECONNABORTED):
            unmount(folder)


def remove(folder: str) -> None:
    """Delete a scratch folder, unless something is still mounted in it."""
    if not any(f"{point}/".startswith(f"{folder}/") for point in mount_points()):
        shutil.rmtree(folder, ignore_errors=True)


_CHORES = {
    work.__name__: work for work in (kill_group, kill_marked, unmount, unmount_if_dead, remove)
}


class _Janitor:
    """This process's end of the pipe. The janitor lives only while a chore is open."""

    def __init__(self) -> None:
        self.pipe: int | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._open: set[int] = set()
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def add(self, name: str, argument: str) -> int:
        with self._lock:
            if self.pipe is None:
                reading, self.pipe = os.pipe()
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", __file__],
                    stdin=reading,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    cwd="/",
                    start_new_session=True,
                )
                os.close(reading)
            number = next(self._numbers)
            self._open.add(number)
            self._send(number, name, argument)
            return number

    def drop(self, number: int) -> None:
        with self._lock:
            self._send(number)
            self._open.remove(number)
            if not self._open and self._process and self.pipe is not None:
                self._process.kill()
                self._process.wait()
                os.close(self.pipe)
                self.pipe = None

    def _send(self, *message: int | str) -> None:
        assert self.pipe is not None
        with suppress(BrokenPipeError):  # without a janitor, the chores are still done here
            os.write(self.pipe, json.dumps(message).encode() + b"\n")


_janitor = _Janitor()


def _start_afresh() -> None:
    """A forked child must not hold the pipe open, or the janitor would miss the parent's death."""
    global _janitor
    if _janitor.pipe is not None:
        os.close(_janitor.pipe)
    _janitor = _Janitor()


os.register_at_fork(after_in_child=_start_afresh)


@contextmanager
def chore(name: str, argument: object) -> Iterator[None]:
    """Call this module's function `name` when the block ends, or when this process dies."""
    work, janitor = _CHORES[name], _janitor
    number = janitor.add(name, str(argument))
    try:
        yield
    finally:
        if janitor is _janitor:  # a forked child leaves its parent's mounts alone
            work(str(argument))
            janitor.drop(number)


@contextmanager
def scratch_folder() -> Iterator[str]:
    """The real path of a private temporary folder, which does not outlive this process."""
    folder = os.path.realpath(tempfile.mkdtemp(prefix="stuckmem-"))
    with chore("remove", folder):
        yield folder


def run_tool(*command: object) -> bytes:
    """Run a system tool and return what it prints, or raise `OSError` with that if it fails.

    Ctrl-C does not reach the tool. It inherits the janitor's pipe, so the janitor waits for it,
    and a `mount` that is under way cannot finish after the clean-up.
    """
    words = [str(word) for word in command]
    with subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        pass_fds=[] if _janitor.pipe is None else [_janitor.pipe],
        start_new_session=True,
    ) as tool:
        try:
            said = tool.communicate()[0]
        finally:
            tool.wait()
    if tool.returncode:
        reason = " ".join(said.decode(errors="replace").split())[:300]
        raise OSError(f"{os.path.basename(words[0])} failed: {reason or tool.returncode}")
    return said


def mount_points() -> list[str]:
    """Read from the kernel's table, since looking at a dead FUSE mount itself is an error."""
    try:
        with open("/proc/self/mounts", "rb") as table:
            points = [line.split(b" ")[1] for line in table]
    except FileNotFoundError:
        return []
    escape = re.compile(rb"\\([0-7]{3})")
    return [os.fsdecode(escape.sub(lambda code: bytes([int(code[1], 8)]), p)) for p in points]


def _serve() -> None:
    chores: dict[int, list[str]] = {}
    for line in sys.stdin:
        number, *work = json.loads(line)
        if work:
            chores[number] = work
        else:
            del chores[number]
    for name, argument in reversed(chores.values()):
        with suppress(OSError):
            _CHORES[name](argument)


if __name__ == "__main__":
    _serve()
