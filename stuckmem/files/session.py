"""The one littlefs mount of a disk that all its users share, and the rules for calling into it."""

import errno
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from weakref import WeakValueDictionary

from littlefs import LFSFile, LFSFilesystem, LittleFSError, lfs

from stuckmem.disk import Disk
from stuckmem.errors import CorruptData, ImageError, Outage, PowerLoss, WornOut
from stuckmem.files.blocks import BLOCK_BYTES, Blocks
from stuckmem.files.callbacks import undisturbed
from stuckmem.files.damage import with_culprit
from stuckmem.files.lookups import Lookups
from stuckmem.files.names import path_error
from stuckmem.files.node import Node
from stuckmem.files.room import Room
from stuckmem.files.sweep import sweep
from stuckmem.medium import forks

_Code = LittleFSError.Error
_REFUSALS = {
    _Code.LFS_ERR_NOENT: errno.ENOENT,
    _Code.LFS_ERR_EXIST: errno.EEXIST,
    _Code.LFS_ERR_NOTDIR: errno.ENOTDIR,
    _Code.LFS_ERR_ISDIR: errno.EISDIR,
    _Code.LFS_ERR_NOTEMPTY: errno.ENOTEMPTY,
}
"""Errors that littlefs gives before it changes anything, so that the mount stays sound."""
# Names are checked before littlefs sees them, so "too long" means that the folder has no room.
_FULL = (_Code.LFS_ERR_NOSPC, _Code.LFS_ERR_NAMETOOLONG)

_LEAST_SWEPT_BLOCKS = 64
_QUICKLY_READ_BLOCKS = 4096


