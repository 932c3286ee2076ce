"""A named part is simulated as it is sold."""

import json

import pytest

from stuckmem.simulation import simulate
from stuckmem.simulation.config import load_plan

MIB = 2**20


def sizes(plan):
    return [(task.raw_size, task.sectors) for point in plan.points for task in point.tasks.values()]


@pytest.mark.parametrize(
    ("config", "raw_size"),
    [
        ({"device": "nrf52840"}, MIB),
        ({"device": "w25n01gv"}, 1024 * 64 * 2112),
        ({"device": {"base": "stm32l4", "size": "512KiB"}}, MIB // 2),
        ({"device": "nrf52840", "raw_size": "4MiB"}, 4 * MIB),
        ({"device": "nor"}, 16 * MIB),
    ],
)
def test_a_part_has_its_own_size_unless_the_config_gives_one(config, raw_size):
    plan = load_plan(config)
    assert (plan.config["raw_size"], plan.config["spare"], plan.warnings) == (raw_size, 0.5, ())
    assert sizes(plan) == [(raw_size, round(raw_size / 2 / 4096))]


def test_each_part_of_a_sweep_keeps_its_size_when_the_results_are_run_again():
    plan = load_plan({"sweep": {"device": ["stm32f4", "stm32h7", "pcm"]}})
    assert [raw_size for raw_size, _ in sizes(plan)] == [MIB, 2 * MIB, 16 * MIB]
    assert sizes(load_plan(json.loads(json.dumps(plan.config)))) == sizes(plan)


def test_a_part_too_small_for_the_usual_spare_gets_more_unless_the_config_gives_one():
    with pytest.warns(UserWarning, match=r"so much of stm32f4 that spare is \d\d%"):
        figures = simulate({"device": "stm32f4", "seeds": 1}).codes["strong"]
    assert (figures["causes"], figures["warnings"]) == (["worn-out"], [])
    with pytest.warns(UserWarning, match="never fitted"):
        simulate({"device": "stm32f4", "spare": 0.5, "seeds": 1})


@pytest.mark.long
@pytest.mark.parametrize("part", ["nrf52840", "nrf54l15", "stm32f4", "stm32h7", "stm32l4"])
@pytest.mark.filterwarnings("ignore:the disk's reserves take")
def test_the_engines_agree_on_each_microcontroller(part):
    config = {"device": {"base": part, "endurance": {"mean": 20}}, "seeds": 1}
    exact, fast = (simulate(config, {"engine": one}).codes["strong"] for one in ("exact", "fast"))
    assert exact["causes"] == fast["causes"] == ["worn-out"]
    assert fast["device_life"] == pytest.approx(exact["device_life"], rel=0.1)
