"""The kernel's requests on a littlefs folder, in the form that `libfuse.Connection` calls."""

import errno
import os
import stat
import time
from contextlib import ExitStack
from itertools import count
from typing import Any

from stuckmem.files import File, Volume
from stuckmem.files.blocks import BLOCK_BYTES, NAME_BYTES
from stuckmem.files.names import path_error

# What `utimensat` takes in the place of nanoseconds, with no seconds.
_NOW, _OMIT = 2**30 - 1, 2**30 - 2
_RENAME_NOREPLACE = 1


class _OpenFiles(dict[int, File]):
    def __missing__(self, handle: int) -> File:
        raise OSError(errno.EIO, "The file was opened before the power was cut")


class Operations:
    """Everything belongs to the folder's owner. littlefs has no links and no devices."""

    _volume: Volume

    def __init__(self, owner: os.stat_result) -> None:
        self._owner = {"st_uid": owner.st_uid, "st_gid": owner.st_gid}
        self._files = _OpenFiles()
        self._flags: dict[int, int] = {}
        self._numbers = count(1)

    def getattr(self, path: str, fh: int | None) -> dict[str, Any]:
        if fh is None:
            entry = self._volume.find(path)
            is_dir, size, (modified_ns, mode) = entry.is_dir, entry.size, self._volume.stamp(entry)
        else:
            file = self._files[fh]
            is_dir, size, (modified_ns, mode) = False, file.size, file.stamp
        return {
            **self._owner,
            **dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), modified_ns or 0),
            "st_mode": (stat.S_IFDIR if is_dir else stat.S_IFREG) | mode,
            # For a folder, 1 tells `find` not to count on it.
            "st_nlink": 0 if fh is not None and file.removed else 1,
            "st_size": size,
            "st_blocks": -(-size // 512),
            "st_blksize": 16 * BLOCK_BYTES,
        }

    def readdir(self, path: str, fh: int) -> list[str]:
        return [".", "..", *(entry.name for entry in self._volume.entries(path))]

    def statfs(self, path: str) -> dict[str, int]:
        free = self._volume.free_bytes() // BLOCK_BYTES
        return {
            "f_bsize": BLOCK_BYTES,
            "f_frsize": BLOCK_BYTES,
            "f_blocks": self._volume.disk.size // BLOCK_BYTES,
            "f_bfree": free,
            "f_bavail": free,
            "f_namemax": NAME_BYTES,
        }

    def mkdir(self, path: str, mode: int) -> None:
        self._volume.make_folder(path, stat.S_IMODE(mode))

    def rmdir(self, path: str) -> None:
        self._volume.remove(path, folder=True)

    def unlink(self, path: str) -> None:
        self._volume.remove(path)

    def rename(self, old: str, new: str, flags: int) -> None:
        if flags & ~_RENAME_NOREPLACE:  # littlefs cannot exchange two names in one step
            raise path_error(errno.EINVAL, old)
        self._volume.rename(old, new, replace=not flags)

    def chmod(self, path: str, mode: int, fh: int | None) -> None:
        self._restamp(path, fh, mode=mode)

    def chown(self, path: str, uid: int, gid: int) -> None:
        """Owners are not stored. Refusing would fail `tar` and `cp -a` for root."""

    def utimens(self, path: str, times: tuple[int, int] | None, fh: int | None) -> None:
        modified = times[1] if times else _NOW
        if modified != _OMIT:
            self._restamp(path, fh, modified_ns=time.time_ns() if modified == _NOW else modified)

    def link(self, target: str, source: str) -> None:
        raise path_error(errno.EPERM, target)

    symlink = link

    def mknod(self, path: str, mode: int, device: int) -> None:
        raise path_error(errno.EPERM, path)

    def create(self, path: str, mode: int, flags: int) -> int:
        file = self._volume.open(path, flags | os.O_CREAT, stat.S_IMODE(mode), posix=True)
        return self._new_handle(file, flags)

    def open(self, path: str, flags: int) -> int:
        return self._new_handle(self._volume.open(path, flags, posix=True), flags)

    def reopen(self, fh: int, flags: int) -> int:
        file = self._files[fh]
        if flags & os.O_TRUNC:
            file.truncate(0)
        return self._new_handle(file.reopen(writable=flags & os.O_ACCMODE != os.O_RDONLY), flags)

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        return self._files[fh].read(offset, size)

    def write(self, path: str, data: bytes, offset: int, fh: int) -> int:
        self._files[fh].write(None if self._flags[fh] & os.O_APPEND else offset, data)
        self._commit_if_synchronous(fh)
        return len(data)

    def truncate(self, path: str, length: int, fh: int | None) -> None:
        if fh is not None:
            self._files[fh].truncate(length)
            self._commit_if_synchronous(fh)
            return
        # A file that is open for writing is committed with its other writes.
        shared = any(
            file.path == path and file.writable and not file.removed
            for file in self._files.values()
        )
        file = self._volume.open(path, os.O_WRONLY, posix=True)
        try:
            file.truncate(length)
        finally:
            file.close(commit=not shared)

    def flush(self, path: str, fh: int) -> None:
        if (file := self._files[fh]).worth_committing:
            file.commit()

    def fsync(self, path: str, datasync: int, fh: int) -> None:
        self._files[fh].commit()

    def release(self, path: str, fh: int) -> None:
        del self._flags[fh]
        if file := self._files.pop(fh, None):
            file.close()

    def attach(self, volume: Volume) -> None:
        """Serve this volume's files from here on."""
        self._volume = volume

    def detach(self) -> None:
        """Close what programs still hold, when the folder is unmounted or its disk is replaced."""
        with ExitStack() as closing:
            while self._files:
                closing.callback(self._files.popitem()[1].close)

    def _new_handle(self, file: File, flags: int) -> int:
        number = next(self._numbers)
        self._files[number], self._flags[number] = file, flags
        return number

    def _commit_if_synchronous(self, fh: int) -> None:
        # The kernel sends no fsync after a direct write, so these flags are ours to honour.
        if self._flags[fh] & (os.O_SYNC | os.O_DSYNC):
            self._files[fh].commit()

    def _restamp(self, path: str, fh: int | None, **change: int) -> None:
        if fh is None:
            self._volume.restamp(path, **change)
        else:
            self._files[fh].restamp(**change)
