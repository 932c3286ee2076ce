"""From a medium to a store: making a new disk on it, or finding the one that it holds."""

import warnings
from contextlib import suppress

from stuckmem.codes.interface import Code
from stuckmem.codes.registry import CodeSpec, name_of, probe_names
from stuckmem.controller import CHECKSUM_BYTES, PageReader, checked_rewrites, code_for, pages_shrink
from stuckmem.disk.formatting import format_used_medium
from stuckmem.disk.layout import MAX_SIZE, MIN_SEGMENTS, SECTOR_SIZES, Layout
from stuckmem.disk.pages import DATA_HEADER_BYTES, JOURNAL_HEADER_BYTES
from stuckmem.disk.recovery import Recovered, recover
from stuckmem.disk.reserve import decline_cycles, deletion_risk
from stuckmem.disk.store import Store
from stuckmem.disk.survey import Survey
from stuckmem.disk.table import Table
from stuckmem.errors import ConfigError, CorruptData, DeviceError, ImageError, Outage, WornOut
from stuckmem.inputs.units import format_size, parse_size
from stuckmem.medium import BlindMedium, Diagnosis, Medium, Profile
from stuckmem.medium.bad_block_marks import MarkLayout

_MAX_NAME_BYTES = 200
_SURVEYS = 4  # attempts to get a consistent view of a medium that is being written


def layout_of(profile: Profile, raw_size: int) -> Layout:
    """The segments of a medium of this part and size."""
    blocks = raw_size // (profile.page_bytes * profile.pages_per_block)
    return Layout.of(profile.page_bytes, profile.pages_per_block, blocks * profile.pages_per_block)


