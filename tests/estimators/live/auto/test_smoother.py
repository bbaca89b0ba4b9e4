import itertools

import numpy as np
import pytest

from estimators.beam.markov import Passes, make_chain, smooth_states
from estimators.live.auto.smoother import Smoothed, smooth_rows
from estimators.live.auto.tracker import NOTE


def test_a_row_equals_the_gaussian_posterior_solved_at_once():
    rng, size, a = np.random.default_rng(0), 40, 0.98
    notes = np.zeros(size, NOTE)
    notes["exposure"] = rng.random(size) * (rng.random(size) < 0.8)
    notes["count"] = rng.poisson(22 * notes["exposure"])
    notes["decay"], notes["offset"], notes["noise"] = a, (1 - a) * 20, (1 - a * a) * 16
    lam, variance = 20.0, 16.0
    for note in notes:
        note["predicted"], note["predicted_variance"] = lam, variance
        precision = 1 / variance + note["exposure"] / 20
        lam += (note["count"] - note["exposure"] * lam) / 20 / precision
        note["filtered"], note["filtered_variance"] = lam, 1 / precision
        lam, variance = a * lam + note["offset"], a * a / precision + note["noise"]
    trace, spare = (Smoothed(np.empty(size), np.empty(size)) for _ in range(2))
    smooth_rows(notes, np.array([0, size]), trace, spare)

    prior = 16 * a ** abs(np.subtract.outer(np.arange(size), np.arange(size)))
    posterior = np.linalg.inv(np.linalg.inv(prior) + np.diag(notes["exposure"] / 20))
    assert trace.lam == pytest.approx(20 + posterior @ (notes["count"] / 20 - notes["exposure"]))
    assert trace.variance == pytest.approx(np.diag(posterior))


def test_state_probabilities_equal_a_sum_over_all_paths():
    transition = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0.01, 0.29, 0.7]])
    log_likelihood = np.random.default_rng(1).normal(size=(5, 3))
    steps, first = [1, 1, 4, 1, 2], np.array([0.2, 0.5, 0.3])
    expected = np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=6):
        chance = first[path[0]]
        for k, step in enumerate(steps):
            chance *= np.linalg.matrix_power(transition, step)[path[k], path[k + 1]]
            chance *= np.exp(log_likelihood[k, path[k + 1]])
        expected[range(5), path[1:]] += chance
    chain = make_chain(np.arange(1.0, 4), transition)
    passes = Passes.over(log_likelihood)
    smooth_states(chain, first, np.array(steps, float), passes)
    assert passes.posterior == pytest.approx(expected / expected[0].sum())
