"""Finding the journal on the medium, and joining its pages into commits.

The disk has no superblock, so a survey reads the probe pages of every segment. Their headers say
which segments belong to which epoch. An epoch's segments are read in full only when it is wanted.
`recovery` explains how the result is used.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from stuckmem.controller import PageReader
from stuckmem.disk.commits import LENGTH, Replay
from stuckmem.disk.layout import Layout
from stuckmem.disk.pages import (
    JOURNAL_HEADER_BYTES,
    LAST_OUTRANKED_EPOCH,
    DataHeader,
    JournalHeader,
    parse_header,
    plain_form,
)
from stuckmem.errors import CorruptData, ImageError

_Pieces = list[tuple[int, bytes]]
"""Parts of one commit, each with its offset."""

_SEGMENTS_A_READ = 256


@dataclass
class Epoch:
    """What can be read of one checkpoint and of the commits after it."""

    number: int
    tag: int
    version: int
    segments: tuple[set[int], set[int]] = field(default_factory=lambda: (set(), set()))
    """The segments of each copy."""
    pages: list[int] = field(default_factory=list)
    commits: list[bytes] = field(default_factory=list)
    """The whole commits, in order. The first is the checkpoint."""
    gaps: list[tuple[int, int]] = field(default_factory=list)
    """For each commit, how many stretches of it are missing from each copy."""
    damaged: bool = False
    """A commit is missing from both copies although a later one was begun."""
    ecc_load: float = 0.0
    """The largest share of the ECC's limit that any of its pages needed."""

    @property
    def progress(self) -> tuple[int, int]:
        """Its number and its count of commits, by which a later state of a disk compares higher."""
        return self.number, len(self.commits)

    @property
    def may_be_torn(self) -> bool:
        """It is a checkpoint alone, with a copy incomplete, so a later read may not find it."""
        return len(self.commits) == 1 and any(self.gaps[0])


