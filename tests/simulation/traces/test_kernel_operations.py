"""Every operation that the kernel spells in RWBS, in each format that shows it."""

import pytest

from stuckmem import ConfigError
from stuckmem.simulation.traces import summarize
from stuckmem.simulation.traces.reader import Trace
from tools.fuzz.trace_samples import event, requests

pytestmark = pytest.mark.filterwarnings("error")


def blkparse(rwbs, sector, count):
    """With no range, blkparse names the sector only on completion."""
    extent = f"{sector} + {count} " if count else ""
    return event("D", rwbs, f"{extent}[db]") + event("C", rwbs, f"{extent or f'{sector} '}[0]")


def ftrace(rwbs, sector, count):
    return (
        f" db-9 [000] ..... 1.5: block_rq_issue: 8,2 {rwbs} 0 () {sector} + {count} be,0,4 [db]\n"
    )


def iosnoop(rwbs, sector, count):
    return f"COMM PID TYPE DEV BLOCK BYTES LATms\ndb 9 {rwbs} 8,2 {sector} {512 * count} 0.1\n"


def biosnoop(rwbs, sector, count):
    return f"COMM PID DISK T SECTOR BYTES LAT(ms)\ndb 9 sda {rwbs} {sector} {512 * count} 0.1\n"


every_format = pytest.mark.parametrize("line", [blkparse, ftrace, iosnoop, biosnoop])


@every_format
def test_flags_do_not_change_the_operation(line, saved):
    meanings = {"R": "read", "W": "write", "ZA": "write", "D": "trim", "DE": "trim", "ZR": "trim"}
    text, expected = "", []
    for letters, op in meanings.items():
        for before, after in [("", ""), ("", "S"), ("", "FSM"), ("F", "FASMU")]:
            sector = 64 * len(expected)
            text += line(before + letters + after, sector, 8)
            expected += [("flush", 0, 0)] * len(before) + [(op, 512 * sector, 4096)]
    text += "".join(line(rwbs, 64, 0) for rwbs in ("ZO", "ZCS", "ZFS", "N"))
    assert requests(saved(text + line("FF", 2**64 - 1, 0))) == [*expected, ("flush", 0, 0)]


@every_format
@pytest.mark.parametrize(
    ("rwbs", "count", "reason"),
    [("WZS", 8, "no data"), ("NS", 8, "no data"), ("ZRS", 0, "reset"), ("ZRAS", 0, "reset")],
)
def test_what_cannot_be_replayed_is_counted(line, rwbs, count, reason, saved):
    with pytest.warns(UserWarning, match=f"1 line is left out: .*{reason}"):
        assert requests(saved(line("W", 0, 8) + line(rwbs, 64, count))) == [("write", 0, 4096)]


@every_format
def test_an_unknown_operation_is_refused(line, saved):
    with pytest.raises(ConfigError, match="RWBS field 'ZX'"):
        summarize(saved(line("ZX", 0, 8)))


@pytest.mark.parametrize("line", [blkparse, ftrace])
def test_appends_fill_their_zone_until_it_is_reset(line, saved):
    zones = [("ZA", 0), ("ZA", 1024), ("ZA", 1024), ("ZR", 1024), ("ZA", 1024), ("ZA", 0)]
    zones += [("ZRA", 0), ("ZA", 0)]
    trace = Trace(saved("".join(line(rwbs, start, 8 * (rwbs == "ZA")) for rwbs, start in zones)))
    for _ in range(2):
        assert [record.offset // 512 for record in trace] == [0, 1024, 1032, 1024, 8, 0]


def test_a_completed_append_names_its_own_place(saved):
    lines = [event("C", "ZA", f"{sector} + 8 [0]") for sector in (1024, 1032, 1032)]
    lines += [event("ZP", "W", "[db]"), event("ZU", "W", "[db] 1")]
    assert [offset // 512 for _, offset, _ in requests(saved("".join(lines)))] == [1024, 1032, 1032]


def test_biosnoop_may_run_a_length_into_its_pattern_column(saved):
    header = "TIME(s) COMM PID DISK T SECTOR BYTES  P LAT(ms)\n"
    path = saved(header + "0.1 db 9 sda W 8 4096   R 0.2\n0.2 db 9 sda W 16 1048576S 0.2\n")
    assert requests(path) == [("write", 4096, 4096), ("write", 8192, 2**20)]
