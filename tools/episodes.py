"""The soak's scenarios. Each is the life of one small device, with the power cut again and again.

After every cut the disk is reopened, itself under the threat of the next cut, and the `Ledger`
compares each sector with what it may hold. A scenario adds its own faults and its own promises.
"""

import random
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any

import stuckmem
from stuckmem import Disk, Medium, PowerLoss, WornOut
from stuckmem.medium import FAILURES, PATTERNS, TEARS
from tools.ledger import Ledger

CUTS_PER_EPISODE = 50
SEGMENT = 2**14  # on media this small, every part below has segments of about this size
PCM = {"base": "pcm"}
NAND = {"base": "slc-nand", "pages_per_block": 4}
PARTS = {  # with their weights: small pages cost the most time for each cut
    "pcm": (PCM, 6),
    "pcm, small pages": (PCM | {"page_bytes": 1024}, 3),
    "nor": ({"base": "nor"}, 1),
    "nor, large pages": ({"base": "nor", "page_bytes": 2048, "pages_per_block": 2}, 4),
    "nand": (NAND, 4),
    "nand, a block a segment": (NAND | {"pages_per_block": 8}, 2),
}


class Episode:
    """Cuts alone, on a disk with room to spare. The scenarios override parts of this."""

    segments: tuple[int, ...] = (10, 12, 18)
    """The sizes of medium to draw from."""
    fullness: tuple[float, ...] = (0.1, 0.25, 0.35)
    """The disk's size, as a share of the medium's."""
    lives: tuple[int, ...] = (10**6,)
    """The cells' mean endurance."""
    rewrites = 1
    """The most programs of a page between erases."""

    def __init__(self, seed: int, tally: Counter[str]) -> None:
        self.draw = draw = random.Random(seed)
        self.tally = tally
        part = self.part()
        profile = {"erased_value": draw.choice([0x00, 0xFF])} | part
        endurance = {"distribution": "normal", "mean": draw.choice(self.lives), "cov": 0.2}
        profile["endurance"] = endurance | part.get("endurance", {})
        self.medium = Medium.create(
            None, profile, raw_size=draw.choice(self.segments) * SEGMENT, seed=seed
        )
        self.faults = self.medium.faults
        self.may_lose = 0
        self.warned = False
        """The format warned that the geometry is too small for all of the guarantees."""
        self.add_faults()
        size = int(self.medium.raw_size * draw.choice(self.fullness))
        self.ledger = Ledger(self.format(size), seed)

    def run(self) -> None:
        """Live until the device wears out or has had its share of cuts."""
        draw, faults, cuts = self.draw, self.faults, 0
        while cuts < CUTS_PER_EPISODE:
            # Many cuts come early, so that they fall in recovery, and a few after a long run.
            self.arm_cut(draw.randrange(draw.choice([6, 6, 25, 25, 25, 120])))
            stage = "cuts in recovery"
            try:
                self.reopen()
                stage = "cuts at work"
                self.work()
            except PowerLoss:
                cuts += 1
                self.tally.update(["cuts", stage])
                self.after_cut()
            except WornOut:
                faults.restore_power()
                self.tally["devices worn out"] += 1
                self.after_wearing_out()
                break
        faults.restore_power()
        self.reopen()
        health = self.ledger.disk.health()
        self.tally["devices"] += 1
        self.tally["blocks retired"] += health.retired_blocks
        self.tally["bits corrected"] += health.corrected_bits
        self.tally["pages programmed"] += int(self.medium.counters.block_programs.sum())

    def arm_cut(self, after: int) -> None:
        """Switch the power on, and have it fail after so many programs and erases."""
        self.faults.restore_power()
        self.faults.cut_power(after, self.draw.choice(TEARS), reorder=self.draw.random() < 0.2)

    def part(self) -> dict[str, Any]:
        """The profile of the device."""
        profiles, weights = zip(*PARTS.values(), strict=True)
        return dict(self.draw.choices(profiles, weights)[0])

    def add_faults(self) -> None:
        """Damage the new medium, and arm the faults that last for its life."""

    def format(self, size: int) -> Disk:
        """Make a new disk, with either size of sector."""
        sector_size = self.draw.choice([512, 4096])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            disk = Disk.format(
                self.medium, size=size, sector_size=sector_size, rewrites=self.rewrites
            )
        # Short-lived cells are warned of too. They must still manage the few plain trims made here.
        self.warned = any("more cells" in str(warning.message) for warning in caught)
        self.tally["formats that warned of a small geometry"] += self.warned
        return disk

    def reopen(self) -> None:
        """Recover the disk, and compare every sector."""
        disk = stuckmem.open(self.medium)
        self.ledger.verify(disk, may_lose=self.may_lose)
        self.may_lose = 0
        self.tally["sectors compared"] += disk.size // disk.sector_size

    def work(self) -> None:
        """Use the disk until the power fails, or now and then close it before that."""
        while self.draw.random() < 0.93:
            self.step()
        with suppress(WornOut):
            self.ledger.disk.close()

    def step(self) -> None:
        """A few writes, trims and flushes."""
        self.ledger.churn(4, flushes=self.draw.choice([0.02, 0.3]))

    def after_cut(self) -> None:
        """Called with the power off."""

    def after_wearing_out(self) -> None:
        """Called when the disk has refused a write. No cut is armed."""
        raise AssertionError("a disk with room to spare and lasting cells refused a write")

    @property
    def sectors_on_a_page(self) -> int:
        """The most that one failed page may cost."""
        return -(-self.medium.page_bytes // self.ledger.disk.sector_size) + 1

    def delete(self, share: float) -> None:
        """Trim a stretch of a disk that has refused a write, which must work."""
        disk = self.ledger.disk
        sectors = disk.size // disk.sector_size
        count = max(int(share * sectors), 1)
        try:
            self.ledger.trim(self.draw.randrange(sectors - count + 1), count)
            self.ledger.flush()
        except WornOut as error:
            if self.warned:
                self.tally["deletions refused, as was warned"] += 1
                raise
            raise AssertionError("the disk refused a deletion") from error
        self.tally["deletions after a refused write"] += 1


class Mixed(Episode):
    """Stuck patterns, bad blocks, failing operations, soft errors, rotting pages and wear."""

    segments = (12, 18, 24)
    lives = (8, 25, 1000)

    def add_faults(self) -> None:
        draw, faults = self.draw, self.faults
        faults.stick_pattern(draw.choice(PATTERNS), draw.choice([0.001, 0.05, 0.2]))
        for block in draw.sample(range(self.medium.block_count), draw.randrange(3)):
            faults.mark_bad(block, draw.choice(FAILURES))
        for failure in ("program-error", "program-noop", "program-flip", "erase-noop"):
            if draw.random() < 0.3:
                faults.fail(failure, rate=0.002, permanent=draw.random() < 0.5)
        if draw.random() < 0.3:
            faults.fail("erase-error", every=draw.choice([2, 7]))
        if self.medium.profile.correction.bits:
            faults.soft_errors(read=1e-5, program=1e-5)

    def work(self) -> None:
        draw, medium = self.draw, self.medium
        if draw.random() < 0.2:
            self.ledger.write(0)  # which shows that the journal is whole in both copies again
            page = draw.randrange(medium.page_count)
            medium.faults.flip(page, range(0, 8 * medium.page_bytes, 7))
            self.may_lose = self.sectors_on_a_page
            self.tally["pages rotted"] += 1
        if draw.random() < 0.03:
            medium.age(cycles=1)
        super().work()

    def after_wearing_out(self) -> None:
        """Jumps in age and failing blocks may have taken the reserve, so nothing is asked."""


class Formats(Episode):
    """Formats over the old disk, while the blocks of its journal cannot be read or erased."""

    segments = (18, 24)
    fullness = (0.1, 0.2)
    _new_size = 0  # of a format that was cut

    def work(self) -> None:
        if self.draw.random() < 0.3:
            self._reformat()
        super().work()

    def after_cut(self) -> None:
        """A format that was cut leaves the new disk, or the old one with some sectors lost."""
        if not self._new_size:
            return
        self.faults.clear()
        disk = stuckmem.open(self.medium)
        if disk.size == self._new_size:
            self.ledger = Ledger(disk, self.draw.getrandbits(32))
        self.ledger.verify(disk, may_lose=0 if disk.size == self._new_size else disk.size)
        self._new_size = 0
        self.tally["formats cut"] += 1

    def _reformat(self) -> None:
        draw, old, medium = self.draw, self.ledger.disk, self.medium
        blocks = {page // medium.pages_per_block for page in old._store.journal.pages}
        failures = ["read-error"] if draw.random() < 0.7 else []
        if draw.random() < 0.5 and len(blocks) < medium.block_count // 6:
            failures += draw.choice(
                [("program-error", "erase-error"), ("program-noop", "erase-noop")]
            )
        for failure in failures:
            self.faults.fail(failure, blocks=blocks)
        sizes = {4096 * count for count in range(6, 14)} - {old.size}
        self._new_size = draw.choice(sorted(sizes))
        self.arm_cut(draw.randrange(draw.choice([10, 100, 1000])))
        self.ledger = Ledger(self.format(self._new_size), draw.getrandbits(32))
        self._new_size = 0
        self.faults.clear()  # the old journal's blocks work again
        self.arm_cut(draw.randrange(25))
        self.tally["formats over an old disk"] += 1


class PassingFaults(Episode):
    """Reads, programs and erases that fail now and then, and read noise. None may do harm."""

    def add_faults(self) -> None:
        for failure in self.draw.sample(FAILURES, 3):
            self.faults.fail(failure, rate=0.002)
        if self.draw.random() < 0.5:
            self.faults.soft_errors(read=self.draw.choice([1e-6, 1e-5]))

    def run(self) -> None:
        super().run()
        assert not self.ledger.disk.health().retired_blocks, "a passing fault retired a block"


class Retention(Episode):
    """Years in which the open disk is mostly read. It must go on opening.

    The blocks are large and the data is small, so that an epoch lasts long enough to decay.
    """

    segments = (50,)
    fullness = (0.01, 0.02)

    def part(self) -> dict[str, Any]:
        return NAND | {"pages_per_block": self.draw.choice([32, 48])}

    def add_faults(self) -> None:
        self.faults.soft_errors(retention=2e-7)

    def work(self) -> None:
        if self.draw.random() < 0.08:
            years = self.draw.choice([2, 25])
            if years > 2:
                self.faults.restore_power()  # a cut would renew the journal, so it comes afterwards
            for _ in range(2 * years):
                self.ledger.flush()  # so that what the last reads refreshed is the stored copy
                self.faults.elapse("180 days")
                self.tally["months of retention"] += 6
                # Rarely, a page goes from healthy to unreadable between two reads.
                self.may_lose = 2 * self.sectors_on_a_page
                self.ledger.compare(may_lose=self.may_lose)
            self.arm_cut(self.draw.randrange(6))
        super().work()


class Full(Episode):
    """A disk as large as its medium, so that writes are refused. A deletion must always work."""

    segments = (12, 14, 18)
    fullness = (1.0,)

    def step(self) -> None:
        ledger, draw = self.ledger, self.draw
        sectors = ledger.disk.size // ledger.disk.sector_size
        try:
            if draw.random() < 0.4:
                count = min(draw.choice([8192, 32768]) // ledger.disk.sector_size, sectors)
                ledger.write(draw.randrange(sectors - count + 1), count)
            ledger.churn(4, flushes=0.2, trims=0)
        except WornOut:
            self.tally["writes refused"] += 1
            self.delete(draw.choice([0, 0.02, 0.1]))

    def after_wearing_out(self) -> None:
        assert self.warned, "only a geometry that was warned of may refuse a deletion"


class Tiny(Full):
    """The same on the fewest segments that a disk may have, and on the fewest with no warning."""

    segments = (6, 8, 10, 10)
    fullness = (0.1, 0.3, 1.0)

    def part(self) -> dict[str, Any]:
        profile = super().part()
        if "nand" in profile["base"]:  # its spare area makes a segment a little larger
            self.segments = tuple(count + 1 for count in self.segments)
        return profile


class EndOfLife(Episode):
    """Cells that wear out in use, with no other fault. In the end a deletion must still work."""

    segments = (12, 18)
    fullness = (0.3, 0.45)
    lives = (15, 25)

    def run(self) -> None:
        super().run()
        if self.tally["devices worn out"]:
            return
        with suppress(WornOut):  # it outlived its cuts, so wear it out without any
            while True:
                self.step()
        self.tally["devices worn out"] += 1
        self.after_wearing_out()
        self.reopen()

    def after_wearing_out(self) -> None:
        with suppress(WornOut):  # raised only on a geometry that was warned of
            self.delete(0)
            self.ledger.disk.close()
            self.reopen()
            self.delete(1)
