import numpy as np
import pytest

from estimators.pulses.response import Response
from estimators.pulses.rounding import quiet_samples, rounding_error
from tests.support.waveforms import RATE_HZ, true_detector


@pytest.mark.parametrize(("level", "noise"), [(0.0, 0.25), (0.3, 0.2), (-0.2, 0.36), (0.1, 2.0)])
@pytest.mark.parametrize("averaged", [1, 2])
def test_quiet_samples_are_distributed_as_rounded_noise_is(level, noise, averaged):
    rng = np.random.default_rng(0)
    real = np.round(rng.normal(level, noise, 400_000))
    figures = {"baseline": real.mean(), "noise": real.std(), "electron_height": 4, "resolution": 1}
    response = Response(true_detector(**figures), RATE_HZ, least_width=15 / averaged)
    real = real.reshape(-1, averaged).mean(axis=1)
    made = 4 * quiet_samples(rng, response, len(real))
    for power in (1, 2, 3, 4):
        powers = (real - real.mean()) ** power
        chance = 4 * np.sqrt(2 * powers.var() / len(real))
        assert np.mean(made**power) == pytest.approx(powers.mean(), rel=0.1, abs=chance)


def test_only_coarse_steps_without_noise_count_as_an_error():
    def error(height, noise):
        return rounding_error(true_detector(electron_height=height, noise=noise, resolution=1))

    assert error(1, 0.1) > error(2, 0.1) > error(20, 0.1) == error(2, 0.5) == 0
