"""The relay's request loop: libfuse 2 or 3 under mfusepy, with the same behaviour from both.

libfuse's path-based interface cannot express a file that is open but has no name. By default it
renames such a file to `.fuse_hidden...`, which splits a rename over an open file into two steps.
With `hard_remove` it does not, but then fails every request on that file, for lack of a path.

So this module sets `hard_remove` and reads the kernel's requests itself. It readdresses a request
on an open file to the root folder, which always has a path, and names the file by its handle.
The layouts and numbers below are the kernel's stable ABI, from `<linux/fuse.h>`.

To do so it uses private parts of mfusepy, which is why pyproject.toml bounds its version.
"""

import ctypes
import errno
import os
import resource
import signal
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p
from types import SimpleNamespace
from typing import Any

import mfusepy

_GETATTR, _SETATTR, _OPEN, _READ, _WRITE, _RELEASE, _FSYNC, _FLUSH = 3, 4, 14, 15, 16, 18, 20, 25
_STATFS, _FSYNCDIR, _CREATE, _IOCTL, _POLL, _FALLOCATE = 17, 30, 35, 39, 40, 43
_RENAME2, _LSEEK, _STATX = 45, 46, 52
_XATTRS, _COPY_FILE_RANGE = (21, 22, 23, 24), (47, 53)
_NEED_NO_PATH = {
    *(_READ, _WRITE, _FSYNC, _FLUSH, _FALLOCATE, _STATFS),
    # These have no callback. libfuse says so only once it has a path, and the kernel then either
    # does without them or gives the program the usual error.
    *(_FSYNCDIR, _IOCTL, _POLL, _LSEEK, _STATX, *_XATTRS, *_COPY_FILE_RANGE),
}
_ROOT = 1
_HAS_HANDLE = {_GETATTR: 1 << 0, _SETATTR: 1 << 6}  # FUSE_GETATTR_FH and FATTR_FH

_HEADER = struct.Struct("=4xI8xQ8xI4x")  # opcode, node, thread
_U32, _U64, _ERROR = struct.Struct("=I"), struct.Struct("=Q"), struct.Struct("=4xi")
_NODE_AT, _BODY_AT, _REPLY_BODY_AT, _REPLY_INODE_AT, _OPEN_OUT_BYTES = 16, 40, 16, 32, 16
_TARGET_NODE_AT = _BODY_AT + 16  # of `copy_file_range`
# The largest write that libfuse negotiates, and its header. The kernel refuses a smaller buffer.
_REQUEST_BYTES = 256 * resource.getpagesize() + 4096

_library = mfusepy._libfuse
_VERSION: int = mfusepy.fuse_version_major


class _Buffer(ctypes.Structure):
    """`struct fuse_buf`, with room for the fields that newer versions append."""

    _fields_ = (("size", c_size_t), ("flags", c_int), ("mem", c_void_p), ("rest", c_void_p * 8))


class _Arguments(ctypes.Structure):
    """`struct fuse_args`."""

    _fields_ = (("argc", c_int), ("argv", c_void_p), ("allocated", c_int))


