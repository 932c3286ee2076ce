"""A model of ZombieXOR (Azevedo and others, ISCA 2013), which reuses the rows of retired pages.

It is a model of wear alone: no data is encoded. Each row starts under ECP. When its pointers run
out, the row becomes a *primary* and is paired with a *spare* row. Its data is the XOR of the two,
so a bit is lost only where both are stuck, and the pointers cover those places. Writes go to the
spare, and reach the primary only where the spare is stuck.

A pair that runs out of pointers throws its spare away and takes another. If there is none, the
primary's page is retired, and all its rows and their spares join the pool of spares.

Time is counted as *wear*: the cycles, or flips, that a cell in use from the start would have taken.
"""

import heapq
from collections import deque

import numpy as np

from stuckmem.codes.rivals.pointers import Ecp
from stuckmem.simulation.engines import doubts
from stuckmem.simulation.engines.ageing import CHANCES, Floats, age, crossing
from stuckmem.simulation.engines.clock import clock_of
from stuckmem.simulation.engines.in_place import run_of
from stuckmem.simulation.engines.page_model import spare_pages
from stuckmem.simulation.engines.scope import ZOMBIE_SAMPLED_ROWS, exempt_cells
from stuckmem.simulation.results import Run, mapped_pages
from stuckmem.simulation.task import Task

_NO_SPARE = -1


class PairedRows:
    """Pages whose rows wear evenly and pair up as they fail.

    `lives` is each cell's endurance, by page, row and place. It is used up in place.
    """

    def __init__(self, lives: Floats, pointers: int) -> None:
        pages, self._page_rows, row_cells = lives.shape
        self.now = 0.0
        self.deaths = np.full(pages, np.inf)
        """The wear at which each page was retired."""
        self._pointers = pointers
        # A row's cells are brought up to date only when it fails or its page is retired.
        self._left = lives.reshape(-1, row_cells)
        self._left_as_of = np.zeros(len(self._left))
        self._spare_of = np.full(len(self._left), _NO_SPARE)
        self._pool: deque[int] = deque()
        self._failures = [(self._lasts(left), row) for row, left in enumerate(self._left)]
        heapq.heapify(self._failures)

    def retire_next_page(self) -> None:
        """Wear on until a row fails and finds no spare."""
        while True:
            self.now, row = heapq.heappop(self._failures)
            page = row // self._page_rows
            if self.deaths[page] < np.inf:
                continue
            if not self._pool:
                self._retire(page)
                return
            self._catch_up(row)
            spare = self._spare_of[row] = self._pool.popleft()
            # A bit lasts until first the spare's cell and then the primary's has worn out.
            lasts = self._lasts(self._left[row] + self._left[spare])
            heapq.heappush(self._failures, (self.now + lasts, row))

    def stuck_share(self) -> float:
        """The share of all data cells that are stuck by now."""
        for row in np.flatnonzero(np.isinf(self.deaths).repeat(self._page_rows)).tolist():
            self._catch_up(row)
        return float((self._left == 0).mean())

    def _lasts(self, bit_lives: Floats) -> float:
        """The wear until one bit more has failed than there are pointers."""
        return float(np.partition(bit_lives, self._pointers)[self._pointers])

    def _catch_up(self, row: int) -> None:
        wear = self.now - self._left_as_of[row]
        self._left_as_of[row] = self.now
        if (spare := self._spare_of[row]) != _NO_SPARE:
            on_spare = np.minimum(self._left[spare], wear)
            self._left[spare] -= on_spare
            wear = wear - on_spare
        self._left[row] -= np.minimum(self._left[row], wear)

    def _retire(self, page: int) -> None:
        self.deaths[page] = self.now
        for row in range(page * self._page_rows, (page + 1) * self._page_rows):
            self._catch_up(row)
            self._pool.append(row)
            if self._spare_of[row] != _NO_SPARE:
                self._pool.append(int(self._spare_of[row]))


def run(task: Task) -> Run:
    """Wear out a sample of the device, whose pages are rewritten in place."""
    code = task.code
    assert isinstance(code, Ecp)  # scope.objection refuses any other
    rng = np.random.default_rng(task.seed)
    pages = min(task.pages, ZOMBIE_SAMPLED_ROWS // code.rows)
    lives = np.empty((pages, code.rows, code.row_cells))
    for page in lives:
        page[:] = np.maximum(task.profile.endurance.quantile(rng.random(page.shape)), 0)
    rows = PairedRows(lives, code.tolerance)

    # The run goes on past the device's end, if need be, to reach the median page.
    needed = pages * task.sectors * task.sector_size / (task.pages * task.payload)
    stuck_at_end = rows.stuck_share() if needed >= pages else None
    alive = pages
    while stuck_at_end is None or 2 * alive >= pages:
        rows.retire_next_page()
        alive -= 1
        if stuck_at_end is None and alive <= needed:
            stuck_at_end = rows.stuck_share()

    clock = clock_of(task, age(code, task.payload, task.pages, rng))
    page_lives = rows.deaths * _writes_per_wear(task, code, clock.writes)
    # Each death comes twice: before and after the page is lost.
    writes = np.concatenate(([0], np.sort(page_lives)[: pages - alive].repeat(2)))
    survival = np.arange(pages, alive - 1, -1).repeat(2)[:-1] / pages
    wearing_share = 1 - exempt_cells(task) / (8 * code.page_bytes)
    stuck = np.full_like(writes, stuck_at_end * wearing_share)
    shown = np.resize(page_lives, len(mapped_pages(task.pages)))
    result = run_of(task, writes, survival, stuck, shown)
    median = float(np.median(page_lives))
    result.figures |= clock.figures | {"median_page_life": median / task.cell_life}
    result.doubts += doubts.about_sample(task, pages, spare_pages(task))
    return result


def _writes_per_wear(task: Task, code: Ecp, writes: Floats) -> float:
    """A pair flips one cell for each bit that changes, as plain ECP does. So take ECP's rate."""
    wear = np.concatenate(([0], np.maximum(task.profile.endurance.quantile(CHANCES[1:]), 0)))
    median = int(np.ceil(crossing(code.survival(CHANCES), 0.5)))
    step = max(median, int(np.argmax(wear > 0)))
    return float(writes[step] / wear[step])
