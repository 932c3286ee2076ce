import json
from pathlib import Path

import numpy as np
import pytest

from stuckmem import ConfigError
from stuckmem.inputs.documents import shipped_names
from stuckmem.simulation import simulate
from stuckmem.simulation.config import load_plan
from stuckmem.simulation.traces import Columns
from stuckmem.simulation.workloads import HotCold, Replay, Sequential, Uniform, Zipf
from tests.support import run_cli

PLAIN = """\
device:
  base: pcm
  endurance: {mean: 100000, cov: 0.25}
raw_size: 16777216
codes: [strong, ecp-6]
seeds: [0, 1]
"""
TRACE = "fio version 2 iolog\ndb write 0 4096\n"
EXACT = "engine: exact\ndevice: {base: pcm, endurance: {mean: 10}}\n"


def keys(plan):
    return [task.key() for point in plan.points for task in point.tasks.values()]


def first_task(config, overrides=()):
    return next(iter(load_plan(config, overrides).points[0].tasks.values()))


def saved(folder, text, name="c.yaml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("name", shipped_names("configs"))
def test_a_shipped_config_loads_again_as_resolved(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = load_plan(name)
    assert plan.config["name"] == name
    assert keys(load_plan(json.loads(json.dumps(plan.config)))) == keys(plan)


@pytest.mark.parametrize(
    "sweep", ["workload.trace: [a, b]", "workload: [zipf, {trace: a}]", "data.files: [a, [a, b]]"]
)
def test_swept_paths_load_again_from_another_folder(sweep, tmp_path):
    (tmp_path / "a").write_text(TRACE)
    (tmp_path / "b").write_text(TRACE + "db write 4096 4096\n")
    (tmp_path / "study.yaml").write_text(f"sweep:\n  {sweep}\n")
    plan = load_plan(tmp_path / "study.yaml")
    assert str(tmp_path) not in repr([point.swept for point in plan.points])
    assert keys(load_plan(json.loads(json.dumps(plan.config)))) == keys(plan)


@pytest.mark.parametrize(
    "overrides", [["sweep=null", "sweep.fill=[0.5, 1]"], {"sweep": None, "sweep.fill": [0.5, 1]}]
)
def test_a_dropped_grid_stays_dropped_under_a_new_one(overrides):
    assert load_plan("spread-and-spare", overrides).config["sweep"] == {"fill": [0.5, 1]}


def test_the_help_names_every_shipped_config():
    words = run_cli("simulate", "--help", env={"COLUMNS": "300"}).stdout
    assert len(shipped_names("configs")) == 7
    assert all(name in words for name in shipped_names("configs"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace("\n", "\r\n\r\n"), "utf-16"),
        (PLAIN.upper().replace("RAW_SIZE", "Raw-Size"), "utf-8"),
        (
            PLAIN.replace("100000", "1e5").replace("0.25", "25%").replace("16777216", "16 MiB"),
            "utf-8",
        ),
        (PLAIN.replace("[strong, ecp-6]", "strong, ecp-6").replace("[0, 1]", "2"), "utf-8"),
        (PLAIN.replace("[strong, ecp-6]", "strong; ecp-6"), "utf-8"),
    ],
)
def test_a_config_means_the_same_however_it_is_written(text, encoding, tmp_path):
    expected = load_plan(saved(tmp_path, PLAIN)).config
    assert load_plan(saved(tmp_path, text, encoding=encoding)).config == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "seeds: 2\nrawsize: 1GiB",
            r"c.yaml, line 2: rawsize: unknown key; did you mean 'raw_size'",
        ),
        ("seeds: 2\nSeeds: 3", r"line 2: the key 'Seeds' is repeated from line 1"),
        ("device:\n  base: pcm\n  endurence: {}", r"line 3: device.endurence: .*'endurance'"),
        ("\ndevice: pmc", r"line 2: device: 'pmc' is neither .*'pcm'"),
        ("device: 5", r"line 1: device: should be a name"),
        ("codes:\n- strong\n- epc-6", r"line 3: codes.1: unknown code 'epc-6' .*'ecp-6'"),
        ("codes: [strong, Strong]", r"codes.1: two codes are called 'strong'"),
        ("codes: [7]", r"codes.0: expected a code's name"),
        ("codes: []", r"codes: list should have at least 1"),
        ("codes: [{code: strong, page_bytes: 100}]", r"line 1: codes.0: .*multiple of 8"),
        ('codes: [{code: strong, label: "a\\nb"}]', r"printable"),
        ("codes: ecp-6\npayload: 4k", r"ecp-6 holds 3,653 bytes .* raise page_bytes"),
        ("spare: 50", r"spare: should be less than 1, not 50"),
        ("raw_size: 10KiB", r"raw_size: a disk on pcm needs at least 96 KiB"),
        ("sector_size: 1k", r"512 or 4096, not 1024"),
        ("seeds: [1, 1]", r"a seed is repeated"),
        ("seeds: 0", r"from 1 to 10,000 seeds"),
        ("seeds: 1e30", r"from 1 to 10,000 seeds"),
        ("workload: zipff", r"line 1: workload.*'zipf'"),
        ("workload: {exponent: 2}", r"exponent does not apply to the kind uniform"),
        ("workload: trace", r"name the file"),
        (EXACT + "workload: {trace: none.csv}", r"line 3: workload.trace: there is no file"),
        (EXACT + "workload: {trace: c.yaml, format: mrs}", r"line 3: workload: .*'msr'"),
        ("workload: zipf\nraw_size: 1TiB", r"line 2: raw_size: .* at most 256 GiB"),
        ("data: text", r"line 1: data: should be random, a share such as 12%"),
        ("data: 0", r"line 1: data.*greater than 0"),
        ("data: {changed: 2%, files: a}", r"give changed or files, not both"),
        ("data: {files: none}", r"line 1: data: cannot read .*none: No such file"),
        ("data: {trace: c.yaml}", r"line 1: data: .*no known trace format"),
        ("device: nor\nplacement: in-place", r"line 2: placement: .* without an erase"),
        ("rewrites: 2", r"line 1: rewrites: pcm cannot take rewrites=2"),
        ("stuck_map: learned", r"line 1: stuck_map: .* placement: in-place"),
        ("device: {base: pcm, faults: {soft_errors: {read: 1e-6}}}", r"faults: .* no fault but"),
        ("device: {base: pcm, endurance: {fails_during_write: true}}", r"no failed write"),
        ("engine: exact", r"line 1: engine: exact would program about 4.1e\+11 pages"),
        (EXACT + "raw_size: 5GiB", r"limit is 4 GiB"),
        (EXACT.replace("}}", "}, faults: {cut_power: {after: 1}}}"), r"power on"),
        (EXACT.replace("}}", "}, faults: {soft_errors: {retention: 1e-6}}}"), r"daily_writes"),
        ("sweep: {spare: 0.5}", r"sweep.spare: should be a list"),
        ("sweep: [1]", r"sweep: expected keys and values"),
        ("sweep: {seeds: [1, 2]}", r"cannot be swept"),
        ("sweep:\n  spare: [0.5, 2]", r"line 2: spare: should be less than 1"),
        ("sweep:\n  spair: [0.5]", r"line 2: spair: unknown key; did you mean 'spare'"),
        ("sweep:\n  device.endurance.cob: [1]", r"line 2: device.endurance.cob: unknown key"),
        ("sweep:\n  a.b: [1]\n  a: {b: [2]}", r"line 3: sweep.a.b: the key is repeated"),
        ("seeds: 6000\ncodes: [strong, none]", r"12,000 runs .* over the limit of 10,000"),
        (
            "sweep: {" + "".join(f"k{n}: {list(range(10))}, " for n in range(30)) + "}",
            r"points are over the limit of 10,000",
        ),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)),
            r"with aliases expanded",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_its_place(text, message, tmp_path):
    with pytest.raises(ConfigError, match=message):
        simulate(saved(tmp_path, text), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_mistake_on_the_command_line_is_one_line(tmp_path):
    result = run_cli("simulate", "ecp-comparison", "--set", "spair=1", status=1, cwd=tmp_path)
    assert result.stderr.startswith("stuckmem: the override of spair: spair: unknown key; did you")
    assert len(result.stderr.splitlines()) == 1


def test_paths_start_from_the_file_or_the_folder_that_names_them(tmp_path, monkeypatch):
    home = tmp_path / "é 100%?"
    home.mkdir()
    monkeypatch.chdir(tmp_path)
    for folder, mean in ((home, 11), (tmp_path, 22)):
        saved(folder, f"base: pcm\nendurance: {{mean: {mean}}}", "part.yaml")
        saved(folder, TRACE, "t.log")
    config = saved(home, "engine: exact\ndevice: part.yaml\nworkload: {trace: t.log}")

    task = first_task(config)
    assert (task.profile.endurance.mean, task.workload.path) == (11, str(home / "t.log"))
    assert first_task(config, ["device.endurance.cov=0.1"]).profile.endurance.mean == 11
    task = first_task(config, {"device": Path("part.yaml"), "workload.trace": "t.log"})
    assert (task.profile.endurance.mean, task.workload.path) == (22, str(tmp_path / "t.log"))
    assert first_task(config, ["sweep.device=[part.yaml]"]).profile.endurance.mean == 22


def test_a_bad_line_late_in_a_trace_stops_the_simulation_before_it_starts(tmp_path):
    saved(tmp_path, TRACE + "db write 0 4096\n" * 500 + "db write x 1\n", "t.log")
    with pytest.raises(ConfigError, match="line 503"):
        load_plan(saved(tmp_path, EXACT + "workload: {trace: t.log}"))


@pytest.mark.parametrize(
    ("workload", "overrides", "expected"),
    [
        ("zipf", ["workload.exponent=1.5"], Zipf(1.5)),
        ({"kind": "zipf", "exponent": 2}, ["workload=uniform"], Uniform()),
        ("uniform", ["workload=Hot_Cold", "workload.hot_share=90%"], HotCold(0.2, 0.9)),
    ],
)
def test_overrides_refine_a_workload(workload, overrides, expected, tmp_path):
    config = saved(tmp_path, f"{EXACT}workload: {json.dumps(workload)}")
    assert first_task(config, overrides).workload == expected


@pytest.mark.parametrize("workload", [Uniform(), Sequential(), Zipf(1.2), HotCold(0.1, 0.9)])
def test_a_workload_may_be_an_object_wherever_it_is_given(workload):
    plans = [
        load_plan({"workload": workload}),
        load_plan({"workload": {"kind": "zipf", "exponent": 3}}, {"workload": workload}),
        load_plan({"sweep": {"workload": [workload]}}),
    ]
    for plan in plans:
        assert plan.points[0].tasks["strong"].workload == workload
        assert keys(load_plan(json.loads(json.dumps(plan.config)))) == keys(plan)


def test_a_workload_may_be_a_class_or_a_trace_and_an_override_refines_it(tmp_path):
    assert first_task({"workload": Zipf}).workload == Zipf()
    refined = first_task({"workload": HotCold(0.1)}, ["workload.hot_share=0.5"])
    assert refined.workload == HotCold(0.1, 0.5)
    path = saved(tmp_path, "at,size,kind,disk\n8,4096,W,a\n", "t.csv")
    columns = Columns("at", "size", "kind", "disk", offset_unit=512)
    replay = Replay(str(path), "csv", columns, devices=["a"])
    plan = load_plan({"workload": replay})
    assert plan.points[0].tasks["strong"].workload == replay
    assert keys(load_plan(json.loads(json.dumps(plan.config)))) == keys(plan)


def test_a_workload_of_ones_own_is_refused_and_not_taken_for_its_base():
    class Mine(Zipf):
        pass

    with pytest.raises(ConfigError, match="workload: Mine is none of Uniform"):
        load_plan({"workload": Mine()})


def swept(overrides):
    config = {"sweep": {"device": {"endurance.cov": ["10%", 0.2]}, "spare": np.array([0.3, 0.5])}}
    return [list(point.swept.values()) for point in load_plan(config, overrides).points]


def test_overrides_pin_replace_and_clear_a_sweep():
    assert swept([]) == [[0.1, 0.3], [0.1, 0.5], [0.2, 0.3], [0.2, 0.5]]
    assert swept(["device.endurance.cov=0.3"]) == [[0.3], [0.5]]
    assert swept(["sweep.device.endurance.cov=[0.3]"]) == [[0.3, 0.3], [0.3, 0.5]]
    assert swept(["sweep=null"]) == [[]]


@pytest.mark.parametrize("options", [{"jobs": 0}, {"jobs": 1.5}, {"jobs": 2, "scheduler": "x"}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(ValueError, match="jobs"):
        simulate({}, **options)
