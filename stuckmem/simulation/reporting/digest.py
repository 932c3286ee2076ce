"""A summary's figures as tables of text, which the terminal, the page and LaTeX all show.

Each note is made together with its column, so the notes explain just what the table holds.
"""

import json
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from stuckmem.simulation.reporting.numbers import number_text, size_text
from stuckmem.simulation.reporting.text_table import Column, Table, aligned, joined, printable

DASH = "–"
WARRANTY_YEARS = 5
"""The period over which drive writes a day (DWPD) are rated, as on an SSD's data sheet."""

_TERMINAL_WIDTH = 110
_YEARS_ARE_ASSUMED = (
    "Years run until the cells wear out, at the profile's endurance.mean. The shipped profiles "
    "assume that mean: for real parts, about ten times the data sheet's rated cycles."
)
_CAUSES = {"worn-out": "wear", "data-loss": "lost data", "never-fitted": "never fitted"}
_DID_NOT_FIT = "the disk never fitted its cells, or took no write"


class Row(NamedTuple):
    """One code at one point of the sweep, as summary.json has them."""

    code: str
    point: dict[str, Any]
    figures: dict[str, Any]


def setting_text(value: object) -> str:
    """A swept value, as tables and plots show it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def margin_of(figures: dict[str, Any], name: str) -> float:
    """Half the width of a figure's 95% interval, or 0 if it has none."""
    low, high = figures["intervals"].get(name) or (0, 0)
    return float(abs(high - low) / 2)


def figure_tables(summary: dict[str, Any]) -> list[Table]:
    """A table for each topic, with a row for each code at each point.

    One table of all the figures would fit no window. A column with nothing to say is left out.
    """
    rows = _rows(summary)
    keys = [Column("Code", [row.code for row in rows])]
    for key in rows[0].point["settings"]:
        keys.append(Column(key, [setting_text(row.point["settings"][key]) for row in rows]))
    topics = {"Life": _life(rows), "Wear": _wear(rows), "Trace": _trace(rows)}
    tables = (Table(title, keys, list(filter(None, found))) for title, found in topics.items())
    return [table for table in tables if table.figures]


def plain_table(summary: dict[str, Any]) -> str:
    """The tables in aligned columns. Nothing is cut short, however narrow the terminal."""
    parts = [*map(aligned, joined(figure_tables(summary), _TERMINAL_WIDTH))]
    rows = _rows(summary)
    if any(row.figures.get("life_years") is not None for row in rows):
        parts.append(textwrap.fill(_YEARS_ARE_ASSUMED, _TERMINAL_WIDTH))
    if marks := _warning_marks(rows):
        parts.append("\n".join(f"{mark} {printable(text)}" for text, mark in marks.items()))
    return "\n\n".join(parts)


def _rows(summary: dict[str, Any]) -> list[Row]:
    return [
        Row(code, point, figures)
        for point in summary["points"]
        for code, figures in point["codes"].items()
    ]


def _warning_marks(rows: Sequence[Row]) -> dict[str, str]:
    """Each warning about a row's figures, with its mark, as for a footnote."""
    texts = dict.fromkeys(text for row in rows for text in row.figures.get("warnings", ()))
    return {text: f"[{number}]" for number, text in enumerate(texts, 1)}


def _column(
    rows: Sequence[Row],
    name: str,
    heading: str,
    note: str,
    text: Callable[[float, float], str] = number_text,
    *,
    scale: float = 1,
    dash: str = "it does not apply",
) -> Column | None:
    """The column of a figure, unless no row has it. `dash` says why some row may lack it."""
    cells = [
        DASH
        if (value := row.figures.get(name)) is None
        else text(scale * value, scale * margin_of(row.figures, name))
        for row in rows
    ]
    if set(cells) == {DASH}:
        return None
    return Column(heading, cells, f"{note} A dash: {dash}." if DASH in cells else note)


def _with_margin(value: float, margin: float) -> str:
    return number_text(value, margin, show_margin=True)


def _life(rows: Sequence[Row]) -> Iterator[Column | None]:
    yield _column(
        rows,
        "median_page_life",
        "Median page life",
        "The writes after which half of the pages cannot hold the payload, in mean cell lives.",
        _with_margin,
        dash="with at least one seed, the run ended before half of the pages had failed",
    )
    yield _column(
        rows,
        "device_life",
        "Device life",
        "The host's bytes, divided by the raw size and the mean cell life. Cells that all lasted "
        "the mean, with no overhead, would give 1.",
        _with_margin,
    )
    if marks := _warning_marks(rows):
        yield Column(
            "Warning",
            [" ".join(marks[text] for text in row.figures.get("warnings", ())) for row in rows],
            " ".join(f"{mark} {printable(text)}." for text, mark in marks.items()),
        )
    if any(cause != "worn-out" for row in rows for cause in row.figures["causes"]):
        yield Column(
            "Ended by",
            [_causes_text(row.figures["causes"]) for row in rows],
            "Wear: the cells could no longer hold the disk. Lost data: a read failed. Never "
            "fitted: even the new cells were too few. Where the seeds differ, each is counted.",
        )
    if any(row.figures.get("life_years") is not None for row in rows):
        yield from _ratings(rows)
    else:
        note = "The bytes that the host wrote in the device's life."
        yield _column(rows, "bytes_written", "Written", note, size_text)


