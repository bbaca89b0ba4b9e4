import numpy as np
import pytest

from estimators import Shift
from estimators.image.field_log import FieldLog
from tests.estimators.image.moving import scanned, texture


@pytest.mark.parametrize("exposure", [{}, {"dose": 20, "n": 32}], ids=["faint", "bright"])
def test_another_field_begins_a_total_of_its_own(exposure):
    found = scanned(6, new_field=3, shift=(0, 0.5), **exposure)
    assert [shift.field for shift in found.shifts] == [0, 0, 0, 1, 1, 1]
    assert [shift.frame for shift in found.shifts if shift.new_field] == [3]
    assert found.path[5] == pytest.approx((0, 1), abs=0.4)
    np.testing.assert_allclose(found.images["total.dose"][3], found.images["rows.lam"][3], 1e-5)
    assert found.error(frame=2) < 0.75 * found.error(frame=0)
    (caveat,) = found.caveats
    assert "changes in frame 3" in caveat
    assert "is that of frame 2" in caveat


@pytest.mark.parametrize("when", [2.2, 2.5, 2.8])
def test_a_frame_of_two_fields_joins_neither_total(when):
    found = scanned(5, new_field=when, dose=5)
    assert [(shift.pooled, shift.field) for shift in found.shifts[2:4]] == [(False, 0), (True, 1)]
    np.testing.assert_array_equal(found.images["total.eta"][2], found.images["total.eta"][1])
    assert "leaves out frame 2" in found.caveats[1]


@pytest.mark.parametrize("blank", [(0, 1), (2, 3)], ids=["from", "to"])
def test_a_jump_from_or_to_a_blank_field_is_noticed(blank):
    rng = np.random.default_rng(0)

    def emptied(frame, counts):
        return (
            rng.poisson(5 * rng.poisson(5 / 16, counts.shape)).astype("u1")
            if frame in blank
            else counts
        )

    assert [shift.field for shift in scanned(4, edit=emptied, dose=5).shifts] == [0, 0, 1, 1]


def test_a_jump_within_the_field_is_followed():
    found = scanned(4, path=lambda time: (20.0 * (time >= 2), -13.0 * (time >= 2)), dose=5)
    assert found.path == pytest.approx(found.true_shifts, abs=0.2)
    assert not found.caveats


def test_a_field_that_has_moved_out_of_view_gives_way_to_the_next():
    found = scanned(9, eta=texture(64, 64), shift=(0, 7), dose=20, n=32)
    assert [shift.frame for shift in found.shifts if shift.new_field] == [7]


def test_many_jumps_make_one_short_sentence():
    log = FieldLog()
    for frame in range(1000):
        log.add(Shift(frame, new_field=frame % 2 == 1))
    (caveat,) = log.caveats
    assert "frames 1, 3, 5, 7, 9, 494 more and 999," in caveat
