"""Whether the first requests of a trace, as they were read, look like those of a real disk.

Many files have five numeric columns, and the same columns come in bytes and in sectors. A wrong
reading parses without an error, so only the values can give it away.

A unit that the user gives ends the doubt about it, so wrong advice would end in a silent misread.
Hence advice always asks for both units, and proposes bytes only: values that are too small do not
show whether they count sectors, KiB or pages.
"""

from collections.abc import Collection, Iterator, Sequence
from math import gcd
from statistics import median_low
from typing import NamedTuple

from stuckmem.inputs.units import format_size
from stuckmem.simulation.traces.records import SECTOR, Record, Units, unit_name

_HUGE_TYPICAL_BYTES = 2 * 2**20
"""Block layers split requests well below this. It is also 4,096 bytes misread as sectors."""
_HUGE_BYTES = 2**30
_NEARLY_ALL = 0.9
_DIGITS_KEPT = 6
_ENOUGH = 4
"""Fewer values than this may share a factor, or lack one, by chance."""


class Doubt(NamedTuple):
    text: str
    is_grave: bool = False
    """The lengths seem to be hundreds of times too large, so the trace is refused."""


class Reading(NamedTuple):
    """The units with which a trace is read, and where they come from."""

    units: Units
    own: Units
    """Those of the format, or of the user's columns."""
    given: Units
    """Those that replace them. 0 where there is none."""
    stated: Units
    """Those that the user has chosen, whether by giving them or in the columns."""


def doubts(records: Sequence[Record], reading: Reading) -> Iterator[Doubt]:
    """What is suspicious about the requests."""
    transfers = [record for record in records if record.op in ("read", "write")]
    if not transfers:
        return
    lengths = [record.length for record in transfers]
    offsets = {record.offset for record in transfers} - {0}
    typical = median_low(lengths)
    if _were_rounded({offset // reading.units.offset for offset in offsets}):
        yield Doubt(
            f"the long offsets have only {_DIGITS_KEPT} digits before their zeros, so they seem "
            "rounded, as by a spreadsheet; use the original trace"
        )
    found = [
        *_about_lengths(lengths, typical, reading),
        *_about_offsets(offsets, typical, reading),
    ] or [*_about_a_lone_unit(reading)]
    if found:
        signs = ", and ".join(text for text, _ in found)
        advice = _advice(offsets, lengths, reading.units)
        yield Doubt(f"{signs}; {advice}", any(is_grave for _, is_grave in found))
    elif not reading.stated.length and (not typical or max(lengths) >= _HUGE_BYTES):
        size = format_size(max(lengths) if typical else 0)
        yield Doubt(
            f"{'one request' if typical else 'a typical request'} is {size} long, so the columns "
            "may mean something else; describe them with --column (columns:)"
        )


def _about_lengths(lengths: Sequence[int], typical: int, reading: Reading) -> Iterator[Doubt]:
    unit, is_stated = reading.units.length, bool(reading.stated.length)
    sign = f"with lengths in {unit_name(unit)} a typical request is {format_size(typical)}"
    if unit == 1:
        if not is_stated and 0 < typical < SECTOR:
            yield Doubt(f"{sign}, less than a sector, so the file may count sectors or pages")
        return
    is_huge = typical >= _HUGE_TYPICAL_BYTES
    round_counts = sum(length % (unit * SECTOR) == 0 for length in lengths)
    look_like_bytes = typical > 0 and round_counts >= _NEARLY_ALL * len(lengths)
    if not is_stated and (is_huge or look_like_bytes):
        is_grave = is_huge or round_counts == len(lengths) >= _ENOUGH
        yield Doubt(f"{sign}, so the file may count bytes", is_grave)
    elif is_huge and look_like_bytes and reading.given.length != reading.own.length:
        yield Doubt(f"{sign}, so the file may count bytes after all")


def _about_offsets(offsets: set[int], typical: int, reading: Reading) -> Iterator[Doubt]:
    unit = reading.units.offset
    if reading.stated.offset or len(offsets) < _ENOUGH or not typical:
        return
    # Requests that are smaller than the offsets' common factor make that factor suspicious.
    if unit > 1 and _all_divide(offsets, unit * SECTOR):
        yield Doubt(f"every offset is a multiple of {SECTOR}, so they may be bytes")
    # A disk's requests start on sectors, and a memory's smaller ones on lines of their own size.
    alignment = gcd(SECTOR, typical)
    if unit == 1 and 2 * sum(offset % alignment > 0 for offset in offsets) > len(offsets):
        yield Doubt(f"most offsets are no multiple of {alignment}, so they may not be bytes")


def _were_rounded(counts: set[int]) -> bool:
    """Whether numbers that were saved as 3.91154E+11 have since been written out in full."""
    long = [text for text in map(str, counts) if len(text) >= _DIGITS_KEPT + 2]
    return len(long) >= _ENOUGH and not any(text[_DIGITS_KEPT:].strip("0") for text in long)


def _about_a_lone_unit(reading: Reading) -> Iterator[Doubt]:
    """A file that has bytes for its format's sectors most often has them in both columns."""
    units, own, _, stated = reading
    if own.offset == own.length > 1 and units.offset != units.length and not all(stated):
        kept = "lengths" if stated.offset else "offsets"
        yield Doubt(f"one unit is replaced, but {kept} are still in {unit_name(own.offset)}")


def _advice(offsets: set[int], lengths: Sequence[int], units: Units) -> str:
    both_look_like_bytes = (
        len(offsets) >= _ENOUGH
        and _all_divide(offsets, units.offset * SECTOR)
        and _all_divide(lengths, units.length * SECTOR)
    )
    if both_look_like_bytes:
        choice = "--offset-unit 1 --length-unit 1 if it is bytes, or else the true units"
    else:
        choice = (
            "--offset-unit and --length-unit, each 1 for bytes, 512 for sectors or 4k for pages"
        )
    return (
        f"find out what the file counts, and give {choice} "
        "(in a config, offset_unit: and length_unit:)"
    )


def _all_divide(values: Collection[int], factor: int) -> bool:
    return not any(value % factor for value in values)
