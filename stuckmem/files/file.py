"""One user's handle on an open file."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from stuckmem.errors import CorruptData
from stuckmem.files import names
from stuckmem.files.blocks import BLOCK_BYTES, CHUNK_BYTES
from stuckmem.files.commit import (
    commit,
    commit_early,
    protect_drafts,
    require_legal_size,
    reserved_blocks,
)
from stuckmem.files.draft import Draft
from stuckmem.files.names import Stamp, path_error
from stuckmem.files.node import Node
from stuckmem.files.room import blocks_to_rewrite
from stuckmem.files.session import Session


class File:
    """A handle from `Volume.open`. All handles see a change at once, and `commit` stores it.

    A write is taken whole or refused whole. Writes are buffered while space is ample. When it
    is short, each is committed at once, so that the write that does not fit is the one that fails.
    Without `posix`, that applies only to appending: stored bytes never change before `commit`.
    """

    def __init__(self, session: Session, node: Node, *, writable: bool, posix: bool) -> None:
        self.writable = writable
        self.failed = False
        """The last use of this handle raised an `OSError`."""
        self._session = session
        self._node = node
        self._posix = posix
        self._closed = False
        node.users += 1
        node.writers += writable
        node.posix_users += posix
        node.posix_writers += posix and writable

    @property
    def path(self) -> str:
        """The file's path, which follows a rename. A removed file keeps its last one."""
        return self._node.path

    @property
    def size(self) -> int:
        """The size in bytes, with the uncommitted changes."""
        return self._node.draft.size

    @property
    def removed(self) -> bool:
        """Whether the file was removed, or replaced by a rename."""
        return self._node.orphan is not None

    @property
    def stamp(self) -> Stamp:
        """The file's time and permissions."""
        with self._usable():
            return current_stamp(self._session, self._node)

    @property
    def worth_committing(self) -> bool:
        """Whether `commit` has work to do or a loss to report. A removed file has neither."""
        pending = bool(self._node.stamp or self._node.loss) and not self.removed
        return pending and self.writable and not self._closed

    def reopen(self, *, writable: bool) -> "File":
        """Another handle on this file, even if it has been removed."""
        with self._usable():
            return File(self._session, self._node, writable=writable, posix=self._posix)

    def read(self, offset: int, length: int) -> bytes:
        """The bytes at an offset. They are fewer only at the end of the file."""
        with self._usable():
            draft = self._node.draft
            stop = min(offset + length, draft.size)
            return b"".join(
                draft.read(start, min(stop - start, CHUNK_BYTES), self._read_stored)
                for start in range(offset, stop, CHUNK_BYTES)
            )

    def write(self, offset: int | None, data: bytes) -> int:
        """Write at an offset or, for None, at the end. Returns where the data ends."""
        with self._usable():
            start = self.size if offset is None else offset
            if data:
                size = max(self.size, start + len(data))
                self._grow(start, size, lambda draft: draft.write(start, data))
        return start + len(data)

    def truncate(self, size: int) -> None:
        """Cut the file short, or extend it with zeros."""
        with self._usable():
            if size > self.size:
                self._grow(self.size, size, lambda draft: draft.truncate(size))
            else:
                self._edit(lambda draft: draft.truncate(size))

    def restamp(self, *, modified_ns: int | None = None, mode: int | None = None) -> None:
        """Set the time or the permissions, as `Volume.restamp` does, of a removed file too."""
        with self._usable():
            if self._node.stamp:
                self._node.stamp = self._node.stamp.updated(modified_ns, mode)
            else:
                store_stamp(self._session, self.path, self.stamp.updated(modified_ns, mode))

    def commit(self) -> None:
        """Store the changes of all handles on the file in one step, which survives a power cut."""
        with self._usable():
            commit(self._session, self._node)

    def close(self, *, commit: bool = True) -> None:
        """Commit and close. What is not committed is dropped when the last writer closes."""
        session, node = self._session, self._node
        if self._closed or session.inherited:
            return
        with session.exclusive():
            if self._closed:
                return
            try:
                if commit and self.worth_committing and not (self.failed and node.loss):
                    self.commit()
            finally:
                self._closed = True
                node.users -= 1
                node.writers -= self.writable
                node.posix_users -= self._posix
                node.posix_writers -= self._posix and self.writable
                if not (node.users if node.orphan else node.writers):
                    node.reset(node.stored_size)
                    if node.orphan:
                        node.orphan.close()
                if not node.users and session.nodes.get(node.path) is node:
                    session.close_reader(node)
                    del session.nodes[node.path]

    @contextmanager
    def _usable(self) -> Iterator[None]:
        with self._session.exclusive():
            if self._closed or not self._session.users:
                raise ValueError(f"{self.path} is closed")
            try:
                if self._node.loss:
                    raise self._node.loss.with_traceback(None)
                if self.removed and not self._posix:
                    raise path_error(errno.ESTALE, self.path, "The file was removed")
                yield
            except OSError:
                self.failed = True
                raise
            self.failed = False

    def _read_stored(self, offset: int, length: int) -> bytes:
        if orphan := self._node.orphan:
            return orphan.read(offset, length, self._unreadable)
        return _read_stored(self._session, self._node, offset, length)

    def _unreadable(self, offset: int, _: int) -> bytes:
        raise CorruptData(f"byte {offset} of the removed file {self.path} is unreadable")

    def _edit(self, edit: Callable[[Draft], None]) -> None:
        mode = current_stamp(self._session, self._node).mode
        edit(self._node.draft)
        self._node.stamp = Stamp(time.time_ns(), mode)

    def _grow(self, start: int, size: int, edit: Callable[[Draft], None]) -> None:
        """Make an edit that needs space: it changes the file from `start` on, to this size."""
        session, node = self._session, self._node
        require_legal_size(node.path, size)

        def own_blocks() -> int:
            return blocks_to_rewrite(min(node.draft.first_change, start), size)

        def all_blocks() -> int:
            return reserved_blocks(session, but=node) + own_blocks()

        if node.orphan:
            if size > session.disk.size:
                raise path_error(errno.ENOSPC, node.path)
        elif not session.room.is_ample(all_blocks()):
            commit_early(session, but=node)
            if node.may_commit_early:
                commit(session, node)
            if not session.room.is_ample(all_blocks()):
                if session.room.has_free(all_blocks()) is False:
                    raise self._refusal()
                if node.may_commit_early and (self._posix or start >= node.stored_size):
                    self._write_through(edit)
                    return
        self._edit(edit)

    def _write_through(self, edit: Callable[[Draft], None]) -> None:
        """Commit one edit. The draft holds no other, so a failure drops this one alone."""
        try:
            self._edit(edit)
            commit(self._session, self._node)
        except BaseException:
            self._node.reset(self._node.stored_size)
            raise

    def _refusal(self) -> OSError:
        """`ENOSPC`. A file that was emptied to be written anew goes back to its old content."""
        error = path_error(errno.ENOSPC, self.path)
        if not (self._node.may_commit_early or self._node.draft.kept):
            self._session.lose(self._node, error)
        return error