class Survey:
    """What the probe pages of a medium say, or those of some of its segments."""

    def __init__(
        self, layout: Layout, pages: PageReader, segments: list[int] | None = None
    ) -> None:
        self.layout = layout
        self._pages = pages
        self.headers: dict[int, DataHeader | JournalHeader] = {}
        """The header of each probe page that a disk wrote."""
        self.too_new: dict[int, ImageError] = {}
        """The probe pages that claim a later version of the format."""
        self.undecoded: set[int] = set()
        """The pages read so far that are not blank and gave no payload."""
        wanted = pages.nonblank_segments(layout.segment_pages) if segments is None else segments
        for start in range(0, len(wanted), _SEGMENTS_A_READ):
            batch = wanted[start : start + _SEGMENTS_A_READ]
            probes = [page for segment in batch for page in layout.probes(segment)]
            for page, header, _, _ in self._read(probes):
                if isinstance(header, ImageError):
                    self.too_new[page] = header
                else:
                    self.headers[page] = header
        self._last_dropped_epoch = 0
        self._drop_leftovers()
        self._drop_half_wiped_disk()

    @property
    def is_empty(self) -> bool:
        """No probe page is a disk's."""
        return not (self.too_new or any(header.epoch for header in self.headers.values()))

    @property
    def last_epoch(self) -> int:
        """The highest epoch number on any probe page, or 0."""
        return max([self._last_dropped_epoch, *(header.epoch for header in self.headers.values())])

    def data_headers(self) -> dict[int, DataHeader]:
        """For each segment with data on a probe page, the newest such header."""
        newest: dict[int, DataHeader] = {}
        for page, header in self.headers.items():
            if isinstance(header, DataHeader):
                segment = page // self.layout.segment_pages
                newest[segment] = max(header, newest.get(segment, header))
        return newest

    def newest(self) -> Epoch:
        """The newest epoch with a whole checkpoint.

        Raises `CorruptData` if anything shows that later commits were made and have been lost.
        """
        for error in self.too_new.values():
            raise error
        epoch = next(self.epochs(below=self.last_epoch + 1), None)
        if epoch is None or epoch.damaged or epoch.number < self._proven_epoch():
            raise CorruptData(
                "both copies of a part of the disk's journal are unreadable, "
                "so the newest data cannot be told from older"
            )
        return epoch

    def progress(self, *, in_both_copies: bool) -> tuple[int, int]:
        """The furthest `Epoch.progress` that the pages prove, even where commits are lost.

        With `in_both_copies`, a last commit counts only if its second copy is whole.
        """
        proven = (number, 1) if (number := self._proven_epoch()) else (0, 0)
        for epoch in self.epochs(below=self.last_epoch + 1):
            if epoch.damaged:
                return max(proven, (epoch.number, len(epoch.commits) + 1))
            if count := len(epoch.commits) - (in_both_copies and epoch.gaps[-1][1] > 0):
                return max(proven, (epoch.number, count))
        return proven

    def epochs(self, *, below: int) -> Iterator[Epoch]:
        """The epochs whose checkpoint was completed, newest first, each read as it is asked for."""
        by_number: defaultdict[int, dict[int, Epoch]] = defaultdict(dict)
        for page, header in self.headers.items():
            if isinstance(header, JournalHeader) and header.epoch < below:
                by_tag = by_number[header.epoch]
                if header.tag not in by_tag:
                    by_tag[header.tag] = Epoch(header.epoch, header.tag, header.version)
                by_tag[header.tag].segments[header.copy].add(page // self.layout.segment_pages)
        for number in sorted(by_number, reverse=True):
            # A number is used twice if the first attempt was torn and then went unseen. The
            # attempt that got further is the real one.
            attempts = map(self._load, by_number[number].values())
            best = max(attempts, key=lambda e: (e.damaged, len(e.commits), bool(e.segments[1])))
            if best.commits or best.damaged:
                yield best

    def _proven_epoch(self) -> int:
        """Data is written only under a whole epoch, so a data page's header proves that one."""
        return max((header.epoch for header in self.data_headers().values()), default=0)

    def _drop_leftovers(self) -> None:
        """Forget pages that a format could neither outrank nor erase. It retired their blocks."""
        high = [page for page, found in self.headers.items() if found.epoch > LAST_OUTRANKED_EPOCH]
        if not (high or self.too_new):
            return
        epoch = next(self.epochs(below=LAST_OUTRANKED_EPOCH + 1), None)
        if epoch is None or epoch.damaged:
            return
        replay = Replay(self.layout, epoch.commits[0], epoch.version)
        for commit in epoch.commits[1:]:
            replay.apply(commit)
        retired = replay.finish().retired
        for page in [*high, *self.too_new]:
            if page // self.layout.pages_per_block in retired:
                self.headers.pop(page, None)
                self.too_new.pop(page, None)

    def _drop_half_wiped_disk(self) -> None:
        """Forget the pages of an earlier disk that a format by the first release left behind.

        On a change of code, that release wiped only the entry pages and began again at epoch 1. So
        the other probe pages can show higher epochs than the disk's own, which would pass for lost
        commits. The sign of such a wipe is one of them in a segment whose entry pages are blank.
        They still count towards `last_epoch`, so that the next epoch outranks them for good.
        """
        size, entries = self.layout.segment_pages, self.layout.entry_offsets
        on_entries = {p: found.epoch for p, found in self.headers.items() if p % size in entries}
        epochs, segments = set(on_entries.values()), {page // size for page in on_entries}
        strays = {page: found for page, found in self.headers.items() if found.epoch not in epochs}
        if all(page // size in segments for page in strays):
            return
        written = {
            page // size for page in self._pages.nonblank_segments(1) if page % size in entries
        }
        wiped = [found.epoch for page, found in strays.items() if page // size not in written]
        if not wiped:
            return
        for page in strays:
            del self.headers[page]
        newest = next(self.epochs(below=LAST_OUTRANKED_EPOCH + 1), None)
        if newest and newest.number > max(wiped):  # outranked already, so they do no harm
            self.headers |= strays
        else:
            self._last_dropped_epoch = max(found.epoch for found in strays.values())

    def _load(self, epoch: Epoch) -> Epoch:
        """Read all pages of the epoch's segments, and fill in its commits."""
        pieces: defaultdict[int, tuple[_Pieces, _Pieces]] = defaultdict(lambda: ([], []))
        for segment in sorted(epoch.segments[0] | epoch.segments[1]):
            for page, header, payload, ecc_load in self._read(self.layout.pages(segment)):
                if isinstance(header, JournalHeader) and header.is_of(epoch.number, epoch.tag):
                    piece = header.offset, plain_form(payload)[JOURNAL_HEADER_BYTES:]
                    pieces[header.commit][header.copy].append(piece)
                    epoch.pages.append(page)
                    epoch.ecc_load = max(epoch.ecc_load, ecc_load)
        while copies := pieces.pop(len(epoch.commits), None):
            commit = _assemble([*copies[0], *copies[1]])
            if commit is None:
                break
            epoch.commits.append(commit)
            epoch.gaps.append((_gaps(copies[0], len(commit)), _gaps(copies[1], len(commit))))
        epoch.damaged = bool(pieces)
        return epoch

    def _read(
        self, pages: Iterable[int]
    ) -> Iterator[tuple[int, DataHeader | JournalHeader | ImageError, bytes, float]]:
        """The number, header, payload and ECC load of each of these pages that a disk wrote."""
        pages = list(pages)
        payloads, corrections = self._pages.read_many(pages)
        for page, payload in zip(pages, payloads, strict=True):
            if not isinstance(payload, bytes):
                if payload.reason != "blank":
                    self.undecoded.add(page)
                continue
            header: DataHeader | JournalHeader | ImageError | None
            try:
                header = parse_header(payload)
            except ImageError as error:
                header = error
            if header:
                yield (
                    page,
                    header,
                    payload,
                    corrections[page].ecc_load if page in corrections else 0,
                )


def _assemble(pieces: _Pieces) -> bytes | None:
    """The commit, if the pieces cover it. They may overlap, as the copies' pages differ in size."""
    commit = bytearray()
    for offset, piece in sorted(pieces):
        if offset <= len(commit):
            commit += piece[len(commit) - offset :]
    whole = len(commit) >= LENGTH.size and LENGTH.unpack_from(commit)[0] == len(commit)
    return bytes(commit) if whole else None


def _gaps(pieces: _Pieces, length: int) -> int:
    """The number of stretches of a commit that the pieces leave uncovered."""
    gaps = reached = 0
    for offset, piece in [*sorted(pieces), (length, b"")]:
        gaps += offset > reached
        reached = max(reached, offset + len(piece))
    return gaps
