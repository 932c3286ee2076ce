"""ECC in the part itself (on-die ECC), by word or by sector.

No parity is computed. The image keeps the *reference*, the data that each unit was programmed with,
and a read compares the cells with it. So the model is an ideal code: it corrects up to its
strength, detects everything beyond, and never miscorrects.
"""

from typing import NamedTuple

import numpy as np

from stuckmem.errors import EccError
from stuckmem.medium.chip import Chip
from stuckmem.medium.counters import EccTally
from stuckmem.medium.draws import Bits, as_bits
from stuckmem.medium.part_settings import Ecc
from stuckmem.medium.planes import REFERENCE, Record
from stuckmem.medium.usage import Flags, Units, Usage, any_by_unit

ERASED, PROGRAMMED, TORN, REPROGRAMMED = range(4)
"""The states of a unit. In the last two its parity matches nothing, so every read of it fails."""


class EccStatus(NamedTuple):
    """What the part's ECC reports of a read."""

    corrected: int = 0
    """The bits that it corrected, in all."""
    worst: int = 0
    """The most bits that it corrected in one unit. Compare it with the profile's `ecc.bits`."""
    failed: bool = False
    """Whether a unit was beyond correction, so that the read raised `EccError`."""


CLEAN = EccStatus()


class OnDieEcc:
    """Checks reads, and keeps each page's reference and unit states."""

    def __init__(self, chip: Chip, usage: Usage, settings: Ecc) -> None:
        self._chip, self._usage, self._settings = chip, usage, settings
        self._data_bytes = chip.profile.data_bytes
        self.unit = self._data_bytes // usage.ecc_units

    def units_with(self, values: Bits | Flags) -> Flags:
        """The units in which one of a page's bytes is not zero."""
        return any_by_unit(values[: self._data_bytes], self._usage.ecc_units)

    def by_unit(self, page: Bits) -> Bits:
        """A view of a page's data area, with a row for each unit."""
        return page[: self._data_bytes].reshape(-1, self.unit)

    def reference(self, page: int, record: Record, units: Units) -> Bits:
        """What the page should read as."""
        chip = self._chip
        stored = chip.image.reference.get if record.flags & REFERENCE else None
        reference = as_bits(stored(page) if stored else chip.cells(page, record)).copy()
        self.by_unit(reference)[units.ecc_states == ERASED] = chip.profile.erased_value
        return reference

    def set_reference(self, page: int, record: Record, reference: Bits, units: Units) -> None:
        """Call once the cells have changed. A page on which no unit is in error needs no entry."""
        data = self._chip.cells(page, record)[: self._data_bytes]
        if units.ecc_states.max() > PROGRAMMED or reference[: len(data)].tobytes() != data:
            self._chip.image.reference.put(page, reference)
            record.flags |= REFERENCE
        else:
            record.flags &= ~REFERENCE

    def correct(
        self, page: int, sensed: bytes, start: int, stop: int, tally: EccTally
    ) -> tuple[bytes, EccStatus]:
        """The page, corrected in the units that hold these bytes. Raises `EccError`."""
        record, settings = self._chip.look(page), self._settings
        units = self._usage.get(page, record)
        first, last = start // self.unit, -(-stop // self.unit)
        states = units.ecc_states[first:last]
        cells = as_bits(sensed).copy()
        rows = self.by_unit(cells)[first:last]
        errors = rows ^ self.by_unit(self.reference(page, record, units))[first:last]
        wrong = np.bitwise_count(errors).sum(axis=1)
        failed = (wrong > settings.bits) | (states > PROGRAMMED)
        if settings.erased_fails:
            failed |= states == ERASED
        rows[~failed] ^= errors[~failed]
        if failed.any():
            tally.failures += 1
            at = int(failed.argmax())
            address = page * len(sensed) + (first + at) * self.unit
            cause = self._cause(int(states[at]), int(wrong[at]))
            error = EccError(
                f"ECC fails for the {self.unit} bytes at {address:#x}: {cause}", address
            )
            error.delivered = cells.tobytes()
            raise error
        if not (corrected := int(wrong.sum())):
            return sensed, CLEAN
        tally.corrected_bits += corrected
        return cells.tobytes(), EccStatus(corrected, int(wrong.max()))

    def _cause(self, state: int, wrong: int) -> str:
        if state == TORN:
            return "a program or an erase of them was cut short"
        if state == REPROGRAMMED:
            return "they were programmed twice without an erase"
        if state == ERASED and self._settings.erased_fails:
            return "they are erased"
        return f"{wrong} bits are wrong, and the part corrects {self._settings.bits}"