def _ratings(rows: Sequence[Row]) -> Iterator[Column | None]:
    """Life as a drive's data sheet gives it."""
    loads = [(row.point.get("daily_writes"), row.point.get("disk_bytes")) for row in rows]
    load = "daily_writes"
    if known := [(daily, daily / disk) for daily, disk in loads if daily and disk]:
        sizes, drives = zip(*known, strict=True)
        load = (
            f"{_range_text(sizes, size_text)} a day, which is "
            f"{_range_text(drives, number_text)} drive writes a day"
        )
    yield _column(
        rows,
        "life_years",
        "Years",
        f"The device's life if the host writes {load}. {_YEARS_ARE_ASSUMED}",
        _with_margin,
        dash="daily_writes is not set",
    )
    yield _column(
        rows,
        "drive_writes",
        "DWPD",
        "Drive writes a day: how often the whole disk can be written each day, if it is to last "
        f"{WARRANTY_YEARS} years.",
        scale=1 / (365 * WARRANTY_YEARS),
    )
    note = "Terabytes written by the host in the device's life."
    yield _column(rows, "bytes_written", "TBW", note, scale=1e-12)


def _range_text(values: Sequence[float], text: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys([text(min(values)), text(max(values))]))


def _causes_text(causes: Sequence[str]) -> str:
    counts = Counter(_CAUSES.get(cause, cause) for cause in causes)
    if len(counts) == 1:
        return next(iter(counts))
    return ", ".join(f"{cause} ({count})" for cause, count in counts.most_common())


def _wear(rows: Sequence[Row]) -> Iterator[Column | None]:
    def any_but(usual: float, name: str) -> bool:
        return any(abs((row.figures.get(name) or usual) - usual) > 1e-6 for row in rows)

    note = (
        "Write amplification: the bytes that the programmed pages could hold, for each host byte."
    )
    yield _column(rows, "write_amplification", "Write ampl.", note, dash=_DID_NOT_FIT)
    yield _column(
        rows,
        "stuck_fraction",
        "Stuck at end",
        "The share of the cells that were stuck when the run ended.",
        lambda value, margin: f"{number_text(value, margin)}%",
        scale=100,
    )
    note = "The share of the healthy cells that a write of a page flips."
    yield _column(rows, "flip_rate", "Flip rate", note, dash="flips were not counted in that run")
    if any_but(1, "programs_per_write"):
        note = "The programs of a page for each write to it, retries and tests included."
        yield _column(rows, "programs_per_write", "Programs", note, dash="they were not counted")
    if any_but(0, "map_bits_per_cell"):
        note = "The memory that the writer needs for its stuck map, in bits for each cell."
        yield _column(rows, "map_bits_per_cell", "Map bits", note)
    if any_but(0, "corrected_bits"):
        note = "The bit errors that reads corrected in the whole run."
        yield _column(rows, "corrected_bits", "Bits corrected", note, dash="no data was read")


def _trace(rows: Sequence[Row]) -> Iterator[Column | None]:
    dash = "no trace was played in that run"
    note = "How many times the device's life holds the trace. Below 1, it never met the end."
    if not (passes := _column(rows, "trace_passes", "Passes", note, dash=dash)):
        return
    yield passes
    note = "The passes that were simulated. The rest are extrapolated from them."
    yield _column(rows, "trace_passes_played", "Played", note, dash=dash)
    note = "What all the passes wrote, by the trace's own lengths."
    yield _column(rows, "trace_bytes_written", "Trace bytes", note, size_text, dash=dash)
    note = "The same, with each request rounded out to whole sectors, as the disk writes it."
    in_sectors = [row._replace(figures=_in_whole_sectors(row)) for row in rows]
    yield _column(in_sectors, "bytes", "Sector bytes", note, size_text, dash=dash)


def _in_whole_sectors(row: Row) -> dict[str, Any]:
    passes, trace = row.figures.get("trace_passes"), row.point.get("trace") or {}
    if passes is None or (size := trace.get("sector_bytes_written")) is None:
        return {}
    margin = size * margin_of(row.figures, "trace_passes")
    return {"bytes": size * passes, "intervals": {"bytes": (-margin, margin)}}
