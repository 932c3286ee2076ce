"""The result folder: its files, its format's stability, and users' text in it."""

import csv
import json
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

from stuckmem import ConfigError, __version__
from stuckmem.simulation import report, simulate
from stuckmem.simulation.reporting.tables import read_results
from tests.support import run_cli

GOLDEN = Path(__file__).parent / "golden-1"
SECOND = GOLDEN.with_name("golden-2")
NEWEST = GOLDEN.with_name("golden-2.1")  # Format 2, with each code's warnings.
PLOTS = ("lifetime", "capacity", "survival", "write-amplification", "wear-map")
HOSTILE = ["=cmd|'/c calc'!A1", "<script>alert(1)</script>", '_$\\frac{$ "a,b" 漢', "'quoted"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def golden(tmp_path):
    return shutil.copytree(GOLDEN, tmp_path / "golden")


@pytest.mark.parametrize("folder", [SECOND, NEWEST])
def test_results_of_format_2_read_back(folder):
    results = read_results(folder)
    point = results.summary["points"][0]
    assert point["trace"]["sector_bytes_written"] > point["trace"]["bytes_written"]
    for name in ("life_years", "trace_passes", "flip_rate"):
        seeds = [results.runs[0, "strong", seed].figures[name] for seed in (0, 1)]
        assert point["codes"]["strong"][name] == pytest.approx(sum(seeds) / 2)


def test_the_command_draws_results_of_format_1(golden):
    result = run_cli("report", golden)
    assert result.stderr == ""
    assert re.search(r"ecp-6 +0.2 +0.4\d\d ", result.stdout)
    page = Page(golden / "report.html")
    assert page.tags.count("img") == len(PLOTS)
    assert all(link.startswith("data:") for link in page.links)
    for name in PLOTS:
        assert (golden / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"</text>" in (golden / f"{name}.svg").read_bytes()
        pdf = (golden / f"{name}.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 239.76 " in pdf  # 3.33 inches
        assert b"/Type3" not in pdf
    assert "\necp-6 & 0.2 & 0.4" in (golden / "table.tex").read_text()


def test_results_are_written_as_in_the_newest_golden_sample(tmp_path, undrawn):
    def shape(value):
        if isinstance(value, dict):
            return {key: shape(inner) for key, inner in value.items() if key != "config"}
        return shape(value[0]) if isinstance(value, list) and value else None

    def header_and_measures(folder):
        rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
        return list(rows[0]), {row["measure"] for row in rows}

    old = read_results(NEWEST).summary
    trace = {"workload.trace": SECOND / "golden.trace"}
    new = simulate(old["config"], trace, out=tmp_path, jobs=1).summary
    assert shape(new) == shape(old)
    assert header_and_measures(tmp_path) == header_and_measures(NEWEST)
    assert (new["format"], new["version"], new["seeds"]) == (2, __version__, [0, 1])
    assert new["codes"] == new["points"][0]["codes"]


@pytest.mark.long
def test_users_text_stays_text(tmp_path):
    config = {
        "name": "</title><script>$name",
        "description": "<img src=//x onerror=1>",
        "codes": [{"code": "strong", "label": label} for label in HOSTILE],
        "seeds": 1,
        "sweep": {"device.name": ["@SUM(1)"]},
    }
    results = simulate(config, out=tmp_path / "é 100%?", jobs=1)
    page = Page(tmp_path / "é 100%?/report.html")
    assert "script" not in page.tags
    assert page.tags.count("img") == len(PLOTS)
    assert {config["name"], config["description"], *HOSTILE} <= set(page.texts)
    with open(tmp_path / "é 100%?/results.csv", encoding="utf-8", newline="") as file:
        assert not any(cell.startswith(("=", "@")) for row in csv.reader(file) for cell in row)
    assert read_results(tmp_path / "é 100%?") == results


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";").encode() + b";;;\n",
    ],
)
def test_a_table_saved_by_a_spreadsheet_reads_the_same(resave, golden):
    (golden / "results.csv").write_bytes(resave((GOLDEN / "results.csv").read_text()))
    assert read_results(golden) == read_results(GOLDEN)


def without_last_seed(text):
    summary = json.loads(text)
    summary["points"][0]["codes"]["ecp-6"]["causes"].pop()
    return json.dumps(summary)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 3'), "newer version"),
        ("summary.json", lambda text: text[:200], "not JSON"),
        ("summary.json", lambda text: text.replace('"device_life"', '"life"'), "device_life"),
        ("summary.json", without_last_seed, "a cause for each seed"),
        ("results.csv", lambda text: text[: text.rindex("\n", 0, len(text) // 2)], "are missing"),
        ("results.csv", lambda text: text.replace("capacity", "size", 1), r"line \d+: unknown"),
        ("results.csv", lambda text: text.replace("value", "v", 1), "'value' is missing"),
        ("results.csv", lambda text: text.replace("ecp-6", "ecp-7"), "no run of 'ecp-7'"),
    ],
)
def test_damaged_results_are_refused(name, damage, message, golden):
    (golden / name).write_text(damage((golden / name).read_text()))
    with pytest.raises(ConfigError, match=message):
        report(golden)


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="holds no summary"):
        report(tmp_path)


def test_files_of_others_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ConfigError, match="choose another folder"):
        simulate({}, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
