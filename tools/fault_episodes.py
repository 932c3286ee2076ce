"""The soak's scenarios for outages, and for every key of a profile."""

from collections import Counter
from contextlib import suppress
from itertools import combinations_with_replacement, count
from typing import Any

import stuckmem
from stuckmem import CorruptData, Outage, PowerLoss, WornOut
from stuckmem.medium import ALL_FAILURES
from tools.episodes import NAND, PCM, SEGMENT, Episode

READ_NOISE = "read-noise"
FAULT_PAIRS = list(combinations_with_replacement((*ALL_FAILURES, READ_NOISE), 2))

_NOR = {"base": "nor", "page_bytes": 1024, "pages_per_block": 4}
_SPARE = NAND | {"spare_bytes": 64}
_UNIT = {"unit": 16, "bits": 1}
_WORN = {"mean": 10**6, "cov": 0.2}
PROFILE_KEYS: dict[str, list[dict[str, Any]]] = {
    "kind": [_NOR | {"kind": kind} for kind in ("rram", "eeprom", "pcm")],
    "page_bytes": [PCM | {"page_bytes": 256}, NAND | {"page_bytes": 4224}],
    "pages_per_block": [PCM | {"pages_per_block": 2}, _NOR | {"pages_per_block": 1}],
    "erased_value": [_SPARE | {"erased_value": 0}, _NOR | {"erased_value": 0, "ecc": _UNIT}],
    "size": [_NOR | {"size": "1MiB"}],
    "spare_bytes": [_SPARE],
    "sectors": [_NOR | {"sectors": [{"count": 2, "size": 1024}, 2048]}],
    "program_unit": [_NOR | {"program_unit": 32}, PCM | {"program_unit": 64}],
    "read_unit": [_NOR | {"read_unit": 16}],
    "page_crossing": [_NOR | {"page_crossing": rule} for rule in ("refuse", "wrap")],
    "programs_per_erase": [_NOR | {"programs_per_erase": 1}, NAND | {"programs_per_erase": 4}],
    "overwrite": [_NOR | {"overwrite": "and"}, NAND | {"overwrite": "and"}],
    "allow_zeroing": [_NOR | {"programs_per_erase": 1, "ecc": _UNIT, "allow_zeroing": True}],
    "ordered_pages": [NAND | {"ordered_pages": False}],
    "bad_block_mark": [_SPARE | {"bad_block_mark": {"pages": [0, 1, -1], "offset": 5}}],
    "good_blocks": [_SPARE | {"good_blocks": 3, "faults": {"factory_bad": 0.05}}],
    "paired_pages": [NAND | {"paired_pages": "dist3"}],
    "correction.bits": [PCM | {"correction": {"bits": 3}}, NAND | {"correction": {"bits": 0}}],
    "correction.codewords": [_NOR | {"correction": {"bits": 2, "codewords": 2}}],
    "ecc.unit": [_SPARE | {"ecc": {"unit": 512}}, _NOR | {"kind": "rram", "ecc": _UNIT}],
    "ecc.bits": [_NOR | {"ecc": {"unit": 32, "bits": bits}} for bits in (0, 4)],
    "ecc.erased_fails": [
        part | {"ecc": _UNIT | {"erased_fails": True}} for part in (_NOR, _SPARE, PCM)
    ],
    "endurance.mean": [PCM | {"endurance": {"mean": 3000}}],
    "endurance.cov": [_NOR | {"endurance": {"cov": 0.5, "distribution": "lognormal"}}],
    "endurance.distribution": [NAND | {"endurance": _WORN | {"distribution": "weibull"}}],
    "endurance.wear_by": [PCM | {"page_bytes": 1024, "endurance": {"wear_by": "flips"}}],
    "endurance.stuck_at": [
        part | {"endurance": {"stuck_at": value}}
        for part, value in ((_NOR, 0), (_SPARE, 1), (PCM, 0.5))
    ],
    "endurance.fails_during_write": [
        part | {"endurance": {"mean": 30_000, "fails_during_write": True}} for part in (PCM, _NOR)
    ],
    "latency": [PCM | {"latency": {"read": "1ns", "program": "1ns", "erase": "1ns"}}],
    "faults.factory_bad": [NAND | {"faults": {"factory_bad": 0.05}}],
    "faults.bad_blocks": [_SPARE | {"faults": {"bad_blocks": [0, 5]}}],
    "faults.stuck": [PCM | {"faults": {"stuck": {"pattern": "lines", "fraction": 0.1}}}],
    "faults.cut_power": [_NOR | {"faults": {"cut_power": {"after": 100}}}],
    "faults.fail": [NAND | {"faults": {"fail": {"mode": "program-error", "every": 50}}}],
    "faults.wear_out_blocks": [NAND | {"faults": {"wear_out_blocks": {"cycles": 10**7}}}],
    "faults.soft_errors": [NAND | {"faults": {"soft_errors": {"read": 1e-5, "program": 1e-5}}}],
    "faults.delay": [PCM | {"faults": {"delay": 0.001}}],
}
"""For each key but `name` and `description`, parts that set it."""
KEYED_PARTS = [part for parts in PROFILE_KEYS.values() for part in parts]


