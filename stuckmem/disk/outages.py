"""Getting over an outage: a time in which reads, programs or erases fail although the cells work.

An outage harms no stored data, but it costs space. It retires good blocks, and spreads the journal
over more segments than it needs. This module wins both back. It also tells a refusal that a fault
explains, which is an `Outage`, from one that only too few cells explain, which is `WornOut`.

A *retest* erases a retired block and programs each of its pages. If that works, the block is used
again. The blocks that may recover are all retested

- on opening, and by a scrub,
- before a change is refused, and after an `Outage` before the next one,
- and once the part has worked well for a while after a retirement. Only a block that fails then is
  taken to be bad, and left alone until one of the other occasions.

The journal forgets a retirement at its next checkpoint. Until then, reopening brings it back, which
costs another retest but no data: no read asks whether a block is retired.
"""

from collections.abc import Callable
from contextlib import suppress

from stuckmem.controller import PageReader
from stuckmem.disk.bad_blocks import ATTEMPTS
from stuckmem.disk.cleaner import Cleaner
from stuckmem.disk.journal import Journal
from stuckmem.disk.log import Log
from stuckmem.disk.pool import Pool
from stuckmem.disk.survey import Survey
from stuckmem.disk.table import Table
from stuckmem.errors import CorruptData, Outage, WornOut

_ROUNDS = 4  # of winning space back for one change; each frees what the next can retest


class Outages:
    """Stands around every change to a disk, and acts when one runs out of room."""

    def __init__(
        self,
        table: Table,
        pool: Pool,
        journal: Journal,
        log: Log,
        cleaner: Cleaner,
        pages: PageReader,
    ) -> None:
        self._table = table
        self._pool = pool
        self._blocks = pool.blocks
        self._journal = journal
        self._log = log
        self._cleaner = cleaner
        self._pages = pages
        self._inherited: set[int] = set()  # earlier retirements, in doubt until a retest says
        self._was_refused = False

    def attempt(self, change: Callable[..., None], *args: object) -> None:
        """Make a change that is safe to repeat. Raises `Outage` or `WornOut` if it has no room."""
        self._blocks.begin_call()
        if (self._was_refused or self._blocks.is_calm) and self._in_doubt():
            self._retest()
        for rounds_left in reversed(range(_ROUNDS)):
            try:
                change(*args)
                return
            except WornOut:
                cause = self._passing_cause()
                if not rounds_left or self._blocks.outage or not self._win_space_back():
                    if cause := self._passing_cause() or cause:
                        raise self._refusal(cause) from None
                    raise

    def review_retirements(self) -> None:
        """Win back every block that works again, those of the head and the journal included."""
        self._blocks.begin_call()
        self._inherited = set(filter(self._blocks.may_recover, self._table.retired))
        for _ in range(_ROUNDS):
            if not (self._in_doubt() and self._win_space_back()):
                break

    def _retest(self) -> bool:
        """Retest every retired block that may recover and holds no data. Says if any came back."""
        table, blocks = self._table, self._blocks
        was_calm, self._was_refused = blocks.is_calm, False
        blocks.await_calm()
        free, idle = self._pool.all_free(), []
        for block in filter(blocks.may_recover, sorted(table.retired)):
            segment = table.layout.segment_of_block(block)
            if segment in free or self._is_idle_among_data(block, segment):
                idle.append(block)
            elif segment in table.headers and block in self._in_doubt():
                self._log.note_at_risk(segment)  # so that the cleaner empties it
        passed = {block for block in idle if self._passes(block, ATTEMPTS if was_calm else 1)}
        # One block that has recovered shows that faults are passing, so the rest stay in doubt.
        settled = passed or (set(idle) if was_calm else set())
        blocks.doubtful -= settled
        self._inherited -= settled
        if not self._in_doubt().isdisjoint(idle):
            blocks.note_failed_retest()
        if passed:
            table.reinstate(passed)
            self._pool.reconsider()
            self._journal.renew()
            self._cleaner.recount()
        return bool(passed)

    def _in_doubt(self) -> set[int]:
        return self._blocks.doubtful | self._inherited

    def _refusal(self, cause: str) -> Outage:
        self._table.mark_worn_out(False)
        self._was_refused = True
        return Outage(f"{cause}; nothing is lost, so try again once the fault ends")

    def _passing_cause(self) -> str | None:
        """The fault that explains a lack of room, or None if the cells are simply too few."""
        unreadable = self._cleaner.take_read_failure()
        if error := self._blocks.trouble:
            return f"the disk has no block to write to while the part keeps failing ({error})"
        return unreadable and f"the disk has no room while it cannot read and move {unreadable}"

    def _win_space_back(self) -> bool:
        """Take one step towards the space that the disk had before. Says whether there was one."""
        table, journal = self._table, self._journal
        hindered = set(map(table.layout.segment_of_block, self._in_doubt()))
        if table.head in hindered:
            self._log.seal()
        if self._retest():
            return True
        if self._blocks.trouble:
            return False
        if not (journal.holds_fallbacks or self._pool.has(journal.least_free())):
            if not self._give_up_a_journal_copy(hindered):
                return False
            self._retest()
        elif not (journal.holds_fallbacks or hindered & journal.segments or journal.is_spread()):
            return False
        try:
            journal.restart()
        except WornOut:  # even so, it may have freed the old epoch's blocks for a retest
            return self._retest()
        self._retest()
        self._cleaner.recount()
        return True

    def _give_up_a_journal_copy(self, hindered: set[int]) -> bool:
        """Free one copy of the journal for a new epoch, if the other is whole. It is a last resort.

        Failing programs can make the journal take its own reserve. No commit could then free any
        segment, and the disk would stay read-only for good.
        """
        with suppress(CorruptData):
            epoch = Survey(self._table.layout, self._pages).newest()
            return self._journal.give_up_a_copy(epoch, hindered)
        return False

    def _is_idle_among_data(self, block: int, segment: int) -> bool:
        """Whether the block is in a data segment, but has nothing that a recovery could need."""
        table = self._table
        # Until there is a new epoch, a torn commit may map more pages than the table knows of.
        if segment not in table.headers or segment == table.head or not self._journal.epoch:
            return False
        written = table.layout.pages(segment)[: table.page_counts[segment]]
        pages = [page for page in table.layout.pages_of_block(block) if page in written]
        return all(table.end_of[page] == table.start_of(page) for page in pages)

    def _passes(self, block: int, attempts: int) -> bool:
        layout = self._table.layout
        self._table.take_filling(layout.segment_of_block(block))
        if not any(self._blocks.works(block) for _ in range(attempts)):
            return False
        # A page too worn to take the test may still hold what a format retired the block to hide.
        payloads, _ = self._pages.read_many(layout.pages_of_block(block))
        return not any(isinstance(payload, bytes) and any(payload[:1]) for payload in payloads)
