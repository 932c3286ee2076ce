"""Getting over an outage: a time in which reads, programs or erases fail although the cells work.

An outage harms no stored data, but it costs space. It retires good blocks, and spreads the journal
over more segments than it needs. This module wins both back. It also tells a refusal that a fault
explains, which is an `Outage`, from one that only too few cells explain, which is `WornOut`.

A *retest* erases a retired block and programs each of its pages. If that works, the block is used
again. The blocks that may recover are all retested

- on opening, and by a scrub,
- before a change is refused, and when an outage is seen to have ended,
- and once the part has worked well for a while after a retirement.

A few blocks that fail a retest while others work are taken to be bad, and are no longer in doubt.
While an outage lasts, each call tests two blocks and tries no more, so retrying wears little.

The journal forgets a retirement at its next checkpoint. Until then, reopening brings it back, which
costs another retest but no data: no read asks whether a block is retired.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import islice

from stuckmem.controller import PageReader
from stuckmem.disk.bad_blocks import ATTEMPTS
from stuckmem.disk.cleaner import Cleaner
from stuckmem.disk.journal import Journal
from stuckmem.disk.log import Log
from stuckmem.disk.pool import Pool
from stuckmem.disk.survey import Survey
from stuckmem.disk.table import NONE, Table
from stuckmem.errors import CorruptData, Outage, WornOut

_FEW_BLOCKS, _FEW_BLOCKS_SHARE = 4, 1 / 8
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
        faultless_pages: PageReader,
    ) -> None:
        self._table = table
        self._pool = pool
        self._blocks = pool.blocks
        self._journal = journal
        self._log = log
        self._cleaner = cleaner
        self._pages = pages
        self._faultless_pages = faultless_pages
        self._inherited: set[int] = set()  # earlier retirements, in doubt until a retest says
        self._was_failing = False  # when the last change was refused
        self._probes = 0

    def begin_call(self) -> None:
        """Call before anything is programmed. It notices the end of an outage."""
        blocks, was_failing = self._blocks, self._was_failing
        blocks.begin_call()
        if was_failing:
            self._probe()
            self._was_failing = blocks.outage
        if self._in_doubt() and (not blocks.outage if was_failing else blocks.is_calm):
            self._retest()

    def attempt(self, change: Callable[..., None], *args: object) -> None:
        """Make a change that is safe to repeat. Raises `Outage` or `WornOut` if it has no room."""
        self.begin_call()
        for rounds_left in reversed(range(_ROUNDS)):
            try:
                change(*args)
                return
            except WornOut:
                if not rounds_left or self._blocks.outage or not self._win_space_back():
                    self._raise_if_a_fault_explains_it()
                    raise

    def renew_journal(self) -> bool:
        """`Journal.renew`, as a call of its own."""
        self.begin_call()
        renewed = self._journal.renew()
        self._was_failing = not renewed and self._blocks.is_failing
        return renewed

    def retest_on_opening(self) -> None:
        """The journal does not say why a block was retired, so each is in doubt at first."""
        self._inherited = set(filter(self._blocks.may_recover, self._table.retired))
        if self._inherited:
            self._retest()

    def scrub(self) -> None:
        """Win back every block that works again, those of the head and the journal included."""
        self.begin_call()
        self._inherited = set(filter(self._blocks.may_recover, self._table.retired))
        for _ in range(_ROUNDS):
            if self._blocks.outage or not (self._in_doubt() and self._win_space_back()):
                break

    def _raise_if_a_fault_explains_it(self) -> None:
        """Turn a refusal for lack of room into an `Outage`, unless the cells are too few."""
        table, blocks = self._table, self._blocks
        total = table.layout.blocks(table.layout.segment_count).start
        missing = sum(map(blocks.may_recover, table.retired))
        # A disk that is merely full still has the journal's reserve, so without that, fewer
        # failures are enough to explain a refusal.
        if self._pool.has(self._journal.reserve(self._pool.typical)):
            is_hampered = missing >= max(_FEW_BLOCKS, _FEW_BLOCKS_SHARE * total)
        else:
            is_hampered = missing >= _FEW_BLOCKS or blocks.failures_in_call >= ATTEMPTS
        if self._in_doubt() and not (is_hampered or blocks.is_failing):
            self._probe()
        unreadable = self._cleaner.take_read_failure()
        if is_hampered or blocks.is_failing:
            self._was_failing = True
            cause = f"no block to write to while the part keeps failing ({blocks.last_error})"
        elif unreadable:
            cause = f"no room while it cannot read and move {unreadable}"
        else:
            self._settle(self._idle_blocks())
            return
        table.mark_worn_out(False)
        raise Outage(f"the disk has {cause}; try again once the fault ends") from None

    def _probe(self) -> None:
        """Set `BadBlocks.outage` if neither a free block nor a retired one works."""
        idle = self._idle_blocks()
        self._probes += 1
        retired = [idle[self._probes % len(idle)]] if idle else []
        self._blocks.probe([*islice(self._pool.spare_blocks(), 1), *retired])

    def _retest(self) -> bool:
        """Retest every retired block that may recover and holds no data. Says if any came back."""
        table, blocks, idle = self._table, self._blocks, self._idle_blocks()
        for block in self._in_doubt().difference(idle):
            if (segment := table.layout.segment_of_block(block)) in table.headers:
                self._log.note_at_risk(segment)  # so that the cleaner empties it
        was_calm = blocks.is_calm
        blocks.await_calm()
        passed = {block for block in idle if self._passes(block, ATTEMPTS if was_calm else 1)}
        # If some blocks pass, the fault comes and goes. The others may then pass next time.
        self._settle(passed or (idle if was_calm else ()))
        if passed:
            table.reinstate(passed)
            self._pool.reconsider()
            self._journal.renew()
            self._cleaner.recount()
        return bool(passed)

    def _in_doubt(self) -> set[int]:
        return self._blocks.doubtful | self._inherited

    def _settle(self, blocks: Collection[int]) -> None:
        self._blocks.doubtful.difference_update(blocks)
        self._inherited.difference_update(blocks)

    def _idle_blocks(self) -> list[int]:
        """The retired blocks that may recover, and that a test may overwrite."""
        retired = sorted(filter(self._blocks.may_recover, self._table.retired))
        free = self._pool.all_free() if retired else set()
        segments = map(self._table.layout.segment_of_block, retired)
        return [
            block
            for block, segment in zip(retired, segments, strict=True)
            if segment in free or self._is_idle_among_data(block, segment)
        ]

    def _win_space_back(self) -> bool:
        """Take one step towards the space that the disk had before. Says whether there was one."""
        table, journal = self._table, self._journal
        hindered = set(map(table.layout.segment_of_block, self._in_doubt()))
        if table.head in hindered:
            self._log.seal()
        if self._retest():
            return True
        if self._blocks.is_failing:
            return False
        if self._blocks.last_error and self._log.waiting and table.head == NONE:
            with suppress(WornOut):  # failures left the buffer with no head, so it needs a loan
                self._cleaner.drain()
                return True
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
        if not any(self._blocks.works(block) for _ in range(attempts)):
            return False
        # A format retires a block if it cannot wipe an older disk's page from it. The test skips
        # dead pages, so that page may still be there, and the block must then stay retired.
        payloads, _ = self._faultless_pages.read_many(self._table.layout.pages_of_block(block))
        return not any(isinstance(payload, bytes) and any(payload[:1]) for payload in payloads)
