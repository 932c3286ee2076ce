"""What the host writes: random bytes, small edits, a user's files, or the data in a trace.

Data matters only where cells wear by flips. Each kind gives a `Source`, which answers one question:
given what a page or a sector holds, what is written there next?
"""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from stuckmem.errors import ConfigError
from stuckmem.simulation.traces.memory import LINE_BYTES, Store
from stuckmem.simulation.traces.reader import Trace

MAX_SAMPLE_BYTES = 32 * 2**20
"""Of larger files, evenly spaced pieces of this total stand for all."""
MAX_STORES = 200_000
"""Of a longer trace, the first so many writes stand for all."""

_PIECE_BYTES = 2**16
_ALIGNMENT = 512


class Edit(NamedTuple):
    """One write."""

    new: bytes
    old: bytes | None = None
    """What the write replaces, if that is not what the page holds. Ideal wear levelling has then
    brought other data to this page, at no cost."""


Source: TypeAlias = Callable[[bytes], Edit]


class Data(ABC):
    """A kind of data."""

    @abstractmethod
    def source(self, seed: int) -> Source:
        """The same seed gives the same edits. Each is as long as what it replaces."""

    @abstractmethod
    def describe(self) -> str:
        """A sentence for a report's assumptions."""

    def digest(self) -> str:
        """A hash of what is read from files. It raises `ConfigError` if they cannot be used."""
        return ""

    def without_paths(self) -> Self:
        """What, beside `digest`, a result depends on."""
        return self


@dataclass(frozen=True)
class RandomData(Data):
    """Every write is fresh random bytes, as encrypted or compressed data is."""

    def source(self, seed: int) -> Source:
        noise = np.random.SFC64(seed)

        def edit(held: bytes) -> Edit:
            words = noise.random_raw(-(-len(held) // 8))
            return Edit(words.astype("<u8").tobytes()[: len(held)])

        return edit

    def describe(self) -> str:
        return "Data is random."


@dataclass(frozen=True)
class ChangedBits(Data):
    """Every write inverts each bit with the chance `share`. The first contents are random."""

    share: float

    def source(self, seed: int) -> Source:
        rng = np.random.default_rng(seed)

        def edit(held: bytes) -> Edit:
            changes = np.packbits(rng.random(8 * len(held), np.float32) < self.share)
            return Edit((np.frombuffer(held, np.uint8) ^ changes).tobytes())

        return edit

    def describe(self) -> str:
        return f"Each write changes {100 * self.share:g}% of the bits, at random places."


@dataclass(frozen=True)
class FileData(Data):
    """Every write replaces one stretch of the user's files with another, from random places."""

    paths: tuple[str, ...]

    def source(self, seed: int) -> Source:
        sample, rng = self._sample(), np.random.default_rng(seed)

        def stretch(length: int) -> bytes:
            start = _ALIGNMENT * int(rng.integers(-(-len(sample) // _ALIGNMENT)))
            piece = sample[start : start + length]
            while len(piece) < length:
                piece += sample[: length - len(piece)]
            return piece

        return lambda held: Edit(stretch(len(held)), stretch(len(held)))

    def describe(self) -> str:
        names = ", ".join(os.path.basename(path) for path in self.paths[:3])
        more = f" and {len(self.paths) - 3} more" * (len(self.paths) > 3)
        return f"Each write replaces a random stretch of {names}{more} with another."

    def digest(self) -> str:
        return hashlib.sha256(self._sample()).hexdigest()

    def without_paths(self) -> Self:
        return replace(self, paths=())

    def _sample(self) -> bytes:
        try:
            sizes = {file: os.path.getsize(file) for path in self.paths for file in _files_at(path)}
            sample = b"".join(_even_pieces(sizes))
        except OSError as error:
            raise ConfigError(f"cannot read {error.filename}: {error.strerror}") from None
        if not sample:
            raise ConfigError(f"there are no bytes in {', '.join(self.paths)}")
        return sample


@dataclass(frozen=True)
class TraceData(Data):
    """Every write is one of an NVMain trace's, at random: a 64-byte line changes within its page.

    The line's old data is the trace's own. Where the trace records none, it is the line's previous
    write, or zeros. The page's other lines hold what the trace last wrote there.
    """

    path: str
    member: str | None = None

    def source(self, seed: int) -> Source:
        stores, rng = self._stores(), np.random.default_rng(seed)
        memory = {store.address: store.data for store in stores}

        def edit(held: bytes) -> Edit:
            address, data, old = stores[rng.integers(len(stores))]
            page_bytes = max(len(held) // LINE_BYTES, 1) * LINE_BYTES
            first = address - address % page_bytes
            lines = range(first, first + page_bytes, LINE_BYTES)
            page = b"".join(memory.get(line, bytes(LINE_BYTES)) for line in lines)
            before, after = page[: address - first], page[address - first + LINE_BYTES :]
            pages = ((before + line + after).ljust(len(held), b"\0") for line in (data, old or b""))
            return Edit(*(page[: len(held)] for page in pages))

        return edit

    def describe(self) -> str:
        name = os.path.basename(self.path)
        return f"Each write changes one 64-byte line of a page, as a write in {name} does."

    def digest(self) -> str:
        digest = hashlib.sha256()
        for address, data, old in self._stores():
            digest.update(address.to_bytes(8) + data + (old or b""))
        return digest.hexdigest()

    def without_paths(self) -> Self:
        return replace(self, path="")

    def _stores(self) -> list[Store]:
        memory: dict[int, bytes] = {}
        stores = []
        for address, data, old in islice(Trace(self.path, member=self.member).stores(), MAX_STORES):
            stores.append(Store(address, data, old or memory.get(address, bytes(LINE_BYTES))))
            memory[address] = data
        if all(store.data == store.old for store in stores):
            raise ConfigError(f"no write in {self.path} changes a bit, so it holds no real data")
        return stores


def _files_at(path: str) -> Iterator[str]:
    """The file itself, or the regular files under a folder, in a fixed order."""
    if os.path.isdir(path):
        for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
            if entry.is_file() or entry.is_dir(follow_symlinks=False):
                yield from _files_at(entry.path)
    elif os.path.exists(path) and not os.path.isfile(path):
        raise ConfigError(f"{path} is neither a regular file nor a folder")
    else:
        yield path


def _even_pieces(sizes: dict[str, int]) -> Iterator[bytes]:
    """Pieces of the files, spaced so that they come to at most about `MAX_SAMPLE_BYTES`."""
    stride = max(sum(sizes.values()) * _PIECE_BYTES // MAX_SAMPLE_BYTES, _PIECE_BYTES)
    start = 0  # Of the next piece, from the beginning of the present file.
    for path, size in sizes.items():
        if start < size:
            with open(path, "rb") as file:
                while start < size:
                    file.seek(max(start, 0))
                    yield file.read(_PIECE_BYTES + min(start, 0))
                    if start + _PIECE_BYTES > size:  # The piece goes on in the next file.
                        break
                    start += stride
        start -= size
