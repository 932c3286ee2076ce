"""results.csv and summary.json: written from results, and read back into them."""

import csv
import json
import math
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, Self, TextIO

from pydantic import BaseModel, Field, ValidationError, model_validator

from stuckmem.errors import ConfigError
from stuckmem.inputs.text import open_text
from stuckmem.simulation.reporting.digest import setting_text
from stuckmem.simulation.results import (
    CURVES,
    FIGURES,
    FORMAT,
    READABLE_FORMATS,
    Case,
    Results,
    Run,
)

SUMMARY = "summary.json"
TABLE = "results.csv"
_LONGEST_HEADER = 2**20
_CASE_COLUMNS = ("format", "point", "code", "seed")
_MEASUREMENT_COLUMNS = ("measure", "at_bytes_written", "page", "value")
# A spreadsheet runs a cell that starts with one of these. The quote is here so that escaping
# can be undone.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def _cell(value: object) -> object:
    if isinstance(value, int | float):
        return value
    text = setting_text(value)
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def write_summary(results: Results, file: TextIO) -> None:
    json.dump(results.summary, file, indent=2, ensure_ascii=False, allow_nan=False)
    file.write("\n")


def write_table(results: Results, file: TextIO) -> None:
    points = results.summary["points"]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*_CASE_COLUMNS, *map(_cell, points[0]["settings"]), *_MEASUREMENT_COLUMNS])
    for case, run in results.runs.items():
        settings = map(_cell, points[case.point]["settings"].values())
        start = (results.summary["format"], case.point, _cell(case.code), case.seed, *settings)
        writer.writerows((*start, *measurement) for measurement in _measurements(run))


def _measurements(run: Run) -> Iterator[tuple[str, object, object, float]]:
    for name in FIGURES:
        if name in run.figures:
            yield name, "", "", run.figures[name]
    for name, curve in run.curves.items():
        for written, value in curve:
            yield name, written, "", value
    for page, wear in run.wear_map:
        yield "page_wear", "", page, wear


class _CodeSummary(BaseModel, strict=True, allow_inf_nan=False):
    median_page_life: float | None
    device_life: float
    bytes_written: float
    write_amplification: float | None
    stuck_fraction: float
    corrected_bits: float | None
    # Format 1 has none of these.
    drive_writes: float | None = None
    life_years: float | None = None
    trace_passes: float | None = None
    trace_passes_played: float | None = None
    trace_bytes_written: float | None = None
    flip_rate: float | None = None
    programs_per_write: float | None = None
    map_bits_per_cell: float | None = None
    intervals: dict[str, tuple[float, float] | None]
    causes: list[str]
    page_bytes: int
    payload: int
    exempt_cells: int
    assumptions: list[str]
    warnings: list[str] = []


class _Point(BaseModel, strict=True):
    settings: dict[str, Any]
    assumptions: list[str]
    codes: dict[str, _CodeSummary] = Field(min_length=1)
    # Format 1 has none of these.
    warnings: list[str] = []
    disk_bytes: int | None = None
    daily_writes: int | None = None
    trace: dict[str, int] | None = None


class _Summary(BaseModel, strict=True):
    """What a report needs of summary.json."""

    version: str
    name: str
    description: str
    config: dict[str, Any]
    seeds: list[int] = Field(min_length=1)
    points: list[_Point] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for point in self.points:
            if list(point.settings) != list(self.points[0].settings):
                raise ValueError("every point must have the same settings")
            if any(len(code.causes) != len(self.seeds) for code in point.codes.values()):
                raise ValueError("every code must have a cause for each seed")
        return self


def read_results(folder: Path) -> Results:
    summary = read_summary(folder / SUMMARY)
    runs = {
        Case(index, code, seed): Run(cause)
        for index, point in enumerate(summary["points"])
        for code, figures in point["codes"].items()
        for seed, cause in zip(summary["seeds"], figures["causes"], strict=True)
    }
    path = folder / TABLE
    with open_text(path) as file:
        header = file.readline(_LONGEST_HEADER)
        # A spreadsheet may have saved it with another delimiter, and with empty rows.
        rows = csv.DictReader(
            chain([header], file), delimiter=max(",;\t", key=header.count), skipinitialspace=True
        )
        try:
            for padded in rows:
                row = {
                    key.strip().lower(): text.strip()
                    for key, text in padded.items()
                    if key and text is not None
                }
                if any(row.values()):
                    _add_measurement(row, runs, summary["format"])
        except (ValueError, TypeError, csv.Error) as error:
            raise ConfigError(f"{path}, line {rows.line_num}: {error}") from None
    for case, run in runs.items():
        # A run's rows end with its wear map.
        if not (run.wear_map and {"capacity", "survival"} <= run.curves.keys()):
            raise ConfigError(f"{path}: rows of {case.code!r}, seed {case.seed}, are missing")
    return Results(summary, runs)


def read_summary(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise ConfigError(
            f"{path.parent} holds no {SUMMARY}: give the folder of a finished `stuckmem simulate`"
        )
    with open_text(path) as file:
        text = file.read()
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not JSON: {error}") from None
    version = summary.get("format") if isinstance(summary, dict) else None
    if type(version) is not int or version not in READABLE_FORMATS:
        raise ConfigError(
            f"{path} has format {version!r}, and this stuckmem reads up to {FORMAT}: it is "
            "from a newer version, or not a simulation's summary"
        )
    try:
        _Summary.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        parts = (str(path), ".".join(map(str, first["loc"])), first["msg"])
        raise ConfigError(": ".join(filter(None, parts))) from None
    return dict(summary)


def _add_measurement(row: Mapping[str, str], runs: Mapping[Case, Run], version: int) -> None:
    for column in (*_CASE_COLUMNS, *_MEASUREMENT_COLUMNS):
        if row.get(column) is None:
            raise ValueError(f"the column {column!r} is missing")
    if int(row["format"]) != version:
        raise ValueError(f"the row has format {row['format']}, and {SUMMARY} has {version}")
    case = Case(int(row["point"]), row["code"].removeprefix("'"), int(row["seed"]))
    if case not in runs:
        raise ValueError(f"{SUMMARY} has no run of {case.code!r} with this point and seed")
    run, measure, value = runs[case], row["measure"], _finite(row["value"])
    if measure in FIGURES:
        run.figures[measure] = value
    elif measure in CURVES:
        run.curves.setdefault(measure, []).append((_finite(row["at_bytes_written"]), value))
    elif measure == "page_wear":
        run.wear_map.append((int(row["page"]), value))
    else:
        raise ValueError(f"unknown measure {measure!r}")


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text!r} is not a finite number")
    return number
