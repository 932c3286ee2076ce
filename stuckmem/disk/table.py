"""The FTL's mapping table: where every sector is. It is all of the disk's state, and does no I/O.

The pages of a segment, each as long as its cells allowed, join into one *stream* of bytes. *Slot* k
is the k-th sector's worth of that stream, and an *address* numbers the slots of all segments.

    pages    |  page 0   | page 1 |   page 2   | page 3 |      `ends` has where each one stops
    slots    |   slot 0     |   slot 1     |   slot 2     |    `owners` has the sector put in each

Other modules read the fields freely, but change them only through the methods, which keep these
invariants:

- A sector is *live* at an address if `addresses` and `owners` agree on it.
- `live` counts each segment's live sectors, and `lost` lists the sectors whose address is LOST.
- A segment that holds data is in `headers`, `epochs` and `page_counts`. Once it is sealed and has
  no live sector it is also in `leaving`, until a commit frees it.
- `changes` has everything that the stored journal lacks.

The `replay_` methods rebuild a table from the journal. They record no changes, and leave the counts
wrong until `finish_replay`.
"""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stuckmem.disk.layout import Layout
from stuckmem.disk.pages import DataHeader

UNMAPPED, LOST, FIRST_ADDRESS = 0, 1, 2
NONE = 0xFFFFFFFF
"""Stands for no sector, or no segment."""


@dataclass
class Totals:
    """Counts over the disk's whole life."""

    written: int = 0
    """Bytes that the user wrote."""
    programmed: int = 0
    """Bytes of page capacity that were used up, by the user's data, its copies and the journal."""
    corrected: int = 0
    """Flipped bits that ECC corrected in data."""


class Filling(NamedTuple):
    """The last time that a segment was written, if all went well and it may be rewritten."""

    number: int
    """The fillings since its erase, this one included."""
    checksum: int
    """The CRC-32 of its cells at the end."""


@dataclass
class Changes:
    """What has changed since the last commit."""

    trims: list[tuple[int, int]] = field(default_factory=list)
    lost: set[int] = field(default_factory=set)
    retired: set[int] = field(default_factory=set)
    grown: dict[int, int] = field(default_factory=dict)
    """For each segment that was written to, its first page that no commit records."""

    def __bool__(self) -> bool:
        return bool(self.grown or self.trims or self.lost or self.retired)


