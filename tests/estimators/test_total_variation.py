import numpy as np
import pytest

from estimators.total_variation import Denoiser, gradient_length
from tests.estimators.frame_references import descend, total_variation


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
    denoiser = Denoiser(target)
    denoiser.improve(target, variance, weight, 2000)
    np.testing.assert_allclose(denoiser.image.ravel(), expected, atol=5e-3)


def test_gradient_lengths_add_up_to_the_total_variation():
    image = np.random.default_rng(1).random((5, 8))
    assert gradient_length(image).sum() == pytest.approx(total_variation(image)[0])