class FaultPairs(Episode):
    """Outages in which two faults strike at rates up to 1, through cuts and reopenings.

    The disk may refuse anything meanwhile, but never as `WornOut`. Once the faults are cleared it
    must have every flushed sector, take a write of the whole disk, and get all its blocks back.
    """

    segments = (12, 18, 24)
    fullness: tuple[float, ...] = (0.1, 0.2, 0.3)
    refusals: tuple[type[OSError], ...] = (Outage,)

    def __init__(self, seed: int, tally: Counter[str]) -> None:
        self._pair = FAULT_PAIRS[seed % len(FAULT_PAIRS)]
        super().__init__(seed, tally)

    def run(self) -> None:
        self.faults.clear()
        self._fill()
        for _ in range(3):
            self._arm_pair()
            is_open = self._live_through_outage()
            self.faults.clear()
            self.faults.restore_power()
            self._require_full_recovery(is_open)
            self.tally["outages"] += 1
        self.tally["devices"] += 1

    def _fill(self) -> None:
        self.ledger.fill()
        self.ledger.churn(self.draw.choice([0, 60]))

    def _arm_pair(self) -> None:
        draw, total = self.draw, self.medium.block_count
        for mode in self._pair:
            rate = draw.choice([1, draw.random(), draw.random(), 1 - draw.random() ** 4])
            if mode == READ_NOISE:
                self.faults.soft_errors(read=10 ** (6 * rate - 6))
            else:
                some = draw.sample(range(total), draw.randint(1, total // 4))
                blocks = some if draw.random() < 0.25 else None
                self.faults.fail(mode, rate=rate, blocks=blocks, after=draw.choice([0, 0, 7]))

    def _live_through_outage(self) -> bool:
        """Work, cut and reopen under the faults. Returns whether the disk is open at the end."""
        draw, is_open = self.draw, True
        for _ in range(draw.randint(1, 6)):
            self.faults.restore_power()
            if draw.random() < 0.5:
                self.arm_cut(draw.randrange(draw.choice([6, 25, 120])))
            try:
                if not is_open:
                    disk = stuckmem.open(self.medium)
                    self.ledger.verify(disk, may_lose=disk.size, is_final=False)
                    is_open = True
                self._work_until_refused(draw.choice([3, 15]), times=draw.choice([1, 2, 6]))
                if draw.random() < 0.3:
                    is_open = False
                    with suppress(*self.refusals):
                        self.ledger.disk.close()
            except PowerLoss:
                is_open = False
                self.tally.update(["cuts", "cuts in an outage"])
            except CorruptData as error:
                if error.reason != "read-failed":
                    raise
                self.tally["openings refused in an outage"] += 1
        return is_open

    def _work_until_refused(self, steps: int, *, times: int) -> None:
        for _ in range(steps):
            try:
                self.step()
            except self.refusals:
                self.tally["changes refused in an outage"] += 1
                if not (times := times - 1):
                    return

    def _require_full_recovery(self, is_open: bool) -> None:
        if is_open and self.draw.random() < 0.5:
            self.ledger.flush()
        else:
            self.reopen()
        assert self.ledger.disk.check().lost == []
        self.ledger.compare()
        self._require_the_old_capacity()
        self.reopen()

    def _require_the_old_capacity(self) -> None:
        for _ in range(3):  # a block that failed under data comes back once that has moved on
            self.ledger.fill()
            self.ledger.disk.check(scrub=True)
        health = self.ledger.disk.health()
        assert not self.ledger.disk._store.table.retired, "a good block is still retired"
        assert (health.lost_sectors, health.state) == (0, "good"), health


class FullFaultPairs(FaultPairs):
    """The same on a disk that is filled until it refuses, where an outage eats into the reserves.

    Afterwards it must have every flushed sector, delete, and hold as much as it did before.
    """

    fullness = (1.0,)
    refusals = (Outage, WornOut)

    def _fill(self) -> None:
        self._capacity = self._write_until_refused()

    def _write_until_refused(self) -> int:
        step = 4096 // self.ledger.disk.sector_size
        with suppress(WornOut):
            for first in count(0, step):
                self.ledger.write(first, step)
        self.ledger.flush()
        return self.ledger.disk.used

    def _require_the_old_capacity(self) -> None:
        self.delete(0)
        self.delete(1)
        self.ledger.disk.check(scrub=True)
        assert self._write_until_refused() >= self._capacity - SEGMENT, "the disk has shrunk"


class ProfileKeys(Episode):
    """Cuts on a part that sets one key of a profile, new or worn. The seeds take them in turn."""

    segments = (18, 24)
    fullness = (0.1, 0.2)

    def __init__(self, seed: int, tally: Counter[str]) -> None:
        self._part = KEYED_PARTS[seed % len(KEYED_PARTS)]
        super().__init__(seed, tally)

    def part(self) -> dict[str, Any]:
        return self._part

    def add_faults(self) -> None:
        self.medium.age(stuck_fraction=self.draw.choice([0, 0.001, 0.05]))

    def run(self) -> None:
        super().run()
        really_bad = len(self.faults.bad_blocks())
        assert self.ledger.disk.health().retired_blocks <= really_bad, "a good block was retired"
