"""What someone who builds an FTL on a controller relies on, beyond storing a payload."""

import pickle
import random

import pytest

from stuckmem import CapacityError, Controller, CorruptData, DeviceError, Medium, RuleError
from stuckmem.medium import Flash

every_stuck_map = pytest.mark.parametrize("stuck_map", ["given", "learned", "probed"])


def noise(length, seed=0):
    return random.Random(seed).randbytes(length)


def failure(pages, page):
    with pytest.raises(CorruptData) as caught:
        pages.read(page)
    return caught.value


@every_stuck_map
@pytest.mark.parametrize("code", ["strong", "trellis"])
@pytest.mark.parametrize("part", ["w25n01gv", "mt29f2g08"])
def test_bad_block_marks_stay_as_they_are(part, code, stuck_map):
    medium = Medium.create(None, part, raw_size="1MiB")
    flash, pages = Flash(medium), Controller(medium, code, stuck_map=stuck_map)
    for page in range(3):
        pages.write(page, payload := bytes(pages.capacity(page)))
        assert pages.read(page) == payload
    pages.probe(64)
    assert not any(map(flash.is_bad, (0, 1)))
    flash.mark_bad(2)
    pages.write(128, payload := b"\xff" * pages.capacity(128))
    assert flash.is_bad(2)
    assert pages.read(128) == payload


def test_a_code_that_cannot_keep_the_marks_says_so():
    pages = Controller(Medium.create(None, "w25n01gv", raw_size="1MiB"), "none")
    with pytest.warns(UserWarning, match="bad-block mark"):
        pages.write(0, b"payload")
    pages.write(1, b"payload")
    assert pages.read(0) == pages.read(1) == b"payload"


def test_a_failed_read_gives_its_page_and_reason():
    pages = Controller(medium := Medium.create(None, "w25q128jv", raw_size="32KiB"))
    pages.write(1, noise(100))
    pages.write(2, noise(100))
    medium.faults.flip(1, [200])
    medium.faults.fail("read-error", pages=[2])
    errors = [pickle.loads(pickle.dumps(failure(pages, page))) for page in range(3)]
    assert [(error.page, error.reason) for error in errors] == [
        (0, "blank"),
        (1, "undecodable"),
        (2, "read-failed"),
    ]
    programmed = 2048 - int.from_bytes(medium.peek(1)).bit_count()
    assert [error.programmed_cells for error in errors] == [0, programmed, None]


@pytest.mark.parametrize("stuck_fraction", [0, 0.01, 0.5])
@pytest.mark.parametrize("part", ["w25q128jv", "stm32l4", "slc-nand", "w25n01gv", "pcm"])
def test_a_blank_page_is_told_from_a_torn_or_damaged_one_at_any_wear(part, stuck_fraction):
    pages = Controller(medium := Medium.create(None, part, raw_size="256KiB"))
    medium.age(stuck_fraction=stuck_fraction)
    pages.write(1, b"")
    medium.faults.flip(1, range(0, 2048, 50))
    medium.faults.cut_power(tear="some-bits")
    with pytest.raises(OSError, match="power"):
        pages.write(2, b"record")
    medium.faults.restore_power()
    assert [pages.is_blank(page) for page in range(4)] == [True, False, False, True]
    assert "blank" not in (failure(pages, 1).reason, failure(pages, 2).reason)
    medium.erase(0)
    assert pages.is_blank(1) or part == "pcm"


def test_a_blank_page_is_blank_where_erased_units_fail_ecc():
    part = {"base": "stm32l4", "ecc": {"erased_fails": True}}
    pages = Controller(Medium.create(None, part, raw_size="32KiB"))
    pages.write(1, b"\xff" * 200)
    assert (failure(pages, 0).reason, pages.read(1)) == ("blank", b"\xff" * 200)


