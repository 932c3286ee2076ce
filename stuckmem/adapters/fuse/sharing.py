"""Running the relay, and answering it from threads of this process."""

import errno
import logging
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from stuckmem.adapters.fuse.relay import LENGTH, WITHDRAWN, framed, receive
from stuckmem.adapters.fuse.system import (
    FuseUnavailable,
    Helper,
    cleanup,
    start_helper,
    unmount_command,
)
from stuckmem.adapters.kernel.janitor import chore
from stuckmem.files.callbacks import undisturbed

log = logging.getLogger("stuckmem.fuse")

_REQUESTS = (
    *("getattr", "readdir", "statfs", "chmod", "chown", "utimens", "truncate"),
    *("mkdir", "rmdir", "unlink", "rename", "link", "symlink", "mknod"),
    *("create", "open", "read", "write", "fallocate", "flush", "fsync", "release"),
)
_OPTIONS = {"fsname": "stuckmem", "default_permissions": True}
# The page cache would hide read errors, and the same files may be changing through a `StuckFS`.
_UNCACHED = {"direct_io": True, "attr_timeout": 0, "entry_timeout": 0}


@contextmanager
def relayed(
    operations: object,
    folder: Path,
    *,
    read_only: bool,
    may_stall: bool,
    guard: AbstractContextManager[object] | None = None,
    cached: bool = False,
) -> Iterator[Helper]:
    """Mount a folder whose requests go to the methods of `operations` that are named after them.

    Each runs while `guard` is held. `may_stall` says that this process runs a user's code, which
    may use the folder while it holds the GIL. `cached` lets the kernel keep what it reads.
    It gives the relay's process.
    """
    names = [name for name in _REQUESTS if hasattr(operations, name)]
    options = _OPTIONS | {"ro": read_only} | ({} if cached else _UNCACHED)
    with cleanup() as undo:
        undo.enter_context(chore("unmount_if_dead", folder))  # a relay that dies cannot unmount
        link, far_link = map(undo.enter_context, socket.socketpair())
        pings, far_pings = map(undo.enter_context, socket.socketpair())
        for end in (link, pings):
            end.setblocking(True)  # whatever `socket.setdefaulttimeout` says
        link.sendall(framed((str(folder), names, options, unmount_command(), may_stall)))
        with far_link, far_pings:
            relay = start_helper(
                "stuckmem.adapters.fuse.relay", far_link.fileno(), far_pings.fileno()
            )
        server = _Server(operations, guard or nullcontext(), link, pings)
        undo.callback(server.stop, relay)
        try:
            complaint = receive(link)
        except (EOFError, OSError):
            complaint = "its helper process failed"
        if complaint:
            raise FuseUnavailable(
                f"FUSE would not mount {folder} ({complaint}): this user needs write access to "
                "the folder and to /dev/fuse, and a container needs SYS_ADMIN"
            )
        server.start(may_stall)
        yield relay


class _Server:
    """The threads that answer the relay's requests and pings."""

    def __init__(
        self,
        operations: object,
        guard: AbstractContextManager[object],
        link: socket.socket,
        pings: socket.socket,
    ) -> None:
        self._guard = guard
        self._operations, self._link, self._pings = operations, link, pings
        self._turn = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._clocks: list[int] = []

    def start(self, may_stall: bool) -> None:
        """Start serving.

        Beside a user's code, two threads take turns, since the garbage collector may stop one to
        close a file in this folder. Otherwise one is faster, because each request wakes them all.
        """
        works = (self._serve, self._serve, self._answer_pings) if may_stall else (self._serve,)
        for work in works:
            thread = threading.Thread(target=work, name="stuckmem-fuse", daemon=True)
            thread.start()
            self._threads.append(thread)

    def stop(self, relay: Helper) -> None:
        """Have the relay unmount. Files that are still open in the folder fail from here on."""
        for end in (self._pings,) if self._threads else (self._pings, self._link):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        relay.wait()
        for thread in self._threads:
            thread.join()

    def _answer_pings(self) -> None:
        """Show the relay that Python still runs here, and whether the serving threads do."""
        with suppress(OSError):
            while self._pings.recv(1):
                work = 0
                with suppress(OSError):  # the threads have ended
                    work = sum(map(time.clock_gettime_ns, self._clocks)) or time.monotonic_ns()
                self._pings.sendall(LENGTH.pack(work))

    def _serve(self) -> None:
        if hasattr(time, "pthread_getcpuclockid"):
            self._clocks.append(time.pthread_getcpuclockid(threading.get_ident()))
        requests = select.poll()
        requests.register(self._link, select.POLLIN)
        with suppress(EOFError, OSError):
            while requests.poll():
                with undisturbed(), self._turn:
                    self._serve_waiting(requests)

    def _serve_waiting(self, requests: "select.poll") -> None:
        """Serve each request, after looking one message ahead to see if it was withdrawn."""
        waiting: deque[Any] = deque()
        while waiting or requests.poll(0):
            request = waiting.popleft() if waiting else receive(self._link)
            if request is WITHDRAWN:  # too late: it was being served
                continue
            if requests.poll(0):
                waiting.append(receive(self._link))
            withdrawn = waiting and waiting[0] is WITHDRAWN
            answer = (errno.EDEADLK, None) if withdrawn else self._answer(*request)
            self._link.sendall(framed(answer))

    def _answer(self, name: str, arguments: tuple[object, ...]) -> tuple[int, object]:
        try:
            with self._guard:
                return 0, getattr(self._operations, name)(*arguments)
        except OSError as error:
            return error.errno or errno.EIO, None
        except Exception as error:  # such as a disk that was closed under the mount
            log.warning("%s failed: %r", name, error)
            return errno.EIO, None
