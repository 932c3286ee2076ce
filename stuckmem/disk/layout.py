"""How a medium is divided into segments, and where in a segment recovery looks for the journal.

A segment is the FTL's unit of allocation and of garbage collection: a run of whole erase blocks.
The layout follows from the medium's geometry alone, so these formulas are part of the format.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

SECTOR_SIZES = (512, 4096)
MAX_SIZE = 2**40
MIN_SEGMENTS = 6  # two of journal, two in reserve, one being written, one to clean


@dataclass(frozen=True)
class Layout:
    """The segments of one medium. Pages, blocks and segments are all numbered from 0."""

    page_bytes: int
    pages_per_block: int
    segment_pages: int
    segment_count: int

    @classmethod
    def of(cls, page_bytes: int, pages_per_block: int, page_count: int) -> "Layout":
        """The layout for a geometry.

        Each segment wastes part of a sector, which favours large segments. A few segments are
        kept in reserve, which favours small ones. The square root of the size balances the two.
        """
        wanted = min(max(40 * isqrt(page_bytes * page_count), 2**14), 2**20)
        blocks = max(wanted // (page_bytes * pages_per_block), -(-4 // pages_per_block))
        segment_pages = blocks * pages_per_block
        return cls(page_bytes, pages_per_block, segment_pages, page_count // segment_pages)

    @property
    def segment_bytes(self) -> int:
        """The raw size of a segment."""
        return self.segment_pages * self.page_bytes

    def pages(self, segment: int) -> range:
        """The numbers of the segment's pages."""
        return range(segment * self.segment_pages, (segment + 1) * self.segment_pages)

    def blocks(self, segment: int) -> range:
        """The numbers of the segment's erase blocks."""
        count = self.segment_pages // self.pages_per_block
        return range(segment * count, (segment + 1) * count)

    def pages_of_block(self, block: int) -> range:
        """The numbers of an erase block's pages."""
        return range(block * self.pages_per_block, (block + 1) * self.pages_per_block)

    def segment_of_block(self, block: int) -> int:
        """The segment that an erase block is part of."""
        return block * self.pages_per_block // self.segment_pages

    def probes(self, segment: int) -> list[int]:
        """The probe pages: those that recovery reads to learn what the segment holds."""
        first = segment * self.segment_pages
        return [first + offset for offset in self._probe_offsets]

    def suits_journal(self, page: int, earlier: int) -> bool:
        """Whether the journal may use a page, once it has `earlier` pages in the same segment.

        The first two must be probe pages. If only one were, as can happen beside a bad block,
        the loss of that page would hide all the others from recovery.
        """
        allowed = self.entry_offsets if earlier == 0 else self._probe_offsets
        return earlier >= 2 or page % self.segment_pages in allowed

    def journal_pages(self, usable: Iterable[int], earlier: int = 0) -> Iterator[int]:
        """The pages that the journal would take, out of one segment's usable pages in order."""
        for page in usable:
            if self.suits_journal(page, earlier):
                earlier += 1
                yield page

    @cached_property
    def entry_offsets(self) -> frozenset[int]:
        """Where in a segment the journal may begin: four first pages, and four blocks' first."""
        offsets = range(self.segment_pages)
        return frozenset([*offsets[:4], *offsets[:: self.pages_per_block][:4]])

    @cached_property
    def _probe_offsets(self) -> list[int]:
        """The entry pages, and the pages on which the journal's second page is likely to fall."""
        offsets = {*range(6), *self.entry_offsets, *(entry + 1 for entry in self.entry_offsets)}
        return sorted(offset for offset in offsets if offset < self.segment_pages)
