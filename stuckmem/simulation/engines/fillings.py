"""How much the disk puts on a page, where that is not simply all that the page can take.

Under a code that turns free cells into fewer flips, the disk leaves part of each page free. With
`rewrites`, it fills a Flash page again without an erase, around the cells that are programmed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stuckmem.controller import CHECKSUM_BYTES
from stuckmem.disk import headroom
from stuckmem.disk.pages import DATA_HEADER_BYTES, DataHeader, sparing_form
from stuckmem.simulation.data import Source
from stuckmem.simulation.engines.ageing import CHANCES, Ageing, Floats
from stuckmem.simulation.engines.disk_model import DiskModel
from stuckmem.simulation.task import Task

_STUCK_FRACTIONS = (0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9)
_SAMPLED_PAGES = 8
_POINTS_A_FILL = 16


class Fillings(NamedTuple):
    """Arrays over `CHANCES`."""

    share: Floats
    """The share of its room to which an erased or overwritten page is filled."""
    rewrite_rooms: tuple[Floats, ...] = ()
    """The bytes of sectors that a living page takes in its second filling, its third, and so on."""


FULL_PAGES = Fillings(np.ones_like(CHANCES))


def leaves_headroom(task: Task) -> bool:
    return (
        task.placement == "log" and not task.retire and headroom.saves_wear(task.profile, task.code)
    )


def with_headroom(task: Task, ageing: Ageing, live_sectors: int) -> Fillings:
    """Ask the disk's own policy, for a disk that holds so many sectors."""
    cycles = np.maximum(2 * task.profile.endurance.quantile(CHANCES), 0)
    disk = DiskModel(replace(task, sectors=max(live_sectors, 1)), ageing, cycles)
    slots = disk.room * task.layout.segment_pages / task.sector_size
    usable_segments = live_sectors / disk.slots + disk.free
    utilization = live_sectors / np.maximum(usable_segments * slots, 1e-9)
    shares = [
        headroom.page_fill(utilization[at], CHANCES[at], task.profile.page_bytes, slots[at])
        for at in range(0, len(CHANCES), _POINTS_A_FILL)
    ]
    return Fillings(np.repeat(shares, _POINTS_A_FILL)[: len(CHANCES)])


def with_rewrites(task: Task) -> Fillings:
    """Write some real pages again and again with the real code, at a few shares of stuck cells."""
    rng, source = np.random.default_rng([task.seed, 2]), task.data.source(task.seed)
    rooms = np.array(
        [
            np.mean([_rooms(task, fraction, source, rng) for _ in range(_SAMPLED_PAGES)], axis=0)
            for fraction in _STUCK_FRACTIONS
        ]
    )
    later = (np.interp(CHANCES, _STUCK_FRACTIONS, filling) for filling in rooms.T[1:])
    return Fillings(FULL_PAGES.share, tuple(later))


def _rooms(task: Task, fraction: float, source: Source, rng: np.random.Generator) -> list[int]:
    """The bytes of sectors in each filling of one page."""
    code, erased = task.code, task.profile.erased_value
    stuck = np.packbits(rng.random(8 * code.page_bytes) < fraction)
    cells = np.full(code.page_bytes, erased, np.uint8)
    rooms = []
    for _ in range(task.rewrites):
        unchangeable = (stuck | cells ^ erased).tobytes()
        capacity = code.capacity(unchangeable)
        if task.retire:
            capacity = task.payload * (capacity >= task.payload)
        rooms.append(room := max(capacity - CHECKSUM_BYTES - DATA_HEADER_BYTES, 0))
        if room:
            payload = sparing_form(DataHeader(1, 1).pack() + source(rng.bytes(room)).new, erased)
            message = payload + rng.bytes(CHECKSUM_BYTES)
            cells = np.frombuffer(code.encode(message, cells.tobytes(), unchangeable), np.uint8)
    return rooms
