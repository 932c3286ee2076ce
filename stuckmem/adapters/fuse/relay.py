"""A small program that holds the FUSE connection, and passes each request to its parent.

A process that held the connection itself could not die with one of its files open: closing the
file would wait for an answer from the dead, beyond the reach of any signal.

The parent can also stall, when its own C code uses the folder while it holds the GIL. The relay
finds that out by pinging a thread of the parent. It then accepts writes and closes on the
parent's behalf and queues them, and fails anything else with `EDEADLK`.
"""

import errno
import os
import pickle
import select
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections import deque
from contextlib import suppress
from typing import Any

from stuckmem.adapters.processes import is_asleep, is_suspended

LENGTH = struct.Struct("=Q")
"""Each message is its length and then a pickle. A ping's answer is one such number."""
WITHDRAWN = None
"""The message which says that the request before it has been failed, and is not to be served."""

_TICK_SECONDS = 0.2
_QUEUE_AFTER_SECONDS = 1.0
_FAIL_AFTER_SECONDS = 5.0
_QUEUE_BYTES = 256 << 20
_STALLED = (
    "stuckmem: {name} in {folder} failed, because the process that serves the folder is blocked: "
    "it uses the folder while it holds the GIL or the disk's lock. "
    "Use stuck_dir, or mount an image's path, to have another process serve it."
)


def framed(message: object) -> bytes:
    """A message as it is sent."""
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(data)) + data


def receive(link: socket.socket) -> Any:
    """Wait for the next message. Raises `EOFError` if the other side has gone."""
    return pickle.loads(_exactly(link, *LENGTH.unpack(_exactly(link, LENGTH.size))))


def _exactly(link: socket.socket, count: int) -> bytes:
    data = link.recv(count, socket.MSG_WAITALL)
    while len(data) < count:
        if not (more := link.recv(count - len(data), socket.MSG_WAITALL)):
            raise EOFError
        data += more
    return data


