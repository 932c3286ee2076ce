"""A seeded search for configs on which the fast engine differs from the exact one in silence.

Run as `python -m tools.agreement [--cases 200] [--first 0] [--endurance 1]`. Each case draws every
setting at random, so its number names it. A case takes a few seconds of one core. The search fails
if a life is over 10% off, by more than the seeds' noise, with no warning beside it.
"""

import argparse
import math
import sqlite3
import statistics
import sys
import tempfile
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np

from stuckmem import CapacityError, ConfigError
from stuckmem.codes import make_code
from stuckmem.codes.interface import BytesLike
from stuckmem.simulation import simulate

TOLERANCE = 0.10
LIVES = ("median_page_life", "device_life")
MOST_SEEDS = 8
SILENT = "OFF IN SILENCE"

_ROOT = Path(__file__).parent.parent
_MICROCONTROLLERS = ("nrf52840", "nrf54l15", "stm32f4", "stm32h7", "stm32l4")
_BUILT_IN = ("strong", "strong", "ecp-6", "ecp-6", "ecp-2", "secded", "bch-6", "safer-32")


class Copy:
    """A plug-in that is exactly ECP-2, but has no failure law."""

    name, inner = "copy", "ecp-2"

    def __init__(self, page_bytes: int) -> None:
        self.page_bytes = page_bytes
        self.code = make_code(self.inner, page_bytes)
        self.wear_exempt = getattr(self.code, "wear_exempt", None)

    def capacity(self, stuck: BytesLike) -> int:
        return self.code.capacity(stuck)

    def encode(self, message: BytesLike, cover: BytesLike, stuck: BytesLike) -> bytes:
        return self.code.encode(message, cover, stuck)

    def decode(self, cells: BytesLike) -> bytes:
        return self.code.decode(cells)


class WithCrc(Copy):
    """A plug-in with hot metadata: ECP-6, with a CRC-32 on the first cells of its first row."""

    name, inner = "with-crc", "ecp-6"

    def capacity(self, stuck: BytesLike) -> int:
        return max(self.code.capacity(stuck) - 4, 0)

    def encode(self, message: BytesLike, cover: BytesLike, stuck: BytesLike) -> bytes:
        return self.code.encode(zlib.crc32(message).to_bytes(4) + bytes(message), cover, stuck)

    def decode(self, cells: BytesLike) -> bytes:
        return self.code.decode(cells)[4:]


class Halves:
    """A plug-in whose pages shrink: ECP-3 on each half, of which the second may be lost."""

    name = "halves"

    def __init__(self, page_bytes: int) -> None:
        self.page_bytes, self._half = page_bytes, page_bytes // 2
        self._code = make_code("ecp-3", self._half)
        self._holds = self._code.capacity(bytes(self._half))
        self.wear_exempt = 2 * getattr(self._code, "wear_exempt", b"")

    def capacity(self, stuck: BytesLike) -> int:
        first = self._code.capacity(stuck[: self._half])
        return first and first - 1 + self._code.capacity(stuck[self._half :])

    def encode(self, message: BytesLike, cover: BytesLike, stuck: BytesLike) -> bytes:
        if len(message) > self.capacity(stuck):
            raise CapacityError(f"{len(message)} bytes do not fit")
        half, rest = self._half, message[self._holds - 1 :]
        start = bytes([bool(rest)]) + bytes(message[: self._holds - 1])
        second = self._code.encode(rest, cover[half:], stuck[half:]) if rest else cover[half:]
        return self._code.encode(start, cover[:half], stuck[:half]) + bytes(second)

    def decode(self, cells: BytesLike) -> bytes:
        start = self._code.decode(cells[: self._half])
        return start[1:] + (self._code.decode(cells[self._half :]) if any(start[:1]) else b"")


