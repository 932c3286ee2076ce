"""Bad-block management: telling a fault that passes from a block that has failed for good.

A block is retired when the same thing fails `ATTEMPTS` times in a row: its erase, the program of
one page, or the programs of neighbouring pages. An outage does that to good blocks too. So unless
the block has failed for good, its retirement is *doubtful*, and `outages` will try it again. The
counts are kept in memory only. The retired blocks are in the journal.
"""

import random
from collections import Counter
from collections.abc import Iterable

from stuckmem.controller import NewlyStuck, PageWriter
from stuckmem.disk.table import Table
from stuckmem.errors import CapacityError, DeviceError

ATTEMPTS = 3
ATTEMPTS_AROUND_WEAR = 64
"""How often a page is encoded again around cells that stick during its program."""

_SUSPICIOUS_STREAK = 8  # blocks retired with no good program in between
_CALM_PROGRAMS, _CALM_ERASES = 32, 8
_PROGRAMS_FOR_EACH_FAILURE = 16  # with fewer, failures waste enough pages to explain a refusal
_TEST_BYTES = 32


class BadBlocks:
    """Erases blocks, hears how each program went, and retires the blocks that keep failing."""

    def __init__(self, table: Table, pages: PageWriter, *, needs_erase: bool) -> None:
        self._table = table
        self._pages = pages
        self._needs_erase = needs_erase
        self._pages_per_block = table.layout.pages_per_block
        self._failures: Counter[int] = Counter()  # for each page, since its last good program
        self._wear_retries: Counter[int] = Counter()  # likewise
        self._worn_out: set[int] = set()
        self._erased_for_test: set[int] = set()
        self._patterns = random.Random(0)
        self.doubtful: set[int] = set()
        """The blocks retired since opening that may only have met an outage."""
        self.last_error = ""
        self._streak = self._calm_programs = self._calm_erases = 0
        self.begin_call()

    def begin_call(self) -> None:
        """Forget what the failures of the user's last call showed."""
        self.outage = False
        """Whether every block that was tried has failed, so that this call should try no more."""
        self._call_failures: Counter[int] = Counter()  # for each block in use
        self._call_programs = 0

    @property
    def failures_in_call(self) -> int:
        """The programs and erases that faults which may pass have failed in this call."""
        return self._call_failures.total()

    @property
    def is_failing(self) -> bool:
        """Whether faults that may pass have struck this call often, and in more than one block."""
        many = max(ATTEMPTS, self._call_programs / _PROGRAMS_FOR_EACH_FAILURE)
        return self.outage or (len(self._call_failures) > 1 and self.failures_in_call >= many)

    @property
    def is_calm(self) -> bool:
        """Whether so much has worked since the last failure that no outage is going on."""
        erases_work = not self._needs_erase or self._calm_erases >= _CALM_ERASES
        return erases_work and self._calm_programs >= _CALM_PROGRAMS

    def await_calm(self) -> None:
        """Count the operations for `is_calm` afresh."""
        self._calm_programs = self._calm_erases = 0

    def may_recover(self, block: int) -> bool:
        """Whether a block that has failed may work again."""
        return not (block in self._worn_out or self._pages.diagnosis.fails_for_good(block))

    def look_for_outage(self, spare_blocks: Iterable[int]) -> bool:
        """Set `outage`, after a streak of failures, if none of these blocks works either.

        A streak alone may be a run of bad blocks. But going on through an outage would retire, and
        wear, every free block.
        """
        if self._streak >= _SUSPICIOUS_STREAK and not self.outage:
            self.probe(spare_blocks)
        return self.outage

    def probe(self, blocks: Iterable[int]) -> None:
        """Test blocks until one works, and set `outage` if there were some and none did."""
        for block in blocks:
            self.outage = not self.works(block)
            if not self.outage:
                return

    def erase(self, block: int) -> bool:
        """Make a block ready for programming, or retire it. Returns whether it is ready."""
        if block in self._table.retired:
            return False
        self._erased_for_test.discard(block)
        if any(self._erases(block) for _ in range(ATTEMPTS)):
            return True
        self._retire(block)
        return False

    def works(self, block: int) -> bool:
        """Whether a block takes an erase and a program of each page. What it holds is lost."""
        layout = self._table.layout
        self._table.take_filling(layout.segment_of_block(block))
        pages = layout.pages_of_block(block)
        # If the last test's program changed nothing, this one can start without wearing the block.
        if block in self._erased_for_test and all(map(self._pages.is_blank, pages)):
            return all(map(self._takes_a_pattern, pages)) and self._erases(block)
        if not self._erases(block):
            return False
        self._erased_for_test.add(block)
        return all(map(self._takes_a_pattern, pages))

    def has_failed(self, pages: range) -> bool:
        """Whether the last program of any of these pages failed."""
        return bool(self._failures) and any(page in self._failures for page in pages)

    def program_succeeded(self, pages: list[int]) -> None:
        """Forget the earlier failures of these pages."""
        self._streak = 0
        self._calm_programs += len(pages)
        self._call_programs += len(pages)
        if self._failures or self._wear_retries:
            for page in pages:
                del self._failures[page], self._wear_retries[page]

    def program_failed(self, page: int, error: DeviceError) -> bool:
        """Count a failed program. Returns whether the caller should try the same page again.

        PCM is simply rewritten. A Flash page needs an erase first, which is only possible at once
        for a block's first page. Any other is skipped, and is tried again after the next erase.
        """
        block, place = divmod(page, self._pages_per_block)
        if isinstance(error, NewlyStuck) and not self._needs_erase:
            return self._may_encode_again(page)
        self._note_failure(block, error)
        self._failures[page] += 1
        neighbours_failed = place >= ATTEMPTS - 1 and all(
            page - back in self._failures for back in range(1, ATTEMPTS)
        )
        if neighbours_failed or self._failures[page] >= ATTEMPTS:
            self._retire(block)
            return False
        return not (self._needs_erase and place) and self.erase(block)

    def _takes_a_pattern(self, page: int) -> bool:
        """Whether a program of the page works. A page with too few healthy cells is excused."""
        # No page of a disk starts with a zero. The rest varies, or a program that did nothing could
        # pass on what the last test left.
        try:
            self._pages.write(page, b"\0" + self._patterns.randbytes(_TEST_BYTES))
        except (CapacityError, NewlyStuck):
            return True
        except DeviceError as error:
            self._note_failure(page // self._pages_per_block, error)
            return False
        self.program_succeeded([page])
        return True

    def _may_encode_again(self, page: int) -> bool:
        """Stuck cells are what the code is for, unless every attempt sticks more of them."""
        self._wear_retries[page] += 1
        if self._wear_retries[page] < ATTEMPTS_AROUND_WEAR:
            return True
        self._worn_out.add(block := page // self._pages_per_block)
        self._retire(block)
        return False

    def _erases(self, block: int) -> bool:
        if self._needs_erase:
            try:
                self._pages.erase(block)
            except DeviceError as error:
                self._note_failure(block, error)
                return False
            self._calm_erases += 1
        return True

    def _note_failure(self, block: int, error: DeviceError) -> None:
        self.last_error = str(error)
        if self.may_recover(block):
            self.await_calm()
            if block not in self._table.retired:
                self._call_failures[block] += 1

    def _retire(self, block: int) -> None:
        self._table.retire(block)
        if self.may_recover(block):
            self.doubtful.add(block)
            self._streak += 1
