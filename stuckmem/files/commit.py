"""Storing a file's new content, wholly or not at all."""

import errno
import posixpath
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from littlefs import LFSFilesystem, lfs
from xxhash import xxh3_64

from stuckmem.files import names
from stuckmem.files.blocks import CHUNK_BYTES, MAX_FILE_BYTES
from stuckmem.files.names import BYTEWISE, Entry, Stamp, for_binding, path_error
from stuckmem.files.node import Node
from stuckmem.files.room import SPLIT_BLOCKS, blocks_of, blocks_to_rewrite
from stuckmem.files.session import Session, is_curable
from stuckmem.files.sweep import stored_chunks

_LARGEST_INLINE_BYTES = 1022  # in any littlefs, since another program may have written the file

Content = Callable[[LFSFilesystem], Iterable[bytes]]
"""Gives the bytes to write. It runs inside the call, so it may read the old file."""


class _Rewrite:
    """One change that replaces a file from `start` on. Without a stamp, it takes the time now."""

    def __init__(
        self, session: Session, path: str, start: int, content: Content, stamp: Stamp | None
    ) -> None:
        self._session, self._path, self._start, self._content = session, path, start, content
        self.stamp = stamp
        self.created = False
        self.old_size = self.size = 0
        self._digest: bytes | None = None  # of all that was written, once littlefs has it all

    def run(self, mounted: LFSFilesystem) -> None:
        session, path, start = self._session, self._path, self._start
        old = session.lookups.entry(mounted, path)
        self.old_size = old.size if old else 0
        self.stamp = self.stamp or Stamp(time.time_ns(), mode_to_keep(session, mounted, path))
        chunks = iter(self._content(mounted))
        first = next(chunks, b"")
        session.writer = lfs.file_open(mounted, for_binding(path), "r+" if start else "w", BYTEWISE)
        self.created |= not old
        if not old and blocks_of(len(first)):
            session.blocks.hold_back()  # so that the new name and its content share one write
        if start:
            lfs.file_truncate(mounted, session.writer, start)
            lfs.file_seek(mounted, session.writer, start, 0)
        digest, self.size = xxh3_64(), start
        for chunk in chain([first], chunks):
            self.size += len(chunk)
            require_legal_size(path, self.size)
            lfs.file_write(mounted, session.writer, chunk)
            digest.update(chunk)
        self._digest = digest.digest()
        lfs.file_close(mounted, session.writer)
        session.writer = None
        names.write_stamp(mounted, path, self.stamp)
        session.lookups.note(Entry(path, is_dir=False, size=self.size), self.stamp)

    def is_stored(self, mounted: LFSFilesystem) -> bool:
        if self._digest is None or names.find(mounted, self._path).size != self.size:
            return False
        digest = xxh3_64()
        for chunk in stored_chunks(mounted, self._path, self._start):
            digest.update(chunk)
        return digest.digest() == self._digest


def write_file(
    session: Session,
    path: str,
    content: Content,
    stamp: Stamp | None,
    *,
    start: int = 0,
    freeing: bool = False,
) -> None:
    """Make a file, or replace it from `start` on. After an error it is as it was."""
    rewrite, node = _Rewrite(session, path, start, content, stamp), session.nodes.get(path)
    try:
        completed = session.change(path, rewrite.run, rewrite.is_stored, freeing=freeing)
    except BaseException:
        if rewrite.created:
            with suppress(OSError, ValueError):  # the first error is the one to report
                remove_entry(session, path)
        raise
    if node:
        session.close_reader(node)
        node.reset(rewrite.size)
    if rewrite.created:
        touch_parent(session, path)
    written = blocks_to_rewrite(start, rewrite.size)
    freed = max(blocks_of(rewrite.old_size) + written - blocks_of(rewrite.size), 0)
    session.untrimmed += freed
    if completed:
        session.room.note_file(written=written, freed=freed)
    else:  # the content is stored, so its stamp may use the disk's reserve
        assert rewrite.stamp
        with suppress(OSError), session.call(path, freeing=True) as mounted:
            names.write_stamp(mounted, path, rewrite.stamp)
    session.sweep_if_due()


