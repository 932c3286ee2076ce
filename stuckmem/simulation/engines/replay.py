"""A disk's life under any workload: passes of the modelled log, with jumps in age between them.

A pass plays the workload until every segment's worth of pages has been written once, and measures
the write amplification. A real life has millions of passes, nearly all like the one before. So
after each pass the segments that are in circulation jump ahead in age, by as much as takes half a
percent of the capacity, and the host is credited with the writes that this would have taken at the
measured amplification. Where the endurance is so short that no pass can be skipped, every one is
played.

Segments of cold data do not jump, and so fall behind. Wear levelling moves their data once for each
sixteenth of their age, which stirs cold data in with hot and raises the amplification for a few
passes. That is nothing in a real life, so those passes are played but never extrapolated.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stuckmem.disk import reserve
from stuckmem.errors import WornOut
from stuckmem.simulation.engines.ageing import Ageing, Floats
from stuckmem.simulation.engines.disk_model import page_room
from stuckmem.simulation.engines.fillings import FULL_PAGES, Fillings
from stuckmem.simulation.engines.log_model import LogModel
from stuckmem.simulation.engines.segments import Segments
from stuckmem.simulation.task import Progress, Task

_WARM_UP_PASSES = 16
"""A freshly filled disk is tidier than one in its steady state, so these are never extrapolated."""
_CAPACITY_STEP = 0.005
_WEAR_STEPS = 12
"""Even while the capacity stays level a life has this many steps, to average over the workload."""
_FINEST_STEP = 1 / 300
"""Of the life. A steep fall of capacity adds few writes, so it need not be followed closely."""
_LONGEST_STRETCH = 8
"""The most passes that are played before one jump, in order to cover a long trace."""
_LONG_LIFE = 200
"""The uses from which most of a life is jumped over."""
_SETTLING_PASSES = 5
_MOST_LEVELLING_PASSES = 4
_LEAST_TAKES = 256
"""A pass over a small disk is made longer, so that its amplification is not chance."""


class Life(NamedTuple):
    """The disk after each pass. The last row is its end."""

    written: Floats
    """The host's bytes."""
    programmed: Floats
    uses: list[Floats]
    """Each segment's."""
    played: int
    """The host's sectors that were played and not extrapolated, after the first filling."""
    fitted: bool
    margins: Floats
    """`LogModel.margin`."""


def young_log(task: Task, ageing: Ageing, fillings: Fillings = FULL_PAGES) -> LogModel:
    """A log whose cells never wear, once the workload has run on it for a while."""
    never = np.linspace(0, 1e18, len(ageing.in_use))
    log = LogModel(task, Segments(task, ageing, never, np.random.default_rng(task.seed), fillings))
    with suppress(WornOut):
        log.fill(task.filled_sectors)
        log.play(max(_SETTLING_PASSES * log.segments.count, _LEAST_TAKES))
    return log


def replay(
    task: Task, ageing: Ageing, segments: Segments, cycles: Floats, progress: Progress
) -> Life:
    """`cycles` are the uses after which a page has aged to each point of `ageing`."""
    log = LogModel(task, segments)
    levels = _levels(task, ageing, cycles)
    # Taking the most worn segment can wear a small disk out early. On a larger one it only stirs
    # the first passes, and long jumps would stretch that over the whole life.
    segments.takes_most_worn = segments.count <= reserve.SMALL_MEDIUM or levels[-1] < _LONG_LIFE
    history = _History(task, log)
    with suppress(WornOut):
        log.fill(task.filled_sectors)
        history.record()
        circulation = _Circulation(task, log)
        while True:
            age = circulation.age()
            level = int(levels.searchsorted(age, "right"))
            gap = levels[level] - age if level < len(levels) else age * _CAPACITY_STEP
            log.note_age(age)
            if len(history) <= _WARM_UP_PASSES or gap <= 2:
                log.resting[:] = False
                history.play(segments.count)
                circulation.update()
            else:
                history.play(_stretch(task, segments.count, gap, levels[-1]))
                _jump(log, circulation, age + gap)
            history.record()
            progress((len(history) + level) / (len(history) + len(levels)))
    history.record()
    played = max(log.written - task.filled_sectors, 0)
    # A disk may take its first filling, and still run out of room before any cell has worn.
    fitted = played > 0 and segments.mean_room(segments.uses.max()) < segments.mean_room(0)
    written, programmed = np.array(history.totals).T
    return Life(written, programmed, history.uses, played, fitted, np.array(history.margins))


def _stretch(task: Task, count: int, gap: float, life: float) -> int:
    """The segments to play before a jump of `gap` uses: a pass, or more if a pass says little."""
    loop = task.trace_sectors * task.sector_size / task.raw_size  # In passes, at the least.
    passes = min(loop, _LONGEST_STRETCH * _WEAR_STEPS * gap / max(life, gap), _LONGEST_STRETCH)
    return max(count, int(min(max(passes * count, _LEAST_TAKES), gap / 2 * count)))