class Connection:
    """A mounted folder. Each `serve_one` passes one request to `call(name, *arguments)`.

    The names and arguments are mfusepy's, with these changes: `getattr`, `chmod`, `utimens` and
    `truncate` end with a handle, which stands for the path unless it is None. `rename` ends with
    the flags of `renameat2`. `reopen(handle, flags)` is `open` for a file that has no name.
    """

    descriptor: int
    """Readable when a request is waiting."""
    requester = 0
    """The id of the thread that made the request being served."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call
        self._request = ctypes.create_string_buffer(_REQUEST_BYTES)
        self._handles: defaultdict[int, list[int]] = defaultdict(list)
        self._handle: int | None = None
        self._reopened: set[int] = set()
        self._rename_flags = 0
        self._replies_out, self._replies_in = os.pipe()

    def mount(self, folder: str, names: Iterable[str], options: dict[str, Any]) -> bool:
        """Mount the folder. If that fails, libfuse has printed why on standard error."""
        callbacks = {name: self._callback(name) for name in names}
        options = {**options, "hard_remove": True}
        if _VERSION == 2:  # what libfuse 3 always does
            options |= {"atomic_o_trunc": True, "big_writes": True}
        self._operations = SimpleNamespace(use_ns=True, flag_utime_omit_ok=1, **callbacks)
        mfusepy.fuse_main_real = self._set_up  # in the place of libfuse's own loop
        try:
            binding = mfusepy.FUSE(self._operations, folder, foreground=True, **options)
        except RuntimeError:
            return False
        binding.operations = self._operations  # mfusepy takes the mount for finished
        for number in (signal.SIGHUP, signal.SIGTERM):  # libfuse 2 has claimed them for its loop
            signal.signal(number, signal.SIG_DFL)
        self.descriptor = os.dup(self._libfuse_descriptor)
        os.set_blocking(self.descriptor, False)
        return True

    def close(self) -> None:
        """Fail every request from here on. The folder still has to be unmounted."""
        os.close(self.descriptor)
        os.close(self._libfuse_descriptor)

    def serve_one(self) -> bool:
        """Serve a request, if one is waiting. False once the kernel has ended the connection."""
        request = self._request
        try:
            self._length = os.readv(self.descriptor, [request])
        except (BlockingIOError, FileNotFoundError):  # none is waiting, or it was interrupted
            return True
        except OSError as error:
            if error.errno in (errno.ENODEV, errno.ECONNABORTED):
                return False
            raise
        opcode, node, self.requester = _HEADER.unpack_from(request)
        self._handle = None
        self._rename_flags = self._field(_U32, 8) if opcode == _RENAME2 else 0
        if opcode in (_OPEN, _CREATE):
            self._serve_open(opcode, node)
        elif opcode in (_GETATTR, _SETATTR) and node in self._handles:
            self._serve_attributes(opcode, node)
        elif opcode == _RELEASE:
            self._serve_release(node)
        else:
            if opcode in _NEED_NO_PATH:
                _U64.pack_into(request, _NODE_AT, _ROOT)
            if opcode in _COPY_FILE_RANGE:
                _U64.pack_into(request, _TARGET_NODE_AT, _ROOT)
            self._process()
        return True

    def _serve_open(self, opcode: int, node: int) -> None:
        """Note which node the new handle belongs to, since `fstat` names only the node."""
        reply = self._captured_reply()
        if node in self._handles and _found_no_path(reply):  # as through /dev/fd
            self._handle = self._handles[node][-1]
            _U64.pack_into(self._request, _NODE_AT, _ROOT)
            reply = self._captured_reply()
        if not _ERROR.unpack_from(reply)[0]:
            if opcode == _CREATE:
                (node,) = _U64.unpack_from(reply, _REPLY_BODY_AT)
            (handle,) = _U64.unpack_from(reply, len(reply) - _OPEN_OUT_BYTES)
            self._handles[node].append(handle)
            if self._handle is not None:
                self._reopened.add(handle)
        self._send(reply)

    def _serve_release(self, node: int) -> None:
        handle = self._field(_U64, 0)
        self._handles[node].remove(handle)
        if not self._handles[node]:
            del self._handles[node]
        if handle in self._reopened:  # libfuse counted it as the root's, and asserts its counts
            self._reopened.remove(handle)
            _U64.pack_into(self._request, _NODE_AT, _ROOT)
        self._process()

    def _serve_attributes(self, opcode: int, node: int) -> None:
        """Serve a request on an open file by its path or, if that is gone, by a handle."""
        if self._field(_U32, 0) & _HAS_HANDLE[opcode]:
            self._handle = self._field(_U64, 8)
        else:
            reply = self._captured_reply()
            if not _found_no_path(reply):
                return self._send(reply)
            self._handle = self._handles[node][-1]
        _U64.pack_into(self._request, _NODE_AT, _ROOT)
        reply = self._captured_reply()
        if not _ERROR.unpack_from(reply)[0]:
            _U64.pack_into(reply, _REPLY_INODE_AT, node)  # libfuse gave the root's number
        return self._send(reply)

    def _captured_reply(self) -> bytearray:
        """Process the request, and return the reply that libfuse meant for the kernel."""
        os.dup2(self._replies_in, self._libfuse_descriptor, inheritable=False)
        self._process()
        os.dup2(self.descriptor, self._libfuse_descriptor, inheritable=False)
        return bytearray(os.read(self._replies_out, 4096))

    def _send(self, reply: bytearray) -> None:
        with suppress(OSError):  # the request was interrupted, or the folder unmounted
            os.write(self.descriptor, reply)

    def _field(self, kind: struct.Struct, offset: int) -> int:
        return int(kind.unpack_from(self._request, _BODY_AT + offset)[0])

    def _callback(self, name: str) -> Callable[..., Any]:
        call = self._call
        if name == "getattr":
            return lambda path, _=None: call(name, path, self._handle)
        if name in ("chmod", "utimens", "truncate"):
            return lambda path, value, _=None: call(name, path, value, self._handle)
        if name == "open":
            return lambda path, flags: (
                call(name, path, flags)
                if self._handle is None
                else call("reopen", self._handle, flags)
            )
        if name == "rename":
            return lambda old, new: call(name, old, new, self._rename_flags)
        return lambda *arguments: call(name, *arguments)

    def _process(self) -> None:
        if _VERSION == 2:
            length = c_size_t(self._length)
            _library.fuse_session_process(self._session, self._request, length, self._channel)
        else:
            buffer = _Buffer(self._length, 0, ctypes.addressof(self._request))
            _library.fuse_session_process_buf(self._session, byref(buffer))

    def _set_up(self, argc: int, argv: Any, table: Any, size: int, _: None) -> int:
        """Do what `fuse_main_real` does before its loop. Returns 0 if the folder is mounted."""
        self._table = table  # libfuse keeps pointers to the callbacks in it
        if _VERSION == 2:
            unused = byref(c_char_p()), byref(c_int())
            fuse = _pointer("fuse_setup", argc, argv, table, c_size_t(size), *unused, None)
            if not fuse:
                return 1
            self._session = _pointer("fuse_get_session", fuse)
            self._channel = _pointer("fuse_session_next_chan", self._session, None)
            self._libfuse_descriptor: int = _library.fuse_chan_fd(self._channel)
            return 0
        program, *_flags, option, options, folder = argv
        kept = (c_char_p * 4)(program, option, options, None)
        arguments = _Arguments(3, ctypes.addressof(kept), 0)
        fuse = _pointer("fuse_new_31", byref(arguments), table, c_size_t(size), None)
        if not fuse or _library.fuse_mount(fuse, folder):
            return 1
        self._session = _pointer("fuse_get_session", fuse)
        self._libfuse_descriptor = _library.fuse_session_fd(self._session)
        return 0


def _found_no_path(reply: bytearray) -> bool:
    return -_ERROR.unpack_from(reply)[0] in (errno.ENOENT, errno.ESTALE)


def _pointer(name: str, *arguments: object) -> c_void_p:
    """Call a function of libfuse that returns a pointer."""
    function = getattr(_library, name)
    function.restype = c_void_p
    return c_void_p(function(*arguments))
