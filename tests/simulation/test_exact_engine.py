"""The exact engine, and the fast one beside it."""

import re
from itertools import islice

import numpy as np
import pytest

import stuckmem
from stuckmem.codes import make_code
from stuckmem.simulation import simulate
from stuckmem.simulation.config import load_plan
from stuckmem.simulation.engines.disk_model import new_disk
from stuckmem.simulation.engines.exact import Host
from stuckmem.simulation.engines.watch import median_life
from stuckmem.simulation.workloads import Request

SMALL = {
    "engine": "exact",
    "device": {"base": "pcm", "endurance": {"mean": 10}},
    "raw_size": "384KiB",
    "spare": 0.7,
    "seeds": 1,
}


@pytest.mark.parametrize(
    ("code", "workload", "spare", "mean"),
    [("strong", "uniform", 0.5, 25), ("ecp-6", "sequential", 0.7, 40)],
)
def test_the_engines_agree_within_5_percent(code, workload, spare, mean):
    device = {"base": "pcm", "page_bytes": 4584, "endurance": {"mean": mean}}
    config = {"device": device, "raw_size": "1.5MiB", "codes": code, "seeds": 1}
    config |= {"workload": workload, "spare": spare}
    exact, fast = (simulate(config, {"engine": engine}).codes[code] for engine in ("exact", "fast"))
    assert exact["causes"] == ["worn-out"]
    for figure in ("median_page_life", "device_life", "write_amplification"):
        assert exact[figure] == pytest.approx(fast[figure], rel=0.05), figure


@pytest.mark.parametrize(("workload", "spare"), [("sequential", 0.35), ("uniform", 0.35)])
def test_the_modelled_amplification_is_the_real_disks(workload, spare):
    plan = load_plan({"raw_size": "8MiB", "workload": workload, "spare": spare})
    task = plan.points[0].tasks["strong"]
    modelled = new_disk(task).amplification[0]

    def programmed_after(writes):
        for request in islice(requests, writes):
            disk.write(request.sector * 4096, bytes(4096))
        health = disk.health()
        return health.write_amplification * health.bytes_written / 4096

    requests = task.workload.requests(task.sectors)
    with stuckmem.create(None, size=task.sectors * 4096, raw_size=task.raw_size) as disk:
        disk.write(0, bytes(disk.size))
        warm = programmed_after(2000)
        assert (programmed_after(2000) - warm) / 2000 == pytest.approx(modelled, rel=0.05)


def test_the_host_notices_wrong_data():
    with stuckmem.create(None, size="64KiB") as disk:
        host = Host(disk, seed=0)
        host.serve(Request("write", 3, 2))
        host.serve(Request("trim", 3, 1))
        host.check_all(disk)
        disk.write(4 * 4096, b"behind its back")
        with pytest.raises(stuckmem.StuckmemError, match="wrong data"):
            host.serve(Request("write", 4, 1))


class Still:
    """Uses the first half of a page, until any cell sticks."""

    def __init__(self, page_bytes):
        self.page_bytes = page_bytes
        self._half = page_bytes // 2
        self._plain = make_code("none", self._half)

    def capacity(self, stuck):
        return 0 if np.frombuffer(stuck, np.uint64).any() else self._half - 1

    def encode(self, message, cover, stuck):
        first = self._plain.encode(message, cover[: self._half], stuck[: self._half])
        return first + self._rest(cover[self._half :])

    def decode(self, cells):
        return self._plain.decode(cells[: self._half])

    def _rest(self, cover):
        return bytes(cover)


class Restless(Still):
    def _rest(self, cover):
        return (~np.frombuffer(cover, np.uint8)).tobytes()


def test_a_codes_extra_flips_count_against_it():
    endurance = {"mean": 20, "cov": 0, "wear_by": "flips"}
    config = {
        **SMALL,
        "spare": 0.95,
        "raw_size": "128KiB",
        "sector_size": 512,
        "codes": [Still, Restless(4096)],
    }
    codes = simulate(config, {"device.endurance": endurance}, jobs=1).codes
    # Cells that flip in every write last half of a mean cell life.
    assert codes["Restless"]["median_page_life"] == pytest.approx(0.5, abs=0.02)
    assert codes["Still"]["bytes_written"] > codes["Restless"]["bytes_written"]


