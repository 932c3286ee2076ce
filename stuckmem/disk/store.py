"""The FTL in whole sectors and for one thread. It builds the parts, and calls them in order."""

from collections.abc import Sequence
from contextlib import suppress

from stuckmem.codes.interface import Code
from stuckmem.controller import REFRESH_LOAD, PageReader, PageWriter, pages_shrink
from stuckmem.disk.cleaner import Cleaner
from stuckmem.disk.headroom import Headroom, saves_wear
from stuckmem.disk.journal import Journal
from stuckmem.disk.log import Log
from stuckmem.disk.outages import Outages
from stuckmem.disk.patrol import Patrol
from stuckmem.disk.pool import Pool
from stuckmem.disk.reader import SectorReader
from stuckmem.disk.recovery import Recovered
from stuckmem.disk.space import Purpose
from stuckmem.disk.survey import Survey
from stuckmem.disk.table import FIRST_ADDRESS, UNMAPPED
from stuckmem.errors import CorruptData, Outage, WornOut
from stuckmem.medium import Medium

BATCH_BYTES = 2**20
_MOST_TRIMS = 1024  # a commit is forced at this many, which bounds its size

# Allocating and freeing one large block raises glibc's threshold for returning memory to the
# system. Otherwise each batch would fault its buffers in afresh, which is slower than decoding.
bytes(8 * BATCH_BYTES)


