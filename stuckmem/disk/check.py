"""Reading a whole disk to find what is lost, and scrubbing: rewriting what needed correction."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stuckmem.disk.store import Store
from stuckmem.disk.table import NONE
from stuckmem.errors import CorruptData, Outage, WornOut


@dataclass(frozen=True)
class CheckReport:
    """What `Disk.check` found, and what a scrub did about it."""

    lost: list[tuple[int, int]]
    """The offset and length, in bytes, of each stretch that cannot be read."""
    bytes_checked: int
    corrected_bits: int
    """The flipped bits that ECC corrected in the data that was read."""
    rewritten_sectors: int
    """The sectors that a scrub moved to fresh pages."""
    damaged_journal_pages: int
    """A lower bound. The other copy stands in for them until the journal is next rewritten."""


class Check:
    """One check, in steps. Between two steps the disk may be read, written and trimmed."""

    def __init__(self, store: Store, scrub: bool) -> None:
        self._store = store
        self._scrub = scrub
        self._flush()
        table = store.table
        occupants = map(table.occupants, table.headers)
        self.batches = [sectors[sectors != NONE] for sectors in occupants]
        """The sectors stored when the check began, by segment, so that each page is read once."""
        self.total = sum(map(len, self.batches))
        self.checked = 0
        self._corrected_bits = 0
        self._unreadable: dict[int, int] = {}  # each sector's address when it failed

    def read(self, batch: NDArray[np.uint32]) -> None:
        """Read one of `batches`."""
        store, table = self._store, self._store.table
        corrected_before = table.totals.corrected
        _, failures = store.reader.read(batch.tolist())
        self._corrected_bits += table.totals.corrected - corrected_before
        self._unreadable |= {sector: table.address_of[sector] for sector in failures}
        if self._scrub:
            store.mark_for_refresh(0)
        self.checked += len(batch)

    def finish(self) -> CheckReport:
        """Check the journal, scrub if that was asked for, and report."""
        store, table = self._store, self._store.table
        self._flush()
        # A sector that has moved since it failed was overwritten or trimmed, or is in `table.lost`.
        unmoved = {s for s, address in self._unreadable.items() if table.address_of[s] == address}
        lost = _stretches(unmoved | table.lost, table.sector_size)
        damaged, ecc_load = self._inspect_journal()
        rewritten = 0
        if self._scrub:
            store.outages.scrub()
            rewritten = store.refresh()
            if damaged or ecc_load:
                store.pool.stay_current()
                with suppress(WornOut):
                    store.journal.restart()
            store.flush()
        checked = self.checked * table.sector_size
        return CheckReport(lost, checked, self._corrected_bits, rewritten, damaged)

    def _flush(self) -> None:
        with suppress(WornOut, Outage):  # what such a disk does hold must still be checked
            self._store.flush()

    def _inspect_journal(self) -> tuple[int, float]:
        """The journal's damaged pages, at least, and the highest ECC load among the others."""
        store = self._store
        try:
            epoch = store.survey().newest()
        except CorruptData:
            return 2, 0.0  # the table in memory is whole, so a scrub can still save the disk
        missing_from_both_copies = store.journal.is_ahead_of(epoch)
        return sum(map(sum, epoch.gaps)) + 2 * missing_from_both_copies, epoch.ecc_load


def _stretches(sectors: set[int], size: int) -> list[tuple[int, int]]:
    """The runs of consecutive sectors, as offsets and lengths in bytes."""
    firsts = sorted(sector for sector in sectors if sector - 1 not in sectors)
    lasts = sorted(sector for sector in sectors if sector + 1 not in sectors)
    return [(a * size, (b + 1 - a) * size) for a, b in zip(firsts, lasts, strict=True)]
