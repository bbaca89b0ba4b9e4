import numpy as np
import pytest

from estimators.image import contrast
from tests.estimators.image.moving import SPEED, scanned, texture
from tests.support.scoring import rms

Y, X = np.mgrid[:64, :64]
PATTERNS = {
    "blank": np.full((64, 64), 4.0),
    "ramp": 2 + X / 15 + Y / 60,
    "upright grating": 5 + 2 * np.sin(0.7 * X),
    "level grating": 5 + 2 * np.sin(0.7 * Y),
    "oblique grating": 5 + 2 * np.sin(0.5 * X + 0.3 * Y),
    "lattice": 5 + 2.5 * np.sin(0.9 * X) * np.sin(1.1 * Y),
    "grains": texture(64, 64),
}
BRIGHT = {"dose": 20, "n": 32}


@pytest.fixture(scope="module")
def still():
    return scanned(16)


@pytest.mark.parametrize("turn", [0, 15])
def test_the_total_of_a_moving_specimen_is_nearly_that_of_a_still_one(still, turn):
    moving = scanned(16, shift=SPEED, shift_turn=turn)
    assert moving.error(margin=12) < 1.1 * still.error(margin=12)
    assert moving.error("total_denoised.eta", 12) < 0.75 * moving.error(margin=12)
    assert abs(moving.path - moving.true_shifts).max() < 0.5
    assert not moving.caveats


def test_without_alignment_it_is_smeared(still):
    plain = scanned(16, shift=SPEED, align=False)
    assert plain.error(margin=12) > 2 * still.error(margin=12)
    assert not plain.shifts


def test_where_the_field_has_left_the_view_the_total_keeps_the_dose_it_had():
    found = scanned(4, shift=(0, 3), **BRIGHT)
    lam, dose = found.images["rows.lam"], found.images["total.dose"][-1]
    np.testing.assert_allclose(dose[:, -3:], lam[0, :, -3:], 1e-5)
    moved = sum(lam[frame, :, 3 * frame :][:, :80] for frame in range(4))
    np.testing.assert_allclose(dose[:, :80], moved, 1e-5)


@pytest.mark.parametrize("exposure", [{}, BRIGHT], ids=["faint", "bright"])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_still_specimen_has_the_total_that_it_has_without_alignment(name, exposure):
    found, plain = (scanned(6, eta=PATTERNS[name], align=on, **exposure) for on in (True, False))
    assert [shift.frame for shift in found.shifts] == list(range(6))
    assert not found.path.any()
    assert not found.caveats
    for key, image in plain.images.items():
        np.testing.assert_array_equal(found.images[key], image, key)


@pytest.mark.parametrize(
    ("name", "measured"),
    [
        ("blank", (False, False)),
        ("upright grating", (False, True)),
        ("level grating", (True, False)),
        ("lattice", (True, True)),
    ],
)
def test_a_pattern_is_followed_only_along_the_axes_that_it_shows(name, measured):
    found = scanned(10, eta=PATTERNS[name], shift=SPEED, **BRIGHT)
    last = found.shifts[-1]
    assert (last.dy_sd is not None, last.dx_sd is not None) == measured
    assert found.path[-1] == pytest.approx(found.true_shifts[-1] * measured, abs=0.2)


def test_stripes_that_return_in_every_frame_do_not_hold_the_shift_at_zero():
    rng = np.random.default_rng(0)
    kept = rng.choice([0.3, 1.0], 96).repeat(96)[:, None]

    def striped(frame, counts):
        return counts * (rng.random(counts.shape) < kept)

    found = scanned(6, method="icam", shift=SPEED, edit=striped, **BRIGHT)
    assert abs(found.path - found.true_shifts).max() < 0.25


def test_a_shift_that_changes_within_the_frame_is_followed_row_by_row():
    found = scanned(2, path=lambda time: (0 * time, 4 * (time - 1).clip(0)), dose=60, n=64)
    assert (found.shifts[1].dx, found.shifts[1].dx_change) == pytest.approx((2, 4), abs=0.3)
    assert found.shifts[1].dy_change == pytest.approx(0, abs=0.3)
    assert found.error(margin=5) < found.error(margin=5, frame=0)


def test_creep_below_half_a_pixel_is_measured_and_does_not_displace_the_total():
    found = scanned(12, shift=(0.04, -0.04), **BRIGHT)
    assert found.path[-1] == pytest.approx(found.true_shifts[-1], abs=0.08)
    error = found.images["total.eta"][-1] - found.truth
    for slope in np.gradient(found.truth):
        assert abs((error * slope).sum() / (slope**2).sum()) < 0.14  # 0.22 by plain rounding


def test_the_error_bars_cover_the_truth_and_are_not_idly_wide():
    misses = []
    for seed in range(16):
        found = scanned(5, eta=texture(64, 64, seed), shift=(0.6, -0.9), seed=seed)
        sd = np.array([(shift.dy_sd, shift.dx_sd) for shift in found.shifts[1:]])
        misses.append((found.path - found.true_shifts)[1:] / sd)
    assert np.mean(np.abs(misses) < 1.96) > 0.88
    assert 0.6 < rms(np.array(misses)) < 1.25


def test_frames_of_different_dose_and_with_missed_rows_are_placed_alike():
    def pieces(frame):
        return [(0, 96 * 20 + 7), (96 * 45, 96 * 96)] if frame == 2 else [(0, 96 * 96)]

    def path(time):
        frame = np.searchsorted([1, 1.1, 2.1, 2.2], time).astype(float)
        return frame, -frame

    found = scanned(5, path=path, dwells=(1, 0.1), pieces=pieces, **BRIGHT)
    assert abs(found.path - np.outer(range(5), (1, -1))).max() < 0.2
    assert np.isnan(found.images["total.eta"][2, 20:42]).all()
    assert found.error(margin=5) < 0.8 * found.error(margin=5, frame=0)
    assert not found.caveats


def test_a_dark_frame_keeps_the_last_shift_and_the_next_is_found_again():
    found = scanned(5, shift=(1, 1), edit=lambda frame, counts: counts * (frame != 2), **BRIGHT)
    assert (found.shifts[2].dy, found.shifts[2].dy_sd) == (found.shifts[1].dy, None)
    assert found.path[3:] == pytest.approx(found.true_shifts[3:], abs=0.15)
    assert not found.caveats


def test_a_change_of_contrast_is_neither_motion_nor_another_field():
    rng = np.random.default_rng(0)

    def fainter(frame, counts):
        return rng.binomial(counts, 0.35).astype("u1") if frame > 1 else counts

    found = scanned(
        4, eta=texture() + np.arange(96)[:, None] * np.arange(96) / 900, edit=fainter, **BRIGHT
    )
    assert not found.path.any()
    assert not found.caveats


def test_a_binned_frame_gives_shifts_in_its_own_pixels(monkeypatch):
    monkeypatch.setattr(contrast, "_LONGEST_SIDE", 48)
    found = scanned(5, eta=texture(95, 140), shift=(-1.5, 2.5), **BRIGHT)
    assert abs(found.path - found.true_shifts).max() < 0.3


def test_a_frame_too_small_to_register_says_so():
    found = scanned(2, eta=texture(8, 64))
    assert [(shift.dx, shift.dx_sd) for shift in found.shifts] == [(0, 0), (0, None)]
