import numpy as np
import pytest

from estimators.image.resampling import slid, warped


def parabola(y, x):
    """Cubic convolution is exact for it."""
    return 3 + 0.02 * (y - 4) ** 2 + 0.03 * (x - 7) ** 2 + 0.01 * x * y


Y, X = np.mgrid[:12, :20]
IMAGE = parabola(Y, X).astype(np.float32)


def test_each_row_is_read_at_its_own_shift_and_is_nan_outside():
    shift = np.random.default_rng(0).uniform(-3, 3, (12, 2))
    y, x = Y + shift[:, :1], X + shift[:, 1:]
    found = warped(IMAGE, shift)
    np.testing.assert_array_equal(np.isnan(found), (abs(y - 5.5) > 6) | (abs(x - 9.5) > 10))
    inner = (abs(y - 5.5) < 4.5) & (abs(x - 9.5) < 8.5)
    assert found[inner] == pytest.approx(parabola(y, x)[inner], rel=1e-5)


def test_a_whole_shift_does_not_spread_a_missed_pixel():
    image = np.where((Y == 5) & (X == 5), np.nan, IMAGE)
    np.testing.assert_array_equal(
        warped(image, np.tile([1.0, 2.0], (12, 1)))[:-1, :-2], image[1:, 2:]
    )


def test_sliding_interpolates_but_leaves_unknown_pixels_as_they_are():
    eta, sd = IMAGE.copy(), np.ones_like(IMAGE)
    eta[0, 8], eta[1, 8] = np.nan, 0
    found = slid(eta, sd, np.full(12, 1.3))[0]
    assert found[2:, :17] == pytest.approx(parabola(Y, X + 1.3)[2:, :17], rel=1e-5)
    np.testing.assert_array_equal(found[:2, 7], [np.nan, 0])
    assert found[:2, [6, 8]] == pytest.approx(parabola(Y, X + 1.3)[:2, [6, 8]], rel=0.02)
