"""What real files have beside their requests, and files that only look like a known format."""

import json
import zipfile

import pytest

from stuckmem import ConfigError
from stuckmem.simulation.traces import Columns, summarize
from stuckmem.simulation.traces.reader import Trace
from tests.support import run_cli
from tools.fuzz.trace_samples import (
    CPU_TRACE,
    EXPECTED,
    MEMORY_SAMPLES,
    SAMPLES,
    UNCACHED_CPU_TRACE,
    requests,
)

pytestmark = pytest.mark.filterwarnings("error")

IN_BYTES = "0.0 0 81920 4096 0\n1.2 0 1048576 8192 0\n2.5 0 4096000 4096 1\n3.0 0 90112 16384 0\n"


@pytest.mark.parametrize(
    ("line", "doubt"),
    [
        ("0,W,{bytes},0,{n}", "a typical request is 0 B long"),
        ("{shuffled} 0 {n}1 8 0", "the time keeps going back"),
        ("{n},8,17,1,0", "fit disksim as well as tencent"),
    ],
)
def test_a_doubtful_reading_is_not_silent(line, doubt, saved):
    lines = (line.format(n=n, bytes=4096 * n, shuffled=n * 7 % 13) for n in range(1, 13))
    with pytest.warns(UserWarning, match=doubt):
        assert summarize(saved("\n".join(lines))).writes == 12


@pytest.mark.parametrize("name", MEMORY_SAMPLES)
def test_a_memory_request_is_one_line(name, saved):
    path = saved(MEMORY_SAMPLES[name])
    assert name.startswith(summarize(path).format)
    assert requests(path) == [("write", 0x1040, 64), ("read", 0xAB000, 64)]
    assert requests(path, length_unit=128) == [("write", 0x1000, 128), ("read", 0xAB000, 128)]
    with pytest.raises(ConfigError, match=r"line \d: the address .* is not hexadecimal"):
        summarize(saved(MEMORY_SAMPLES[name].lower().replace("ab000", "oops")))


def test_ramulators_cpu_traces(saved):
    reads = [("read", address, 64) for address in (4160, 8256, 700416, 12352)]
    expected = [*reads[:2], ("write", 4160, 64), *reads[2:], ("write", 8256, 64)]
    assert requests(saved(CPU_TRACE)) == expected
    path = saved(UNCACHED_CPU_TRACE)
    with pytest.raises(ConfigError, match="give --format ramulator"):
        summarize(path)
    assert requests(path, "ramulator") == expected


def test_a_cpu_trace_may_have_no_writeback_until_the_cache_is_full(saved):
    text = "".join(f"{n % 7} {64 * n}\n" for n in range(300)) + "2 64 128\n"
    summary = summarize(saved(text))
    assert (summary.format, summary.reads, summary.writes) == ("ramulator", 301, 1)


@pytest.mark.parametrize(
    "line", ["{n} {lines}", "{pages} 4096", "{bit} {lines}", "{bit} {pages} 4096", "{n} {lines} 64"]
)
def test_other_bare_numbers_are_no_cpu_trace(line, saved):
    lines = (line.format(n=n, bit=n % 2, lines=64 * n, pages=n * 7 % 13 << 12) for n in range(40))
    with pytest.raises(ConfigError, match="does not show its format"):
        summarize(saved("\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("R 0,0,1,2,77,0\n", "line 1: a list of channel, rank, bank"),
        ("ST oops\nLD 64\n", "line 1: the address 'oops'"),
        ("LD 64\nST 100b\n", "line 2: the address '100b' is not decimal"),
        ("3 64 R\n2 128\n", "line 2: expected instructions address R/W"),
        ("3 64\n2 128 -1\n", "line 2: the address '-1'"),
        ("0x40 W\n3 128\n", "line 2: the request '128' is unknown"),
    ],
)
def test_what_ramulators_reader_refuses(text, cause, saved):
    with pytest.raises(ConfigError, match=cause):
        summarize(saved(text), "ramulator")


def test_a_csv_file_in_hexadecimal_is_not_silently_taken_for_a_memory_trace(saved):
    assert requests(saved("0,W,0x2000,0x1000,17")) == [("write", 8192, 4096)]
    with pytest.warns(UserWarning, match="the third may be a length"):
        summarize(saved("0x2000,W,4096"))


def test_a_device_is_the_same_however_its_number_is_spelled(saved):
    path = saved("".join(f"{device},W,0,4096,17\n" for device in ("2", "2.0", "2E+00")))
    assert summarize(path).devices == {"2": 3 * 4096}


