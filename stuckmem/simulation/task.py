"""One run, with all that it depends on, and the key under which its result is kept."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, TypeAlias
from uuid import uuid4

from stuckmem import __version__
from stuckmem.codes.interface import Code
from stuckmem.codes.names import is_built_in
from stuckmem.codes.registry import CodeSpec, make_code
from stuckmem.controller import code_for
from stuckmem.disk.layout import Layout
from stuckmem.disk.mounting import layout_of
from stuckmem.errors import ConfigError
from stuckmem.medium import Profile
from stuckmem.simulation.data import Data, RandomData
from stuckmem.simulation.results import FORMAT
from stuckmem.simulation.workloads import Replay, Workload

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of a run that is done, from 0 to 1."""

# A rival keeps what it has worked out about itself, which every seed needs again.
_named_code = lru_cache(32)(make_code)


@dataclass(frozen=True)
class Task:
    engine: Literal["fast", "exact"]
    profile: Profile
    raw_size: int
    """In whole blocks."""
    sectors: int
    sector_size: int
    spec: CodeSpec
    spec_digest: str
    payload: int
    retire: bool
    workload: Workload
    trace_digest: str | None
    daily_writes: int | None
    seed: int
    placement: Literal["log", "in-place"] = "log"
    stuck_map: Literal["given", "learned", "probed"] = "given"
    zombie: bool = False
    rewrites: int = 1
    fill: float = 1.0
    data: Data = field(default_factory=RandomData)
    data_digest: str = ""
    trace_bytes: int = 0
    """What one pass of the trace writes, by its own lengths."""
    trace_sectors: int = 0
    """The same in the disk's sectors, each request rounded out to whole ones."""
    trace_flushes: int = 0

    @property
    def code(self) -> Code:
        return build_code(self.profile, self.spec)

    @property
    def layout(self) -> Layout:
        return layout_of(self.profile, self.raw_size)

    @property
    def pages(self) -> int:
        """Those that hold data. A log leaves out the ones after its last whole segment."""
        if self.placement == "in-place":
            return self.raw_size // self.profile.page_bytes
        return self.layout.segment_count * self.layout.segment_pages

    @property
    def filled_sectors(self) -> int:
        """Those that are written before the workload starts."""
        return round(self.fill * self.sectors)

    @property
    def cell_life(self) -> float:
        """The cycles that a mean cell lasts. Random data flips it in every second write."""
        endurance = self.profile.endurance
        return endurance.mean * (2 if endurance.wear_by == "flips" else 1)

    def key(self) -> str:
        """Equal for tasks that give equal runs, wherever their files lie."""
        facts = {fact.name: getattr(self, fact.name) for fact in fields(self)}
        del facts["spec"]
        facts["profile"] = self.profile.model_dump(mode="json")
        if isinstance(self.workload, Replay):
            facts["workload"] = replace(self.workload, path="")
        facts["data"] = self.data.without_paths()
        text = json.dumps([FORMAT, __version__, _digest_sources(), facts], default=repr)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def check_files(self) -> None:
        """Raise `ConfigError` unless this machine has the files that the task was planned on."""
        if self.data.digest() != self.data_digest:
            raise ConfigError("the data's files have changed, or are not the same on every worker")
        if isinstance(self.workload, Replay):
            path = self.workload.path
            if not os.path.isfile(path) or digest_file(path) != self.trace_digest:
                raise ConfigError(f"{path} has changed, or is not the same file on every worker")


def build_code(profile: Profile, spec: CodeSpec) -> Code:
    if not isinstance(spec, str):
        return code_for(profile, spec)
    bits, codewords = profile.correction.bits, profile.correction.codewords
    return _named_code(spec, profile.page_bytes, correct=bits, codewords=codewords)


def digest_file(path: str | os.PathLike[str]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _digest_sources() -> str:
    """A hash of the code that computes a run, which may be corrected within one version."""
    package = Path(__file__).parent.parent
    layers = ("codes", "controller", "disk", "medium", "simulation")
    files = sorted(file for layer in layers for file in (package / layer).rglob("*.py"))
    return hashlib.sha256("".join(map(digest_file, files)).encode()).hexdigest()


def digest_code(spec: CodeSpec, code: Code) -> str:
    """What tells a code from its next edit: its attributes, and the files that define it.

    A code of which either cannot be had is given a digest that never comes again.
    """
    if isinstance(spec, str) and is_built_in(spec):
        return spec
    from joblib import hash as digest

    authors = [kind for kind in type(code).__mro__ if kind.__module__ != "builtins"]
    try:
        sources = [digest_file(Path(inspect.getfile(kind))) for kind in authors]
        if any("<locals>" in kind.__qualname__ for kind in authors):
            raise TypeError("a closure may hold anything")
        return str(digest((type(code).__qualname__, sources, code.__getstate__())))
    except Exception:  # pickling runs the user's code
        return uuid4().hex
