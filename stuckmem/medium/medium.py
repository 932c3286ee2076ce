"""A simulated memory chip."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stuckmem.errors import ConfigError, ImageError
from stuckmem.inputs.units import parse_count, parse_number, parse_size
from stuckmem.medium import forks
from stuckmem.medium.arguments import (
    BytesLike,
    checked_index,
    checked_indexes,
    checked_page,
    checked_path,
)
from stuckmem.medium.census import WearSummary, mean_wear, nonblank_groups, summarize_wear
from stuckmem.medium.chip import Chip
from stuckmem.medium.counters import Counters
from stuckmem.medium.draws import bits_at
from stuckmem.medium.factory import arm_from_profile, damage_at_factory
from stuckmem.medium.faults import Faults
from stuckmem.medium.header import MAX_CYCLES, MAX_LABEL_BYTES, Header
from stuckmem.medium.image import Image
from stuckmem.medium.operations import Operation, Operations
from stuckmem.medium.planes import USAGE, WRITTEN
from stuckmem.medium.profile import ProfileSpec, load_profile
from stuckmem.medium.runs import RunReader
from stuckmem.medium.views import BlindMedium, Snapshot
from stuckmem.medium.wear import cycles_until
from stuckmem.medium.writer import WHOLE_PAGE

_Path = str | os.PathLike[str]


class Medium:
    """Pages of cells that obey their part's rules, wear out and stick.

    Make one with `create` or `open`. Cell i of a page is bit i % 8 of byte i // 8. It works in
    whole pages and blocks. `Flash` gives the same part by byte address.
    """

    def __init__(self, image: Image) -> None:
        header = image.header
        self.path = image.backing.path
        """The image file, or None for a medium in memory."""
        self.read_only = image.backing.read_only
        """Whether the image was opened only for reading."""
        self.profile = header.profile
        """The part that this simulates."""
        self.seed = header.seed
        """The source of all the medium's chance."""
        self.page_count = header.page_count
        """The number of pages."""
        self.page_bytes = self.profile.page_bytes
        """The bytes in a page, spare area included."""
        self.pages_per_block = self.profile.pages_per_block
        """The pages in a block, which is the largest erase unit."""
        self.block_count = self.page_count // self.pages_per_block
        """The number of blocks."""
        self.raw_size = self.page_count * self.page_bytes
        """The bytes in all the pages."""
        self.erased_value = self.profile.erased_value
        """What each byte holds after an erase."""
        self._image, self._chip = image, Chip(image)
        self._open_pages = self.page_count  # none once closed, so one comparison checks both
        self._operations = operations = Operations(self._chip)
        self._reads, self._programs = operations.reads, operations.programs
        self._injector, self._rules = operations.injector, operations.writer.rules
        # Programs can take the shortcut on a part that keeps no state for units within a page.
        counts_units = self._chip.is_flash and image.usage.size
        self._programs_plainly = not (counts_units or self.profile.ecc or self.profile.spare_bytes)
        self.counters = Counters(
            self.profile, self._reads, self._programs, operations.erases, operations.ecc_tally
        )
        """The operations that the medium has been asked for."""
        self.faults = Faults(self._chip, self._injector)
        """Power cuts, bad blocks and bit errors."""
        arm_from_profile(self.faults, self.profile.faults)
        forks.call_in_child(self._disown)

    @classmethod
    def create(
        cls,
        path: _Path | None,
        profile: ProfileSpec = "pcm",
        *,
        raw_size: int | str | None = None,
        seed: int = 0,
        overwrite: bool = False,
    ) -> Self:
        """A new, erased medium in a sparse file or, for None, in memory.

        `raw_size` is rounded up to whole blocks, and defaults to the part's own size if its profile
        has one. The same seed gives the same device.
        """
        with cls._drafted(path, profile, raw_size, seed, overwrite) as medium:
            return medium

    @classmethod
    @contextmanager
    def _drafted(
        cls,
        path: _Path | None,
        profile: ProfileSpec,
        raw: int | str | None,
        seed: int,
        overwrite: bool,
    ) -> Iterator[Self]:
        """A new medium whose file takes its name only if the body succeeds.

        Callers fill it in the body, so that a failure leaves the image that was there before.
        """
        seed = checked_index(seed, 2**64, "seed")
        profile = load_profile(profile)
        if raw is None and (raw := profile.raw_size) is None:
            raise ValueError(f"give raw_size: the profile {profile.name} has no size of its own")
        header = Header.new(profile, parse_size(raw), seed)
        file = None if path is None else checked_path(path)
        with Image.create(file, header, overwrite=overwrite) as image:
            try:
                damage_at_factory(Chip(image))
                medium = cls(image)
            except ValueError as error:
                name = header.profile.name
                raise ConfigError(f"the faults of the profile {name} do not fit: {error}") from None
            yield medium

    @classmethod
    def open(cls, path: _Path, *, read_only: bool = False) -> Self:
        """Open an image. It may have one writer, and any number of readers."""
        image = Image.open(checked_path(path), read_only=read_only)
        try:
            return cls(image)
        except ValueError as error:  # its profile arms a fault on a page that it does not have
            image.close()
            raise ImageError(f"{path} has a damaged header: {error}") from None

    def read(self, page: int) -> bytes:
        """Read a whole page, through the armed faults and the part's own ECC if it has one."""
        if type(page) is not int or not 0 <= page < self._open_pages:
            page = self._page(page)
        operations, record = self._operations, self._chip.look(page)
        if (
            self._injector.on_reads
            or record.bad
            or record.unstable
            or (operations.inspects_reads and not operations.reads_as_stored(record))
        ):
            return operations.read(page, 0, self.page_bytes)[0]
        self._reads.add(page)
        return self._image.cells.get(page) if record.flags & WRITTEN else self._chip.blank

    def program(self, page: int, cells: BytesLike) -> None:
        """Write a whole page. Stuck cells keep their values, and the part does not report that.

        On Flash with program units, those that are blank or unchanged are left out, so they use up
        no program and keep their ECC.
        """
        page, chip = self._page(page), self._chip
        if type(cells) is not bytes or len(cells) != self.page_bytes:
            cells = checked_page(cells, self.page_bytes, "cells")
        if self._programs_plainly and not self._injector.on_writes:
            record = chip.edit(page)
            if not (record.bad or record.unstable or record.flags & USAGE):
                if chip.is_flash:
                    cells = self._rules.outcome(page, record, cells, WHOLE_PAGE)
                self._programs.add(page)
                if chip.data_flag:
                    record.flags |= chip.data_flag
                chip.write(page, record, cells, not chip.is_flash, WHOLE_PAGE)
                if self._rules.is_ordered:
                    self._rules.note_programmed(page)
                return
        elif not self._injector.on_writes and self._operations.small_writes.program_page(
            page, cells
        ):
            self._programs.add(page)
            return
        self._operations.program(page, 0, cells, "program-page")

    def erase(self, block: int) -> None:
        """Set a block's healthy cells to the erased value, one erase unit at a time.

        On a part with no erase, such as PCM, that is just a write.
        """
        size = self._open_chip().profile.block_bytes
        start = checked_index(block, self.block_count, "block") * size
        for sector in self._operations.sectors.within(start, start + size):
            self._operations.erase(*sector)

    def stuck(self, page: int) -> bytes:
        """The page's stuck map, with a 1 for each stuck cell. It holds until the page wears."""
        return self._chip.stuck(self._page(page))

    def peek(self, page: int) -> bytes:
        """The cells as they are, with no fault and no ECC in between. Nothing is counted."""
        return self._chip.peek(self._page(page))

    def poke(self, page: int, cells: BytesLike) -> None:
        """Set a page's healthy cells, past every rule and fault and at no wear, to load a dump.

        The page's program counts, ECC and place in NAND's order become what those cells justify.
        """
        page, cells = self._page(page), checked_page(cells, self.page_bytes, "cells")
        self._operations.writer.load(page, cells)

    def blind(self) -> BlindMedium:
        """A view for read paths, which has the cells but neither the stuck map nor the wear."""
        geometry = self.page_count, self.page_bytes, self.pages_per_block, self.block_count
        runs = RunReader(self.read, self._operations)
        nonblank = partial(nonblank_groups, self._image)
        return BlindMedium(self.read, runs.read_many, *geometry, self.erased_value, nonblank)

    def stick(
        self, page: int, cell_indexes: Iterable[int], values: Iterable[int] | int | None = None
    ) -> None:
        """Stick cells: at the values that they hold, all at 0 or 1, or at a value each."""
        page, count = self._page(page), self._chip.cell_count
        cells, ones = checked_indexes(cell_indexes, count, "cell"), None
        if values is not None:
            if isinstance(values, np.ndarray) and values.dtype == np.bool_:
                values = values.view(np.uint8)
            bits = checked_indexes(values, 2, "value")
            if isinstance(values, Iterable) and len(bits) != len(cells):
                raise ValueError(f"{len(cells)} cells cannot take {len(bits)} values")
            ones = bits_at(cells[np.broadcast_to(bits == 1, len(cells))], count)
        self._chip.stick(page, bits_at(cells, count), ones)

    def age(
        self,
        *,
        cycles: int | None = None,
        stuck_fraction: float | None = None,
        blocks: Iterable[int] | None = None,
    ) -> int:
        """Add P/E cycles, by number or up to a stuck fraction, and return how many were added.

        This wears out exactly the cells that as many real cycles would, and harms no stored data.
        A medium already past the fraction stays as it is. `blocks` confines `cycles` to those.
        """
        chip, state = self._open_chip(), self._image.state
        most = MAX_CYCLES - state.aged
        if cycles is not None and stuck_fraction is None:
            cycles = checked_index(parse_count(cycles), most + 1, "cycles")
        elif stuck_fraction is not None and cycles is None and blocks is None:
            if not 0 <= (fraction := parse_number(stuck_fraction)) <= 1:
                raise ValueError(f"stuck_fraction must be from 0 to 1, not {stuck_fraction!r}")
            cycles = cycles_until(chip.wear.forecast(), fraction, most)
        else:
            raise ValueError(
                "give cycles, with blocks or without, or else stuck_fraction, "
                f"not {cycles=}, {stuck_fraction=}, {blocks=}"
            )
        if blocks is None:
            self._image.set_state(state._replace(aged=state.aged + cycles))
        else:
            for block in np.unique(checked_indexes(blocks, self.block_count, "block")).tolist():
                for page in chip.pages_of(block):
                    chip.age_page(page, cycles)
        chip.stuck_map_version += 1
        return cycles

    def wear(self) -> NDArray[np.int64]:
        """The cycles that each page has had, those of `age` included."""
        cycles = np.zeros(self.page_count, np.int64)  # takes no memory until it is written
        if aged := self._open_chip().image.state.aged:
            cycles += aged
        for first, records in self._image.records.scan():
            cycles[first : first + len(records)] += records["cycles"].astype(np.int64)
        return cycles

    def wear_summary(self, page_count: int | None = None) -> WearSummary:
        """The `least`, `mean`, `most` and `deviation` of `wear()[:page_count]`.

        Unlike `wear()`, it costs nothing for the pages that were never used.
        """
        count = self.page_count if page_count is None else page_count
        if not checked_index(count, self.page_count + 1, "page_count"):
            raise ValueError("page_count must be at least 1, not 0")
        return summarize_wear(self._open_chip().image, count)

    def mean_wear(self, group_pages: int) -> NDArray[np.float64]:
        """The mean of `wear()` over each run of this many pages, as cheaply as `wear_summary`."""
        if not checked_index(group_pages, 2**63, "group_pages"):
            raise ValueError("group_pages must be at least 1, not 0")
        return mean_wear(self._open_chip().image, group_pages)

    def stuck_fraction(self) -> float:
        """The share of cells that are worn out or stuck.

        Pages whose stuck maps have not been worked out since they last wore count by expectation.
        """
        return self._open_chip().wear.forecast()(0)

    def exempt_from_wear(self, mask: BytesLike | None, *, for_code: bool = False) -> None:
        """Exempt these cells of every page from wear, past and future. None exempts no cell.

        A controller or a disk passes its code's `wear_exempt` with `for_code` before it writes.
        That exemption lasts until another code writes. If that code has no mask, it ends a code's
        exemption, and keeps one that you made.
        """
        chip = self._open_chip()
        cells = None if mask is None else checked_page(mask, self.page_bytes, "mask")
        if for_code and (cells := chip.exemption_of_code(cells)) is None:
            return
        chip.exempt(cells or bytes(self.page_bytes), for_code and mask is not None)

    @property
    def stuck_map_version(self) -> int:
        """A number that changes whenever stuck maps do, other than by a program or an erase.

        Code that caches stuck maps or capacities can tell from it when to drop them.
        """
        return self._chip.stuck_map_version

    @property
    def upheavals(self) -> int:
        """Another name for `stuck_map_version`."""
        return self.stuck_map_version

    @property
    def label(self) -> str:
        """A short text in the image's header. A disk keeps its code's name there."""
        return self._image.state.label

    @label.setter
    def label(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"a label is a str, not {text!r:.60}")
        if len(text.encode()) > MAX_LABEL_BYTES or "\0" in text:
            raise ValueError(f"a label has up to {MAX_LABEL_BYTES} bytes and no NUL: {text!r:.300}")
        self._open_chip().image.set_state(self._image.state._replace(label=text))

    def snapshot(self) -> Snapshot:
        """Remember the cells, the wear, the damage and the armed faults, for `restore`.

        It is copy-on-write: it takes constant time, and grows by each page that changes later.
        """
        return Snapshot(self._open_chip().history.checkpoint(), self._injector.plan.copy())

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or forward, to one of this medium's snapshots. The counters run on."""
        if not isinstance(snapshot, Snapshot):
            raise TypeError(f"restore takes what snapshot() gave, not {snapshot!r:.60}")
        if snapshot._checkpoint.image is not self._image:
            raise ValueError(f"the snapshot was not taken of {self!r} since it was opened")
        self._open_chip().history.rewind(snapshot._checkpoint)
        self._injector.follow(snapshot._plan.copy())
        self._chip.stuck_map_version += 1

    def observe(
        self, observer: Callable[[Operation], object], *, reads: bool = False
    ) -> AbstractContextManager[None]:
        """Within a `with` block, call `observer` with each program, erase and barrier.

        It sees the operations of `Flash` and of a disk too, each after the part's rules have
        allowed it and before it acts. With `reads`, it sees reads as well.
        """
        self._open_chip()
        if not callable(observer):
            raise TypeError(f"the observer must be callable, not {observer!r:.60}")
        return self._operations.observed(observer, reads)

    def replay(self, operation: Operation) -> None:
        """Carry out an operation that `observe` reported, on this medium or on one like it.

        From the same state, the same operations give the same result. Reads count among them only
        where they meet armed faults or weak bits.
        """
        self._open_chip()
        if not isinstance(operation, Operation):
            raise TypeError(f"replay takes an Operation, not {operation!r:.60}")
        self._operations.replay(operation)

    def copy(self, path: _Path | None = None, *, overwrite: bool = False) -> Self:
        """A copy in a file or in memory, with the same wear and armed faults, and its power on."""
        file = None if path is None else checked_path(path)
        with Image.create(file, self._open_chip().image.header, overwrite=overwrite) as image:
            image.copy_from(self._image)
            twin = type(self)(image)
        twin._injector.follow(replace(self._injector.plan.copy(), powered=True))
        twin.barrier()
        return twin

    def barrier(self) -> None:
        """Protect all that was written from `cut_power(reorder=True)`, as a cache flush does."""
        self._open_chip()
        self._operations.barrier()

    def sync(self) -> None:
        """A `barrier` that also waits for the host's disk.

        Only a crash of the host calls for it. A killed process loses nothing either way.
        """
        self.barrier()
        self._image.backing.sync()

    @property
    def closed(self) -> bool:
        """Whether the medium has been closed, or was inherited through a fork."""
        return self._image.closed

    def close(self) -> None:
        """Release the image file and its lock. The contents of a medium in memory are lost."""
        self._open_pages = 0
        self._image.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Medium of {self.page_count} {self.profile.name} pages, in {self.path or 'memory'}>"
        )

    def _disown(self) -> None:
        """Close a forked child's view, so that it can neither write nor prolong the lock."""
        if not self.closed:
            self._image.inherited = True
            self.close()

    def _page(self, page: int) -> int:
        if type(page) is int and 0 <= page < self._open_pages:
            return page
        return checked_index(page, self._open_chip().page_count, "page")

    def _open_chip(self) -> Chip:
        self._image.require_open()
        return self._chip
