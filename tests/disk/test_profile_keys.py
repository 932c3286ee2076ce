"""Every key of a profile works under a disk."""

import random
from contextlib import suppress

import pytest
from pydantic import BaseModel

import stuckmem
from stuckmem import WornOut
from stuckmem.medium import Flash, Profile, load_profile
from tools.fault_episodes import KEYED_PARTS, PROFILE_KEYS
from tools.ledger import Ledger


def test_the_soak_sets_every_key():
    example = load_profile({"base": "nor", "ecc": {"unit": 8}})
    keys = set()
    for name in Profile.model_fields.keys() - {"name", "description"}:
        section = getattr(example, name)
        is_split = isinstance(section, BaseModel) and name not in PROFILE_KEYS
        keys |= {f"{name}.{key}" for key in type(section).model_fields} if is_split else {name}
    assert keys == PROFILE_KEYS.keys()


@pytest.mark.parametrize("part", KEYED_PARTS, ids=lambda part: str(list(part.values())[1:]))
def test_a_new_part_keeps_data_that_programs_no_cell_or_every_cell(part):
    disk = stuckmem.create(None, part, size="32KiB", raw_size="384KiB")
    data = b"\xff" * 12288 + bytes(12288) + random.Random(0).randbytes(8192)
    disk.write(0, data)
    disk.close()
    disk = stuckmem.open(disk.medium)
    assert disk.read(0, disk.size) == data
    assert disk.health().retired_blocks <= len(disk.medium.faults.bad_blocks())


def stuck_fraction_at_the_end(code, mean):
    endurance = {"mean": mean, "fails_during_write": True}
    profile = {"base": "pcm", "page_bytes": 1024, "endurance": endurance}
    with pytest.warns(UserWarning, match="fails_during_write|may refuse to delete") as warned:
        disk = stuckmem.create(None, profile, size="32KiB", raw_size="192KiB", code=code)
    assert any("fails_during_write" in str(warning.message) for warning in warned)
    ledger = Ledger(disk)
    with suppress(WornOut):
        while True:
            ledger.fill()
            disk.medium.age(cycles=mean // 25)
    assert ledger.verify(stuckmem.open(disk.medium)) == []
    return disk.health().stuck_fraction


def test_cells_that_stick_during_a_write_are_encoded_around():
    assert stuck_fraction_at_the_end("strong", 5000) > 0.4


@pytest.mark.long
def test_the_strong_code_outlasts_ecp_where_every_write_sticks_cells():
    assert stuck_fraction_at_the_end("strong", 300) > 3 * stuck_fraction_at_the_end("ecp-6", 300)


def test_a_disk_leaves_the_bad_block_marks_alone():
    disk = stuckmem.create(None, "mt29f2g08", raw_size="2MiB", size="256KiB")
    disk.write(0, bytes(disk.size))
    disk.flush()
    assert not any(map(Flash(disk.medium).is_bad, range(disk.medium.block_count)))