class Store:
    """Reads, writes, trims and flushes sectors. A range runs from `first` up to `stop`."""

    def __init__(
        self, medium: Medium, code: Code, found: Recovered, *, writable: bool = True
    ) -> None:
        self.table = table = found.table
        cells = medium.blind()
        self.pages, self._scanner = PageReader(cells, code), PageReader(cells, code, hasty=True)
        self.reader = SectorReader(table, self.pages)
        # The disk never reads a bad-block mark, so it keeps marks only if that kills no page.
        keeps_marks = medium.profile.spare_bytes > 0 and pages_shrink(code)
        self.writer = writer = PageWriter(medium, code, keeps_marks=keeps_marks)
        if writable:
            writer.take_over()
        self.faultless_pages = PageReader(writer.diagnosis.faultless_view(), code, hasty=True)
        """Tells damage from a read fault. No sector is ever returned or copied from it."""
        held = set().union(*found.copies, *found.suspects)
        self.pool = Pool(table, medium, writer, held)
        self.journal = Journal(found, self.pool, writer)
        self._log = Log(table, self.pool, self.journal, writer)
        leaves_room = saves_wear(medium.profile, code)
        headroom = Headroom(table, self.pool, self.journal, self._log, enabled=leaves_room)
        readers = self.reader, SectorReader(table, self.faultless_pages)
        self.cleaner = Cleaner(
            table, medium, self.pool, self.journal, self._log, *readers, headroom
        )
        self.outages = Outages(
            table,
            self.pool,
            self.journal,
            self._log,
            self.cleaner,
            self._scanner,
            self.faultless_pages,
        )
        self._log.may_skip_erase = self.cleaner.may_skip_erase
        self.journal.before_commit = self._protect_flushed_data
        self._patrol = Patrol(
            table, medium, self.journal, self.outages, self.pages, enabled=writable
        )
        self._writable = writable
        self._to_refresh: set[int] = set()  # sectors on pages that ECC can barely correct

    def survey(self) -> Survey:
        """What the probe pages say now."""
        return Survey(self.table.layout, self._scanner)

    def written_sectors(self) -> int:
        """The sectors that were written and not trimmed, those in the write buffer included."""
        table = self.table
        unmapped = {
            sector
            for sector in self._log.waiting
            if sector < table.sector_count and table.address_of[sector] == UNMAPPED
        }
        return int(table.live.sum()) + len(table.lost) + len(unmapped)

    def read(self, sectors: Sequence[int]) -> bytes:
        """The newest data, or `CorruptData` that names the first unreadable sector."""
        data, failures = self.read_around_damage(sectors)
        self._patrol.after_read(len(data), self.reader.corrections, failed=bool(failures))
        if failures:
            sector = min(failures)
            size = self.table.sector_size
            raise CorruptData(
                f"sector {sector} (bytes {sector * size} to {(sector + 1) * size - 1}) "
                f"is unreadable: {failures[sector]}"
            )
        return data

    def read_around_damage(self, sectors: Sequence[int]) -> tuple[bytes, dict[int, str]]:
        """The newest data with zeros for unreadable sectors, and why each of those failed."""
        data, failures = self.reader.read(sectors)
        if self.reader.corrections:
            self.mark_for_refresh(REFRESH_LOAD)
        if self._log.waiting and (newer := self._log.newest(sectors)):
            size, patched = self.table.sector_size, bytearray(data)
            for at, sector in enumerate(sectors):
                if sector in newer:
                    patched[at * size : (at + 1) * size] = newer[sector]
                    failures.pop(sector, None)
            data = bytes(patched)
        return data, failures

    def mark_for_refresh(self, limit: float) -> None:
        """Have `refresh` rewrite the last read's pages whose ECC load reached the limit."""
        for page, decoded in self.reader.corrections.items():
            if decoded.ecc_load >= limit:
                self._to_refresh.update(self.table.sectors_on(page))

    def refresh(self) -> int:
        """Rewrite the sectors that are marked for it, as far as there is room. Returns how many."""
        if not (self._to_refresh and self._writable):
            self._to_refresh.clear()
            return 0
        address_of, rewritten = self.table.address_of, 0
        with suppress(WornOut, Outage):
            for sector in sorted(self._to_refresh, key=address_of.__getitem__):
                data, failures = self.read_around_damage([sector])
                if not failures and address_of[sector] >= FIRST_ADDRESS:
                    self.outages.attempt(self._append, [sector], memoryview(data), "rewriting")
                    rewritten += 1
        self._to_refresh.clear()
        return rewritten

    def write(self, first: int, data: memoryview, *, freeing: bool, user_bytes: int) -> None:
        """Write whole sectors. The user gave `user_bytes` of them, and the rest is old data."""
        table = self.table
        stop = first + len(data) // table.sector_size
        adding = min(table.address_of[first:stop]) < FIRST_ADDRESS
        purpose: Purpose = "freeing" if freeing else "adding" if adding else "rewriting"
        self.outages.attempt(self._append, range(first, stop), data, purpose)
        table.count_written(user_bytes)

    def trim(self, first: int, stop: int) -> None:
        """Unmap sectors. It needs no space but the journal's, so it works on a full disk."""
        table = self.table
        self._log.cancel(first, stop)
        if table.addresses[first:stop].any():
            self.begin()
            table.trim(first, stop)
            if len(table.changes.trims) >= _MOST_TRIMS:
                self.outages.attempt(self.journal.commit)

    def flush(self, *, closing: bool = False) -> None:
        """Drain the write buffer and commit the table.

        `closing` adds an empty commit, so that recovery can tell a corrupt last commit from a torn
        one.
        """
        if not self.journal.epoch:
            self._patrol.after_flush(closing=closing)
            if not self.journal.epoch:  # nothing was written, by the user or by the patrol
                return
        self.pool.stay_current()
        if self._log.waiting or self.table.changes:
            self.outages.attempt(self._drain_and_commit)
        self._patrol.after_flush(closing=closing)
        if closing:
            self.pool.rewriting.finish(self.table.head)
            self.outages.begin_call()
            with suppress(WornOut):
                self.journal.commit(closing=True)

    def begin(self) -> None:
        """Start a new epoch before the first change. The one found on opening may be torn."""
        if not self.journal.epoch:
            self.outages.attempt(self._start_epoch)

    def _start_epoch(self) -> None:
        if not self.journal.epoch:
            self.pool.stay_current()
            self.journal.restart()

    def _drain_and_commit(self) -> None:
        if self._log.waiting:
            self.cleaner.recount()
            try:
                self.cleaner.drain()
            except WornOut:  # the medium was aged meanwhile; keep the sectors that did fit
                self._commit_changes()
                raise
        self._commit_changes()

    def _protect_flushed_data(self) -> None:
        if self._log.protect_written():
            self.cleaner.recount()

    def _commit_changes(self) -> None:
        if self.table.changes:
            self.journal.commit()

    def _append(self, sectors: Sequence[int], data: memoryview, purpose: Purpose) -> None:
        self.cleaner.refuse_if_hopeless(purpose)
        self._start_epoch()
        size, done = self.table.sector_size, 0
        while done < len(sectors):
            stop = done + self.cleaner.grant(sectors[done:], purpose)
            self._log.append(sectors[done:stop], data[done * size : stop * size])
            self.cleaner.restore_reserve()
            done = stop