def mode_to_keep(session: Session, mounted: LFSFilesystem, path: str) -> int:
    """The permissions of the file that is about to be replaced, or the default for a new one."""
    if not session.lookups.entry(mounted, path):
        return 0o644
    return session.lookups.stamp(mounted, path, is_dir=False).mode


def commit(session: Session, node: Node) -> None:
    """Store a draft. After a failure that can be cured, it is kept for another try."""
    if not node.stamp or node.orphan:
        return
    draft = node.draft
    # A file this short may be inline, and littlefs cannot truncate all of those. Rewrite it whole.
    start = draft.first_change if draft.first_change > _LARGEST_INLINE_BYTES else 0

    def content(mounted: LFSFilesystem) -> Iterator[bytes]:
        stored = partial(node.read_stored, mounted, session.blocks)
        for offset in range(start, draft.size, CHUNK_BYTES):
            yield draft.read(offset, min(draft.size - offset, CHUNK_BYTES), stored)

    only_shrinks = draft.first_change == draft.size < node.stored_size
    try:
        write_file(session, node.path, content, node.stamp, start=start, freeing=only_shrinks)
    except OSError as error:
        if not is_curable(error):
            session.lose(node, error)
        raise


def commit_early(session: Session, *, but: Node | None = None) -> None:
    """Store the drafts that allow it, before another change takes the space that they need."""
    for node in list(session.nodes.values()):
        if node is not but and node.may_commit_early:
            with suppress(OSError):  # the file's own users get the error when they commit
                commit(session, node)


def reserved_blocks(session: Session, *, but: Node | None = None) -> int:
    """The free blocks that the drafts of open files need."""
    return sum(node.reserved_blocks for node in session.nodes.values() if node is not but)


def protect_drafts(session: Session, path: str, blocks: int = 0) -> None:
    """Before a change that takes so many blocks, make sure that it takes none from a draft."""
    if not any(node.stamp for node in session.nodes.values()):
        return
    replaced = session.nodes.get(path)
    if not session.room.is_ample(reserved_blocks(session, but=replaced) + blocks):
        commit_early(session, but=replaced)
        reserved = reserved_blocks(session, but=replaced)
        if reserved and session.room.has_free(reserved + blocks + SPLIT_BLOCKS) is False:
            raise path_error(errno.ENOSPC, path)


def remove_entry(session: Session, path: str) -> None:
    """Remove a file or an empty folder, with the help of the disk's reserve."""
    session.change(
        path,
        lambda mounted: lfs.remove(mounted, for_binding(path), BYTEWISE),
        lambda mounted: not names.lookup(mounted, path),
        freeing=True,
    )


def touch_parent(session: Session, path: str) -> None:
    """Advance the time of the folder that has gained or lost `path`."""
    session.folder_times[posixpath.dirname(path)] = time.time_ns()


def store_folder_times(session: Session) -> None:
    """Store the folders' new times, as far as the disk takes them.

    They are gathered in memory, since storing each at once would add a write to every change.
    """
    times = session.folder_times
    with suppress(OSError, ValueError):
        if times:
            protect_drafts(session, "/")
            with session.call("/") as mounted:
                for path, modified_ns in times.items():
                    mode = names.read_stamp(mounted, path, is_dir=True).mode
                    names.write_stamp(mounted, path, Stamp(modified_ns, mode))
            times.clear()


def require_legal_size(path: str, size: int) -> None:
    """Refuse a file larger than littlefs allows."""
    if size > MAX_FILE_BYTES:
        cause = f"File too large: littlefs allows {MAX_FILE_BYTES:,} bytes"
        raise path_error(errno.EFBIG, path, cause)