class Session:
    """A mount that is dropped after any failure, and made again by the next call.

    After a failure littlefs's state in memory cannot be trusted, and using it can abort the
    process. Dropping it loses nothing, because littlefs holds no changes between calls.
    """

    def __init__(self, disk: Disk) -> None:
        self.disk = disk
        self.writable = False
        self.users = 0
        self.inherited = False
        """This process is a forked child of the one that opened the files."""
        self.nodes: dict[str, Node] = {}
        """The open files, by path."""
        self.folder_times: dict[str, int] = {}
        """Modification times of folders that are not stored yet, by path."""
        self.untrimmed = 0
        """About how many blocks littlefs has freed since the last sweep."""
        self.writer: LFSFile | None = None
        """The handle of a commit under way. littlefs points to it, so it must outlive the mount."""
        self.run_signal_handlers: Callable[[], None] = lambda: None
        """Inside `exclusive`, handles the signals that it has held back so far."""
        self.blocks = Blocks(disk, writable=False)
        self.lookups = Lookups(self.blocks)
        self.room = Room(disk, self._count_free)
        self._sweep_at = _LEAST_SWEPT_BLOCKS
        self._lock = threading.RLock()
        self._entered = False
        self._mounted: LFSFilesystem | None = None
        forks.call_in_child(self._disown)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep out other threads, signal handlers and finalizers. It may be nested."""
        if self.inherited:  # checked first, since the lock's holder may not exist in a child
            raise forks.inherited_error("the file system")
        with self._lock:
            if self._entered:
                yield
                return
            with undisturbed() as self.run_signal_handlers:
                self._entered = True
                try:
                    yield
                finally:
                    self._entered = False

    @contextmanager
    def call(
        self, path: str, *, freeing: bool = False, reader: Node | None = None
    ) -> Iterator[LFSFilesystem]:
        """Give the mount, raise its errors as `OSError`s on `path`, and flush what it commits.

        `freeing` lets the call use the disk's reserve. A call that only reads one file names it
        as `reader`: damage then spoils that file's handle alone, and the mount is kept.
        """
        with self.exclusive():
            if self.disk.closed:
                self.close()
                raise ValueError("the disk under this file system is closed")
            if self._mounted and isinstance(self.blocks.worn_out, Outage):
                self.unmount()  # the fault may have ended, so try to mount for writing again
            mounted = self._mounted or self._mount()
            blocks, refusal = self.blocks, None
            blocks.begin(freeing=freeing)
            try:
                try:
                    yield mounted
                except LittleFSError as error:
                    if error.code not in _REFUSALS:
                        raise
                    refusal = path_error(_REFUSALS[_Code(error.code)], path)
                blocks.finish()
            except BaseException as error:
                failure = blocks.failure or _as_os_error(error, path)
                if reader and isinstance(failure, CorruptData):
                    blocks.failure = None
                    reader.close_reader(mounted)
                else:
                    self.untrimmed += len(blocks.allocated)
                    self.unmount()
                raise failure from None
            self.room.note_erased(len(blocks.allocated))
            if refusal:
                raise refusal

    def change(
        self,
        path: str,
        work: Callable[[LFSFilesystem], object],
        is_done: Callable[[LFSFilesystem], bool],
        *,
        freeing: bool = False,
    ) -> bool:
        """Make a change that raises for space, damage or an outage only if it had no effect.

        A change is several writes, and the disk may refuse one after the one that decides. So
        after such a failure `is_done` looks at what was stored. Returns whether all of `work` ran.
        """
        with self.exclusive():
            for in_place in (False, True) if freeing else (False,):
                try:
                    if in_place:
                        self.unmount()
                        self._mount(in_place=True)
                    with self.call(path, freeing=freeing) as mounted:
                        work(mounted)
                    return True
                except OSError as error:
                    if not is_curable(error):
                        raise
                    failure = error
                finally:
                    if in_place:
                        self.unmount()
                with suppress(WornOut, Outage, CorruptData, FileNotFoundError):
                    self.disk.flush()
                    with self.call(path) as mounted:
                        done = is_done(mounted)
                    if done:
                        return False
            if isinstance(failure, CorruptData):
                raise with_culprit(failure, self.disk, path) from None
            raise failure

    def close_reader(self, node: Node) -> None:
        """Close a node's littlefs handle, before its file changes or its last user leaves."""
        if self._mounted:
            node.close_reader(self._mounted)

    def unmount(self) -> None:
        """Drop the mount. A failed writer is not closed, since that could abort: 4 KiB leak."""
        for node in self.nodes.values():
            with suppress(LittleFSError):
                self.close_reader(node)
        if self._mounted:
            lfs.unmount(self._mounted)
        self._mounted = self.writer = None
        self.room.forget()

    def lose(self, node: Node, cause: OSError) -> None:
        """Drop a file's uncommitted changes, and make its handles raise `cause`."""
        self.close_reader(node)
        node.reset(node.stored_size)
        node.loss = cause
        self.nodes.pop(node.path, None)

    def sweep_if_due(self, *, closing: bool = False) -> None:
        """Trim freed blocks, once they are enough to pay for the read of every file."""
        if self.untrimmed < (1 if closing else self._sweep_at):
            return
        used = self.disk.used // BLOCK_BYTES
        self._sweep_at = max(used // 2, _LEAST_SWEPT_BLOCKS)
        worth_it_at_close = closing and used <= 16 * self.untrimmed + _QUICKLY_READ_BLOCKS
        if self.untrimmed >= self._sweep_at or worth_it_at_close:
            with suppress(WornOut, Outage, CorruptData), self.call("/"):
                self._sweep()

    def close(self) -> None:
        """Unmount for good. Files that are still open lose their uncommitted changes."""
        with self.exclusive():
            try:
                if not self.disk.closed:
                    with suppress(PowerLoss, ImageError):  # every change is stored already
                        self.sweep_if_due(closing=True)
            finally:
                self.unmount()
                self.writable = False
                self.folder_times.clear()
                for node in [node for node in self.nodes.values() if node.stamp]:
                    cause = "Its unflushed changes were dropped"
                    self.lose(node, path_error(errno.EIO, node.path, cause))

    def _disown(self) -> None:
        self.inherited = True

    def _count_free(self) -> int | None:
        with self.call("/") as mounted:
            try:
                used = lfs.fs_size(mounted)
            except LittleFSError:
                used = None
            if isinstance(self.blocks.failure, CorruptData):
                # Keep the mount: it can go on writing for as long as it knows of free blocks.
                self.blocks.failure = used = None
                self.blocks.evict_made_up_block(mounted)
            return None if used is None else mounted.block_count - used

    def _sweep(self) -> None:
        sweep(self.disk, self.blocks.allocated)
        self.untrimmed, self._sweep_at = 0, _LEAST_SWEPT_BLOCKS

    def _mount(self, *, in_place: bool = False) -> LFSFilesystem:
        """Mount the disk. Only one that holds nothing at all is formatted."""
        disk, place = self.disk, self.disk.medium.path or "the disk"
        if disk.size < 2 * BLOCK_BYTES:
            raise ImageError(f"{place} has {disk.size} bytes, and files need {2 * BLOCK_BYTES}")
        try:
            try:
                if self.writable:
                    disk.flush()  # what a failed call left behind is visible, so it must last
                self.blocks = Blocks(disk, writable=self.writable, make_room=self._sweep)
                self._mounted = self.blocks.mount(format=not disk.used, in_place=in_place)
            except (WornOut, Outage) as error:  # a disk that cannot be written can still be read
                self.blocks = Blocks(disk, writable=False)
                self._mounted = self.blocks.mount(format=not disk.used)
                self.blocks.worn_out = error
            except CorruptData:
                if not in_place:  # finishing a half-done move may have met a damaged file
                    return self._mount(in_place=True)
                if self.writable:
                    raise
                self.blocks = Blocks(disk, writable=False)
                self._mounted = self.blocks.mount_around_damage()
        except LittleFSError:
            raise ImageError(
                f"{place} holds data, but no file system that stuckmem can read "
                f"(littlefs 2 in blocks of {BLOCK_BYTES} bytes); it was left as it is"
            ) from None
        self.lookups = Lookups(self.blocks)
        return self._mounted


_sessions: WeakValueDictionary[int, Session] = WeakValueDictionary()
_sessions_lock = threading.RLock()


def session_of(disk: Disk) -> Session:
    """The disk's one session. Two mounts of a disk would overwrite each other's blocks."""
    with _sessions_lock:
        return _sessions.setdefault(id(disk), Session(disk))


def has_session(disk: Disk) -> bool:
    """Whether the disk's files have been mounted. They rely on the disk to keep writes in order."""
    return id(disk) in _sessions


def is_curable(error: OSError) -> bool:
    """Whether removing a file, or waiting, may cure the failure. The disk is still usable."""
    return error.errno == errno.ENOSPC or isinstance(error, CorruptData | Outage)


def _as_os_error(error: BaseException, path: str) -> BaseException:
    if not isinstance(error, LittleFSError):
        return error
    if error.code in _FULL:
        return path_error(errno.ENOSPC, path)
    return CorruptData(f"the file system is damaged at {path}: littlefs reports {error.name}")
