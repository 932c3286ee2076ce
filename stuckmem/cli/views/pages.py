"""One page, as the writer sees it and as the blind reader decodes it."""

from dataclasses import dataclass, replace

import numpy as np

from stuckmem.cli.views.cells import has_marks, is_marked, read_out
from stuckmem.controller import Controller, PageReader, code_for
from stuckmem.disk.pages import describe_page
from stuckmem.errors import CorruptData
from stuckmem.medium import Flash, Medium


@dataclass(frozen=True)
class PageReport:
    """Its fields are the keys of `stuckmem inspect --json`."""

    page: int
    block: int
    wear: int
    block_failures: list[str]
    marked_bad: bool | None
    """None where the part has no marks, or a disk has written over their place."""
    address: int
    data: str
    """The page after on-die ECC, in hexadecimal."""
    ecc_corrected_bits: int | None
    ecc_failures: list[int] | None
    """The addresses of the units that on-die ECC cannot correct. None without such ECC."""
    cells: int
    stuck_at_0: list[int]
    stuck_at_1: list[int]
    code: str
    capacity: int
    payload: str | None = None
    """In hexadecimal."""
    corrected_bits: int | None = None
    holds: str | None = None
    error: str | None = None


def inspect_page(medium: Medium, page: int, code_name: str | None) -> PageReport:
    name = code_name or medium.label or "strong"
    stuck, values = _bits(medium.stuck(page)), _bits(medium.peek(page))
    code = code_for(medium.profile, name)
    block = page // medium.pages_per_block
    readout, has_ecc = read_out(Flash(medium), page), medium.profile.ecc is not None
    report = PageReport(
        page=page,
        block=block,
        wear=int(medium.wear()[page]),
        block_failures=list(medium.faults.bad_blocks().get(block, ())),
        marked_bad=is_marked(medium, block) if has_marks(medium) else None,
        address=page * medium.page_bytes,
        data=readout.data.hex(),
        ecc_corrected_bits=readout.corrected_bits if has_ecc else None,
        ecc_failures=readout.failed if has_ecc else None,
        cells=len(stuck),
        stuck_at_0=np.flatnonzero(stuck & ~values).tolist(),
        stuck_at_1=np.flatnonzero(stuck & values).tolist(),
        code=name,
        capacity=Controller(medium, code).capacity(page),
    )
    try:
        payload, corrected, _ = PageReader(medium.blind(), code).inspect(page)
    except CorruptData as error:
        return replace(report, error=str(error))
    holds = describe_page(payload)
    return replace(report, payload=payload.hex(), corrected_bits=corrected, holds=holds)


def _bits(page: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(page, np.uint8), bitorder="little").astype(bool)
