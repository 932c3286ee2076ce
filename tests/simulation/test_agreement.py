"""The fast engine gives the exact one's lives, or else a warning beside them."""

import json
import warnings

import numpy as np
import pytest

from stuckmem.codes.rivals.pointers import Ecp
from stuckmem.simulation import report, simulate, task
from stuckmem.simulation.config import load_plan
from stuckmem.simulation.engines import ageing, doubts
from stuckmem.simulation.engines.spread import is_even, pattern_drift, relative_wear
from stuckmem.simulation.reporting.digest import plain_table
from stuckmem.simulation.reporting.latex import render_latex
from stuckmem.simulation.reporting.page import render_page
from tools import agreement
from tools.agreement import Copy, WithCrc

PCM = {"base": "pcm", "page_bytes": 576}
IN_PLACE = {"device": PCM, "placement": "in-place", "payload": 500, "seeds": 1}


def by_flips(mean, **keys):
    return {"base": "pcm", **keys, "endurance": {"mean": mean, "wear_by": "flips"}}


def exact_and_fast(config):
    """A warning fails the test, since these cases have a right answer."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        results = (simulate(config, {"engine": one}, jobs=1) for one in ("exact", "fast"))
        return [next(iter(result.codes.values())) for result in results]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    agreement.write_inputs(folder := tmp_path_factory.mktemp("inputs"))
    return folder


@pytest.mark.parametrize(
    "number", [22, 27, *(pytest.param(number, marks=pytest.mark.long) for number in range(1, 9))]
)
def test_a_sample_of_the_search_has_no_gap_in_silence(number, inputs):
    verdict = agreement.compare(agreement.draw_case(number, inputs))
    assert verdict.outcome != agreement.SILENT


def test_the_search_reports_a_gap_unless_it_is_noise_or_has_a_warning(monkeypatch):
    def outcome(fast, exact, *, warns=False):
        def run(config, engine, seed):
            lives = fast if engine == "fast" else exact
            return {"device_life": lives[seed % len(lives)]}, warns

        monkeypatch.setattr(agreement, "run", run)
        return agreement.compare({}).outcome

    assert outcome([1.2], [1]) == outcome([1], [0]) == agreement.SILENT
    assert outcome([1.2], [1], warns=True) == "warned, and off"
    assert outcome([1.15], [0.8, 1.2]) == "off by noise"
    assert outcome([1.2, 0.8], [1]) == "within 10%"


def test_a_page_dies_of_its_hot_metadata():
    config = {**IN_PLACE, "device": by_flips(100, page_bytes=576), "raw_size": 16 * 576}
    exact, fast = exact_and_fast({**config, "data": "2%", "codes": [WithCrc]})
    assert exact["median_page_life"] < 1  # With its wear spread evenly, it would be about 9.
    assert fast["median_page_life"] == pytest.approx(exact["median_page_life"], rel=0.1)


@pytest.mark.long
def test_the_strong_code_moves_its_hot_cells_when_one_sticks():
    config = {**IN_PLACE, "device": by_flips(60, page_bytes=576), "raw_size": 16 * 576}
    exact, fast = exact_and_fast({**config, "payload": 432, "data": "3%"})
    assert fast["median_page_life"] == pytest.approx(exact["median_page_life"], rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("code", "data", "workload"),
    [("ecp-6", "integers", "uniform"), ("ecp-6", None, "mixed.log")],
)
def test_the_log_wears_only_the_cells_that_it_changes(code, data, workload, inputs):
    config = {"device": by_flips(20, page_bytes=4584), "raw_size": "1MiB", "spare": 0.7, "seeds": 1}
    config |= {"codes": code, "data": data and {"files": inputs / data}}
    config["workload"] = {"trace": inputs / workload} if "." in workload else workload
    config["device"]["endurance"]["cov"] = 0.1 if data else 0.25
    exact, fast = exact_and_fast(config)
    assert fast["device_life"] == pytest.approx(exact["device_life"], rel=agreement.TOLERANCE)


def test_noise_is_not_taken_for_hot_cells_nor_hot_cells_for_noise():
    rng, rates = np.random.default_rng(0), np.full(30_000, 0.02)
    assert is_even(relative_wear(rng.binomial(100, rates, (2, len(rates))).astype(float)))
    rates[:32] = 0.5
    early, same, moved = (rng.binomial(100, r, (2, len(r))) for r in (rates, rates, rates[::-1]))
    relative = relative_wear(early.astype(float))
    assert relative[:32].mean() == pytest.approx(0.5 / rates.mean(), rel=0.05)
    assert is_even(relative[32:])
    assert pattern_drift(early, same) < 0.1 < 0.9 < pattern_drift(early, moved)


def test_a_plug_in_with_little_spare_space_dies_of_its_weakest_pages():
    config = {**IN_PLACE, "raw_size": "64MiB", "spare": 1 - 0.997 * 500 / 576}
    law, sampled = simulate({**config, "codes": ["ecp-2", Copy]}, jobs=1).codes.values()
    assert law["device_life"] < 0.5 * law["median_page_life"]
    assert sampled["device_life"] == pytest.approx(law["device_life"], rel=0.1)


class Frail(Ecp):
    """Gives up at the first stuck cell, whatever the law that it inherits says."""

    def __init__(self, page_bytes):
        super().__init__(page_bytes, 6)

    def capacity(self, stuck):
        return 0 if any(stuck) else super().capacity(stuck)


def test_a_subclass_of_a_rival_is_tried_out():
    config = {**IN_PLACE, "codes": ["none", Frail]}
    none, frail = simulate(config, {"device.endurance.cov": 0.1}, jobs=1).codes.values()
    assert frail["median_page_life"] == pytest.approx(none["median_page_life"], rel=0.03)


TIGHT = {"device": {"base": "stm32f4", "endurance": {"mean": 30}}, "spare": 0.66}
PAIRED = {"base": "slc-nand", "pages_per_block": 16, "paired_pages": 2, "endurance": {"mean": 30}}
SMALL = {"device": {"base": "pcm", "endurance": {"mean": 30}}, "raw_size": "1MiB"}
SHORT = {**IN_PLACE, "device": {**PCM, "endurance": {"mean": 50}}}


@pytest.mark.parametrize(
    ("config", "warning"),
    [
        (TIGHT, "hardly a segment to spare"),
        ({"device": PAIRED, "raw_size": "1MiB"}, "on paired pages"),
        ({**SMALL, "workload": {"trace": "synced.log"}}, "a few of this trace's flushes"),
        ({**SHORT, "stuck_map": "learned"}, "finding them takes further programs"),
        ({**IN_PLACE, "codes": [Copy], "spare": 0.135}, "too few for a sample of 128"),
        pytest.param(
            {**IN_PLACE, "codes": "zombie", "spare": 0.1325},
            "too few for a sample of 4,096",
            marks=pytest.mark.long,
        ),
        pytest.param(
            {**IN_PLACE, "device": by_flips(1e8, page_bytes=2048), "payload": 1900, "data": "0.1%"},
            "the code's own hot cells",
            marks=pytest.mark.long,
        ),
        pytest.param(
            {"device": by_flips(1e8), "codes": "trellis", "data": {"files": "integers"}},
            "changes a page's fill",
            marks=pytest.mark.long,
        ),
        pytest.param(
            {"device": by_flips(1e8), "codes": "ecp-6", "data": {"files": "integers"}},
            "until the death of another shifts it",
            marks=pytest.mark.long,
        ),
        pytest.param(
            {"device": by_flips(20), "raw_size": "1MiB", "data": "0.1%"}
            | {"workload": {"kind": "zipf", "exponent": 3}},
            "their own earlier versions",
            marks=pytest.mark.long,
        ),
    ],
)
def test_what_fast_leaves_out_gives_a_warning(config, warning, inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    for module in (ageing, doubts):
        monkeypatch.setattr(module, "MOST_SAMPLED_PAGES", 128)
    with pytest.warns(UserWarning, match=warning):
        simulate({**config, "seeds": 1}, jobs=1)


def test_a_disk_that_fills_up_before_any_cell_wears_never_fitted():
    device = {"base": "pcm", "page_bytes": 2048, "endurance": {"cov": 0.1}}
    config = {"device": device, "raw_size": "256KiB", "sector_size": 512, "spare": 0.45, "fill": 0}
    with pytest.warns(UserWarning, match="never fitted"):
        results = simulate({**config, "codes": "aegis-9x61", "seeds": 1})
    assert results.codes["aegis-9x61"]["causes"] == ["never-fitted"]


def test_a_warning_stands_beside_its_figure_after_resuming_too(tmp_path, undrawn):
    config = {**SHORT, "sweep": {"stuck_map": ["given", "learned"]}}
    for _ in range(2):
        with pytest.warns(UserWarning, match="under strong cells stick so often") as caught:
            simulate(config, out=tmp_path, jobs=1)
    text = str(caught[0].message)
    points = json.loads((tmp_path / "summary.json").read_text())["points"]
    assert [point["codes"]["strong"]["warnings"] for point in points] == [[], [text]]
    results = report(tmp_path)
    _, given, learned, *_, note = plain_table(results.summary).splitlines()
    assert ("[1]" in given, "[1]" in learned, note) == (False, True, f"[1] {text}")
    assert "<td>[1]</td>" in render_page(results, [])
    assert f"[1] {text}" in render_latex(results.summary)


def test_a_run_is_not_reused_once_the_engines_have_changed(monkeypatch):
    def key():
        task._digest_sources.cache_clear()
        return load_plan({}).points[0].tasks["strong"].key()

    before, digest = key(), task.digest_file
    with monkeypatch.context() as patch:
        patch.setattr(task, "digest_file", lambda path: digest(path) * (path.name != "clock.py"))
        assert key() != before
    assert key() == before


def test_fast_warns_of_patchy_data_only_where_a_page_takes_few_writes(tmp_path):
    path = tmp_path / "patchy.bin"
    path.write_bytes(bytes(2**17) + np.random.default_rng(0).bytes(2**17))
    config = IN_PLACE | {"raw_size": "64KiB", "codes": "ecp-2", "data": {"files": [str(path)]}}
    with pytest.warns(UserWarning, match="some stretches of this data"):
        simulate(config, {"device": by_flips(20, page_bytes=576)}, jobs=1)
    lasting = simulate(config, {"device": by_flips(10**6, page_bytes=576)}, jobs=1)
    assert lasting.codes["ecp-2"]["warnings"] == []


def test_years_are_printed_with_what_they_assume():
    results = simulate(IN_PLACE | {"codes": "ecp-2", "daily_writes": "1GB"}, jobs=1)
    assert "rated cycles" in plain_table(results.summary)