def plan_table(
    profile: Profile,
    raw_size: int,
    size: int | str,
    sector_size: int,
    code: Code,
    name: str,
    rewrites: int = 1,
) -> Table:
    """The table of an empty disk. Raises `ValueError` for any argument that would not work."""
    if sector_size not in SECTOR_SIZES:
        raise ValueError(f"sector_size must be 512 or 4096, not {sector_size!r}")
    if not 0 < (wanted := parse_size(size)) <= MAX_SIZE:
        raise ValueError(f"size must be from 1 byte to {format_size(MAX_SIZE)}, not {size!r}")
    if len(name.encode()) > _MAX_NAME_BYTES:
        raise ValueError(f"a code's name may have {_MAX_NAME_BYTES} bytes, not {name!r}")
    rewrites = checked_rewrites(profile, rewrites)
    layout = layout_of(profile, raw_size)
    if layout.segment_count < MIN_SEGMENTS:
        blocks = layout.segment_pages // profile.pages_per_block
        cause = (
            f": too few erase units, {raw_size // profile.block_bytes} of the "
            f"{MIN_SEGMENTS * blocks} of {format_size(profile.block_bytes)} that it takes"
        )
        raise ValueError(
            f"a disk on {profile.name} needs at least "
            f"{format_size(MIN_SEGMENTS * layout.segment_bytes)} of cells, "
            f"and this medium has {format_size(raw_size)}{cause if profile.needs_erase else ''}"
        )
    capacity = code.capacity(bytes(profile.page_bytes))
    if capacity <= CHECKSUM_BYTES + JOURNAL_HEADER_BYTES:
        raise ValueError(
            f"the code {name} keeps only {capacity} bytes on a page of {profile.page_bytes}, "
            "too few for a disk"
        )
    return Table(layout, sector_size, -(-wanted // sector_size), name, rewrites)


def format_store(
    medium: Medium, size: int | str, spec: CodeSpec, sector_size: int, rewrites: int, *, blank: bool
) -> tuple[Code, Store]:
    """Make an empty disk. `blank` promises that the medium has never been written."""
    code = code_for(medium.profile, spec)
    name = name_of(spec, code)
    table = plan_table(medium.profile, medium.raw_size, size, sector_size, code, name, rewrites)
    _warn_if_too_small(medium, code, table.layout)
    _warn_if_writes_stick_cells(medium)
    if not blank:
        return code, format_used_medium(medium, code, table)
    medium.label = name
    store = Store(medium, code, Recovered(table, last_epoch=0))
    store.begin()
    return code, store


def _warn_if_too_small(medium: Medium, code: Code, layout: Layout) -> None:
    room = code.capacity(bytes(medium.page_bytes)) - CHECKSUM_BYTES - DATA_HEADER_BYTES
    decline = decline_cycles(medium.profile.endurance, pages_shrink=pages_shrink(code))
    if risk := deletion_risk(layout.segment_count, room * layout.segment_pages, decline):
        warnings.warn(
            f"a disk on {format_size(medium.raw_size)} of {medium.profile.name} cells may refuse "
            f"to delete files once it is full and worn: {risk}",
            stacklevel=4,  # the caller of `create` or `Disk.format`
        )


def _warn_if_writes_stick_cells(medium: Medium) -> None:
    profile, endurance = medium.profile, medium.profile.endurance
    if endurance.fails_during_write and not profile.needs_erase:
        # Half of a page's cells stick in the middle of its life, and half of those spoil a write.
        spoilers = 2 * profile.page_bytes / max(decline_cycles(endurance), 1)
        if spoilers > 1:
            warnings.warn(
                f"with endurance.fails_during_write, up to {spoilers:.1f} cells of a page stick "
                "against each write, so a disk spends much of its life on writing pages again; "
                "raise the endurance's mean, or use smaller pages",
                stacklevel=4,
            )


def recover_store(medium: Medium, spec: CodeSpec | None, *, repair: bool) -> tuple[Code, Store]:
    """Open the medium's disk. With `repair`, replace a journal that is torn, damaged or fading."""
    code, found = _find(medium, spec)
    store = Store(medium, code, found, writable=repair)
    if repair:
        store.outages.retest_on_opening()
    if repair and not found.sound:
        with suppress(WornOut, Outage):  # a disk that cannot be written can still be read
            store.begin()
    return code, store


def _find(medium: Medium, spec: CodeSpec | None) -> tuple[Code, Recovered]:
    """Recover with the code that was given, or else the label's, or else any that works."""
    place = medium.path or "the medium"
    if spec is None and not medium.label:
        if (probed := _probe_for_code(medium)) and (found := _recover(medium, probed)):
            return probed, found
        raise ImageError(f"{place} holds no disk that a built-in code can read")
    try:
        code = code_for(medium.profile, medium.label if spec is None else spec)
    except ConfigError as error:
        if spec is not None:
            raise
        raise ImageError(
            f"{place} was written with the code {medium.label!r}: install it, or pass it as "
            f"`code` ({error})"
        ) from error
    if not (found := _recover(medium, code)):
        hint = f"; it was written with {medium.label!r}" if medium.label else ""
        raise ImageError(f"{place} holds no disk that this code can read{hint}")
    if isinstance(spec, str) and found.table.code != name_of(spec, code):
        raise ImageError(f"{place} was written with the code {found.table.code!r}, not {spec!r}")
    return code, found


def _probe_for_code(medium: Medium) -> Code | None:
    """Try each built-in code on cells that came with no label. The journal must confirm its name.

    Blocks that a format could not erase may hold an earlier disk in another code. So the search
    goes on while there are probe pages that no code has read, and the highest epoch wins.
    """
    layout = layout_of(medium.profile, medium.raw_size)
    cells = medium.blind()
    written = _written_probes(cells, layout, MarkLayout(medium.profile))
    unexplained = set(written)
    best: tuple[Code, Recovered] | None = None
    damage: CorruptData | None = None
    damaged_epoch = 0
    for name in probe_names():
        if not unexplained:
            break
        try:
            code = code_for(medium.profile, name)
        except ValueError:  # it does not fit these pages
            continue
        pages = PageReader(cells, code, hasty=True)
        segments = sorted({page // layout.segment_pages for page in unexplained})
        if best and Survey(layout, pages, segments).last_epoch <= best[1].last_epoch:
            continue
        if (survey := Survey(layout, pages)).is_empty:
            continue
        try:
            found = recover(survey)
        except CorruptData as error:  # or this code only happens to decode some of another's pages
            damage, damaged_epoch = damage or error, max(damaged_epoch, survey.last_epoch)
            continue
        if found.table.code == name:
            best = code, found
            unexplained -= survey.headers.keys()
    if best and damaged_epoch <= best[1].last_epoch:
        return best[0]
    if struck := list(filter(Diagnosis(medium).may_misread, written)):
        raise _reads_fail(medium, struck)
    if damage:
        raise damage
    return None


def _written_probes(cells: BlindMedium, layout: Layout, marks: MarkLayout) -> set[int]:
    """The probe pages that hold more than a bad-block mark, or cannot be read."""
    blank = bytes([cells.erased_value]) * cells.page_bytes

    def is_written(page: int) -> bool:
        with suppress(DeviceError):
            return (found := cells.read(page)) != blank and not marks.is_mark(page, found)
        return True

    segments = (s for s in cells._nonblank_groups(layout.segment_pages) if s < layout.segment_count)
    return {page for segment in segments for page in layout.probes(segment) if is_written(page)}


def _recover(medium: Medium, code: Code) -> Recovered | None:
    """Recover, or give None if there is no disk. Reads may fail, and a writer may be at work.

    A last commit that cannot be read looks like one that a power cut tore, and dropping it would
    undo a flush. So a survey that met any sign of misreading is made again with full retries. If it
    still falls short of what the cells hold, the result is an error.
    """
    layout, diagnosis = layout_of(medium.profile, medium.raw_size), Diagnosis(medium)
    faultless = PageReader(diagnosis.faultless_view(), code, hasty=True)
    earlier: Survey | None = None
    truth: Survey | None = None  # made once only, so that a writer cannot keep moving it on
    for _ in range(_SURVEYS):
        pages = PageReader(medium.blind(), code, hasty=earlier is None)
        survey, found, damage = Survey(layout, pages), None, None
        try:
            found = None if survey.is_empty else recover(survey)
        except CorruptData as error:
            damage = error
        if missed := faultless.decodable(filter(diagnosis.may_misread, survey.undecoded)):
            if not truth:
                truth = Survey(layout, faultless)
                whole, mirrored = (truth.progress(in_both_copies=both) for both in (False, True))
            # A commit that went to a bad block was never verified, and must not bar the disk for
            # good. Once its second copy is whole, though, it may have been flushed.
            blocks = {page // layout.pages_per_block for page in missed}
            needed = mirrored if all(map(diagnosis.is_bad, blocks)) else whole
            if not (found and found.epoch) or found.epoch.progress < needed:
                damage = _reads_fail(medium, missed)
            elif found.last_epoch < truth.last_epoch:  # the next epoch must outrank that one too
                found.last_epoch, found.sound = truth.last_epoch, False
        if not damage and (earlier or not pages.has_misread):
            return found
        if damage and earlier and (missed or not _has_advanced(survey, since=earlier)):
            raise damage
        earlier = survey
    raise _in_use(medium)


def _reads_fail(medium: Medium, pages: list[int]) -> CorruptData:
    error = CorruptData(
        f"the disk's journal cannot be read while reads of {medium.path or 'the medium'} fail, "
        f"as they do at page {min(pages)}; nothing was changed, so try again once the fault ends"
    )
    error.page, error.reason = min(pages), "read-failed"
    return error


def require_no_writer(medium: Medium, store: Store) -> None:
    """Raise `ImageError` if another `Disk` has written to the medium since the store was opened.

    A writer reuses segments that a read-only disk's table still points to. The reader then fails
    to read them, and that must not be reported as lost data.
    """
    survey = Survey(store.table.layout, store.faultless_pages)
    try:
        moved = store.journal.is_behind(survey.newest())
    except CorruptData:  # real damage, or the writer replaced the journal during the survey
        moved = _has_advanced(Survey(store.table.layout, store.faultless_pages), since=survey)
    if moved:
        raise _in_use(medium) from None


def _has_advanced(survey: Survey, *, since: Survey) -> bool:
    """Whether a probe page was rewritten between two surveys, or a new epoch begun."""
    rewritten = (since.headers.get(page, new) != new for page, new in survey.headers.items())
    return survey.last_epoch > since.last_epoch or any(rewritten)


def _in_use(medium: Medium) -> ImageError:
    return ImageError(
        f"{medium.path or 'the medium'} is in use: a writer has changed it since it was opened "
        "for reading; open it again"
    )
