import pytest

from stuckmem import ConfigError
from stuckmem.inputs.documents import shipped_names
from stuckmem.simulation import simulate
from stuckmem.simulation.config import load_plan
from stuckmem.simulation.engines.scope import assumptions

FLIPS = {"base": "pcm", "endurance": {"wear_by": "flips"}}


@pytest.mark.parametrize(
    ("config", "warning"),
    [
        ({"data": "2%"}, "data does not change .*wear_by: flips"),
        ({"data": "2%", "device": "nor"}, "data does not change .*only with rewrites"),
        ({"placement": "in-place", "workload": "zipf"}, "workload is not used"),
        ({"placement": "in-place", "fill": 0.5}, "fill is not used"),
    ],
)
def test_a_config_that_misleads_gives_a_warning_which_the_summary_keeps(config, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        results = simulate({**config, "seeds": 1}, jobs=1)
    assert results.summary["points"][0]["warnings"] == [str(one.message) for one in caught]


@pytest.mark.parametrize(
    "config",
    [
        {"data": "2%", "device": FLIPS},
        {"data": "2%", "device": "nor", "rewrites": 3},
        {"data": "2%", "sweep": {"device.endurance.wear_by": ["cycles", "flips"]}},
        {"workload": "zipf", "sweep": {"placement": ["in-place", "log"]}},
        {"device": "stm32l4"},
        *shipped_names("configs"),
    ],
)
def test_a_setting_that_matters_anywhere_gives_none(config):
    assert load_plan(config).warnings == ()


def test_the_assumptions_name_the_data_under_rewrites():
    [task] = load_plan({"data": "2%", "device": "nor", "rewrites": 3}).points[0].tasks.values()
    assert "changes 2% of the bits" in " ".join(assumptions(task, None))


def test_a_trace_in_place_of_a_workload_is_told_how_to_be_written():
    with pytest.raises(ConfigError, match=r"write \{trace: my\.csv\}"):
        load_plan({"workload": "my.csv"})


def test_devices_joined_by_a_comma_are_told_to_be_a_list(tmp_path):
    (trace := tmp_path / "my.trace").write_text("0 1 8 8 0\n1 2 24 8 0\n")
    with pytest.raises(ConfigError, match=r"devices: \[1,2\]"):
        load_plan({"workload": {"trace": trace, "devices": "1,2"}})