def test_the_trace_config_replays_until_the_disk_dies():
    overrides = ["raw_size=384KiB", "spare=75%", "device.endurance.mean=3", "codes=strong"]
    with pytest.warns(UserWarning, match=r"died \d\d% of the way into the trace's first pass"):
        results = simulate("trace-replay", [*overrides, "seeds=1"])
    figures = results.codes["strong"]
    assert figures["causes"] == ["worn-out"]
    assert figures["stuck_fraction"] > 0.2
    assert (
        "744 writes and 456 reads in the format fio"
        in results.summary["points"][0]["assumptions"][-1]
    )


def test_soft_errors_on_nand_are_corrected():
    overrides = ["device.endurance.mean=6", "codes=strong", "seeds=1"]
    figures = simulate("nand-soft-errors", overrides).codes["strong"]
    assert figures["causes"] == ["worn-out"]
    assert figures["corrected_bits"] > 100


def test_data_that_rots_at_rest_ends_the_run_as_a_loss():
    rotting = {"device.faults.soft_errors.retention": 1e-4, "daily_writes": "64KiB"}
    figures = simulate(SMALL, rotting).codes["strong"]
    assert figures["causes"] == ["data-loss"]
    assert figures["median_page_life"] is None


@pytest.mark.parametrize("workload", ["zipf", {"kind": "hot-cold", "hot_share": "95%"}])
def test_skewed_writes_are_spread_over_the_pages(workload):
    run = simulate({**SMALL, "workload": workload}).runs[0, "strong", 0]
    assert run.cause == "worn-out"
    assert np.median([wear for _, wear in run.wear_map]) > 0.7


def test_a_device_that_is_dead_when_new_is_a_result():
    with pytest.warns(UserWarning, match="stuck or bad from the start"):
        figures = simulate(SMALL, {"device.faults.stuck": [{"pattern": "random", "fraction": 1}]})
    assert figures.codes["strong"]["bytes_written"] == 0


@pytest.mark.parametrize(("engine", "raw_size"), [("exact", "1MiB"), ("fast", "1GiB")])
def test_a_disk_that_never_fitted_says_what_spare_would_do(engine, raw_size):
    device = {"base": "pcm", "page_bytes": 4584, "endurance": {"mean": 5, "cov": 0.05}}
    config = {
        "engine": engine,
        "device": device,
        "raw_size": raw_size,
        "codes": "ecp-6",
        "seeds": 1,
    }
    with pytest.warns(UserWarning, match=r"never fitted .* spare of about \d+%") as caught:
        assert simulate(config, {"spare": "7%"}).codes["ecp-6"]["causes"] == ["never-fitted"]
    advised = re.search(r"about (\d+%)", str(caught[0].message))[1]
    assert simulate(config, {"spare": advised}).codes["ecp-6"]["causes"] == ["worn-out"]


def test_living_pages_count_towards_the_median_only_up_to_their_age():
    ages = np.repeat([10.0, 15, 20, 30], 20)
    assert median_life(ages, np.repeat([True] * 4, 20)) == 15
    # A quarter die at 10; of the 40 that are left at 20, half die: from 3/4 down to 3/8.
    assert median_life(ages, np.repeat([True, False, True, True], 20)) == pytest.approx(19 + 2 / 3)
    assert median_life(ages, np.repeat([True, False, False, False], 20)) is None


def test_a_cell_that_sticks_during_a_write_does_not_end_a_page_in_place():
    def life(fails_during_write):
        endurance = {"mean": 600, "fails_during_write": fails_during_write}
        device = {"base": "pcm", "page_bytes": 584, "endurance": endurance}
        config = {"device": device, "raw_size": 4 * 584, "payload": 512, "placement": "in-place"}
        config |= {"sector_size": 512, "spare": 0.5}
        results = simulate(config, {"engine": "exact", "codes": "strong", "seeds": 1}, jobs=1)
        return results.codes["strong"]["median_page_life"]

    with pytest.warns(UserWarning, match="a write took 1.* programs"):
        shortened = life(True)
    assert 0.7 * life(False) < shortened < life(False)


def test_a_fault_that_never_passes_ends_the_devices_life():
    faults = {"fail": {"mode": "program-error", "after": 300}}
    device = {"base": "pcm", "endurance": {"mean": 100}, "faults": faults}
    figures = simulate(SMALL | {"device": device, "codes": "strong"}, jobs=1).codes["strong"]
    assert figures["causes"] == ["worn-out"]
    assert 0 < figures["bytes_written"] < 300 * 4096