def test_nvmains_data_is_kept(saved):
    def stores(text):
        return list(Trace(saved(text)).stores())

    assert stores(MEMORY_SAMPLES["nvmain"]) == [(0x1040, b"\xbe" * 64, bytes(64))]
    assert stores(MEMORY_SAMPLES["nvmain0"]) == [(0x1040, b"\xbe" * 64, None)]
    with pytest.raises(ConfigError, match="line 1: the data is not a whole line"):
        stores(MEMORY_SAMPLES["nvmain, short data"])
    with pytest.raises(ConfigError, match="holds no data"):
        stores(SAMPLES["msr"])


def test_a_request_of_unknown_kind_in_systor_is_left_out_and_counted(saved):
    path = saved(SAMPLES["systor"] + "1600000009.3,,,2,512000,4096\n")
    with pytest.warns(UserWarning, match="1 line is left out: their IOType is blank"):
        assert requests(path) == EXPECTED


def test_a_process_in_fiu_may_have_spaces(saved):
    assert requests(saved(SAMPLES["fiu"].replace("nfsd", "Web Content 2"))) == EXPECTED


def test_perf_with_stacks_other_events_old_and_new_kernels_and_a_requeue(saved):
    events = [
        "sched:sched_switch: prev_comm=db prev_pid=7 ==> next_comm=idle",
        "block:block_rq_insert: 259,0 WS 4096 () 8 + 8 [db]",
        "block:block_rq_issue: 259,0 WS 0 () 8 + 8 [db]\n\tffffffffb12d5040 submit+0xa0 ([kernel])",
        "block:block_rq_requeue: 259,0 WS () 8 + 8 [0]",
        "block:block_rq_issue: 259,0 WS 4096 () 8 + 8 be,0,4 [db]",
        "block:block_rq_issue: 259,0 FF 0 () 0 + 0 [kworker/7:1H]",
        "block:block_rq_complete: 259,0 FF () 18446744073709551615 + 0 [0]",
        "block:block_rq_issue: 259,0 R 36 (12 00 00 00 24 00) 0 + 0 [udev]",
        "block:block_rq_issue: 259,0 DS 4096 () 64 + 8 0x2,0,4 [fstrim]",
    ]
    text = "".join(f"  db 1965 [001] 160501.158573: {event}\n" for event in events)
    expected = [("write", 4096, 4096), ("flush", 0, 0), ("trim", 32768, 4096)]
    assert requests(saved(text)) == requests(saved(text), "perf") == expected
    with pytest.raises(ConfigError, match="line 1: "):  # A damaged request is no title.
        summarize(saved("some words WS 4096 () 8 + 8 [my db]\n" + text))
    with pytest.warns(UserWarning, match="the kernel dropped events"):
        summarize(saved(text + "CPU:3 [LOST 120 EVENTS]\n"))


@pytest.mark.parametrize("header", ["", "when,what,where\n"])
def test_columns_by_position_with_a_fixed_length_and_codes_to_skip(header, saved):
    path = saved(f"{header}1,W,2\n2,open\n3,R,5\n")
    columns = Columns(3, op="2", offset_unit="4k", fixed_length="4k", skip="open")
    with pytest.warns(UserWarning, match="left out: their column 2 is 'open'"):
        assert requests(path, None, columns) == [("write", 8192, 4096), ("read", 20480, 4096)]
    with pytest.raises(ConfigError, match=f"line {2 + bool(header)}: expected at least 3 fields"):
        summarize(path, None, Columns(3, op=2, fixed_length=512))


def test_a_bare_list_of_block_numbers(saved):
    columns = Columns(1, op=None, offset_unit=512, fixed_length=512)
    assert requests(saved("7\n9\n"), None, columns) == [("write", 3584, 512), ("write", 4608, 512)]


def test_numbers_in_a_header_from_pandas_are_names(saved):
    path = saved("0,1,2\nW,512,4096\n")
    assert requests(path, None, Columns("1", "2", "0")) == [("write", 512, 4096)]


def test_the_command_takes_units_and_a_member_and_shows_doubts(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "set.zip", "w") as archive:
        archive.writestr("a.trace", IN_BYTES)
        archive.writestr("b.trace", "")
    command = ("trace", path, "--member", "a.trace", "--json", "--length-unit", "1")
    doubted = run_cli(*command)
    assert doubted.stderr.startswith("stuckmem: warning: ")
    assert json.loads(doubted.stdout)["bytes_written"] == 28672
    assert not run_cli(*command, "--offset-unit", "1").stderr
