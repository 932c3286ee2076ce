"""Workloads have the shapes that they are named for, and folding keeps a trace's."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest

from stuckmem import ConfigError
from stuckmem.simulation.workloads import HotCold, Replay, Sequential, Uniform, Zipf


def first(count, workload, sectors, **options):
    return list(islice(workload.requests(sectors, **options), count))


def replay(tmp_path, *lines):
    path = tmp_path / "io.log"
    path.write_text("\n".join(["fio version 2 iolog", *lines]))
    return Replay(path)


@pytest.mark.parametrize(
    ("workload", "weights"),
    [
        (Uniform(), [1] * 10),
        (Sequential(), [1] * 10),
        (Zipf(), 1 / np.arange(1, 11)),
        (Zipf(2), 1 / np.arange(1, 11) ** 2),
        (HotCold(), [16] * 2 + [1] * 8),
        (HotCold(0.3, 1), [1] * 3 + [0] * 7),
        (HotCold(0.99, 0), [0] * 9 + [1]),
    ],
    ids=repr,
)
def test_each_sector_gets_its_share(workload, weights):
    requests = first(20_000, workload, 10)
    assert {(op, length) for op, _, length in requests} == {("write", 1)}
    shares = np.bincount([sector for _, sector, _ in requests], minlength=10) / len(requests)
    assert shares == pytest.approx(np.divide(weights, sum(weights)), abs=0.012)
    assert {request.sector for request in first(50, workload, 1)} == {0}


def test_sequential_goes_round():
    assert [request.sector for request in first(7, Sequential(), 3)] == [0, 1, 2, 0, 1, 2, 0]


def test_the_seed_decides(tmp_path):
    for workload in (Uniform(), Zipf(), HotCold(), replay(tmp_path, "a write 0 4096")):
        runs = [first(20, workload, 1000, seed=seed) for seed in (1, 1, 2)]
        assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(
    "mistake",
    [lambda: Zipf(-7), lambda: HotCold(-7), lambda: HotCold(0.5, -7), lambda: Zipf().requests(-7)],
)
def test_a_mistake_shows_the_value(mistake):
    with pytest.raises(ValueError, match="-7"):
        mistake()


def test_folding_keeps_hot_sectors_hot_and_spreads_round_strides(tmp_path):
    lines = [line for turn in range(300) for line in (f"a write {turn << 30} 1", "b write 0 1")]
    counts = Counter(request.sector for request in first(600, replay(tmp_path, *lines), 1024))
    (_, hottest), (_, second) = counts.most_common(2)
    assert hottest >= 300
    assert second <= 4


def test_a_window_of_the_trace_folds_one_to_one_in_runs(tmp_path):
    requests = first(2, replay(tmp_path, f"a write {7 * 4096 * 100} {4096 * 100}"), 100)
    covered = [sector + step for _, sector, length in requests for step in range(length)]
    assert sorted(covered) == list(range(100))


def test_a_replay_loops_and_rounds_to_sectors(tmp_path):
    lines = ["a write 4095 2", "a trim 100 8192", "a trim 0 100", "a read 0 0", "a sync 0 0"]
    requests = first(6, replay(tmp_path, *lines), 2**20)
    start = requests[0].sector
    assert requests == [("write", start, 2), ("trim", start + 1, 1), ("flush", 0, 0)] * 2


def test_a_huge_request_stays_within_the_disk(tmp_path):
    requests = first(50, replay(tmp_path, f"a write 12345 {2**60}", "a read 0 1"), 37)
    assert all(0 <= sector < sector + length <= 37 for _, sector, length in requests)
    assert "read" in [request.op for request in requests[:5]]


def test_a_trace_that_never_writes_is_refused_rather_than_looped(tmp_path):
    with pytest.raises(ConfigError, match="writes nothing"):
        first(5, replay(tmp_path, "a read 0 4096", "a write 0 0"), 10)


def test_a_replay_warns_of_a_rounded_offset_far_into_its_trace(tmp_path):
    lines = [f"{n},web,0,Write,{4096 * n},4096,10" for n in range(3000)]
    path = tmp_path / "trace.csv"
    path.write_text("\n".join([*lines, "3000,web,0,Write,3.91154E+11,4096,10"]))
    with pytest.warns(UserWarning, match="seems rounded"):
        first(1, Replay(path), 100)
