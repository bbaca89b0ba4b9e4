import numpy as np
import pytest

from estimators.image.total_variation import (
    TvDenoiser,
    choose_weight,
    gradient_length,
    sample_tiles,
)
from tests.estimators.frame.references import descend, total_variation
from tests.support.scoring import rms


@pytest.mark.parametrize("shape", [(7, 9), (1, 9), (9, 1), (1, 1)])
@pytest.mark.parametrize("weight", [0.0, 0.4, 2.0])
def test_agrees_with_a_general_optimiser(shape, weight):
    rng = np.random.default_rng(1)
    variance = rng.uniform(0.1, 1, shape)
    target = 3 * (np.indices(shape).sum(axis=0) > 5) + rng.normal(size=shape) * variance**0.5

    def cost(x):
        x = x.reshape(shape)
        roughness, slope = total_variation(x, rounding=3e-4)
        misfit = ((x - target) ** 2 / variance).sum() / 2
        return misfit + weight * roughness, ((x - target) / variance + weight * slope).ravel()

    expected = descend(cost, np.ones(target.size), [(0, None)] * target.size)
    denoiser = TvDenoiser(target)
    denoiser.improve(target, variance, weight, 2000)
    np.testing.assert_allclose(denoiser.image.ravel(), expected, atol=5e-3)


def test_gradient_lengths_add_up_to_the_total_variation():
    image = np.random.default_rng(1).random((5, 8))
    assert gradient_length(image).sum() == pytest.approx(total_variation(image)[0])


@pytest.mark.parametrize("period", [5, 12, 60])
def test_comes_close_to_the_weight_that_the_truth_would_choose(period):
    wave = np.sin(2 * np.pi * np.arange(96) / period)
    truth = 5 + 2 * wave * wave[:, None]
    variance = truth / 20
    noisy = np.random.default_rng(1).normal(truth, variance**0.5)

    def error(weight):
        denoiser = TvDenoiser(noisy)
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
