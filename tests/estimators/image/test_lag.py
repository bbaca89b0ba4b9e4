import numpy as np
import pytest

from tests.estimators.image.moving import SPEED, scanned, texture
from tests.estimators.image.test_registration import PATTERNS, X, Y

SCAN = {"serpentine": True, "dose": 5}


@pytest.fixture(scope="module")
def prompt():
    return {repeats: scanned(4, line_repeats=repeats, **SCAN) for repeats in (1, 2, 3)}


@pytest.mark.parametrize(
    ("lag", "repeats"), [(2, 1), (0.5, 1), (1.25, 1), (-1.7, 1), (7, 1), (2, 2), (-1.4, 3)]
)
def test_it_is_measured_and_removed_from_all_but_the_raw_rows(prompt, lag, repeats):
    found, usual = scanned(4, lag=lag, line_repeats=repeats, **SCAN), prompt[repeats]
    last = found.shifts[-1]
    assert abs(last.lag - lag) < 3 * last.lag_sd < 0.2
    assert not found.path.any()
    margin = 8 if lag == 7 or repeats > 1 else 0
    assert found.error(margin=margin) < 1.1 * usual.error(margin=margin)
    assert not np.isnan(found.images["total.eta"]).any()
    for name in ("denoised.eta", "total_denoised.eta"):
        assert found.error(name, 8) < 1.15 * usual.error(name, 8)
    plain = scanned(4, lag=lag, line_repeats=repeats, align=False, **SCAN)
    np.testing.assert_array_equal(found.images["rows.eta"], plain.images["rows.eta"])
    assert plain.error() > 1.15 * found.error()


def test_pixels_that_the_beam_never_reached_have_no_dose():
    dose = scanned(2, lag=2, **SCAN).images["total.dose"][-1]
    unreached = np.zeros((96, 96), bool)
    unreached[::2, -2:] = unreached[1::2, :2] = True
    np.testing.assert_array_equal(dose == 0, unreached)


def test_lag_and_motion_are_removed_together(prompt):
    found = scanned(4, lag=2, shift=SPEED, **SCAN)
    assert abs(found.path - found.true_shifts).max() < 0.2
    assert found.error(margin=5) < 1.15 * prompt[1].error(margin=5)


@pytest.mark.parametrize(
    "eta",
    [*PATTERNS.values(), 5 + 2.5 * np.sin(0.8 * X) * (-1) ** Y, texture(64, 16)],
    ids=[*PATTERNS, "staggered", "narrow"],
)
def test_none_is_found_where_there_is_none(eta):
    found, plain = (scanned(3, eta=eta, align=on, **SCAN) for on in (True, False))
    assert not any(shift.lag for shift in found.shifts)
    np.testing.assert_array_equal(found.images["denoised.eta"], plain.images["denoised.eta"])
    np.testing.assert_array_equal(found.images["total.eta"], plain.images["total.eta"])


def test_a_raster_and_a_blank_specimen_have_no_figure():
    for found in (scanned(2, lag=2), scanned(2, lag=2, eta=PATTERNS["blank"], **SCAN)):
        assert {(shift.lag, shift.lag_sd) for shift in found.shifts} == {(None, None)}
