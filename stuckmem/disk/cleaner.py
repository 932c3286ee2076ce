"""Garbage collection: admitting writes, and making room for them by emptying old segments.

`space` counts the slots, each of one sector, that the cells can take today. `reserve` says how
many must stay free, and `victims` picks the segment to empty. No write uses the journal's reserve,
so a flush and a trim still work after `WornOut`. Only a `freeing` write uses the collector's, and
the collector wins that back straight away.

The invariant behind deletion: an ordinary write is admitted only if the promised deletions would
still fit after it, on the cells as their own wear will leave them. Retrying a write that has no
hope of that wears nothing. So only deletions spend the reserve.

The invariant behind read faults: a sector is given up only if its cells are damaged. A victim with
an intact sector that cannot be read is left as it is, and tried again later.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from stuckmem.disk import reserve, rewriting
from stuckmem.disk.headroom import Headroom
from stuckmem.disk.journal import Journal
from stuckmem.disk.log import Log
from stuckmem.disk.pool import Pool
from stuckmem.disk.reader import SectorReader
from stuckmem.disk.space import Purpose, Space, SpaceMeter
from stuckmem.disk.table import Table
from stuckmem.disk.victims import Victims
from stuckmem.errors import WornOut
from stuckmem.medium import Medium


class Cleaner:
    """The garbage collector. Every sector that the user writes needs its `grant` first."""

    def __init__(
        self,
        table: Table,
        medium: Medium,
        pool: Pool,
        journal: Journal,
        log: Log,
        reader: SectorReader,
        faultless_reader: SectorReader,
        page_headroom: Headroom,
    ) -> None:
        self._table = table
        self._medium = medium
        self._pool = pool
        self._journal = journal
        self._log = log
        self._reader = reader
        self._faultless_reader = faultless_reader
        self._page_headroom = page_headroom
        self._meter = SpaceMeter(table, pool, journal, log, page_headroom, medium.profile.endurance)
        self._victims = Victims(table, pool, journal, log)
        self._credit = 0  # slots known to be free for any purpose, which spares counting again
        self._stuck_version = medium.stuck_map_version
        self._levelled_at = -1  # so that a disk opened for one write at a time is levelled too
        self._reserve_in_use = self._has_admitted = False

    def take_read_failure(self) -> str | None:
        """Why a victim had to wait, if one did. Every victim may then be tried again."""
        cause = next(iter(self._victims.unreadable.values()), None)
        self._victims.unreadable.clear()
        return cause

    def recount(self) -> None:
        """Note that space was used that `grant` did not count, such as a flushed page's padding."""
        self._credit = 0
        self._notice_ageing()

    def may_skip_erase(self) -> bool:
        """Whether the next head may be a segment that is not erased, and so holds less."""
        table, pool = self._table, self._pool
        if pool.rewriting.limit == 1:
            return False
        _, reserved, headroom = self._meter.reserves()
        needed = rewriting.segments_needed(reserved, headroom, light=self._meter.is_light())
        needed += len(self._log.waiting) * table.sector_size / max(pool.typical, 1)
        emptied = sum(not table.live[segment] for segment in table.leaving)
        if not pool.has(math.ceil(needed) - emptied):
            return False
        self.recount()
        return True

    def refuse_if_hopeless(self, purpose: Purpose) -> None:
        """Raise `WornOut`, without collecting, if no collection could admit an ordinary write.

        Trying anyway would erase the few free segments again and again, until a program that
        retries its writes had worn out the reserve that deleting needs. The check is slow, so it is
        made only until a write is admitted: after opening, and after a refusal.
        """
        if purpose != "freeing" and (self._table.worn_out or not self._has_admitted):
            self._notice_ageing()
            space = self._meter.measure()
            if (
                space.left_for(purpose) > 0
                or self._meter.after_collecting(space).left_for(purpose) > 0
            ):
                self._has_admitted = True
                return
            recorded, refusal = self._table.worn_out, self._refuse()
            if not (recorded or self._journal.epoch):
                with suppress(WornOut):
                    self._journal.restart()  # once, so that `health` says so after reopening
            raise refusal

    def grant(self, sectors: Sequence[int], purpose: Purpose) -> int:
        """Make room for the first of these sectors, and say how many. Raises `WornOut` for none."""
        self._notice_ageing()
        if not self._credit:
            space = self._make_room(purpose)
            left = space.left_for("adding")
            self._page_headroom.allow(1, spare=left - 1)
            if left <= 0:
                return self._grant_from_reserve(sectors, purpose, space)
            self._table.mark_worn_out(False)
            self._credit = min(self._page_headroom.sectors_within(left), self._table.slots)
        granted = min(len(sectors), self._credit)
        self._credit -= granted
        return granted

    def drain(self) -> None:
        """Store the write buffer. Failed programs may have used up the room that it was granted."""
        while self._log.waiting:
            try:
                self._log.drain(fully=True)
            except WornOut:
                if not self._collect_on_loan(self._meter.measure(), "freeing"):
                    raise

    def restore_reserve(self) -> None:
        """Win back the collector's segment, if the write just appended was granted a part of it.

        An overwrite leaves as much garbage as it uses space, in the segment of its old sectors. The
        rest of that segment fits beside it, but only until a flush pads the page: so collect now.
        """
        if self._reserve_in_use:
            self._reserve_in_use = False
            self._collect(self._meter.measure(), "freeing", least=0)

    def _grant_from_reserve(self, sectors: Sequence[int], purpose: Purpose, space: Space) -> int:
        if (left := space.left_for(purpose)) > 0:
            return min(len(sectors), left)
        if purpose == "freeing" and space.movable > 0:
            self._reserve_in_use = True
            # Only as many as leave their garbage in one segment, for `restore_reserve` to collect.
            _, run = next(groupby(sectors[: space.movable], self._table.segment_of))
            return len(list(run))
        raise self._refuse()

    def _refuse(self) -> WornOut:
        self._table.mark_worn_out(True)
        used = int(self._table.live.sum()) * self._table.sector_size
        return WornOut(
            f"the disk is worn out or full: its healthy cells hold {used:,} bytes and "
            "can take no more; what was flushed is readable, and a trim makes room"
        )

    def _notice_ageing(self) -> None:
        if self._stuck_version != self._medium.stuck_map_version:
            self._stuck_version, self._credit = self._medium.stuck_map_version, 0
            self._log.remeasure()

    def _make_room(self, purpose: Purpose) -> Space:
        self._pool.stay_current()
        if self._page_headroom.enabled:
            for_journal, reserved, _ = self._meter.reserves()
            self._page_headroom.reconsider(reserved - for_journal)
        space = self._meter.measure()
        if (segment := self._maintenance(space)) is not None:
            self._evacuate(segment, space)
            space = self._meter.measure()
        return self._collect(space, purpose, least=1)

    def _collect(self, space: Space, purpose: Purpose, *, least: int) -> Space:
        """Empty segments while that is cheap, and at any cost until `least` slots are left."""
        best, patience = space.spare, reserve.PATIENCE
        if space.left_for(purpose) < least:
            self._victims.unreadable.clear()
        while patience:
            urgent = space.left_for(purpose) < least
            if not urgent and space.spare > space.headroom:
                break
            victim = self._victims.for_space(space.movable, urgent=urgent)
            if victim is not None:
                self._evacuate(victim, space)
                if urgent and victim in self._victims.unreadable:
                    space = self._meter.measure()
                    continue  # it cost nothing, and the next victim may be readable
            elif not (urgent and self._collect_on_loan(space, purpose)):
                break
            space = self._meter.measure()
            patience = reserve.PATIENCE if space.spare > best else patience - 1
            best = max(best, space.spare)
        return space

    def _collect_on_loan(self, space: Space, purpose: Purpose) -> bool:
        """Empty a segment into one of the journal's reserve, and say whether that was possible.

        Without this, a collection that was left unfinished could use up the collector's room for
        good. The commit that records the loan also frees the victim, so the stored table always
        has the whole reserve.
        """
        table, journal, log = self._table, self._journal, self._log
        if self._victim_for_loan() is None:
            return False
        if table.leaving:
            journal.commit()
        if purpose == "freeing" and not journal.can_commit_in_place():
            journal.restart()
        if not journal.can_commit_in_place() or (victim := self._victim_for_loan()) is None:
            return False
        if not log.drain_on_loan(victim, lambda: self._evacuate(victim, space)):
            return victim in self._victims.unreadable  # then another victim may do
        journal.commit()
        return True

    def _victim_for_loan(self) -> int | None:
        if (room := self._meter.room_on_loan()) <= 0:
            return None
        table, pool = self._table, self._pool
        half_moved = [segment for segment in table.leaving if table.live[segment]]
        # The victim takes the place of the borrowed segment, so it must not be much smaller.
        large = [
            s for s in half_moved + self._meter.sealed() if 2 * pool.measure(s) >= pool.typical
        ]
        return self._victims.emptiest(np.array(large, np.intp), room, 1 - pool.shrinkage)

    def _maintenance(self, space: Space) -> int | None:
        """A segment to empty though there is room: for a failed block, the reserve, or its wear."""
        table, log, victims = self._table, self._log, self._victims
        for segment in log.segments_at_risk():
            fits = table.live[segment] <= space.movable
            if fits and segment != table.head and segment not in victims.unreadable:
                return segment
        if self._levelled_at == log.segments_opened:
            return None
        self._levelled_at = log.segments_opened
        victims.unreadable.clear()
        segments, victim = victims.next_window(), None
        if self._reserve_is_untried():
            victim = victims.emptiest(segments, space.movable, reserve.CHEAP_LIVE_SHARE)
        return victims.for_levelling(segments, space.surely_movable) if victim is None else victim

    def _reserve_is_untried(self) -> bool:
        """Whether the reserve relies on segments that were never used, which may all be bad."""
        table = self._table
        if self._pool.least_uses() or table.layout.segment_count < reserve.SMALL_MEDIUM:
            return False
        held = len(table.headers) - len(table.leaving) + self._journal.segment_count
        return bool(
            np.count_nonzero(table.uses) - held - self._pool.dead <= self._meter.reserves()[1]
        )

    def _evacuate(self, segment: int, space: Space) -> None:
        """Copy a segment's live sectors to the head. A later commit frees the segment."""
        table, size = self._table, self._table.sector_size
        superseded = set(self._log.waiting)
        sectors = [sector for sector in table.sectors_in(segment) if sector not in superseded]
        # Once reads have begun to fail, one sector shows cheaply whether they still do.
        if self._victims.unreadable and self._must_wait(segment, self._reader.read(sectors[:1])[1]):
            return
        data, failures = self._reader.read(sectors)
        if self._must_wait(segment, failures):
            return
        if failures:
            kept = [at for at, sector in enumerate(sectors) if sector not in failures]
            data = b"".join(data[at * size : (at + 1) * size] for at in kept)
            sectors = [sectors[at] for at in kept]
            for sector in failures:
                table.lose(sector)
        spare = min(space.left_for("rewriting"), space.movable - len(sectors))
        self._page_headroom.allow(len(sectors), spare=spare)
        # The pool may have less than was counted on. Then the sectors stay where they are.
        with suppress(WornOut):
            header = table.headers[segment]
            self._log.append(sectors, data)
            if table.headers.get(segment) == header:  # otherwise the append has freed it already
                table.mark_leaving(segment)

    def _must_wait(self, segment: int, failures: dict[int, str]) -> bool:
        """Whether any of the victim's sectors that failed to read is intact.

        Moving only the others would use up the collector's room and free nothing.
        """
        if not failures:
            return False
        _, damaged = self._faultless_reader.read(list(failures))
        if intact := failures.keys() - damaged.keys():
            sector = min(intact)
            self._victims.unreadable[segment] = f"sector {sector}, whose {failures[sector]}"
        return bool(intact)
