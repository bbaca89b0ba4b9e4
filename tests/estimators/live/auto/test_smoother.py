import itertools

import numpy as np
import pytest

from estimators.beam.markov import Passes, make_chain, smooth_states
from estimators.live.auto.smoother import Smoothed, smooth_rows
from estimators.live.auto.tracker import FILTER_RECORD


def test_a_row_equals_the_gaussian_posterior_solved_at_once():
    rng, size, a = np.random.default_rng(0), 40, 0.98
    records = np.zeros(size, FILTER_RECORD)
    records["exposure"] = rng.random(size) * (rng.random(size) < 0.8)
    records["count"] = rng.poisson(22 * records["exposure"])
    records["decay"], records["offset"], records["noise"] = a, (1 - a) * 20, (1 - a * a) * 16
    lam, variance = 20.0, 16.0
    for record in records:
        record["predicted"], record["predicted_variance"] = lam, variance
        precision = 1 / variance + record["exposure"] / 20
        lam += (record["count"] - record["exposure"] * lam) / 20 / precision
        record["filtered"], record["filtered_variance"] = lam, 1 / precision
        lam, variance = a * lam + record["offset"], a * a / precision + record["noise"]
    trace, spare = (Smoothed(np.empty(size), np.empty(size)) for _ in range(2))
    smooth_rows(records, np.array([0, size]), trace, spare)

    prior = 16 * a ** abs(np.subtract.outer(np.arange(size), np.arange(size)))
    posterior = np.linalg.inv(np.linalg.inv(prior) + np.diag(records["exposure"] / 20))
    assert trace.lam == pytest.approx(
        20 + posterior @ (records["count"] / 20 - records["exposure"])
    )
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