def write_inputs(folder: Path) -> None:
    """Make the data files and traces that the repository does not hold."""
    rng = np.random.default_rng(0)
    rng.integers(16, size=50_000).astype("<u8").tofile(folder / "integers")
    np.cumsum(rng.standard_normal(100_000)).astype("<f4").tofile(folder / "floats")
    with closing(sqlite3.connect(folder / "sqlite")) as database, database:
        database.execute("create table log (id integer primary key, size integer, line text)")
        lines = (_ROOT / "configs/oltp.trace").read_text().splitlines() * 4
        database.executemany("insert into log values (null, ?, ?)", [(len(s), s) for s in lines])
    stores = (f"{n} W {64 * rng.integers(256):#x} {rng.bytes(64).hex()} 0" for n in range(2000))
    (folder / "stores.nvt").write_text("\n".join(stores))
    for name, flush_every in (("synced.log", 1), ("mixed.log", 4)):
        lines = ["fio version 2 iolog"]
        for turn in range(300):
            offset = 4096 * rng.integers(20 if turn % 3 else 500)
            op = "write" if turn % 20 else "trim"
            lines.append(f"a {op} {offset} {rng.choice([512, 4096, 4096, 12288])}")
            lines += ["a sync 0 0"] * (turn % flush_every == 0)
        (folder / name).write_text("\n".join(lines))


def draw_case(number: int, folder: Path, endurance: float = 1) -> dict[str, Any]:
    """A config that `exact` can run in seconds. `folder` has what `write_inputs` made."""
    rng = Random(number)
    part = rng.choice(["in-place"] * 3 + ["pcm"] * 4 + ["nor", "nand", "microcontroller"])
    by_flips = rng.random() < {"in-place": 0.75, "pcm": 0.6}.get(part, 0)
    codes = [*_BUILT_IN, "aegis-9x61", Copy, WithCrc, Halves]
    code = rng.choice(codes + ["trellis", "trellis", "fnw-32-ecp-4"] * by_flips)
    wear = {
        "distribution": rng.choice(["normal", "lognormal", "weibull"]),
        "cov": rng.choice([0.1, 0.2, 0.25]),
        "wear_by": "flips" if by_flips else "cycles",
        "stuck_at": rng.choice(["held", "held", 0, 0.5]),
        "mean": rng.choice([25, 40] if by_flips else [50, 80]),
    }
    files = [_ROOT / "configs/oltp.trace", _ROOT / "tests/simulation/golden-1/results.csv"]
    files += [folder / name for name in ("integers", "floats", "sqlite")]
    data: list[Any] = ["random", "random", "12%", "3%", *({"files": path} for path in files)]
    config: dict[str, Any] = {"data": rng.choice([*data, {"trace": folder / "stores.nvt"}])}
    if part == "in-place":
        config |= _in_place(rng)
        wear["mean"] = 60 if by_flips else 400
    else:
        config |= _log(rng, part, folder)
    wear["mean"] = endurance * wear["mean"]
    config["device"]["endurance"] = wear
    if not (by_flips or config.get("rewrites", 1) > 1):
        del config["data"]
    return config | {"codes": [{"code": code, "retire": rng.random() < 0.15}]}


