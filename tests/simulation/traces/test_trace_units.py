"""Units that differ from the format's, the advice about them, and numbers that were rounded."""

import re
from itertools import product
from random import Random

import pytest

from stuckmem import ConfigError
from stuckmem.simulation.traces import Columns, summarize
from stuckmem.simulation.traces.reader import Trace
from tools.fuzz.trace_samples import FIO_LOG, SAMPLES, requests

pytestmark = pytest.mark.filterwarnings("error")

# A line, and the format's own units.
TABLES = {
    "disksim": ("{n} 0 {offset} {length} 0", (512, 512)),
    "tencent": ("{n},{offset},{length},1,1063", (512, 512)),
    "spc": ("0,{offset},{length},w,{n}", (512, 1)),
    "msr": ("{n},web,0,Write,{offset},{length},9", (1, 1)),
}


def table(format, extents, units):
    return "".join(
        TABLES[format][0].format(n=n, offset=offset // units[0], length=length // units[1]) + "\n"
        for n, (offset, length) in enumerate(extents)
    )


def extents(length):
    random = Random(0)
    return [(4096 * random.randrange(10**6), length * random.choice([1, 1, 2])) for _ in range(20)]


def complaints(path, *arguments, **options):
    try:
        return " ".join(Trace(path, *arguments, **options).warnings)
    except ConfigError as error:
        return str(error)


@pytest.mark.parametrize("format", TABLES)
def test_following_the_advice_on_units_gives_the_true_requests(format, saved):
    own = TABLES[format][1]
    for length, *units in product([512, 4096, 65536], [1, 512, 4096], [1, 512, 4096]):
        # Nothing tells a count of pages from a count of sectors.
        if length < units[1] or (512, 4096) in zip(own, units, strict=True):
            continue
        true = extents(length)
        path = saved(table(format, true, units))
        advice = complaints(path, format)
        assert bool(advice) == (tuple(units) != own)
        assert not advice or ("--offset-unit" in advice and "--length-unit" in advice)
        if proposed := re.findall(r"-unit (\d+)", advice):
            assert list(map(int, proposed)) == units
        read = requests(path, format, offset_unit=units[0], length_unit=units[1])
        assert read == [("write", *extent) for extent in true]


@pytest.mark.parametrize("format", [None, "disksim"])
@pytest.mark.parametrize("length", [512, 1024, 4096, 5000])
def test_lengths_that_are_512_times_too_large_are_refused(format, length, saved):
    path = saved(table("disksim", extents(length), (1, 1)))
    with pytest.raises(ConfigError, match="so the file may count bytes"):
        summarize(path, format)
    assert ("--offset-unit 1 --length-unit 1" in complaints(path)) == (length % 512 == 0)
    as_it_stands = summarize(path, format, offset_unit=512, length_unit=512)
    assert as_it_stands.bytes_written == 512 * sum(size for _, size in extents(length))


def test_a_sound_trace_may_open_with_a_long_copy(saved):
    copy = [(n << 20, 1 << 20) for n in range(300)]
    assert summarize(saved(table("disksim", copy + extents(4096) * 5, (512, 512)))).writes == 400
    with pytest.warns(UserWarning, match="may count bytes"):
        summarize(saved(table("disksim", copy + extents(4096)[:1], (512, 512))))


def test_one_unit_alone_leaves_the_other_in_doubt(saved):
    unaligned = [(offset + 100, length) for offset, length in extents(4096)]
    path = saved(table("disksim", unaligned, (1, 1)))
    assert "--offset-unit and --length-unit, each 1 for" in complaints(path)
    with pytest.warns(UserWarning, match="offsets are still in 512-byte sectors"):
        summarize(path, length_unit=1)


def test_bytes_that_the_user_calls_sectors_are_questioned(saved):
    path = saved(table("msr", extents(4096), (1, 1)))
    columns = Columns(5, 6, 4, length_unit=512)
    for options in ({"length_unit": 512}, {"columns": columns}):
        with pytest.warns(UserWarning, match="may count bytes after all"):
            summarize(path, **options)
    assert summarize(path, columns=columns, length_unit=512).writes == 20


def test_memory_lines_draw_no_advice_to_multiply(saved):
    path = saved("".join(f"W,{128 * n},64,{n}\n" for n in range(40)))
    assert not complaints(path, columns=Columns(2, op=1, fixed_length=64))
    for columns in (Columns(2, 3, 1), Columns(4, op=1, fixed_length=64)):
        assert "--offset-unit and --length-unit, each 1 for" in complaints(path, columns=columns)


@pytest.mark.parametrize("name", [*SAMPLES, "fio-log", "ramulator"])
def test_a_rounded_offset_is_questioned_in_every_format(name, saved):
    others = {"fio-log": FIO_LOG * 2, "ramulator": "LD 64\nST 96\n"}
    text = re.sub(r"\b(96|49152)\b", "3.91154E+11", (SAMPLES | others)[name])
    format = name.rstrip("23")
    with pytest.warns(UserWarning, match=r"(?i)'3.91154E\+11' seems rounded"):
        summarize(saved(text), format)


@pytest.mark.parametrize("field", ["4E+11", "3,91154E+11", "2.14748e+09", "4.10E+03", "364.3G"])
def test_other_roundings_are_questioned_however_late(field, saved):
    text = "op;offset;length\n" + "W;4096;4096\n" * 250 + f"W;{field};4096\n"
    with pytest.warns(UserWarning, match="seems rounded"):
        requests(saved(text), "csv")


@pytest.mark.parametrize("field", ["1.536E+03", "1.536000000000000000e+03", "1536.0", "1.5k"])
def test_a_number_with_all_its_digits_is_exact(field, saved):
    assert requests(saved(f"op,offset,length\nW,{field},512\n"), "csv") == [("write", 1536, 512)]


def saved(tmp_path, format, extents):
    (path := tmp_path / "saved.trace").write_text(table(format, extents, (1, 1)))
    return path


def test_byte_offsets_are_questioned_beside_lengths_of_any_size(tmp_path):
    path = saved(tmp_path, "disksim", [(7919 * 4096 * n, 700) for n in range(1, 20)])
    with pytest.warns(UserWarning, match="every offset is a multiple of 512"):
        summarize(path)


def test_giving_one_unit_does_not_end_the_doubt_about_the_other(tmp_path):
    path = saved(tmp_path, "disksim", [(7919 * 4096 * n, 4096) for n in range(1, 20)])
    with pytest.warns(UserWarning, match="every offset is a multiple of 512"):
        summarize(path, length_unit=512)


@pytest.mark.parametrize("format", ["msr", "disksim"])
def test_rounded_offsets_that_are_written_in_full_are_questioned_in_any_unit(format, tmp_path):
    path = saved(tmp_path, format, [((391154 + n // 2) * 10**6, 4096) for n in range(20)])
    with pytest.warns(UserWarning, match="seem rounded"):
        summarize(path, format, offset_unit=1, length_unit=1)
