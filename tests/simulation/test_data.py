"""What is written, and what it does to cells that wear by flips."""

import numpy as np
import pytest

from stuckmem import ConfigError
from stuckmem.simulation import data, simulate
from stuckmem.simulation.config import load_plan

FLIPS = {"base": "pcm", "page_bytes": 576, "endurance": {"wear_by": "flips"}}
IN_PLACE = {"device": FLIPS, "payload": 512, "placement": "in-place", "codes": "ecp-6", "seeds": 1}


def figures(overrides, code="ecp-6"):
    return simulate(IN_PLACE, {"codes": code, **overrides}, jobs=1).codes[code]


def nvmain_trace(path, with_old):
    """Each write changes one byte of one line in all its bits."""
    lines = []
    for turn in range(64):
        old, new = (bytes([value]) + bytes(63) for value in ((0, 255), (255, 0))[turn // 32])
        lines.append(f"{turn} W {turn % 32 * 64:#x} {new.hex()} {old.hex() * with_old} 0")
    path.write_text("\n".join(lines))
    return {"trace": path}


@pytest.mark.parametrize("share", [0.5, 0.12, 0.02])
def test_ecps_page_life_is_inverse_to_the_bits_that_change(share):
    by_cycles = figures({"device.endurance.wear_by": "cycles"})["median_page_life"]
    by_flips = figures({"data": share})
    assert by_flips["flip_rate"] == pytest.approx(share, rel=0.03)
    assert by_flips["median_page_life"] == pytest.approx(by_cycles / (2 * share), rel=0.03)


@pytest.mark.parametrize("endurance", [{"cov": 0}, {"cov": 1, "distribution": "weibull"}])
def test_flips_are_counted_whatever_the_spread_of_endurance(endurance):
    by_cycles = figures({"device.endurance": {**endurance, "wear_by": "cycles"}})
    by_flips = figures({"device.endurance": endurance, "data": "10%"})
    assert by_flips["median_page_life"] == pytest.approx(
        5 * by_cycles["median_page_life"], rel=0.05
    )


@pytest.mark.long
def test_the_strong_code_loses_on_small_edits_and_the_trellis_code_does_not():
    codes = ["trellis", "strong", "ecp-6"]
    pinned = {"data": "2%", "device.endurance.wear_by": "flips", "stuck_map": "given"}
    results = simulate("data-and-codes", {**pinned, "codes": codes, "seeds": 1}, jobs=1)
    trellis, strong, ecp = (code["median_page_life"] for code in results.codes.values())
    assert strong / ecp == pytest.approx(0.52, abs=0.05)
    assert trellis / ecp > 1.15


@pytest.mark.parametrize(
    ("code", "share", "page_bytes", "pages"),
    [("ecp-6", "50%", 576, 40), pytest.param("strong", "12%", 4584, 8, marks=pytest.mark.long)],
)
def test_the_engines_agree_in_place(code, share, page_bytes, pages):
    small = {"device.page_bytes": page_bytes, "raw_size": page_bytes * pages, "data": share}
    small |= {"payload": page_bytes // 573 * 512, "device.endurance.mean": 100}
    real, fast = figures({**small, "engine": "exact"}, code), figures({**small, "seeds": 3}, code)
    for figure in ("median_page_life", "device_life", "flip_rate"):
        assert fast[figure] == pytest.approx(real[figure], rel=0.05), figure


@pytest.mark.long
def test_the_engines_agree_on_text_in_the_log(tmp_path):
    (tmp_path / "text").write_bytes(np.random.default_rng(0).integers(96, 112, 10**5, np.uint8))
    config = {"device": {**FLIPS, "page_bytes": 4584}, "raw_size": "1MiB", "spare": 0.7, "seeds": 1}
    config |= {"codes": "ecp-6", "data": {"files": tmp_path / "text"}}
    real, fast = (
        simulate(config, {"engine": engine, "device.endurance.mean": 30}).codes["ecp-6"]
        for engine in ("exact", "fast")
    )
    assert fast["device_life"] == pytest.approx(real["device_life"], rel=0.05)


def test_a_learned_map_costs_memory_and_a_probed_one_costs_wear():
    by_cycles = {"device.endurance.wear_by": "cycles", "device.page_bytes": 4584, "payload": 4096}
    given, learned, probed = (
        figures({**by_cycles, "stuck_map": source}, "strong")
        for source in ("given", "learned", "probed")
    )
    assert learned["median_page_life"] == pytest.approx(given["median_page_life"], rel=0.01)
    assert probed["median_page_life"] == pytest.approx(given["median_page_life"] / 2, rel=0.01)
    assert (learned["programs_per_write"], probed["programs_per_write"]) == pytest.approx((1, 2))
    assert learned["map_bits_per_cell"] == pytest.approx(0.5, abs=0.05)


def test_a_writer_that_cannot_keep_up_with_a_short_endurance_gives_a_warning():
    small = {"engine": "exact", "raw_size": 576 * 16, "device.endurance.mean": 30}
    with pytest.warns(UserWarning, match=r"a write took 1\.\d\d programs"):
        figures({**small, "stuck_map": "learned"}, "strong")


def test_a_users_files_are_the_data_and_are_known_by_their_content(tmp_path):
    def key():
        return load_plan(IN_PLACE, {"data.files": tmp_path}).points[0].tasks["ecp-6"].key()

    (tmp_path / "folder").mkdir()
    # Only the low four bits of a byte vary, and each differs in half of the writes.
    (tmp_path / "folder/a").write_bytes(np.random.default_rng(0).integers(0, 16, 10**5, np.uint8))
    assert figures({"data.files": tmp_path})["flip_rate"] == pytest.approx(0.25, abs=0.01)
    before = key()
    (tmp_path / "folder/a").rename(tmp_path / "b")
    assert key() == before
    (tmp_path / "b").write_bytes(bytes(4096))
    assert key() != before
    with pytest.raises(ConfigError, match="flips no cell"):
        figures({"data.files": tmp_path})


def test_large_files_are_sampled_evenly(tmp_path, monkeypatch):
    for name, size in enumerate((3_000_000, 10, 1_000_000)):
        (tmp_path / str(name)).write_bytes(bytes([name]) * size)
    files = data.FileData((str(tmp_path),))
    assert np.bincount(bytearray(files._sample())).tolist() == [3_000_000, 10, 1_000_000]
    monkeypatch.setattr(data, "MAX_SAMPLE_BYTES", 2**20)
    sample = files._sample()
    assert len(sample) == pytest.approx(2**20, rel=0.07)
    assert sample.count(2) / len(sample) == pytest.approx(0.25, abs=0.07)


@pytest.mark.parametrize("with_old", [True, False])
def test_an_nvmain_trace_is_the_data(with_old, tmp_path):
    found = figures({"data": nvmain_trace(tmp_path / "t.nvt", with_old)})
    assert found["flip_rate"] == pytest.approx(8 / 4096, rel=0.02)


def test_a_trace_whose_data_is_all_zeros_is_refused(tmp_path):
    (tmp_path / "t.nvt").write_text(f"1 W 0x40 {'00' * 64} 0\n")
    with pytest.raises(ConfigError, match="holds no real data"):
        figures({"data.trace": tmp_path / "t.nvt"})


def test_small_edits_gain_nothing_through_the_log():
    config = {"device": FLIPS, "codes": "ecp-6", "seeds": 1, "data": "2%"}
    assert simulate(config).codes["ecp-6"]["flip_rate"] == pytest.approx(0.5, abs=0.01)