def current_stamp(session: Session, node: Node) -> Stamp:
    """An open file's time and permissions, committed or not."""
    if node.stamp:
        return node.stamp
    with session.call(node.path) as mounted:
        return session.lookups.stamp(mounted, node.path, is_dir=False)


def store_stamp(session: Session, path: str, stamp: Stamp) -> None:
    """Store an entry's time and permissions at once."""
    protect_drafts(session, path)
    session.change(
        path,
        lambda mounted: names.write_stamp(mounted, path, stamp),
        lambda mounted: names.read_stamp(mounted, path, is_dir=False) == stamp,
    )


@contextmanager
def unlinking(session: Session, path: str) -> Iterator[None]:
    """Surround the change that removes or replaces `path`, to keep the file for its handles.

    littlefs frees a file's blocks with its name. So the content is first copied to the host,
    where it needs no hidden name and takes none of the disk's space.
    """
    if not (node := session.nodes.get(path)):
        yield
        return
    stamp, copy = current_stamp(session, node), Draft(node.stored_size)
    try:
        if node.posix_users:
            with suppress(OSError):  # the removal must go ahead; reads of what is missing will fail
                _copy_stored(session, node, copy, 0, node.draft.kept, CHUNK_BYTES)
        session.close_reader(node)
        yield
    except BaseException:
        copy.close()
        raise
    node.stamp, node.orphan = stamp, copy
    session.nodes.pop(path, None)


def _copy_stored(session: Session, node: Node, copy: Draft, low: int, high: int, step: int) -> None:
    for start in range(low, high, step):
        stop = min(start + step, high)
        try:
            copy.write(start, _read_stored(session, node, start, stop - start))
        except CorruptData:
            if step > BLOCK_BYTES:
                _copy_stored(session, node, copy, start, stop, BLOCK_BYTES)


def _read_stored(session: Session, node: Node, offset: int, length: int) -> bytes:
    with session.call(node.path, reader=node) as mounted:
        return node.read_stored(mounted, session.blocks, offset, length)