@pytest.mark.parametrize("code", ["strong", "none"])
@pytest.mark.parametrize(
    "part", ["w25q128jv", "nor", "nrf52840", "stm32l4", "w25n01gv", "slc-nand"]
)
def test_a_write_with_no_erase_is_the_callers_mistake_and_loses_nothing(part, code):
    pages = Controller(Medium.create(None, part, raw_size="256KiB"), code)
    pages.write(2, noise(200))
    with pytest.raises(RuleError, match="erase"):
        pages.write(2, noise(200, 1))
    assert pages.read(2) == noise(200)


def test_a_write_with_no_erase_does_not_look_like_wear_to_a_finding_writer():
    pages = Controller(Medium.create(None, "w25q128jv", raw_size="32KiB"), stuck_map="learned")
    pages.write(0, noise(200))
    with pytest.raises(CapacityError, match="until its record is erased"):
        pages.write(0, noise(200, 1))
    assert pages.read(0) == noise(200)


def test_a_write_after_an_erase_that_did_nothing_is_the_parts_fault():
    pages = Controller(medium := Medium.create(None, "w25q128jv", raw_size="32KiB"))
    pages.write(0, noise(200))
    medium.faults.fail("erase-noop")
    medium.erase(0)
    with pytest.raises(DeviceError):
        pages.write(0, noise(200, 1))


def worn(part="pcm", path=None, stuck_fraction=0.3):
    medium = Medium.create(path, part, raw_size="64KiB")
    medium.age(stuck_fraction=stuck_fraction)
    return medium


def stuck_maps(medium):
    return [medium.stuck(page) for page in range(medium.page_count)]


@every_stuck_map
def test_making_a_rivals_controller_and_asking_it_heals_no_cell(stuck_map):
    medium = worn()
    before = stuck_maps(medium)
    Controller(medium, "ecp-6", stuck_map=stuck_map).capacity(0)
    assert stuck_maps(medium) == before


@pytest.mark.parametrize("handover", ["at once", "in a copy", "after reopening", "by a snapshot"])
def test_a_rivals_exemption_ends_when_another_code_writes(handover, tmp_path):
    medium = worn(path=tmp_path / "a.img", stuck_fraction=0.001)
    before, capacity = stuck_maps(medium), Controller(medium).capacity(3)
    Controller(medium, "ecp-6").write(0, b"payload")
    assert stuck_maps(medium) != before
    if handover == "in a copy":
        medium = medium.copy()
    elif handover == "after reopening":
        medium.close()
        medium = Medium.open(tmp_path / "a.img")
    elif handover == "by a snapshot":
        snapshot = medium.snapshot()
        medium.exempt_from_wear(None)
        medium.restore(snapshot)
    with medium:
        assert Controller(medium).capacity(3) == capacity
        Controller(medium).write(1, b"payload")
        assert stuck_maps(medium) == before


def test_the_users_own_exemption_stays():
    medium = worn()
    medium.exempt_from_wear(b"\xff" * 4096)
    Controller(medium).write(0, b"payload")
    assert medium.stuck(1) == bytes(4096)


@every_stuck_map
def test_a_rival_takes_what_it_promised_on_flash_that_was_erased_before(stuck_map):
    medium = worn("w25q128jv", stuck_fraction=0.003)
    medium.erase(0)
    stuck_maps(medium)  # worn bookkeeping cells now hold the programmed value
    pages = Controller(medium, "ecp-6", stuck_map=stuck_map)
    for page, capacity in enumerate([pages.capacity(page) for page in range(16)]):
        pages.write(page, payload := noise(capacity, page))
        assert capacity > 200
        assert pages.read(page) == payload


def test_equal_readings_do_not_end_the_retries():
    pages = Controller(medium := Medium.create(None, "pcm", raw_size="64KiB"))
    pages.write(0, b"payload")
    medium.faults.fail("read-flip", rate=0.7)
    assert {pages.read(0) for _ in range(200)} == {b"payload"}


def test_a_program_flip_fails_verification_under_a_read_flip():
    pages = Controller(
        medium := Medium.create(None, {"base": "pcm", "page_bytes": 64}, raw_size="256KiB")
    )
    medium.faults.fail("program-flip")
    medium.faults.fail("read-flip")
    for page in range(0, medium.page_count, 40):
        with pytest.raises(DeviceError):
            pages.write(page, b"payload")
