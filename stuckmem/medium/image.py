"""An image: a header, and the planes that hold each page's state. All zeros is a new part."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from stuckmem.medium import forks
from stuckmem.medium.backing import File, Memory
from stuckmem.medium.header import (
    DRAWS_OFFSET,
    EXEMPT_FOR_CODE_OFFSET,
    STATE_OFFSET,
    VERSION,
    VERSION_1_PLANES,
    Header,
    State,
    entry_sizes,
    read_header,
)
from stuckmem.medium.planes import (
    EXCUSED,
    FADING,
    LIVES,
    PENDING,
    REFERENCE,
    USAGE,
    WEAK,
    WRITTEN,
    LaterPlane,
    Plane,
    Records,
)

SavedPage: TypeAlias = tuple[bytes, list[tuple[int, bytes]]]
"""A page's record, and its valid entries, each with the number of its plane."""


class _Version:
    """The format version of an open image, which rises when the image needs a later plane."""

    def __init__(self, backing: File | Memory, header: Header) -> None:
        self._backing, self._header = backing, header
        self.number = header.version

    def upgrade(self) -> None:
        """Make room for version 2's planes. After a kill half way, the image is still version 1."""
        if self.number < VERSION:
            header = replace(self._header, version=VERSION)
            self._backing.grow(header.file_size)
            self._backing.write(0, header.pack_fixed())
            self.number = VERSION


class Image:
    """The stored state of a medium. It knows where each thing lies, but not what it means."""

    def __init__(self, backing: File | Memory, header: Header, state: State) -> None:
        self.backing, self.header, self.state = backing, header, state
        page_bytes, count = header.profile.page_bytes, header.page_count
        self._exempt_offset, records_offset, *offsets, _ = header.offsets()
        self.version = _Version(backing, header)
        self.exempt = backing.read(self._exempt_offset, page_bytes)
        self.exempt_for_code = backing.read(EXEMPT_FOR_CODE_OFFSET, 1) == b"\x01"
        """Whether `exempt` is a code's bookkeeping cells, and so ends when another code writes."""
        self.draws = int.from_bytes(backing.read(DRAWS_OFFSET, 8), "little")
        """The first of the faults' random keys that no opening has used."""
        self.records = Records(backing, records_offset, count)
        places = list(zip(offsets, entry_sizes(header.profile), strict=True))
        self._planes = [Plane(backing, *place, count) for place in places[:VERSION_1_PLANES]]
        self._planes += [
            LaterPlane(backing, *place, count, self.version.upgrade)
            for place in places[VERSION_1_PLANES:]
        ]
        self.cells, self.masks, self.lives, self.excused, self.weak = self._planes[:5]
        self.fading, self.pending, self.reference, self.usage = self._planes[5:]
        self.closed = self.inherited = False

    @classmethod
    @contextmanager
    def create(cls, path: Path | None, header: Header, *, overwrite: bool) -> Iterator["Image"]:
        """A new image. If the body fails, no file is made or replaced."""
        size = header.file_size if path else header.offsets()[-1]
        new = File.create(path, size, overwrite=overwrite) if path else nullcontext(Memory(size))
        with new as backing:
            backing.write(0, header.pack())
            yield cls(backing, header, State())

    @classmethod
    def open(cls, path: Path, *, read_only: bool) -> "Image":
        file = File.open(path, read_only=read_only)
        try:
            header, state = read_header(file)
            if not read_only:
                file.map_whole()
            return cls(file, header, state)
        except BaseException:
            file.close()
            raise

    def set_state(self, state: State) -> None:
        if state != self.state:
            self.backing.write(STATE_OFFSET, state.pack())
            self.state = state

    def set_exempt(self, mask: bytes, for_code: bool) -> None:
        if for_code != self.exempt_for_code:
            self.backing.write(EXEMPT_FOR_CODE_OFFSET, bytes([for_code]))
            self.exempt_for_code = for_code
        if mask != self.exempt:
            self.backing.write(self._exempt_offset, mask)
            self.exempt = mask

    def claim_draws(self, draws: int) -> None:
        self.draws = draws
        self.backing.write(DRAWS_OFFSET, (draws % 2**64).to_bytes(8, "little"))

    def save_page(self, page: int) -> SavedPage:
        record = self.records.look(page)
        stored = (
            record.flags & WRITTEN,
            record.stuck,
            record.flags & LIVES,
            record.flags & EXCUSED,
            record.unstable & WEAK and not record.unstable & 1,
            record.unstable & FADING and not record.unstable & 1,
            record.flags & PENDING,
            record.flags & REFERENCE,
            record.flags & USAGE,
        )
        return bytes(record), [(n, self._planes[n].get(page)) for n, s in enumerate(stored) if s]

    def load_page(self, page: int, saved: SavedPage) -> None:
        record, entries = saved
        self.records.reserve(page)
        for number, entry in entries:
            if entry:
                self._planes[number].put(page, entry)
        self.records.put(page, record)

    def copy_from(self, other: "Image") -> None:
        if other.version.number > self.version.number:
            self.version.upgrade()
        self.set_state(other.state)
        self.set_exempt(other.exempt, other.exempt_for_code)
        self.claim_draws(other.draws)
        for first, records in other.records.scan():
            used = records.view(np.uint64).reshape(len(records), -1).any(axis=1)
            for page in (first + np.flatnonzero(used)).tolist():
                self.load_page(page, other.save_page(page))

    def require_open(self) -> None:
        if self.closed:
            name = f"the medium in {self.backing.path or 'memory'}"
            raise forks.inherited_error(name) if self.inherited else ValueError(f"{name} is closed")

    def close(self) -> None:
        self.closed = True
        self.records.release()
        self.backing.close()