class Table:
    """The map from sectors to slots and back, and the state of each segment."""

    def __init__(
        self, layout: Layout, sector_size: int, sector_count: int, code: str, rewrites: int = 1
    ) -> None:
        self.layout = layout
        self.sector_size = sector_size
        self.sector_count = sector_count
        self.code = code
        self.rewrites = rewrites
        """The most programs of a Flash page between two erases."""
        self.slots = layout.segment_bytes // sector_size
        """The addresses of a segment, which is more than the sectors that it can hold."""
        segments = layout.segment_count

        # Zeroed arrays cost no memory until they are touched.
        self.addresses = np.zeros(sector_count, np.uint32)
        """The map: each sector's address, UNMAPPED or LOST."""
        self.owners = np.zeros(FIRST_ADDRESS + segments * self.slots, np.uint32)
        """The reverse map: the sector last put at each address."""
        self.ends = np.zeros(segments * layout.segment_pages, np.uint32)
        """Where each page ends in its segment's stream."""
        self.live = np.zeros(segments, np.int32)
        self.uses = np.zeros(segments, np.uint32)
        """How often each segment was allocated: the disk's own count of P/E cycles."""

        # Single items are several times quicker through a memoryview than through NumPy.
        self.address_of, self.end_of = self.addresses.data, self.ends.data
        self._owner_of, self._live_in = self.owners.data, self.live.data

        self.headers: dict[int, bytes] = {}
        """The segments that hold data, each with the header on its pages."""
        self.epochs: dict[int, int] = {}
        self.page_counts: dict[int, int] = {}
        self.slots_filled = 0
        """In all segments, live or not. It bounds the size of a checkpoint."""
        self.head = NONE
        """The segment being written."""
        self.leaving: set[int] = set()
        """Segments that are empty, or will be once the write buffer drains. A commit frees them."""
        self.lost: set[int] = set()
        self.retired: set[int] = set()
        """The bad blocks."""
        self.fillings: dict[int, Filling] = {}
        """The segments that need no erase before their next use. Only a close stores these."""
        self.worn_out = False
        self.totals = Totals()
        self.changes = Changes()

    # Looking things up

    def first_address(self, segment: int) -> int:
        """The address of a segment's slot 0."""
        return FIRST_ADDRESS + segment * self.slots

    def segment_of(self, sector: int) -> int:
        """The segment that holds a sector, or NONE."""
        address = UNMAPPED if sector == NONE else self.address_of[sector]
        return (address - FIRST_ADDRESS) // self.slots if address >= FIRST_ADDRESS else NONE

    def start_of(self, page: int) -> int:
        """Where a page starts in its segment's stream."""
        return self.end_of[page - 1] if page % self.layout.segment_pages else 0

    def filled(self, segment: int) -> int:
        """The length of the segment's stream."""
        count = self.page_counts[segment]
        return self.end_of[segment * self.layout.segment_pages + count - 1] if count else 0

    def pages_under(self, segment: int, start: int, stop: int) -> list[int]:
        """The pages that hold a stretch of the stream."""
        end_of, low = self.end_of, segment * self.layout.segment_pages
        high = low + self.page_counts[segment]
        page = bisect_right(end_of, start, low, high)
        pages = [page]
        while (end := end_of[page]) < stop:
            page += 1
            if end_of[page] > end:
                pages.append(page)
        return pages

    def occupants(self, segment: int, first_slot: int = 0) -> NDArray[np.uint32]:
        """The sector in each filled slot, or NONE where it has since been moved or trimmed."""
        base = self.first_address(segment)
        start, stop = base + first_slot, base + self.filled(segment) // self.sector_size
        sectors = self.owners[start:stop]
        alive = self.addresses.take(sectors, mode="clip") == np.arange(start, stop)
        return np.where(alive, sectors, np.uint32(NONE))

    def sectors_in(self, segment: int) -> list[int]:
        """The live sectors of a segment, in the order of their slots."""
        return [sector for sector in self.occupants(segment).tolist() if sector != NONE]

    def sectors_on(self, page: int) -> list[int]:
        """The live sectors with a byte on the page."""
        segment = page // self.layout.segment_pages
        first = self.start_of(page) // self.sector_size
        count = -(-self.end_of[page] // self.sector_size) - first
        return [s for s in self.occupants(segment, first)[:count].tolist() if s != NONE]

    # The life of a segment

    def count_use(self, segment: int) -> None:
        """Note that a segment was allocated once more."""
        self.uses[segment] += 1

    def open_head(self, segment: int, epoch: int) -> None:
        """Start writing to a newly allocated segment."""
        self._begin(segment, epoch)
        self.head = segment

    def extend(self, lengths: Iterable[tuple[int, int]]) -> int:
        """Add pages to the head's stream, and return its new length. Skipped pages hold nothing."""
        segment, end_of = self.head, self.end_of
        self.changes.grown.setdefault(segment, self.page_counts[segment])
        base, end = segment * self.layout.segment_pages, self.filled(segment)
        expected = base + self.page_counts[segment]
        for page, length in lengths:
            if expected < page:
                self.ends[expected:page] = end
            end_of[page] = end = end + length
            expected = page + 1
        self.page_counts[segment] = expected - base
        return end

    def place(self, sectors: Iterable[int], first_slot: int) -> None:
        """Map sectors to consecutive slots of the head. NONE leaves a slot without a sector."""
        head, address_of, live_in = self.head, self.address_of, self._live_in
        for address, sector in enumerate(sectors, self.first_address(head) + first_slot):
            self._owner_of[address] = sector
            self.slots_filled += 1
            if sector != NONE:
                if address_of[sector]:
                    self._vacate(sector)
                address_of[sector] = address
                live_in[head] += 1

    def seal(self) -> None:
        """Stop writing to the head."""
        if not self._live_in[self.head]:
            self.leaving.add(self.head)
        self.head = NONE

    def take_back(self, addresses: dict[int, int], opened: set[int]) -> None:
        """Return sectors to earlier addresses, and drop the segments that were opened since.

        There must have been no commit in between, so that the earlier slots still hold them.
        """
        for sector, address in addresses.items():
            if self.address_of[sector] == address:
                continue
            if address == LOST:
                self.lose(sector)
                continue
            self._vacate(sector)
            self.address_of[sector] = address
            if address != UNMAPPED:
                self._live_in[self.segment_of(sector)] += 1
        for segment in opened:
            self._forget(segment)
            self.changes.grown.pop(segment, None)
        self.leaving = {s for s in self.leaving if not self._live_in[s]}

    def mark_leaving(self, segment: int) -> None:
        """Note that every live sector of the segment has a newer copy, stored or in the buffer."""
        self.leaving.add(segment)

    def note_filling(self, segment: int, filling: Filling) -> None:
        """Note that a segment may be rewritten without an erase once it is free."""
        self.fillings[segment] = filling

    def take_filling(self, segment: int) -> Filling | None:
        """Forget and return the last filling of a segment that is being allocated."""
        return self.fillings.pop(segment, None)

    def note_committed(self, retired_meanwhile: set[int]) -> list[int]:
        """Start a new set of changes after a commit, and return the segments that it has freed."""
        self.changes = Changes(retired=retired_meanwhile)
        emptied = [segment for segment in self.leaving if not self._live_in[segment]]
        for segment in emptied:
            self._forget(segment)
        return emptied

    # Other changes

    def trim(self, first: int, stop: int) -> None:
        """Unmap a range of sectors."""
        mapped = np.flatnonzero(self.addresses[first:stop]) + first
        for sector in mapped.data:
            self._vacate(sector)
        if len(mapped):
            self.addresses[mapped] = UNMAPPED
            self.changes.trims.append((first, stop))
            self.worn_out = False

    def lose(self, sector: int) -> None:
        """Give up on a damaged sector. Reading it is an error until it is written again."""
        self._vacate(sector)
        self.address_of[sector] = LOST
        self.lost.add(sector)
        self.changes.lost.add(sector)

    def retire(self, block: int) -> None:
        """Take a failing block out of use."""
        self.retired.add(block)
        self.changes.retired.add(block)

    def reinstate(self, blocks: set[int]) -> None:
        """Use retired blocks again. No commit can record that: only the next checkpoint does."""
        self.retired -= blocks
        self.changes.retired -= blocks

    def mark_worn_out(self, worn_out: bool) -> None:
        """Note that a write was refused for lack of space, or that there is space again."""
        self.worn_out = worn_out

    def count_written(self, length: int) -> None:
        """Add to `Totals.written`."""
        self.totals.written += length

    def count_programmed(self, room: int) -> None:
        """Add to `Totals.programmed`."""
        self.totals.programmed += room

    def count_corrected(self, bits: int) -> None:
        """Add to `Totals.corrected`."""
        self.totals.corrected += bits

    # Rebuilding from the journal

    def replay_uses(self, uses: NDArray[np.uint32]) -> None:
        """Set the use counts of the first segments."""
        self.uses[: len(uses)] = uses

    def replay_status(self, totals: Totals, *, worn_out: bool) -> None:
        """Set what every commit states afresh."""
        self.totals, self.worn_out = totals, worn_out

    def replay_fillings(self, fillings: dict[int, Filling]) -> None:
        """Replace the fillings. Each commit states them afresh."""
        self.fillings = fillings

    def replay_removals(self, trims: list[list[int]], lost: list[int], retired: list[int]) -> None:
        """Apply a commit's trims, then its lost sectors, and its retired blocks."""
        for first, stop in trims:
            self.addresses[np.flatnonzero(self.addresses[first:stop]) + first] = UNMAPPED
        self.addresses[lost] = LOST
        self.lost.update(lost)
        self.retired.update(retired)

    def replay_begin(self, segment: int, epoch: int, uses: int) -> None:
        """Start a segment's stream afresh."""
        self.uses[segment] = uses
        self._begin(segment, epoch)

    def replay_pages(self, segment: int, lengths: NDArray[np.uint16]) -> None:
        """Add pages of these lengths to a segment's stream."""
        page = self.layout.pages(segment).start + self.page_counts[segment]
        ends = self.filled(segment) + np.cumsum(lengths, dtype=np.uint32)
        self.ends[page : page + len(lengths)] = ends
        self.page_counts[segment] += len(lengths)

    def replay_slots(self, segment: int, first_slot: int, sectors: NDArray[np.uint32]) -> None:
        """Map sectors to consecutive slots of a segment."""
        address, slots = self.first_address(segment) + first_slot, np.flatnonzero(sectors != NONE)
        self.owners[address : address + len(sectors)] = sectors
        self.addresses[sectors[slots]] = address + slots

    def recount_live(self) -> set[int]:
        """Work out `live` from the maps, and return the segments that have a live sector."""
        for segment in self.headers:
            self.live[segment] = np.count_nonzero(self.occupants(segment) != NONE)
        return {segment for segment in self.headers if self._live_in[segment]}

    def finish_replay(self) -> None:
        """Work out the counts, and free the segments that are empty."""
        self.slots_filled = sum(self.filled(s) // self.sector_size for s in self.headers)
        for segment in self.headers.keys() - self.recount_live():
            self._forget(segment)
        self.lost = {sector for sector in self.lost if self.address_of[sector] == LOST}

    def _begin(self, segment: int, epoch: int) -> None:
        self.headers[segment] = DataHeader(epoch, int(self.uses[segment])).pack()
        self.epochs[segment] = epoch
        self.page_counts[segment] = 0

    def _forget(self, segment: int) -> None:
        self.slots_filled -= self.filled(segment) // self.sector_size
        del self.headers[segment], self.epochs[segment], self.page_counts[segment]
        self.leaving.discard(segment)

    def _vacate(self, sector: int) -> None:
        """Take a mapped sector out of the counts, before its address changes."""
        address = self.address_of[sector]
        if address == LOST:
            self.lost.remove(sector)
            self.changes.lost.discard(sector)
            return
        segment = (address - FIRST_ADDRESS) // self.slots
        self._live_in[segment] -= 1
        if not self._live_in[segment] and segment != self.head:
            self.leaving.add(segment)
