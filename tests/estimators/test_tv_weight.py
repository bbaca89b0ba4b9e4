import numpy as np
import pytest

from estimators.total_variation import Denoiser
from estimators.tv_weight import choose_weight, sample_tiles
from tests.estimators.frame_references import rms


@pytest.mark.parametrize("period", [5, 12, 60])
def test_comes_close_to_the_weight_that_the_truth_would_choose(period):
    wave = np.sin(2 * np.pi * np.arange(96) / period)
    truth = 5 + 2 * wave * wave[:, None]
    variance = truth / 20
    noisy = np.random.default_rng(1).normal(truth, variance**0.5)

    def error(weight):
        denoiser = Denoiser(noisy)
        denoiser.improve(noisy, variance, weight, 100)
        return rms(denoiser.image - truth)

    chosen = choose_weight(noisy, variance, np.ones(truth.shape, bool))
    assert error(chosen) < 1.03 * min(map(error, np.geomspace(0.05, 8, 25)))


def test_tiles_span_a_large_frame_and_leave_a_small_one_whole():
    image = np.arange(1000 * 40).reshape(1000, 40)
    rows = sample_tiles(image)[:, 0] // 40
    assert sample_tiles(image).shape == (256, 40)
    assert rows.mean() == pytest.approx(500, abs=2)
    assert np.ptp(rows) > 850
