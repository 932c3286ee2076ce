"""Patrol reads, which keep the journal as fresh as the data.

Data that is fading is noticed and rewritten when the user reads it. Nothing reads the journal
while a disk is open, so it could decay unnoticed until the disk no longer opened. The patrol
therefore rereads the journal's pages in turn, and starts a new epoch from the table in memory when
one of them is unreadable or needs much correction.

The disk has no clock, so the user's own calls set the pace. Reading the whole disk, or closing it,
covers the whole journal. A flush covers a page. Corrections in the data quicken the patrol, since
the journal ages in the same way.
"""

from stuckmem.controller import REFRESH_LOAD, Corrections, PageReader
from stuckmem.disk.journal import Journal
from stuckmem.disk.outages import Outages
from stuckmem.disk.recovery import JOURNAL_REFRESH_LOAD
from stuckmem.disk.table import Table
from stuckmem.medium import Medium

_DATA_PAGES_A_PATROL_PAGE = 64
_PAGES_FOR_FULL_LOAD = 16  # scaled by the square of the ECC load, so that light noise costs little
_PAGES_AFTER_ALARM = 64  # when data was fading or lost


class Patrol:
    """Rereads the journal of a writable disk, and has it rewritten before it is lost."""

    def __init__(
        self,
        table: Table,
        medium: Medium,
        journal: Journal,
        outages: Outages,
        pages: PageReader,
        *,
        enabled: bool,
    ) -> None:
        self._medium = medium
        self._journal = journal
        self._outages = outages
        self._pages = pages
        self._enabled = enabled
        self._disk_bytes = table.sector_count * table.sector_size
        self._least_pace = 1 / (_DATA_PAGES_A_PATROL_PAGE * table.layout.page_bytes)
        self._due = 0.0  # journal pages that should have been read by now
        self._cursor = 0
        self._alarms = 0  # since the journal was last rewritten

    def after_read(self, length: int, corrections: Corrections, *, failed: bool) -> None:
        """Keep pace with a read of `length` bytes of data."""
        self._due += length * max(len(self._journal.pages) / self._disk_bytes, self._least_pace)
        if corrections or failed:
            ecc_load = max((page.ecc_load for page in corrections.values()), default=0)
            alarm = failed or ecc_load >= REFRESH_LOAD
            self._due += _PAGES_AFTER_ALARM if alarm else _PAGES_FOR_FULL_LOAD * ecc_load**2
        if self._due >= 1:
            self._run()

    def after_flush(self, *, closing: bool) -> None:
        """Read one page, or all of them before a close."""
        self._due += len(self._journal.pages) if closing else 1
        if closing:
            self._alarms = 0
        self._run()

    def _run(self) -> None:
        """Read the pages that are due, and rewrite the journal if one of them is fading."""
        # Flushing or closing a disk that has nothing to write must work without its medium.
        if not self._enabled or self._medium.closed or not self._medium.faults.powered:
            self._due = 0
            return
        stored = self._journal.pages
        count = min(round(self._due), len(stored))
        self._due = 0 if count == len(stored) else self._due - count
        pages = [stored[(self._cursor + step) % len(stored)] for step in range(count)]
        self._cursor = (self._cursor + count) % max(len(stored), 1)
        if self._are_fresh(pages):
            return
        # In an outage, every read raises an alarm and every attempt wears cells. So only the
        # first, second, fourth and so on are acted on.
        self._alarms += 1
        if self._alarms.bit_count() == 1 and self._outages.renew_journal():
            self._alarms = 0

    def _are_fresh(self, pages: list[int]) -> bool:
        payloads, corrections = self._pages.read_many(pages)
        return all(map(self._journal.owns, payloads)) and all(
            page.ecc_load < JOURNAL_REFRESH_LOAD for page in corrections.values()
        )