def _in_place(rng: Random) -> dict[str, Any]:
    page_bytes = rng.choice([576, 576, 1152])
    return {
        "placement": "in-place",
        "device": {"base": "pcm", "page_bytes": page_bytes},
        "raw_size": 12 * page_bytes,
        "payload": rng.choice([None, page_bytes * 3 // 4, page_bytes // 2]),
        "spare": rng.choice([0.35, 0.6, 0.8]),
        "sector_size": 512,
        "stuck_map": rng.choice(["given"] * 4 + ["learned", "probed"]),
    }


def _log(rng: Random, part: str, folder: Path) -> dict[str, Any]:
    traces = [_ROOT / "configs/oltp.trace", folder / "synced.log", folder / "mixed.log"]
    workloads: list[Any] = ["uniform", "uniform", "sequential", "sequential", "zipf", "hot-cold"]
    config: dict[str, Any] = {
        "workload": rng.choice([*workloads, *({"trace": path} for path in traces)]),
        "spare": rng.choice([0.45, 0.6, 0.7, 0.85]),
        "fill": rng.choice([1, 1, 0.5, 0]),
        "sector_size": rng.choice([512, 4096, 4096]),
    }
    device: dict[str, Any]
    if part == "pcm":
        device = {"base": "pcm", "page_bytes": rng.choice([2048, 4096, 4584])}
        pages = rng.choice([128, 256, 384])
        return config | {"device": device, "raw_size": pages * device["page_bytes"]}
    if part == "nand":
        device = {"base": "slc-nand", "pages_per_block": 16}
        device["faults"] = {"factory_bad": rng.choice([0, 0, 0.04])}
        device["paired_pages"] = rng.choice([None, None, 2])
        return config | {"device": device, "raw_size": rng.choice([256, 512]) * 2112}
    # Pages are made larger and blocks smaller, which keeps the count of segments at less cost.
    base = "nor" if part == "nor" else rng.choice(_MICROCONTROLLERS)
    device = {"base": base, "page_bytes": 1024, "pages_per_block": rng.choice([4, 32])}
    config["rewrites"] = rng.choice([1, 2, 3]) if part == "nor" else 1
    return config | {"device": device, "raw_size": rng.choice([256, 512]) * 1024}


class Verdict(NamedTuple):
    """`fast` ÷ `exact` − 1 for the life that differs more, and that gap's standard error."""

    gap: float
    error: float
    is_warned: bool

    @property
    def outcome(self) -> str:
        if self.is_warned:
            return "warned, and off" if abs(self.gap) > TOLERANCE else "warned, but within 10%"
        if abs(self.gap) <= TOLERANCE:
            return "within 10%"
        return SILENT if abs(self.gap) - 2 * self.error > TOLERANCE else "off by noise"


def compare(config: dict[str, Any]) -> Verdict:
    """The engines draw different cells from a seed, so seeds are added while a gap is in doubt."""
    exact: list[dict[str, float]] = []
    fast: list[dict[str, float]] = []
    is_warned, seeds = False, 1
    while True:
        for seed in range(len(exact), seeds):
            figures, has_warning = run(config, "fast", seed)
            is_warned |= has_warning
            fast.append(figures)
            exact.append(run(config, "exact", seed)[0])
        gaps = (_gap(life, fast, exact) for life in LIVES)
        gap, error = max(gaps, key=lambda pair: abs(pair[0]))
        if seeds == 1:
            is_settled = abs(gap) < TOLERANCE / 2 or is_warned
        else:
            is_settled = abs(abs(gap) - TOLERANCE) > 3 * error or is_warned
        if is_settled or seeds >= MOST_SEEDS:
            return Verdict(gap, error, is_warned)
        seeds = min(2 * seeds + 1, MOST_SEEDS)


def run(config: dict[str, Any], engine: str, seed: int) -> tuple[dict[str, float], bool]:
    """The figures of one run, and whether a warning stands beside them."""
    with warnings.catch_warnings(action="ignore"):
        results = simulate({**config, "engine": engine, "seeds": [seed]}, jobs=1)
    [found], [code] = results.runs.values(), results.codes.values()
    lives = found.figures | ({"device_life": 0} if found.cause == "never-fitted" else {})
    return lives, bool(code.get("warnings"))


def _gap(
    life: str, fast: Iterable[dict[str, float]], exact: Iterable[dict[str, float]]
) -> tuple[float, float]:
    samples = [[figures.get(life, math.nan) for figures in runs] for runs in (fast, exact)]
    modelled, real = means = [statistics.fmean(sample) for sample in samples]
    if math.isnan(real) or modelled == real:  # A disk may die before its median page.
        return 0, 0
    if not (modelled and real):
        return math.copysign(math.inf, modelled - real), 0
    variances = (
        statistics.variance(sample) / len(sample) / mean**2 if len(sample) > 1 else 0
        for sample, mean in zip(samples, means, strict=True)
    )
    return modelled / real - 1, modelled / real * math.sqrt(sum(variances))


def describe(config: dict[str, Any]) -> str:
    """The values alone, on one line."""

    def words(value: Any) -> str:
        if isinstance(value, dict | list):
            return " ".join(map(words, value.values() if isinstance(value, dict) else value))
        return str(getattr(value, "name", value))

    return words(config)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first case's number")
    parser.add_argument("--endurance", type=float, default=1, help="a factor, on the time too")
    options = parser.parse_args()
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        for number in range(options.first, options.first + options.cases):
            config = draw_case(number, folder, options.endurance)
            try:
                verdict = compare(config)
                outcome, gap = verdict.outcome, f"{verdict.gap:+.1%} ± {verdict.error:.1%}"
            except ConfigError as error:
                outcome, gap = "refused", str(error)
            outcomes[outcome] += 1
            print(f"{number:>4}  {outcome:<22}  {gap:<16}  {describe(config)}", flush=True)
    for outcome, count in outcomes.most_common():
        print(f"{count:>4}  {outcome}")
    return int(outcomes[SILENT] > 0)


if __name__ == "__main__":
    sys.exit(main())
