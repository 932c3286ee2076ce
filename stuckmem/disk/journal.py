"""Writing the journal, which makes the FTL's mapping table survive a power cut.

Theory of operation
-------------------
Data pages do not say which sectors they hold. Only the table knows, and the journal stores it as a
series of *epochs*. An epoch begins with a *checkpoint* of the whole table, and goes on with one
*commit* of the changes for each flush. When the commits have outgrown the checkpoint, a new epoch
begins in fresh segments, and the old one's are freed.

    copy 0:  | checkpoint | commit 1 | commit 2 | ...      in some segments
    copy 1:  | checkpoint | commit 1 | commit 2 | ...      in others

`recovery` relies on four rules:

1. A commit is begun only when the one before is in both copies, so only the last can be torn.
2. A segment that the stored journal refers to is not reused until a later commit is in both copies.
3. An epoch that was found on opening is never appended to, because a torn program may have touched
   its next page. The first change after opening begins a new epoch.
4. In each of its segments, a copy's first two pages are probe pages, so that recovery finds the
   segment even if one of them fails.
5. On MLC, a torn upper page damages its lower page. So a commit skips the upper pages of earlier
   commits' pages, and the data log does the same for the pages that a commit refers to.
"""

import math
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from stuckmem.controller import PageWriter
from stuckmem.disk import reserve
from stuckmem.disk.commits import checkpoint_bound, encode_checkpoint, encode_commit, version_of
from stuckmem.disk.pages import LAST_EPOCH, LONGER_HEADER, JournalHeader, parse_header
from stuckmem.disk.pool import Pool
from stuckmem.disk.recovery import Recovered
from stuckmem.disk.survey import Epoch
from stuckmem.disk.table import Table
from stuckmem.errors import CapacityError, DeviceError, ImageError, WornOut


