"""The health report, like a drive's SMART data. It sees the wear state, so no read may use it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from stuckmem.disk import reserve
from stuckmem.disk.store import Store
from stuckmem.medium import Medium

_SAMPLE_PAGES = 512


@dataclass(frozen=True)
class Health:
    """What `Disk.health` reports.

    Sizes are in bytes, wear is in P/E cycles of a page, and totals cover the disk's whole life.
    """

    state: Literal["good", "worn", "worn-out"]
    """`worn`: wear has left under 10% of over-provisioning. `worn-out`: a write was refused."""
    stuck_fraction: float
    """The share of the medium's cells that are stuck."""
    capacity_left: int
    """An estimate of how much more the cells can take, which may exceed the disk's size."""
    used: int
    """In sectors that were written and not trimmed."""
    wear_min: float
    wear_mean: float
    wear_max: float
    wear_spread: float
    """The standard deviation of wear, over its mean."""
    write_amplification: float
    """Page capacity used up for each byte written, the journal's share included."""
    bytes_written: int
    corrected_bits: int
    """Flipped bits that ECC corrected in data."""
    retired_blocks: int
    """Blocks that kept failing, and were taken out of use, but for those awaiting a retest."""
    lost_sectors: int
    """Found damaged by garbage collection. `Disk.check` finds the others too."""


def write_amplification(store: Store) -> float:
    """`Health.write_amplification` alone, which needs no sample of pages."""
    totals = store.table.totals
    return totals.programmed / totals.written if totals.written else 0.0


def health_of(store: Store, medium: Medium) -> Health:
    """The report. Capacity is estimated from a sample of pages, so it is quick at any size."""
    table, size = store.table, store.table.sector_size
    layout, totals = table.layout, table.totals
    capacity = store.pool.sample(_SAMPLE_PAGES)
    slots = max(capacity / size - 0.5, 0)  # a segment wastes half a slot at its end, on average
    count, pool = layout.segment_count, store.pool
    reserved = (
        store.journal.footprint(capacity)
        + reserve.for_collector(count)
        + reserve.for_deletion(pool.shrinkage, pool.share_lost(capacity), count)
        + reserve.OPEN_HEAD
    )
    # A segment written before a jump in age may hold more than it could take now.
    total = max(float(np.maximum(table.live, slots).sum()) - reserved * slots, 0)
    used = store.written_sectors()
    shrunk = capacity < 0.95 * layout.segment_pages * store.writer.new_capacity
    worn = shrunk and total < 1.1 * table.sector_count

    wear = medium.wear_summary(layout.segment_count * layout.segment_pages)
    return Health(
        state="worn-out" if table.worn_out else "worn" if worn else "good",
        stuck_fraction=medium.stuck_fraction(),
        capacity_left=0 if table.worn_out else max(int(total) - used, 0) * size,
        used=used * size,
        wear_min=float(wear.least),
        wear_mean=wear.mean,
        wear_max=float(wear.most),
        wear_spread=wear.deviation / wear.mean if wear.mean else 0.0,
        write_amplification=write_amplification(store),
        bytes_written=totals.written,
        corrected_bits=totals.corrected,
        retired_blocks=len(table.retired - pool.blocks.doubtful),
        lost_sectors=len(table.lost),
    )
