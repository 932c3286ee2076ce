"""The flash translation layer (FTL): a block device of fixed sectors on pages that shrink.

Data is appended to a log of segments, and the mapping table is kept in a mirrored journal.
docs/design.md gives the reasons. Each module uses only those above it:

    layout, pages       how a medium is cut into segments, and the headers of their pages
    table, commits      the mapping table in memory, and as bytes
    reserve             how much space is over-provisioned, and for what
    reader              reading sectors
    survey, recovery    finding the journal on opening, and replaying it
    bad_blocks          retiring blocks that keep failing
    rewriting, pool     reusing Flash without an erase; allocating free segments
    journal             writing the journal
    head_pages, log     the head segment, and the write buffer that drains into it
    headroom            how much of each page to leave free, so that fewer cells flip
    victims, space      choosing a segment to empty; counting the free space
    cleaner             garbage collection and static wear levelling
    outages             winning back the space that passing faults have cost
    patrol              rewriting the journal before it decays
    store               all of these joined, in whole sectors
    check, health       the two reports
    formatting, mounting    from a medium to a store
    disk, opening       the public `Disk`, `create` and `open`
"""

from stuckmem.disk.check import CheckReport
from stuckmem.disk.disk import Disk
from stuckmem.disk.health import Health
from stuckmem.disk.opening import create, open

__all__ = ["CheckReport", "Disk", "Health", "create", "open"]
