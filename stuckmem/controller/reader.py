"""The read path: decode a page and test its checksum, with retries if that fails."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from xxhash import xxh3_64_digest

from stuckmem.codes.interface import BytesLike, Code, Decoded, decode_each, takes_batches
from stuckmem.errors import CorruptData, DeviceError, EccError
from stuckmem.medium import BlindMedium
from stuckmem.medium.draws import as_bits, count_bits

CHECKSUM_BYTES = 8
"""XXH3-64 of the payload, seeded with the page's number, so that a misplaced page fails it."""

REFRESH_LOAD = 0.75
"""The ECC load (see `Decoded`) at which a page is rewritten, before it becomes unreadable."""

_READINGS = 64
"""The most reads of a page. Where each read fails with probability ½, a page needs over 30 once in
10⁹. Equal readings are no reason to stop, since a fault may flip the same cell each time."""
_VOTES = (3, 5, 7, 9, 15, 31, 63)
"""The counts of readings at which their majority is tried."""
_HASTY_READINGS, _HASTY_REPEATS = 9, 3

Corrections: TypeAlias = dict[int, Decoded]


class PageReader:
    """The read path. It holds only a blind view of the medium: no stuck map, no wear.

    A `hasty` reader is for scans, in which many pages hold nothing. It gives a page up after a few
    equal readings. Once `has_misread` is true, such a page may be good after all.
    """

    def __init__(self, cells: BlindMedium, code: Code, *, hasty: bool = False) -> None:
        self._read_many = cells.read_many
        self._blank = bytes([cells.erased_value]) * cells.page_bytes
        self._code = code
        self._decode_many = code.decode_many if takes_batches(code) else self._decode_each
        self._cells = cells
        self._most_readings = _HASTY_READINGS if hasty else _READINGS
        self._most_repeats = _HASTY_REPEATS if hasty else _READINGS
        self.corrected_bits = 0
        self.has_misread = False
        """Whether a page has failed and then read well, which shows that reads are unreliable."""

    def nonblank_segments(self, segment_pages: int) -> list[int]:
        """The whole segments of this many pages that have anything on them, in order."""
        count = self._cells.page_count // segment_pages
        return [group for group in self._cells._nonblank_groups(segment_pages) if group < count]

    def inspect(self, page: int) -> Decoded:
        """The page's payload and the corrections that it needed, or `CorruptData`."""
        (payload,), corrections = self.read_many([page])
        if isinstance(payload, CorruptData):
            raise payload
        return corrections.get(page) or Decoded(payload)

    def decodable(self, pages: Iterable[int]) -> list[int]:
        """Those of the pages that give a payload."""
        pages = list(pages)
        payloads, _ = self.read_many(pages)
        return [page for page, found in zip(pages, payloads, strict=True) if type(found) is bytes]

    def read_many(self, pages: Sequence[int]) -> tuple[list[bytes | CorruptData], Corrections]:
        """Each page's payload or an error in its place, and the pages that ECC corrected."""
        corrections: Corrections = {}
        readings = self._sense(pages)
        payloads = self._unpack(pages, readings, corrections)
        for at, payload in enumerate(payloads):
            if isinstance(payload, CorruptData) and readings[at] != self._blank:
                payloads[at] = self._retry(pages[at], readings[at], payload, corrections)
        if corrections:
            self.corrected_bits += sum(decoded.corrected for decoded in corrections.values())
        return payloads, corrections

    def _sense(self, pages: Sequence[int]) -> Sequence[bytes | DeviceError]:
        """Each page's raw cells, or the error that reading it gave."""
        try:
            return self._read_many(pages)
        except DeviceError as error:
            if len(pages) > 1:
                return [self._sense([page])[0] for page in pages]
            # On-die ECC also fails on units that are erased or stuck. The checksum is the judge.
            return [error.delivered or error if isinstance(error, EccError) else error]

    def _retry(
        self, page: int, first: bytes | DeviceError, failure: CorruptData, corrections: Corrections
    ) -> bytes | CorruptData:
        """Read a page that failed again, until it gives its payload or is seen to be blank.

        Read noise flips different cells each time, so the majority of several readings can be
        right where no single one is. The checksum guards the result either way.
        """
        readings = [first] if isinstance(first, bytes) else []
        tried = set(readings)
        for _ in range(self._most_readings - 1):
            (cells,) = self._sense([page])
            if not isinstance(cells, bytes):
                continue
            readings.append(cells)
            candidates = [cells]
            if len(tried) > 1 and len(readings) in _VOTES:
                candidates.append(_majority(readings))
            for candidate in candidates:
                if candidate not in tried:
                    tried.add(candidate)
                    (result,) = self._unpack([page], [candidate], corrections)
                    if isinstance(result, bytes) or candidate == self._blank:
                        self.has_misread = True
                        return result
                    failure = result
            if readings.count(cells) >= self._most_repeats:
                break
        return failure

    def _unpack(
        self,
        pages: Sequence[int],
        readings: Sequence[bytes | DeviceError],
        corrections: Corrections,
    ) -> list[bytes | CorruptData]:
        blank = self._blank
        coded = [cells for cells in readings if type(cells) is bytes and cells != blank]
        # Popping frees each message once it is unpacked. The next payload then reuses memory
        # that is still in the processor's cache, which matters in a large batch.
        results = self._decode_many(coded)[::-1]
        payloads: list[bytes | CorruptData] = []
        for page, cells in zip(pages, readings, strict=True):
            if not isinstance(cells, bytes):
                problem = f"cannot be read: {cells}"
            elif cells == blank:
                problem = "is blank"
            elif isinstance(result := results.pop(), CorruptData):
                problem = f"is blank, torn or damaged: {result}"
            else:
                message, corrected, ecc_load = result
                payload = message[:-CHECKSUM_BYTES]
                if xxh3_64_digest(payload, page) == message[-CHECKSUM_BYTES:]:
                    payloads.append(payload)
                    if corrected:
                        corrections[page] = Decoded(payload, corrected, ecc_load)
                    continue
                problem = "is blank, torn or damaged: it fails its checksum"
            payloads.append(self._failure(page, cells, problem))
        return payloads

    def _failure(self, page: int, cells: bytes | DeviceError, problem: str) -> CorruptData:
        error = CorruptData(f"page {page} {problem}")
        error.page = page
        if not isinstance(cells, bytes):
            error.reason = "read-failed"
        elif cells == self._blank:
            error.reason, error.programmed_cells = "blank", 0
        else:
            moved = as_bits(cells) ^ as_bits(self._blank)
            error.reason, error.programmed_cells = "undecodable", count_bits(moved)
        return error

    def _decode_each(self, pages: Sequence[BytesLike]) -> list[Decoded | CorruptData]:
        return decode_each(lambda cells: Decoded(bytes(self._code.decode(cells))), pages)


def _majority(readings: Sequence[bytes]) -> bytes:
    """Each cell as most of an odd number of readings have it."""
    bits = np.unpackbits(np.frombuffer(b"".join(readings), np.uint8)).reshape(len(readings), -1)
    return np.packbits(bits.sum(axis=0, dtype=np.uint8) > len(readings) // 2).tobytes()
