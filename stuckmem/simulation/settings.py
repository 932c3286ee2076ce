"""The keys of a config, and what each may be."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from stuckmem.codes.interface import Code
from stuckmem.codes.registry import check_name
from stuckmem.disk.layout import SECTOR_SIZES
from stuckmem.inputs.models import Count, Model, Number, Size
from stuckmem.inputs.units import parse_count
from stuckmem.inputs.yaml_tree import normal_key
from stuckmem.simulation.data import ChangedBits, Data, FileData, RandomData, TraceData
from stuckmem.simulation.traces import Columns
from stuckmem.simulation.workloads import HotCold, Replay, Sequential, Uniform, Workload, Zipf

MAX_RUNS = 10_000
"""Of one config: its points, times its codes, times its seeds."""
MAX_RAW_SIZE = 2**50

_WORKLOADS: dict[str, Any] = {
    "uniform": Uniform,
    "sequential": Sequential,
    "zipf": Zipf,
    "hot-cold": HotCold,
    "trace": Replay,
}


def workload_keys(given: Any) -> Any:
    """A workload object or class as a config would spell it. Anything else stays as it is."""
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Workload):
        return given
    names = {known: name for name, known in _WORKLOADS.items()}
    if kind not in names:
        choices = ", ".join(known.__name__ for known in names)
        raise ValueError(f"{kind.__name__} is none of {choices}: write your requests as a trace")
    keys = {} if given is kind else asdict(given)
    keys = {"trace" if key == "path" else key: value for key, value in keys.items()}
    return {"kind": names[kind]} | {key: value for key, value in keys.items() if value is not None}


class WorkloadSettings(Model):
    kind: Literal["uniform", "sequential", "zipf", "hot-cold", "trace"] = "uniform"
    exponent: Number | None = None
    hot_fraction: Number | None = None
    hot_share: Number | None = None
    trace: str | None = None
    format: str | None = None
    columns: dict[str, Any] | None = None
    offset_unit: Size | None = None
    length_unit: Size | None = None
    member: str | None = None
    devices: list[str] | None = Field(default=None, min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, data: Any) -> Any:
        """A bare name is the kind. An override inside one turns it into `base`."""
        data = workload_keys(data)
        if isinstance(data, str):
            if re.search(r"[./]", data):
                raise ValueError(f"to replay a file, write {{trace: {data:.200}}}")
            return {"kind": data}
        if not isinstance(data, Mapping):
            return data
        given = {normal_key(key): value for key, value in data.items()}
        implied = given.get("base") if given.get("trace") is None else "trace"
        rest = {key: value for key, value in data.items() if normal_key(key) != "base"}
        return rest if "kind" in given or implied is None else {"kind": implied, **rest}

    @field_validator("trace", mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("devices", mode="before")
    @classmethod
    def _from_one_device(cls, devices: Any) -> Any:
        return [devices] if isinstance(devices, str | int) else devices

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            self.build()
        except ValueError as error:  # as a plain ValueError it is given its file and line
            raise ValueError(str(error)) from None
        return self

    def build(self) -> Workload:
        given = self.model_dump(exclude_none=True, exclude={"kind"})
        make = _WORKLOADS[self.kind]
        known = ["trace" if field.name == "path" else field.name for field in fields(make)]
        for key in given:
            if key not in known:
                raise ValueError(f"the key {key} does not apply to the kind {self.kind}")
        if self.kind != "trace":
            workload: Workload = make(**given)
            return workload
        if self.trace is None:
            raise ValueError("name the file to replay, as in `workload: {trace: FILE}`")
        columns = None if self.columns is None else Columns.from_mapping(self.columns)
        options = self.model_dump(include={"offset_unit", "length_unit", "member"})
        devices = None if self.devices is None else tuple(self.devices)
        return Replay(self.trace, self.format, columns, devices=devices, **options)

    def resolved(self) -> dict[str, Any]:
        """The keys that apply, with their defaults."""
        defaults = {} if self.kind == "trace" else asdict(self.build())  # type: ignore[call-overload]
        return self.model_dump(exclude_none=True) | defaults


class DataSettings(Model):
    """At most one of `changed`, `files` and `trace`. With none, the data is random."""

    changed: Annotated[Number, Field(gt=0, le=1)] | None = None
    files: list[str] | None = Field(default=None, min_length=1)
    trace: str | None = None
    member: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, data: Any) -> Any:
        """`random` needs no key, and a bare share is `changed`. An override replaces either."""
        if isinstance(data, Mapping):
            return {key: value for key, value in data.items() if normal_key(key) != "base"}
        if data is None or (isinstance(data, str) and normal_key(data) == "random"):
            return {}
        if isinstance(data, str) and not data.strip().lstrip(".")[:1].isdecimal():
            raise ValueError(
                f"should be random, a share such as 12%, {{files: PATH}} or {{trace: FILE}}, "
                f"not {data!r:.60}"
            )
        return {"changed": data}

    @field_validator("files", "trace", mode="before")
    @classmethod
    def _from_paths(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name == "files" and isinstance(value, str | os.PathLike):
            value = [value]
        if isinstance(value, list | tuple):
            return [os.fspath(one) if isinstance(one, os.PathLike) else one for one in value]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in ("changed", "files", "trace") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give {' or '.join(given)}, not both; null clears one")
        if self.member is not None and self.trace is None:
            raise ValueError("the key member applies only to a trace")
        return self

    def build(self) -> Data:
        if self.changed is not None:
            return ChangedBits(self.changed)
        if self.files is not None:
            return FileData(tuple(self.files))
        return RandomData() if self.trace is None else TraceData(self.trace, self.member)


class CodeSettings(Model):
    code: Any
    label: str | None = None
    page_bytes: Annotated[Size, Field(gt=0)] | None = None
    retire: bool = False
    zombie: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, data: Any) -> Any:
        entry = data if isinstance(data, Mapping) else {"code": data}
        code = entry.get("code")
        if isinstance(code, str) and code.strip().lower() in ("zombie", "zombie-xor"):
            return {**entry, "code": "ecp-6", "zombie": True}
        return entry

    @field_validator("code")
    @classmethod
    def _check_code(cls, code: Any) -> Any:
        if isinstance(code, str):
            try:
                return check_name(code)
            except ValueError as error:  # as a plain ValueError it is given its file and line
                raise ValueError(str(error)) from None
        if not (callable(code) or isinstance(code, Code)):
            raise ValueError(f"expected a code's name, class or object, not {code!r:.60}")
        return code

    @field_serializer("code")
    def _name_code(self, code: Any) -> str:
        return code if isinstance(code, str) else getattr(code, "__name__", type(code).__name__)


class Settings(Model):
    """One point of a sweep. `device` is for `load_profile` to judge, and `sweep` is taken apart."""

    name: str
    description: str = ""
    engine: Literal["fast", "exact"] = "fast"
    device: Any
    raw_size: Annotated[Size, Field(gt=0, le=MAX_RAW_SIZE)] | None = None
    spare: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The defaults of these two depend on the part, so `config` fills them in."""
    sector_size: Size = 4096
    payload: Annotated[Size, Field(gt=0)] | None = None
    codes: list[CodeSettings] = Field([CodeSettings(code="strong")], min_length=1)
    workload: WorkloadSettings = WorkloadSettings()
    fill: Annotated[Number, Field(ge=0, le=1)] = 1.0
    data: DataSettings = DataSettings()
    placement: Literal["log", "in-place"] = "log"
    stuck_map: Literal["given", "learned", "probed"] = "given"
    rewrites: Annotated[Count, Field(ge=1)] = 1
    daily_writes: Annotated[Size, Field(gt=0)] | None = None
    seeds: list[Annotated[Count, Field(ge=0, lt=2**63)]] = Field([0, 1, 2], min_length=1)
    sweep: Any = None

    @field_validator("codes", mode="before")
    @classmethod
    def _from_one_code(cls, codes: Any) -> Any:
        if isinstance(codes, str):
            return re.split("[,;]", codes)
        return codes if codes is None or isinstance(codes, list | tuple) else [codes]

    @field_validator("seeds", mode="before")
    @classmethod
    def _from_count(cls, seeds: Any) -> Any:
        if isinstance(seeds, str | int | float) and not isinstance(seeds, bool):
            seeds = range(parse_count(seeds))
        if isinstance(seeds, range) and not (seeds and not seeds[MAX_RUNS:]):
            raise ValueError(f"give from 1 to {MAX_RUNS:,} seeds, or a list of them")
        return seeds

    @field_validator("seeds")
    @classmethod
    def _check_seeds(cls, seeds: list[int]) -> list[int]:
        if len(set(seeds)) < len(seeds):
            raise ValueError("a seed is repeated, which would narrow the intervals falsely")
        return seeds

    @field_validator("sector_size")
    @classmethod
    def _check_sector_size(cls, size: int) -> int:
        if size not in SECTOR_SIZES:
            raise ValueError(f"should be 512 or 4096, not {size}")
        return size
