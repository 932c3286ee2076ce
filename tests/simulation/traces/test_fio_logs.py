"""fio's latency, bandwidth and IOPS logs are read if they hold requests, and refused if not."""

import subprocess

import pytest

from stuckmem import ConfigError
from stuckmem.simulation.traces import summarize
from tests.support import require_tools
from tools.fuzz.trace_samples import EXPECTED, FIO_LOG, requests

pytestmark = pytest.mark.filterwarnings("error")

KINDS = ("lat", "clat", "bw", "iops")
JOBS = {
    "mixed": "--rw=randrw --bssplit=1k/50:16k/50 --log_offset=1",
    "trims": "--rw=trimwrite --log_offset=1 --log_prio=1",
    "plain": "--rw=randread --bs=1k",
    "priorities": "--rw=randwrite --log_prio=1",
}


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    require_tools("fio")
    folder = tmp_path_factory.mktemp("fio")
    command = "fio --ioengine=null --size=256k --per_job_logs=0"
    for name, options in JOBS.items():
        command += f" --name={name} {options} --write_iolog={name}.iolog"
        command += "".join(f" --write_{kind}_log={name}" for kind in ("lat", "bw", "iops"))
    subprocess.run(command.split(), cwd=folder, capture_output=True, check=True)
    return folder


@pytest.mark.parametrize("job", ["mixed", "trims"])
def test_a_log_with_offsets_has_the_requests_of_the_iolog(job, logs):
    expected = requests(logs / f"{job}.iolog")
    assert len(expected) > 10
    for kind in KINDS:
        assert requests(logs / f"{job}_{kind}.log") == expected


@pytest.mark.parametrize("job", ["plain", "priorities"])
def test_a_log_without_offsets_is_refused(job, logs, saved):
    for kind in KINDS:
        text = (logs / f"{job}_{kind}.log").read_text()
        for delimiter, format in [(", ", None), (", ", "fio-log"), (".0;", None), (" ", None)]:
            with pytest.raises(ConfigError, match=r"has no offsets; .*--log_offset=1"):
                summarize(saved(text.replace(", ", delimiter)), format)


def test_naming_another_format_does_not_hide_the_cause(logs):
    with pytest.raises(ConfigError, match="look like a log of fio's"):
        summarize(logs / "plain_lat.log", "disksim")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("20, 16477, 1, 0, 0", "a line for each span of time"),
        ("20, 16477, 1, 0, 0, 0", "a line for each span of time"),
        ("20, 16477, 90210, 1, 0, 0, 0x0000, 0", "a line for each span of time"),
        ("52, 1, 4096" + ", 0" * 29, "histograms"),
        ("3, 120, 0, 4096", "no offsets"),
    ],
)
def test_the_other_logs_are_refused_by_name(line, cause, saved):
    with pytest.raises(ConfigError, match=f"as a log of fio's, it has {cause}"):
        summarize(saved(f"{line}\n" * 5))


@pytest.mark.parametrize("end", ["\n", ", 0, 81273645\n"], ids=["old", "with issue times"])
def test_the_layouts_of_other_versions(end, saved):
    assert requests(saved(FIO_LOG.replace(", 0\n", end))) == EXPECTED


@pytest.mark.parametrize(
    "text", [FIO_LOG.replace(" ", ""), "ts, disk, op, len, addr, x\n" + FIO_LOG]
)
def test_a_file_that_fio_may_not_have_written_needs_its_format_named(text, saved):
    with pytest.raises(ConfigError, match="has the shape of fio-log"):
        summarize(saved(text))
    assert requests(saved(text), "fio-log") == EXPECTED


def test_a_trace_of_one_hot_sector_is_no_log(saved):
    assert summarize(saved("".join(f"{n} {n} 0 8 0\n" for n in range(9)))).format == "disksim"
