"""The socket between a server and `LiveDevice`: one line of JSON each way, for each connection.

The socket has a name in Linux's abstract namespace, made from the image's device and inode. So
every path to the image finds it, and a killed server leaves no file behind. Such a socket has no
permissions. In their place, each side asks the kernel for the other's user id, and reads nothing
from another user.

A command may take any time, so the client waits for as long as the server's process works. When it
gives up it hangs up, and the server drops a command whose client has gone.
"""

import json
import logging
import os
import select
import socket
import struct
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from stuckmem import errors
from stuckmem.adapters.processes import cpu_ticks, is_suspended
from stuckmem.medium import forks

if TYPE_CHECKING:
    from stuckmem.adapters.control.commands import Commands

log = logging.getLogger("stuckmem.control")

_CREDENTIALS = struct.Struct("iI4x")
_REQUEST_BYTES = 4096
_REQUEST_SECONDS = 2.0
_LOOK_SECONDS = 0.25
_SUSPENDED_SECONDS = 1.0  # a tracer or a profiler stops a process for less
_IDLE_SECONDS = 30.0
_CONNECT_TIMEOUT = struct.pack("ll", 3, 0)  # a `timeval`
_ERRORS: dict[str, type[Exception]] = {
    kind.__name__: kind
    for kind in (ValueError, TypeError, errors.ConfigError, errors.ImageError, errors.CorruptData)
}


class NotServed(errors.ImageError):
    """No process is serving the image with the right to write."""


class _Peer(NamedTuple):
    process: int
    user: int


class Listener:
    """Runs the commands that arrive for a disk's image, from a thread, until it is closed.

    It does nothing for a disk that is read-only or in memory. If one disk has two servers, the
    first takes the commands.
    """

    def __init__(self, commands: "Commands") -> None:
        self._commands = commands
        self._socket: socket.socket | None = None
        image = commands.disk.medium.path
        if sys.platform != "linux" or image is None or commands.disk.read_only:
            return
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(_address(image))
            listener.listen()
        except OSError as error:
            listener.close()
            log.warning("`stuckmem age` and `cut` will not reach this server: %s", error.strerror)
            return
        listener.setblocking(True)
        self._socket = listener
        self._thread = threading.Thread(
            target=self._accept, args=(listener,), name="stuckmem-control", daemon=True
        )
        self._thread.start()
        forks.call_in_child(self._disown)

    def close(self) -> None:
        """Finish the command under way, and take no more."""
        if self._socket:
            self._socket.shutdown(socket.SHUT_RDWR)
            self._thread.join()
            self._disown()

    def _disown(self) -> None:
        """A forked child's copy would keep the name taken after this server has gone."""
        if self._socket:
            self._socket.close()
            self._socket = None

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):  # closing shuts the socket down
            while True:
                connection, _ = listener.accept()
                with connection, suppress(OSError):
                    if _peer(connection).user == os.geteuid():
                        self._answer(connection)

    def _answer(self, connection: socket.socket) -> None:
        connection.settimeout(_REQUEST_SECONDS)
        with connection.makefile("rb") as lines:
            line = lines.readline(_REQUEST_BYTES)
        if _has_event(connection, select.POLLHUP, 0):
            return
        try:
            name, arguments = json.loads(line)
            answer = {"result": self._commands.run(name, arguments)}
        except Exception as error:
            answer = {"error": type(error).__name__, "message": str(error)}
        connection.sendall(json.dumps(answer).encode() + b"\n")


def ask(image: str | os.PathLike[str], name: str, arguments: dict[str, Any]) -> Any:
    """Have the server of an image run a command. Returns its result, or raises its error."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.setblocking(True)  # whatever `socket.setdefaulttimeout` says
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, _CONNECT_TIMEOUT)
        try:
            connection.connect(_address(image))
        except BlockingIOError:  # its queue is full of clients that it has not accepted
            raise errors.ImageError(f"the server of {image} does not answer") from None
        except OSError as error:
            if isinstance(error, FileNotFoundError) and error.filename:
                raise NotServed(f"cannot open {image}: {error.strerror}") from None
            raise NotServed(f"{image} is not being served or mounted for writing") from None
        if _peer(connection).user != os.geteuid():
            raise NotServed(f"{image} is served by another user, who alone can control it")
        line = b""
        with suppress(ConnectionError), connection.makefile("rb") as lines:
            connection.sendall(json.dumps([name, arguments], default=_plain).encode() + b"\n")
            _await_answer(connection, image)
            line = lines.readline()
    if not line:
        raise errors.ImageError(f"the server of {image} stopped before it answered")
    answer = json.loads(line)
    if "error" in answer:
        raise _ERRORS.get(answer["error"], errors.StuckmemError)(answer["message"])
    return answer["result"]


def _await_answer(connection: socket.socket, image: str | os.PathLike[str]) -> None:
    """Wait until the answer begins. Raises `ImageError` if the server is not working on it."""
    process = _peer(connection).process
    server = f"the server of {image} (process {process})"
    work, idle, suspended = None, 0.0, 0.0
    # Time is counted in looks, so that none passes while this process is itself suspended.
    while not _has_event(connection, select.POLLIN, _LOOK_SECONDS):
        earlier_work, work = work, cpu_ticks(process)
        idle = idle + _LOOK_SECONDS if work == earlier_work else 0
        suspended = suspended + _LOOK_SECONDS if idle and is_suspended(process) else 0
        if suspended >= _SUSPENDED_SECONDS:
            raise errors.ImageError(
                f"{server} is suspended: resume it with `fg` or `kill -CONT {process}`"
            )
        if idle >= _IDLE_SECONDS:
            raise errors.ImageError(f"{server} does not answer, and has been idle for {idle:.0f} s")


def _has_event(connection: socket.socket, event: int, seconds: float) -> bool:
    poll = select.poll()
    poll.register(connection, event)
    return bool(poll.poll(1000 * seconds))


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's."""
    if not hasattr(value, "item"):
        raise TypeError(f"expected a number, not {value!r}")
    return value.item()


def _address(image: str | os.PathLike[str]) -> bytes:
    found = os.stat(image)
    return f"\0stuckmem-control/{found.st_dev}/{found.st_ino}".encode()


def _peer(connection: socket.socket) -> _Peer:
    """Who is at the other end, as the kernel knows it."""
    packed = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return _Peer(*_CREDENTIALS.unpack(packed))