class _Copy:
    """One copy of one epoch: appends commits to its pages, and allocates segments as it goes."""

    def __init__(self, header: JournalHeader, table: Table, pool: Pool, pages: PageWriter) -> None:
        self._header = header
        self._table = table
        self._pool = pool
        self._pages = pages
        self._unwritten: deque[int] = deque()  # the rest of the current segment
        self._written_in_segment = 0
        self.segments: set[int] = set()
        self.at_risk = False
        """A program failed in a block that holds earlier pages of this copy, which may fail too."""

    def fits(self, size: int) -> bool:
        """Whether a commit of this size needs no further segment."""
        layout, earlier = self._table.layout, self._written_in_segment
        for page in self._unwritten:
            if layout.suits_journal(page, earlier) and (room := self._room(page)):
                if room >= size:
                    return True
                size, earlier = size - room, earlier + 1
        return False

    def append(
        self, number: int, commit: bytes, allocate: Callable[[], int], *, split: bool = False
    ) -> list[int]:
        """Write a commit, and return its pages. With `split`, those are at least two."""
        self._pages.barrier()  # the data that the commit maps must reach the cells before it
        taken: set[int] = set()
        try:
            written = self._write_pieces(number, commit, allocate, taken, split)
        except WornOut:
            self._pool.give(taken - self.segments)
            raise
        self._pool.give(taken - self.segments)  # every program in these has failed
        self._pages.barrier()
        if uppers := self._pool.upper_pages(written):
            self._unwritten = deque(page for page in self._unwritten if page not in uppers)
        return written

    def _write_pieces(
        self, number: int, commit: bytes, allocate: Callable[[], int], taken: set[int], split: bool
    ) -> list[int]:
        layout = self._table.layout
        offset, written = 0, []
        while offset < len(commit):
            if not self._unwritten:
                taken.add(segment := allocate())
                self._unwritten.extend(layout.pages(segment))
                self._written_in_segment = 0
            page = self._unwritten.popleft()
            if layout.suits_journal(page, self._written_in_segment) and (room := self._room(page)):
                header = self._header._replace(commit=number, offset=offset)
                size = min(room, len(commit) - 1) if split else room
                if self._write(page, header.pack() + commit[offset : offset + size]):
                    offset += size
                    self._written_in_segment += 1
                    self.segments.add(page // layout.segment_pages)
                    written.append(page)
                self._table.count_programmed(room)
        return written

    def _room(self, page: int) -> int:
        return max(self._pool.room(page) - LONGER_HEADER, 0)

    def _write(self, page: int, payload: bytes) -> bool:
        try:
            self._pages.write(page, self._pool.rewriting.stored_form(payload))
        except CapacityError:
            return False
        except DeviceError as error:
            if self._pool.blocks.program_failed(page, error):
                self._unwritten.appendleft(page)
            else:
                self.at_risk |= page % self._table.layout.pages_per_block > 0
            return False
        self._pool.blocks.program_succeeded([page])
        return True


class Journal:
    """Commits the table's changes, and begins a new epoch when one is needed."""

    def __init__(self, found: Recovered, pool: Pool, pages: PageWriter) -> None:
        self._table = found.table
        self._pool = pool
        self._pages = pages
        self._last_epoch, self._tag = found.last_epoch, found.tag
        self._last_whole_epoch = found.last_epoch if found.sound else 0  # no page of it is torn
        self._found = found.epoch
        self._stored = list(found.copies)  # the segments that recovery would read, by copy
        self._suspects = found.suspects  # held until a new epoch is whole, or space runs out
        self._copies: list[_Copy] = []  # empty if the next commit needs a new epoch
        self._commits = 0
        self._identity = (found.epoch.number, found.epoch.tag) if found.epoch else (0, 0)
        self.pages = list(found.epoch.pages) if found.epoch else []
        """The pages of the epoch that recovery would read, in both copies."""
        self.epoch = 0
        """The last epoch that was completed since opening, or 0 if there is none yet."""
        self.before_commit: Callable[[], None] = lambda: None
        """Called before a checkpoint or a commit is written, whether or not that then succeeds."""

    @property
    def segments(self) -> set[int]:
        """The segments that the stored journal occupies."""
        return set().union(*self._stored)

    @property
    def segment_count(self) -> int:
        """How many `segments` there are."""
        return sum(map(len, self._stored))

    @property
    def holds_fallbacks(self) -> bool:
        """Whether it keeps other segments out of the pool until a new epoch is whole."""
        return any(self._suspects)

    def reserve(self, capacity: float) -> int:
        """The free segments of this capacity that a new epoch needs."""
        checkpoint, count = self._checkpoint_segments(capacity), self._table.layout.segment_count
        return reserve.for_journal(checkpoint, self.segment_count, self._pool.shrinkage, count)

    def least_free(self) -> int:
        """The free segments without which a new epoch cannot even begin."""
        return math.ceil(self._checkpoint_segments(self._pool.typical))

    def is_spread(self) -> bool:
        """Whether a new epoch would take fewer segments, even if it got the smallest."""
        capacities = map(self._pool.measure, [*self.segments, *self._pool.free_segments()])
        smallest = min(filter(None, capacities), default=0)
        needed = math.ceil(self._checkpoint_segments(smallest))
        return self.segment_count > reserve.JOURNAL_COPIES * needed

    def give_up_a_copy(self, epoch: Epoch, hindered: set[int]) -> bool:
        """Free all but one whole copy of the stored epoch, and say whether that was done.

        It is not done unless a checkpoint is sure to fit in each copy's place. The segments that
        are `hindered` by blocks that may recover count as typical ones.
        """
        pool = self._pool
        whole = [copy for copy in (0, 1) if not any(gaps[copy] for gaps in epoch.gaps)]
        if not whole or (epoch.number, epoch.tag) != self._identity or self.is_ahead_of(epoch):
            return False
        kept = self.segments & epoch.segments[whole[0]]
        spare, size = self.segments - kept, checkpoint_bound(self._table, 0, 0)
        lasting = reserve.kept_after_deleting(pool.shrinkage, free=True)
        for segments in (kept, spare):
            capacities = (pool.typical if s in hindered else pool.measure(s) for s in segments)
            if lasting * sum(map(self._usable, filter(None, capacities))) < size:
                return False
        self._stored, self._copies = [kept], []
        pool.give(spare)
        return True

    def footprint(self, capacity: float) -> int:
        """The segments, held and in reserve, that the journal takes once the medium is full."""
        size = checkpoint_bound(
            self._table, len(self._pool), int(capacity) // self._table.sector_size
        )
        return int(reserve.journal_footprint(size / self._usable(capacity)))

    def can_commit_in_place(self) -> bool:
        """Whether the next commit needs no free segment, even after two more are filled."""
        table = self._table
        growth = checkpoint_bound(table, 2, table.slots) - checkpoint_bound(table, 0, 0)
        size = len(encode_commit(table, closing=False)) + growth
        return bool(self._copies) and all(c.fits(size) and not c.at_risk for c in self._copies)

    def is_ahead_of(self, found: Epoch) -> bool:
        """Whether commits were made that are not among those found on the medium."""
        return (self.epoch, self._commits) > found.progress

    def is_behind(self, found: Epoch) -> bool:
        """Whether an epoch found on the medium has commits that were not there on opening."""
        return found.progress > (self._found.progress if self._found else (0, 0))

    def owns(self, payload: object) -> bool:
        """Whether the result of reading one of `pages` is a page of this epoch."""
        with suppress(ImageError):
            header = parse_header(payload) if isinstance(payload, bytes) else None
            return isinstance(header, JournalHeader) and header.is_of(*self._identity)
        return False

    def commit(self, *, closing: bool = False) -> None:
        """Make the table as it stands survive a power cut, and free the segments that are empty.

        `closing` marks the commit as the last one of a clean close.
        """
        self._write_commit(closing)
        # A block was retired while the commit was written, which takes another commit to record.
        # The caller's changes are safe already, so a lack of room for that one is not an error.
        if self._table.changes:
            with suppress(WornOut):
                self._write_commit(closing)

    def renew(self) -> bool:
        """`restart` if there is room for that, and say whether it worked."""
        self._pool.stay_current()
        # An attempt that fails ends the current epoch, which may still have room for a trim.
        if self._pool.has(self.reserve(self._pool.typical)):
            with suppress(WornOut):
                self.restart()
                return True
        return False

    def restart(self) -> None:
        """Begin a new epoch with a checkpoint of the table, and free the old epoch's segments."""
        if self._last_epoch >= LAST_EPOCH:
            raise WornOut("the disk's journal has used up its epochs, so it can only be read")
        table = self._table
        self.before_commit()
        checkpoint, recorded = encode_checkpoint(table), set(table.changes.retired)
        # A torn one-page checkpoint may be unreadable at one recovery and readable at a later one.
        # If cuts have left several, one could then outrank the epoch that was written meanwhile.
        # With two pages, the first is intact, so every recovery sees the number and goes above it.
        split = self._last_epoch != self._last_whole_epoch
        self._last_epoch += 1
        self._tag = zlib.crc32(checkpoint, self._tag)
        header = JournalHeader(0, self._last_epoch, self._tag, 0, 0, version_of(table))
        first = _Copy(header, table, self._pool, self._pages)
        second = _Copy(header._replace(copy=1), table, self._pool, self._pages)
        self._copies = []
        written = self._write_checkpoint(first, checkpoint, split=split)
        # From here on recovery would choose the new epoch. Until it has a second copy, the old
        # epoch is its only backup, so the old segments are reused only if there are no others.
        self._suspects += filter(None, self._stored)
        self._stored = [first.segments, second.segments]
        self._identity, self.pages = (self._last_epoch, self._tag), written
        self.pages += self._write_checkpoint(second, checkpoint)

        self._copies, self._commits = [first, second], 1
        self.epoch = self._last_whole_epoch = self._last_epoch
        while self._suspects:
            self._pool.give(self._suspects.pop())
        self._after_commit(table.changes.retired - recorded)

    def _write_checkpoint(
        self, copy: _Copy, checkpoint: bytes, *, split: bool = False
    ) -> list[int]:
        try:
            return copy.append(0, checkpoint, self._allocate, split=split)
        except WornOut:  # part of a checkpoint is of no use
            self._pool.give(copy.segments)
            copy.segments.clear()
            raise

    def _write_commit(self, closing: bool) -> None:
        table = self._table
        self.before_commit()
        commit = self._encode_commit(closing)
        if not self._has_room(len(commit)):
            self.restart()  # the checkpoint holds the changes, but it cannot mark a close
            if not closing:
                return
            commit = self._encode_commit(closing)
        recorded = set(table.changes.retired)
        # If this commit fails halfway, no other may take its number. So the epoch counts as ended
        # until both copies are written.
        copies, self._copies = self._copies, []
        for copy in copies:
            self.pages += copy.append(self._commits, commit, self._allocate)
        self._copies = copies
        self._commits += 1
        self._after_commit(table.changes.retired - recorded)

    def _encode_commit(self, closing: bool) -> bytes:
        """The next commit. A close adds the fillings, unless that would cut into the reserve."""
        table, pool = self._table, self._pool
        if closing and table.fillings:
            commit = encode_commit(table, closing=True, with_fillings=True)
            more = reserve.JOURNAL_COPIES * math.ceil(len(commit) / self._usable(pool.typical))
            fits = self._copies and all(copy.fits(len(commit)) for copy in self._copies)
            if fits or pool.has(self.reserve(pool.typical) + reserve.COLLECTOR_SEGMENTS + more):
                return commit
        return encode_commit(table, closing=closing)

    def _has_room(self, size: int) -> bool:
        """Whether a commit of this size should join the current epoch, and not begin a new one."""
        if not self._copies or any(copy.at_risk for copy in self._copies):
            return False
        if all(copy.fits(size) for copy in self._copies):
            return True
        capacity, pool = self._pool.typical, self._pool
        if size >= capacity / 2:
            return False
        copies = reserve.JOURNAL_COPIES
        needed = self.reserve(capacity) + copies  # for a new epoch, after each copy has grown
        if not pool.has(needed):
            # Free segments are scarce, so prefer a new epoch, which frees the old one's. Extend
            # this one only if no checkpoint would fit: the commit may be a trim that makes room.
            room = sum(self._usable(pool.measure(segment)) for segment in pool.free_segments())
            return len(pool) + pool.dead >= copies and 0 < room < checkpoint_bound(
                self._table, 0, 0
            )
        # Extend an epoch that is still short, if that leaves segments for garbage collection.
        return (
            self.segment_count < copies * reserve.EPOCH_GROWTH * self._checkpoint_segments(capacity)
            and len(pool) + len(self._table.leaving) >= needed + reserve.COLLECTOR_SEGMENTS
        )

    def _checkpoint_segments(self, capacity: float) -> float:
        return checkpoint_bound(self._table, 2, self._table.slots) / self._usable(capacity)

    def _usable(self, capacity: float) -> float:
        return reserve.journal_bytes(capacity, self._table.layout.segment_pages)

    def _allocate(self) -> int:
        """An erased segment. As a last resort, one that was held as a fallback for recovery."""
        while True:
            try:
                return self._pool.take_any()
            except WornOut:
                # The last group is the old epoch's last copy. While the part keeps failing,
                # using it would destroy that copy and gain nothing.
                kept_groups = 1 if self._pool.blocks.is_failing else 0
                if len(self._suspects) <= kept_groups:
                    raise
                self._pool.give(self._suspects.pop(0))

    def _after_commit(self, retired_meanwhile: set[int]) -> None:
        """Forget the changes that are stored, and free the segments that nothing refers to."""
        self._pool.give(self._table.note_committed(retired_meanwhile))
