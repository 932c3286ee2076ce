"""`stuckmem trace`: what was understood of a block trace."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stuckmem.cli.messages import printable
from stuckmem.cli.progress import progress_bar

if TYPE_CHECKING:
    from stuckmem.simulation.traces import Summary

app = typer.Typer()

_DEVICES_SHOWN = 6


@app.command()
def trace(
    file: Annotated[
        Path,
        typer.Argument(help="The trace. It may be packed with gzip, bzip2, xz, zstd, zip or tar."),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            help="msr, spc, disksim, alibaba, tencent, systor, fiu, blkparse, ftrace (or perf), "
            "biosnoop, iosnoop, fio, fio-log, nvmain, dramsim3, ramulator or csv. "
            "Detected if not given."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="Describe a CSV file of your own; repeat it. offset, length, op and device give "
            "a column's name, or its position from 1; offset_unit, length_unit and fixed_length "
            "are bytes; write, read, trim, flush and skip list the codes in the op column.",
        ),
    ] = None,
    offset_unit: Annotated[
        str | None,
        typer.Option(metavar="BYTES", help="What offsets count, if not the format's own unit."),
    ] = None,
    length_unit: Annotated[
        str | None,
        typer.Option(metavar="BYTES", help="What lengths count, if not the format's own unit."),
    ] = None,
    member: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The file to read in an archive that holds several."),
    ] = None,
    device: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Keep only this device's requests. Repeat it for more."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Read a block or memory trace, and show what was understood of it.

    Check the format and the units here before you replay the trace with `simulate`. Every line is
    read, and the first bad one is reported with its number.

    For a CSV file of your own: `stuckmem trace io.csv --column offset=lba --column
    offset_unit=512 --column length=bytes --column op=kind --column write=1 --column read=0`
    """
    from stuckmem.simulation.traces import Columns, summarize

    columns = Columns.from_mapping(_settings(column)) if column else None
    with progress_bar(f"Reading {file.name}") as progress:
        summary = summarize(
            file,
            format,
            columns,
            progress=progress,
            offset_unit=offset_unit,
            length_unit=length_unit,
            member=member,
            devices=device or None,
        )
    for number, text in summary.headings.items():
        print(f"line {number} is taken for a heading: {text[:80]!r}", file=sys.stderr)
    if as_json:
        print(json.dumps(asdict(summary), indent=2))
    else:
        _show(summary)


def _settings(pairs: list[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"--column takes KEY=VALUE, such as offset=lba, not {pair!r}")
        if key in settings:
            raise ValueError(f"--column {key} is repeated; put commas between several codes")
        settings[key] = value
    return settings


def _show(summary: "Summary") -> None:
    from stuckmem.inputs.units import format_size

    def transfers(requests: int, size: int) -> str:
        return f"{requests:,} of {size:,} bytes ({format_size(size)})"

    rows = {
        "format": summary.format,
        "reads": transfers(summary.reads, summary.bytes_read),
        "writes": transfers(summary.writes, summary.bytes_written),
        "trims": f"{summary.trims:,}",
        "flushes": f"{summary.flushes:,}",
        "offsets in": summary.units["offset"],
        "lengths in": summary.units["length"],
        "a write if": summary.units["write"],
    }
    if len(summary.devices) > 1:
        busiest = list(summary.devices.items())[:_DEVICES_SHOWN]
        written = "; ".join(f"{printable(name)}: {format_size(size)}" for name, size in busiest)
        more = len(summary.devices) - len(busiest)
        rows["written to"] = written + f"; and {more:,} more" * (more > 0)
    for label, value in rows.items():
        print(f"{label:<12}{value}")
