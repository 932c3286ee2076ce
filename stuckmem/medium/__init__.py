"""Simulated parts: PCM, Flash and others whose cells wear out, stick and fail, in a sparse image.

What users hold:

- `medium`, `flash`: the part by page and by byte address. `views`, `counters`, `faults`: what a
  medium hands out. `diagnosis`: what the layers above may ask about a failure.
- `profile`, with `part_settings`, `endurance`, `fault_settings` and `profile_checks`: what a part
  is.

The path of an operation, from the top:

- `operations` counts it and reports it to observers. `runs` and `small_writes` are shortcuts.
- `rules` refuses what the data sheet forbids, with `sectors` and `bad_block_marks`.
- `injector` applies the faults that `plan` has armed, in the shapes of `damage`.
- `writer` changes cells, and keeps `usage`, `ecc` and `cell_masks` in step.
- `chip` holds the cells, which stick as `wear` says. All chance comes from `draws`.

Where it is kept:

- `image`, made of a `header` and `planes`, on a `backing` file or memory. `host` has the Unix
  calls.
- `history` keeps snapshots, `census` sums over pages, `factory` shapes a new image, `forks` keeps
  a forked child out, and `arguments` checks what callers pass.
"""

from stuckmem.medium.counters import Counters
from stuckmem.medium.diagnosis import Diagnosis as Diagnosis
from stuckmem.medium.ecc import EccStatus
from stuckmem.medium.fault_settings import ALL_FAILURES, ALL_TEARS, FAILURES, PATTERNS, TEARS
from stuckmem.medium.faults import Faults
from stuckmem.medium.flash import Flash
from stuckmem.medium.medium import Medium
from stuckmem.medium.operations import Operation
from stuckmem.medium.profile import Profile, load_profile, profile_names
from stuckmem.medium.views import BlindMedium, Snapshot

__all__ = [
    "ALL_FAILURES",
    "ALL_TEARS",
    "FAILURES",
    "PATTERNS",
    "TEARS",
    "BlindMedium",
    "Counters",
    "EccStatus",
    "Faults",
    "Flash",
    "Medium",
    "Operation",
    "Profile",
    "Snapshot",
    "load_profile",
    "profile_names",
]
