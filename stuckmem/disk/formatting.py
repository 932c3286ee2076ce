"""Making an empty disk on a medium, whatever the medium held before.

Recovery opens the epoch with the highest number, so an earlier disk must never be able to show a
higher one, even from blocks that fail during the format and work again later. There are three
defences, in this order:

1. The new disk's first epoch is numbered above every earlier one. Writing its checkpoint is the
   moment at which the new disk replaces the old.
2. Every other probe page is wiped, which removes what no number can outrank: the disks of other
   codes, and foreign pages that look like a later version or carry an absurd number.
3. A block that cannot be wiped is retired, and recovery disregards such pages in retired blocks.

Like the encoder, a format looks at the cells directly, so a read fault hides nothing from it.
"""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from stuckmem.codes.interface import Code
from stuckmem.controller import PageReader, code_for
from stuckmem.disk.bad_blocks import ATTEMPTS
from stuckmem.disk.pages import LAST_OUTRANKED_EPOCH, JournalHeader
from stuckmem.disk.recovery import Recovered
from stuckmem.disk.store import Store
from stuckmem.disk.survey import Survey
from stuckmem.disk.table import Table
from stuckmem.errors import DeviceError
from stuckmem.medium import Diagnosis, Medium

_MOST_EPOCHS_FROM_WEAR = 2**31
_STRAY_CELLS = 16  # so few programmed cells cannot hold a page's header and checksum


def format_used_medium(medium: Medium, code: Code, table: Table) -> Store:
    """Replace whatever the medium holds with the empty disk of `table`."""
    reader = _direct_reader(medium, code)
    surveys = [Survey(table.layout, reader)]
    if medium.label not in ("", table.code):
        with suppress(ValueError):  # the label names no code that is installed
            earlier_code = code_for(medium.profile, medium.label)
            surveys.append(Survey(table.layout, _direct_reader(medium, earlier_code)))
        medium.exempt_from_wear(None)  # the earlier code's bookkeeping cells

    store = Store(medium, code, _successor_of(surveys, medium, table))
    try:
        store.begin()
    finally:
        # The label chooses the code on opening. It must name the old disk's code until one copy of
        # the new checkpoint is whole, or a power cut would leave neither disk readable.
        if store.journal.pages:
            medium.label = table.code
    _wipe_probes(medium, store, reader)
    store.flush()  # records the blocks that were retired
    return store


def _direct_reader(medium: Medium, code: Code) -> PageReader:
    return PageReader(Diagnosis(medium).faultless_view(), code, hasty=True)


def _successor_of(surveys: list[Survey], medium: Medium, table: Table) -> Recovered:
    """The starting point for a journal that outranks all earlier ones."""
    numbers = [0]
    journals: defaultdict[int, set[int]] = defaultdict(set)
    for survey in surveys:
        for page, header in survey.headers.items():
            if header.epoch <= LAST_OUTRANKED_EPOCH:
                numbers.append(header.epoch)
            if isinstance(header, JournalHeader):
                journals[page // table.layout.segment_pages].add(header.epoch)

    # Every epoch wears a page, so the total wear is a clock that has run at least as fast as the
    # epochs, those that cannot be decoded included. It also gives each format a tag of its own.
    total_wear = round(medium.wear_summary(medium.page_count).mean * medium.page_count)
    numbers.append(min(total_wear, _MOST_EPOCHS_FROM_WEAR))
    tag = total_wear & 0xFFFFFFFF

    # The old journal is overwritten last, and its newest epoch last of all. Otherwise a power cut
    # before the new checkpoint is whole could leave the old disk in an earlier state.
    by_age = sorted(journals, key=lambda segment: max(journals[segment]))
    return Recovered(table, max(numbers), tag, suspects=[{segment} for segment in by_age])


def _wipe_probes(medium: Medium, store: Store, reader: PageReader) -> None:
    """Blank each probe page that is not the new journal's, or retire its block."""
    layout, ours = store.table.layout, set(store.journal.pages)
    blank = bytes([medium.erased_value]) * medium.page_bytes

    def holds_something(page: int) -> bool:
        if page in ours or (cells := medium.peek(page)) == blank:
            return False
        programmed = np.frombuffer(cells, np.uint8) ^ np.uint8(medium.erased_value)
        healthy = ~np.frombuffer(medium.stuck(page), np.uint8)
        if np.unpackbits(programmed & healthy).sum() > _STRAY_CELLS:
            return True
        return bool(reader.decodable([page]))  # stuck cells may spell a page

    blocks_in_use = {page // layout.pages_per_block for page in ours}
    for segment in reader.nonblank_segments(layout.segment_pages):
        for page in filter(holds_something, layout.probes(segment)):
            block = page // layout.pages_per_block
            if not medium.profile.needs_erase:
                for _ in range(ATTEMPTS):
                    with suppress(DeviceError):
                        medium.program(page, blank)
                    if not holds_something(page):
                        break
            elif block in blocks_in_use:
                continue  # it was erased for the journal, and this page is a program that failed
            else:
                store.pool.blocks.erase(block)
            if holds_something(page):
                store.table.retire(block)
    medium.barrier()
