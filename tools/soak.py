"""Cut the power again and again under other faults, and hold the disk to its guarantees.

    python -m tools.soak [--cuts 10000] [--seed 0] [--jobs 2] [--scenario NAME]

An episode is one small device in one scenario (see `SCENARIOS`), and follows from its seed
alone. Seeds count up from `--seed`, about one for every 45 cuts, so the result does not depend on
`--jobs`, and runs that start far enough apart share no episode. A failure names its seed.
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from tools import episodes, fault_episodes, flash_episodes
from tools.episodes import CUTS_PER_EPISODE

SCENARIOS: dict[str, type[episodes.Episode]] = {
    "mixed": episodes.Mixed,
    "formats": episodes.Formats,
    "passing-faults": episodes.PassingFaults,
    "retention": episodes.Retention,
    "full": episodes.Full,
    "tiny": episodes.Tiny,
    "end-of-life": episodes.EndOfLife,
    "rewrites": flash_episodes.Rewrites,
    "rewrites-mixed": flash_episodes.MixedRewrites,
    "rewrites-full": flash_episodes.FullRewrites,
    "paired-pages": flash_episodes.PairedPages,
    "fault-pairs": fault_episodes.FaultPairs,
    "fault-pairs-full": fault_episodes.FullFaultPairs,
    "profile-keys": fault_episodes.ProfileKeys,
}


class Outcome(NamedTuple):
    """What one episode counted and cost, and its traceback if it broke a guarantee."""

    tally: Counter[str]
    cpu_seconds: float
    failure: str | None


def run_episode(seed: int, scenario: str | None = None) -> Outcome:
    """Play one seed. Unless a scenario is given, the seeds take them in turn."""
    name = scenario or list(SCENARIOS)[seed % len(SCENARIOS)]
    tally: Counter[str] = Counter()
    start, failure = time.process_time(), None
    try:
        SCENARIOS[name](seed, tally).run()
    except Exception:
        replay = f"python -m tools.soak --cuts 1 --seed {seed} --scenario {name}"
        failure = f"{traceback.format_exc()}replay it with: {replay}\n"
        tally["episodes that FAILED"] += 1
    tally[f"cuts, scenario {name}"] = tally["cuts"]
    return Outcome(tally, time.process_time() - start, failure)


def soak(
    cuts: int,
    seed: int = 0,
    scenario: str | None = None,
    map_seeds: Callable[..., Iterable[Outcome]] = map,
) -> tuple[Counter[str], float]:
    """Play episodes until there have been enough cuts. Returns the tally and the CPU time."""
    tally: Counter[str] = Counter()
    cpu_seconds, first_round = 0.0, True
    while tally["cuts"] < cuts and (first_round or not tally["episodes that FAILED"]):
        seeds = range(seed, seed + max((cuts - tally["cuts"]) // CUTS_PER_EPISODE, 1))
        for outcome in map_seeds(partial(run_episode, scenario=scenario), seeds):
            tally += outcome.tally
            cpu_seconds += outcome.cpu_seconds
            if outcome.failure:
                print(outcome.failure, file=sys.stderr, flush=True)
        seed, first_round = seeds.stop, False
    return tally, cpu_seconds


def main() -> int:
    """Run a soak and print its tally. The status is 1 if any episode failed."""
    parser = argparse.ArgumentParser(description="Cut the power under other faults.")
    parser.add_argument("--cuts", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="the first episode's")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--scenario", choices=SCENARIOS, help="only this one")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        tally, cpu_seconds = soak(arguments.cuts, arguments.seed, arguments.scenario, pool.map)
    for name, count in sorted(tally.items()):
        print(f"{count:>12,} {name}")
    print(f"{tally['cuts'] / cpu_seconds:>12,.0f} cuts for each CPU-second")
    if tally["episodes that FAILED"]:
        return 1
    print("No sector was stale or wrong, and none was lost beyond what its fault allows.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
