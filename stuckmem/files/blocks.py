"""The disk as littlefs's block device."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from littlefs import LFSConfig, LFSFilesystem, LittleFSError, lfs

from stuckmem.disk import Disk
from stuckmem.errors import CorruptData, Outage, WornOut
from stuckmem.files.callbacks import IO_ERROR

BLOCK_BYTES = 4096
PROG_BYTES = 128
INLINE_BYTES = 512
"""A file of up to this size is stored inline, in its folder's blocks."""
NAME_BYTES = 255
MAX_FILE_BYTES = 2**31 - 1
CHUNK_BYTES = 2**20
"""The most file data that is handed to littlefs at a time."""

_CACHED_BLOCKS = 4096
_NO_DATA = b"\xff" * BLOCK_BYTES  # littlefs reads this as the end of a log, or a null pointer


def geometry(disk: Disk) -> dict[str, int]:
    """littlefs's settings for a disk."""
    count = disk.size // BLOCK_BYTES
    return {
        "block_size": BLOCK_BYTES,
        "block_count": count,
        "read_size": BLOCK_BYTES,
        "prog_size": PROG_BYTES,
        "cache_size": BLOCK_BYTES,
        "lookahead_size": 8 * min(-(-count // 64), 2**14),
        "block_cycles": -1,  # the disk levels wear
        "name_max": NAME_BYTES,
        "inline_max": INLINE_BYTES,
    }


@dataclass(slots=True)
class _Change:
    """A block that waits to be written, and the range of it that was programmed."""

    content: bytearray
    erased: bool
    start: int = BLOCK_BYTES
    stop: int = 0


class Blocks:
    """A littlefs-python context that batches writes, and keeps the error that it cannot raise.

    The disk stores writes in order. So littlefs's sync only has to keep that order, and one flush
    at the end of the call makes all durable. Successive commits to one block go as one write,
    which is safe because littlefs ignores a commit that follows a torn one.

    After a failure nothing more reaches the disk, so it is left as a power cut would leave it.
    `make_room` is called once when the disk refuses a write, before the write is tried again.
    """

    def __init__(
        self, disk: Disk, *, writable: bool, make_room: Callable[[], object] | None = None
    ) -> None:
        self.failure: BaseException | None = None
        """The first error in a callback."""
        self.worn_out: WornOut | Outage | None = None
        """If set, every program and erase fails with it: the disk could be mounted only to read."""
        self.allocated: set[int] = set()
        """The blocks erased in this call."""
        self.programs = 0
        """How many programs littlefs has made. Its files cannot change while this stands still."""
        self._disk = disk
        self._writable = writable  # if not, changes stay in memory
        self._make_room = make_room
        self._changes: dict[int, _Change] = {}
        self._held: set[int] = set()
        self._lasting_cache: dict[int, bytes] = {}
        self._cache = self._lasting_cache
        self._read_ahead = 0  # the blocks that a streaming read is expected to need
        self._to_the_end = False
        self._freeing = False
        self._synced = False  # littlefs has synced since the last change
        self._flush_owed = False

    def mount(self, *, format: bool = False, in_place: bool = False) -> LFSFilesystem:
        """Mount, and finish any move or removal that a power cut left half done.

        littlefs would wait for the first write, and until then a half-done move hides the entry
        after the moved one.

        `in_place` makes each commit rewrite a whole block. littlefs then splits no folder that
        still fits one, so a removal allocates nothing, and no damaged file can block it.
        """
        sizes = geometry(self._disk) | ({"prog_size": BLOCK_BYTES} if in_place else {})
        mounted, self._config = LFSFilesystem(), LFSConfig(self, **sizes)
        self.begin(freeing=True)
        try:
            with ExitStack() as on_failure:
                if format:
                    lfs.format(mounted, self._config)
                lfs.mount(mounted, self._config)
                on_failure.callback(lfs.unmount, mounted)
                lfs.fs_mkconsistent(mounted)
                self.finish()
                on_failure.pop_all()
        except LittleFSError as error:
            raise self.failure or error from None
        return mounted

    def mount_around_damage(self) -> LFSFilesystem:
        """Mount for reading, though a folder is unreadable.

        Mounting reads every folder, but finding a path reads only the folders on the way. So this
        mounts an empty file system in memory, and then shows littlefs the real blocks.
        """
        assert not self._writable
        mounted = self.mount(format=True)
        self._changes.clear()
        self.evict_made_up_block(mounted)
        return mounted

    def evict_made_up_block(self, mounted: LFSFilesystem) -> None:
        """Replace the one block in littlefs's read cache, by making it read the root's two."""
        with suppress(LittleFSError):
            lfs.stat(mounted, "any name")

    def begin(self, *, freeing: bool = False) -> None:
        """Start a call. `freeing` lets its writes use the disk's reserve."""
        self._freeing = freeing
        self.allocated = set()

    @contextmanager
    def streaming(self, length: int, *, to_the_end: bool) -> Iterator[None]:
        """Surround a read of file data. It bypasses the cache, so that new damage is noticed."""
        self._cache, self._read_ahead = {}, -(-length // BLOCK_BYTES)
        self._to_the_end = to_the_end
        try:
            yield
        finally:
            self._cache, self._read_ahead = self._lasting_cache, 0

    def hold_back(self) -> None:
        """Write the pending commit after the file data that follows. It must free no block."""
        self._held, self._synced = set(self._changes), False

    def finish(self) -> None:
        """End a call: raise what failed in it, or write and flush its changes."""
        if self.failure:
            raise self.failure
        self._write_changes()
        self._flush()

    def read(self, _: LFSConfig, block: int, offset: int, size: int) -> bytes | bytearray:
        """littlefs's read callback. It cannot report a failure, so it gives blank bytes."""
        try:
            if change := self._changes.get(block):
                return change.content[offset : offset + size]
            return (self._cache.get(block) or self._load(block))[offset : offset + size]
        except BaseException as error:
            self.failure = self.failure or error
            return _NO_DATA[:size]

    def prog(self, _: LFSConfig, block: int, offset: int, data: bytes) -> int:
        """littlefs's program callback."""
        return self._attempt(self._program, block, offset, data)

    def erase(self, _: LFSConfig, block: int) -> int:
        """littlefs's erase callback."""
        return self._attempt(self._erase, block)

    def sync(self, _: LFSConfig) -> int:
        """littlefs's sync callback."""
        return self._attempt(self._sync)

    def _attempt(self, work: Callable[..., None], *args: object) -> int:
        self.failure = self.failure or self.worn_out
        if self.failure:
            return IO_ERROR
        try:
            work(*args)
        except BaseException as error:
            self.failure = error
            return IO_ERROR
        return 0

    def _load(self, block: int) -> bytes:
        cache = self._cache
        if len(cache) >= _CACHED_BLOCKS:
            cache.clear()
        # A file's blocks tend to be adjacent, so read them in one go. littlefs starts at a file's
        # last block, follows pointers back to the first that it wants, and then reads forwards.
        if self._read_ahead > 1 and (block - 1 in cache if cache else self._to_the_end):
            first = block if cache else max(block + 1 - self._read_ahead, 0)
            count = min(self._read_ahead, self._disk.size // BLOCK_BYTES - first)
            self._read_ahead = 0
            with suppress(CorruptData):  # the damage may be in a block that is not wanted
                data = self._disk.read(first * BLOCK_BYTES, count * BLOCK_BYTES)
                for at in range(count):
                    cache[first + at] = data[at * BLOCK_BYTES : (at + 1) * BLOCK_BYTES]
                return cache[block]
        cache[block] = self._disk.read(block * BLOCK_BYTES, BLOCK_BYTES)
        return cache[block]

    def _program(self, block: int, offset: int, data: bytes) -> None:
        self.programs += 1
        if self._synced and self._changes.keys() != {block}:
            self._write_changes()
        self._synced = False
        if not (change := self._changes.get(block)):
            content = bytearray(self._cache.get(block) or self._load(block))
            change = self._changes[block] = _Change(content, erased=False)
        stop = offset + len(data)
        change.content[offset:stop] = data
        change.start, change.stop = min(change.start, offset), max(change.stop, stop)

    def _erase(self, block: int) -> None:
        if self._synced or len(self._changes) * BLOCK_BYTES > CHUNK_BYTES:
            self._write_changes()
        self._synced = False
        self.allocated.add(block)
        self._changes[block] = _Change(bytearray(BLOCK_BYTES), erased=True)

    def _sync(self) -> None:
        if self._held:
            self._write_changes()
            self._held = set()
        self._synced = True

    def _flush(self) -> None:
        if self._flush_owed:
            self._disk.flush()
            self._flush_owed = False

    def _write_changes(self) -> None:
        if not self._writable:
            return
        due = {block: self._changes[block] for block in self._changes if block not in self._held}
        for offset, data in self._runs(due):
            try:
                self._disk.write(offset, data, freeing=self._freeing)
            except WornOut:
                if not self._make_room:
                    raise
                self._make_room()
                self._disk.write(offset, data, freeing=self._freeing)
        for block, change in due.items():
            for cache in (self._cache, self._lasting_cache):
                if block in cache:
                    cache[block] = bytes(change.content)
            del self._changes[block]
        self._flush_owed |= self._synced
        self._synced = False

    def _runs(self, changes: dict[int, _Change]) -> Iterator[tuple[int, bytearray]]:
        """Give runs of adjacent sectors to write. Trim erased blocks that they may not fill."""
        sector = self._disk.sector_size
        offset, run = 0, bytearray()
        for block, change in changes.items():
            base = block * BLOCK_BYTES
            start, stop = change.start - change.start % sector, change.stop + -change.stop % sector
            if change.erased and (start >= stop or sector < BLOCK_BYTES):
                self._flush()  # a trim could overtake the commit that freed the block
                self._disk.trim(base, BLOCK_BYTES)
            if start < stop:
                if base + start != offset + len(run):
                    if run:
                        yield offset, run
                    offset, run = base + start, bytearray()
                run += change.content[start:stop]
        if run:
            yield offset, run
