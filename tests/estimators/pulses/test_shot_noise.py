"""The exact means of a visit's sums, against a signal that is put together pulse by pulse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators.pulses.response import Response
from estimators.pulses.shot_noise import EXACT, HeightDistribution, ShotNoise
from estimators.pulses.sums import SAMPLES, SIZE, FilterFigures, add_statistics
from tests.support.waveforms import RATE_HZ, true_detector

LENGTH, PIECES = 2**20, 64


def simulated_means(response, rate, eta, heights, baseline, dark):
    """Return the mean of each sum and its standard error."""
    rng, b, variance = np.random.default_rng(0), heights.excess, heights.spread**2
    particles, strays = rng.poisson(rate * LENGTH), rng.poisson(dark * LENGTH)
    yields = rng.gamma(1 / b, b * eta, particles) if b else np.full(particles, eta)
    electrons = np.append(rng.poisson(yields), np.ones(strays))
    tall = heights.gain * rng.gamma(electrons / variance, variance)
    pulses = tall[:, None] * rng.choice(response.bank, len(tall))
    times = rng.integers(0, LENGTH, (len(tall), 1)) + np.arange(pulses.shape[1])
    signal = np.bincount(times.ravel() % LENGTH, pulses.ravel())
    signal += rng.normal(baseline, response.noise, LENGTH)
    both = [used.apply(signal).astype(np.float32) for used in (response.wide, response.narrow)]
    rows, edges = np.zeros((PIECES, SIZE), np.float32), np.linspace(99, LENGTH - 99, PIECES + 1)
    for row, first, stop in zip(rows, edges.astype(int), edges[1:].astype(int), strict=False):
        add_statistics(*both, int(first), int(stop), 0.0, FilterFigures.of(response), row)
    means = rows[:, EXACT] / rows[:, SAMPLES, None]
    return means.mean(axis=0), means.std(axis=0) / PIECES**0.5


@pytest.mark.parametrize(
    ("rate", "eta", "heights", "baseline", "dark"),
    [
        (0.2, 0.5, HeightDistribution(0.6), 0.0, 0.0),
        (0.1, 4.0, HeightDistribution(0.3, excess=1.0, gain=1.2), 0.0, 0.0),
        (0.02, 0.3, HeightDistribution(0.8, excess=0.25), -0.05, 0.01),
    ],
)
def test_the_means_are_those_of_a_simulated_signal(rate, eta, heights, baseline, dark):
    response = Response(true_detector(), RATE_HZ)
    [[exact]] = ShotNoise(response, response.bank).means(
        np.array([rate]), np.array([eta]), heights, baseline=baseline, dark=dark
    )
    mean, error = simulated_means(response, rate, eta, heights, baseline, dark)
    assert_allclose((exact - mean) / error, 0, atol=4)


def test_small_electrons_keep_the_mean_height():
    heights, step = HeightDistribution(0.5, gain=1.1, small=0.2), 1e-4
    below, at, above = heights.electron(np.array([-step, 0, step]))
    assert (above - below).imag / (2 * step) == pytest.approx(1.1)
    assert (2 * at - above - below).real / step**2 == pytest.approx(heights.square, rel=1e-4)
