import itertools

import numpy as np
import pytest

from estimators import estimate
from instrument_sim import simulate
from tests.estimators.references import best_eta, log_likelihood


@pytest.mark.parametrize("seed", range(3))
def test_matches_a_sum_over_every_path_of_a_lopsided_chain(seed):
    states = np.array([12.0, 20.0, 30.0])
    switch = np.array([[0.6, 0.38, 0.02], [0.05, 0.6, 0.35], [0.4, 0.1, 0.5]])
    stationary = np.linalg.matrix_power(switch, 200)[0]
    counts = simulate("him", size=(2, 4), variation=0.3, correlation=0.0, seed=seed).counts
    pixels = counts.reshape(8, -1)
    yields = [best_eta(pixel, stationary @ states) for pixel in pixels]
    evidence = np.array(
        [[log_likelihood(y, eta, s) for s in states] for y, eta in zip(pixels, yields, strict=True)]
    )
    paths = np.array(list(itertools.product(range(3), repeat=8)))
    chance = stationary[paths[:, 0]] * switch[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chance *= np.exp((evidence - evidence[:, :1])[range(8), paths].sum(axis=1))
    lam = states[[np.bincount(visit, chance).argmax() for visit in paths.T]]
    result = estimate(counts, "hmm-smooth", states=states, switch=switch)
    np.testing.assert_array_equal(result.lam.ravel(), lam)
    np.testing.assert_allclose(result.eta.ravel(), list(map(best_eta, pixels, lam)), rtol=1e-4)


def test_looking_ahead_halves_the_wrong_states():
    counts, _, lam = simulate("neon", size=160, seed=1)
    smoothed, filtered = (
        np.mean(abs(estimate(counts, method, dose=24).lam - lam) > 1)
        for method in ("hmm-smooth", "hmm")
    )
    assert smoothed < min(0.004, filtered / 2)
