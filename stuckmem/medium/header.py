"""The start of an image, and where the rest lies. docs/format.md specifies it."""

import json
import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple

from stuckmem.errors import ImageError
from stuckmem.inputs.units import format_size
from stuckmem.medium.backing import File
from stuckmem.medium.profile import Profile

MAGIC = b"STUCKMEM"
VERSION = 2
VERSION_1_PLANES = 3
MAX_RAW_SIZE = 2**40
MAX_PAGES = 2**28
MAX_PROFILE_BYTES = 2**20
MAX_LABEL_BYTES = 244
MAX_CYCLES = 2**60

EXEMPT_FOR_CODE_OFFSET = 36
DRAWS_OFFSET = 248
STATE_OFFSET = 256
RECORD_BYTES = 32
_PROFILE_OFFSET = 512
_ALIGNMENT = 4096
_FIXED = struct.Struct("<8sIIQQ")  # magic, version, the profile's length, pages, seed
_STATE = struct.Struct(f"<Q{MAX_LABEL_BYTES}s")
_CRC_BYTES = 4


class State(NamedTuple):
    """The part of a header that changes. One write replaces it, so a kill cannot tear it."""

    aged: int = 0
    """Cycles that `age` has added to every page, beside those in its record."""
    label: str = ""

    def pack(self) -> bytes:
        packed = _STATE.pack(self.aged, self.label.encode())
        return packed + _crc(packed)


@dataclass(frozen=True)
class Header:
    """What is fixed when an image is made."""

    profile: Profile
    page_count: int
    seed: int
    profile_json: bytes
    version: int = 1
    """The lowest version that can hold the image's state, so that older releases can open it."""

    @classmethod
    def new(cls, profile: Profile, raw_size: int, seed: int) -> "Header":
        """The header for `raw_size` bytes of cells, rounded up to whole blocks."""
        most = most_cells(profile)
        if not profile.page_bytes <= raw_size <= most:
            raise ValueError(
                f"raw_size must be from {format_size(profile.page_bytes)}, a page of "
                f"{profile.name}, to {format_size(most)}, not {raw_size:,} bytes"
            )
        text = profile.model_dump_json().encode()
        if len(text) > MAX_PROFILE_BYTES:
            raise ValueError(f"the profile takes {len(text):,} bytes, over the limit of 1 MiB")
        version = 2 if profile._needs_version_2() else 1
        blocks = -(-raw_size // profile.block_bytes)
        return cls(profile, blocks * profile.pages_per_block, seed, text, version)

    def pack(self) -> bytes:
        return self.pack_fixed().ljust(STATE_OFFSET, b"\0") + State().pack() + self.profile_json

    def pack_fixed(self) -> bytes:
        """The fields before the state, with their checksum."""
        fixed = _FIXED.pack(MAGIC, self.version, len(self.profile_json), self.page_count, self.seed)
        return fixed + _crc(fixed + self.profile_json)

    @property
    def file_size(self) -> int:
        offsets = self.offsets()
        return offsets[2 + VERSION_1_PLANES] if self.version == 1 else offsets[-1]

    def offsets(self) -> list[int]:
        """Where the exempt mask, the records and each plane start, and where the last one ends."""
        by_page = [size * self.page_count for size in (RECORD_BYTES, *entry_sizes(self.profile))]
        starts = [0]
        for size in (_PROFILE_OFFSET + len(self.profile_json), self.profile.page_bytes, *by_page):
            starts.append(starts[-1] + size + -size % _ALIGNMENT)
        return starts[1:]


def entry_sizes(profile: Profile) -> tuple[int, ...]:
    """The bytes that a page has in each plane: none in a plane that the part has no use for."""
    page, endurance = profile.page_bytes, profile.endurance
    return (
        page,  # cells
        page,  # stuck masks
        32 * page if endurance.wear_by == "flips" else 0,  # lives
        page if profile.needs_erase else 0,  # excused
        page,  # weak
        page,  # fading
        page if endurance.stuck_at != "held" else 0,  # pending
        page if profile.ecc else 0,  # reference
        sum(usage_layout(profile)),
    )


def usage_layout(profile: Profile) -> tuple[int, int]:
    """How many counted units, and how many units of on-die ECC, a page has."""
    if profile.kind == "nand":  # with one program a page and in order, `next_page` says it all
        counted = int(profile.program_limit != 1 or not profile.ordered_pages)
    elif profile.kind == "nor" and profile.program_limit is None:
        counted = 0
    else:
        counted = profile.page_bytes // profile.program_unit
    return counted, max(profile.data_bytes // profile.ecc.unit, 1) if profile.ecc else 0


def most_cells(profile: Profile) -> int:
    """The most bytes of cells that an image of this part can hold."""
    return min(MAX_RAW_SIZE, MAX_PAGES * profile.page_bytes)


def read_header(file: File) -> tuple[Header, State]:
    """The header, or an `ImageError` that says whether it is foreign, newer, cut or damaged."""
    size = file.size
    start = file.read(0, min(size, _PROFILE_OFFSET))
    if not start:
        raise ImageError(f"{file.path} is not a stuckmem image: it is empty")
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise ImageError(f"{file.path} is not a stuckmem image")
    _require_size(file, _PROFILE_OFFSET)
    _, version, length, page_count, seed = _FIXED.unpack_from(start)
    if version > VERSION:
        raise ImageError(
            f"{file.path} is from a newer stuckmem: its format is version {version}, "
            f"and this one reads up to {VERSION}"
        )
    try:
        if version < 1 or length > MAX_PROFILE_BYTES:
            raise ValueError("its version or length is impossible")
        _require_size(file, _PROFILE_OFFSET + length)
        text = file.read(_PROFILE_OFFSET, length)
        if not start.startswith(_crc(start[: _FIXED.size] + text), _FIXED.size):
            raise ValueError("it fails its checksum")
        header = Header(_parse_profile(text), page_count, seed, text, version)
        block = header.profile.pages_per_block
        if not 0 < page_count < MAX_PAGES + block or page_count % block:
            raise ValueError(f"it counts {page_count} pages in blocks of {block}")
        state = _parse_state(start[STATE_OFFSET:])
    except ValueError as error:
        raise ImageError(f"{file.path} has a damaged header: {error}") from None
    _require_size(file, header.file_size)
    return header, state


def _parse_profile(text: bytes) -> Profile:
    try:
        return Profile.model_validate(json.loads(text))
    except (ValueError, RecursionError):
        raise ValueError("its profile is not valid") from None


def _parse_state(packed: bytes) -> State:
    aged, label = _STATE.unpack_from(packed)
    if packed[_STATE.size :] != _crc(packed[: _STATE.size]) or aged > MAX_CYCLES:
        raise ValueError("its age and label fail their check")
    return State(aged, label.rstrip(b"\0").decode())


def _require_size(file: File, size: int) -> None:
    if file.size < size:
        raise ImageError(f"{file.path} is truncated: it has {file.size:,} bytes of {size:,}")


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")