def _jump(log: LogModel, circulation: "_Circulation", age: float) -> None:
    """Bring the segments in circulation to `age`, and move the cold data if it then lags."""
    segments, circulating = log.segments, circulation.update()
    if (uses := age - circulation.age()) > 0 and circulating.any():
        segments.skip(circulating, uses)
        log.note_age(age)
    log.resting[:] = log.sealed[:-1] & ~circulating
    # Cold data is moved in batches, so that few of the jumps need settling afterwards.
    if log.resting.any() and reserve.lags(np.median(segments.uses[log.resting]), segments.floor):
        log.resting[:] = False
        for _ in range(_MOST_LEVELLING_PASSES):
            if (log.sealed[:-1] & reserve.lags(segments.uses, segments.floor)).any():
                log.play(segments.count)
        log.play(_SETTLING_PASSES * segments.count)
    circulation.note_moves()


def _levels(task: Task, ageing: Ageing, cycles: Floats) -> Floats:
    """The ages at which passes are played, up to where the first filling would no longer fit."""
    room = page_room(ageing) * ageing.in_use
    least = task.filled_sectors * task.sector_size / task.pages
    shares = np.arange(1, max(least / room[0], _CAPACITY_STEP), -_CAPACITY_STEP)[1:]
    # The last point that still has each share, so that a sudden fall is approached and not passed.
    points = np.searchsorted(-np.minimum.accumulate(room), -shares * room[0]) - 1
    by_capacity = cycles[np.clip(points, 0, len(cycles) - 1)]
    by_wear = np.linspace(0, by_capacity.max(initial=0), _WEAR_STEPS + 1)
    levels = np.unique([*by_capacity, *by_wear])
    # Of the levels that crowd into one short stretch of the life, only the last is kept.
    stretches = levels // (_FINEST_STEP * levels[-1] or 1)
    kept: Floats = levels[np.diff(stretches, append=np.inf) > 0]
    return kept


class _History:
    """The totals after each pass, with the skipped uses credited at the latest amplification."""

    def __init__(self, task: Task, log: LogModel) -> None:
        self.totals = [(0.0, 0.0)]
        self.uses = [_sample(log.segments.uses)]
        self.margins = [log.margin]
        self._log, self._sector_size = log, task.sector_size
        self._wear_a_byte = self._amplification = 1.0
        self._skipped = self._credited_written = self._credited_programmed = 0.0

    def __len__(self) -> int:
        return len(self.totals)

    def play(self, takes: int) -> None:
        log, size = self._log, self._sector_size
        before = np.array([log.segments.played_bytes, log.programmed]) - log.levelled * size
        written = log.written
        log.play(takes)
        # What levelling copied would not be copied again in the next pass.
        after = np.array([log.segments.played_bytes, log.programmed]) - log.levelled * size
        if log.written > written and (after > before).all():
            # The two differ where a page is programmed again without the wear of an erase.
            self._wear_a_byte, self._amplification = (
                (after - before) / (log.written - written) / size
            )

    def record(self) -> None:
        log, skipped = self._log, self._log.segments.skipped_bytes
        credit = (skipped - self._skipped) / self._wear_a_byte
        self._skipped = skipped
        self._credited_written += credit
        self._credited_programmed += credit * self._amplification
        written = log.written * self._sector_size + self._credited_written
        self.totals.append((written, log.programmed + self._credited_programmed))
        self.uses.append(_sample(log.segments.uses))
        self.margins.append(log.margin)


def _sample(uses: Floats) -> Floats:
    """Enough segments to stand for all in the curves and the wear map."""
    return uses[np.arange(min(len(uses), 1024)) * len(uses) // min(len(uses), 1024)]


class _Circulation:
    """Tells the segments that the workload keeps reusing from those that hold only cold data.

    A cold segment does not age in a jump. It falls behind until static levelling moves its data.
    """

    def __init__(self, task: Task, log: LogModel) -> None:
        self._log = log
        self._loop = task.trace_sectors or 0
        self._state = self._fingerprint()
        self._changed_at = np.zeros(log.segments.count)
        self._circulating = np.ones(log.segments.count, bool)
        self._last_update = log.written

    def age(self) -> float:
        """The mean uses of the living segments in circulation."""
        segments = self._log.segments
        living = self._circulating & (segments.slots > 0)
        return float(segments.uses[living].mean() if living.any() else segments.uses.max())

    def update(self) -> NDArray[np.bool_]:
        """After a pass: a mask of the segments that were used, or lost a sector, of late."""
        log, state = self._log, self._fingerprint()
        self._changed_at[(state != self._state).any(axis=0)] = log.written
        self._state = state
        # A trace may leave a sector alone for a whole loop, and then write it again.
        lately = min(self._last_update, log.written - self._loop)
        self._circulating = (self._changed_at > lately) | ~log.sealed[:-1]
        self._circulating &= log.segments.slots > 0
        self._last_update = log.written
        return self._circulating

    def note_moves(self) -> None:
        """Neither a jump nor the moving of cold data says anything about the workload."""
        self._state = self._fingerprint()

    def _fingerprint(self) -> Floats:
        return np.array([self._log.live[:-1], self._log.segments.uses])