class Parent:
    """The link to the parent, on which no call blocks for longer than a tick."""

    def __init__(self, process: int, link: socket.socket, pings: socket.socket) -> None:
        self.process, self.link, self.pings = process, link, pings
        self.outbox = bytearray()
        self.gone = False
        self.leaving = False
        """The parent has asked for the folder to be unmounted."""
        self._inbox = bytearray()
        self._pinged_at: float | None = None
        self._work = b""
        self.worked_at = 0.0
        """When the serving threads were last known to have run, or to have had nothing to do."""

    def send(self, message: object) -> None:
        self.outbox += framed(message)
        self._push()

    def wait(self, *others: int) -> list[tuple[int, Any]]:
        """Wait a tick at most for news, or for another descriptor. Returns the new answers."""
        poll = select.poll()
        poll.register(self.link, select.POLLIN | (select.POLLOUT if self.outbox else 0))
        for descriptor in others if self.leaving else (self.pings.fileno(), *others):
            poll.register(descriptor, select.POLLIN)
        ready = dict(poll.poll(1000 * _TICK_SECONDS))
        if not ready:  # a forked child may keep the sockets of a dead parent open
            self.gone |= os.getppid() != self.process
        if self.pings.fileno() in ready:
            self._take_pong()
        self._push()
        return self._pull() if self.link.fileno() in ready else []

    def stalled_for(self) -> tuple[float, float]:
        """The seconds for which the parent has run no Python, and has done no serving."""
        now = time.monotonic()
        if is_suspended(self.process):  # which is no deadlock
            self._pinged_at, self.worked_at = self._pinged_at and now, now
        if self._pinged_at is None:
            self._pinged_at = now
            with suppress(OSError):
                self.pings.send(b"?")
        return now - self._pinged_at, now - self.worked_at

    def has_thread(self, thread: int) -> bool:
        return os.path.exists(f"/proc/{self.process}/task/{thread}")

    def _take_pong(self) -> None:
        """The answer to a ping is the CPU time of the serving threads."""
        try:
            work = self.pings.recv(LENGTH.size)
        except OSError:
            work = b""
        self.leaving, self._pinged_at = not work, None
        if work != self._work:
            self._work, self.worked_at = work, time.monotonic()

    def _push(self) -> None:
        try:
            while self.outbox:
                del self.outbox[: self.link.send(self.outbox, socket.MSG_DONTWAIT)]
        except BlockingIOError:
            pass
        except OSError:
            self.gone = True

    def _pull(self) -> list[tuple[int, Any]]:
        inbox, answers = self._inbox, []
        try:
            data = self.link.recv(120 << 10, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        self.gone |= not data
        inbox += data
        while len(inbox) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(inbox)[0]
            if len(inbox) < end:
                break
            answers.append(pickle.loads(inbox[LENGTH.size : end]))
            del inbox[:end]
        return answers


class Relay:
    """Passes requests to the parent in order, and answers for it while it is stalled."""

    def __init__(self, parent: Parent, folder: str, *, may_stall: bool) -> None:
        from stuckmem.adapters.fuse.libfuse import Connection

        self.connection = Connection(self._call)
        self._parent, self._folder, self._may_stall = parent, folder, may_stall
        self._answered_early: deque[int | None] = deque()
        """For each request that the parent has yet to answer: the handle to report a failure on."""
        self._late_errors: dict[int, int] = {}
        self._parents_handles: set[int] = set()
        self._synchronous: set[int] = set()

    def run(self) -> bool:
        """Serve until the parent leaves, or return False if the kernel ends the connection."""
        parent = self._parent
        while not (parent.gone or parent.leaving):
            self._settle(parent.wait(self.connection.descriptor))
            if not self.connection.serve_one():
                break
        while self._answered_early and not parent.gone:
            self._settle(parent.wait())
        return parent.gone or parent.leaving

    def _call(self, name: str, *arguments: Any) -> Any:
        handle = arguments[-1] if name in ("write", "flush", "fsync", "release") else None
        # A child of the parent closes the files that it inherits. That must not commit them.
        if name == "flush" and handle in self._parents_handles and not self._is_own_request():
            return 0
        try:
            result = self._ask(name, arguments, handle)
        finally:
            late_error = self._late_errors.pop(handle, 0) if handle is not None else 0
            if name == "release":
                self._parents_handles.discard(arguments[-1])
                self._synchronous.discard(arguments[-1])
        if late_error:
            raise OSError(late_error, os.strerror(late_error))
        if name in ("open", "reopen", "create") and self._may_stall:
            if self._is_own_request():
                self._parents_handles.add(result)
            if arguments[-1] & os.O_DSYNC:
                self._synchronous.add(result)
        return result

    def _ask(self, name: str, arguments: tuple[Any, ...], handle: int | None) -> Any:
        parent = self._parent
        can_queue = (
            name in ("flush", "release") or (name == "write" and handle not in self._synchronous)
        ) and len(parent.outbox) < _QUEUE_BYTES
        if not self._answered_early:
            parent.worked_at = time.monotonic()
        parent.send((name, arguments))
        asked_at, was_asleep = time.monotonic(), False
        check_at = asked_at + (0 if self._answered_early else _TICK_SECONDS)
        while not parent.gone:
            if self._may_stall and (now := time.monotonic()) >= check_at:
                check_at = now + _TICK_SECONDS
                # A stall may have ended just before this request, as when C code lets go of the
                # GIL to read. That wakes a thread of the parent. So the stall counts only once
                # the parent has been seen asleep with this request waiting, and a tick has passed.
                still_stalled = was_asleep or now - asked_at >= _FAIL_AFTER_SECONDS
                was_asleep = is_asleep(parent.process)
                stalled, idle = parent.stalled_for()
                # Serving waits for the disk's lock, which the requester itself may be holding.
                if idle >= _FAIL_AFTER_SECONDS and self._is_own_request():
                    stalled = idle
                # A write loses nothing by being queued, and a tick for each would be too slow.
                if not (still_stalled or (can_queue and name == "write")):
                    stalled = 0
                if can_queue and stalled >= _QUEUE_AFTER_SECONDS:
                    self._answered_early.append(handle)
                    return len(arguments[1]) if name == "write" else 0
                if stalled >= _FAIL_AFTER_SECONDS:
                    parent.send(WITHDRAWN)
                    self._answered_early.append(None)
                    _say(_STALLED.format(name=name, folder=self._folder))
                    raise OSError(errno.EDEADLK, os.strerror(errno.EDEADLK))
            for error_number, result in self._settle(parent.wait()):
                if error_number:
                    raise OSError(error_number, os.strerror(error_number))
                return result
        raise OSError(errno.ENOTCONN, os.strerror(errno.ENOTCONN))

    def _settle(self, answers: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
        """Take out the answers to requests that were answered early, and return the rest."""
        while answers and self._answered_early:
            handle, (error_number, _) = self._answered_early.popleft(), answers.pop(0)
            if error_number and handle is not None and handle not in self._late_errors:
                self._late_errors[handle] = error_number
                cause = os.strerror(error_number)
                _say(f"stuckmem: a queued write in {self._folder} failed: {cause}")
        return answers

    def _is_own_request(self) -> bool:
        return self._parent.has_thread(self.connection.requester)


def _say(message: str) -> None:
    with suppress(OSError):
        os.write(2, os.fsencode(message + "\n"))


def main(process: int, link_descriptor: int, pings_descriptor: int) -> None:
    """Mount, send the parent None or the reason for failing, serve, and unmount."""
    link, pings = socket.socket(fileno=link_descriptor), socket.socket(fileno=pings_descriptor)
    for end in (link, pings):
        end.set_inheritable(False)
        end.setblocking(True)
    folder, names, options, unmount, may_stall = receive(link)
    os.chdir("/")
    relay = Relay(Parent(process, link, pings), folder, may_stall=may_stall)
    with tempfile.TemporaryFile() as messages:
        standard_error = os.dup(2)
        os.dup2(messages.fileno(), 2)
        mounted = relay.connection.mount(folder, names, options)
        os.dup2(standard_error, 2)
        messages.seek(0)
        complaint = " ".join(messages.read().decode(errors="replace").split())
    with suppress(OSError):  # a parent that has died is noticed below
        link.sendall(framed(None if mounted else complaint or "no reason was given"))
    if mounted and relay.run():
        relay.connection.close()
        subprocess.run([*unmount, folder], capture_output=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
