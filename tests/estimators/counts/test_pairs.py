"""The dose from pairs of electrons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estimators
from estimators.counts.pairs import GROUP_VISITS, PairSums, beam_trace, trace_moments


def draw(lam, eta, n, seed=0):
    rng = np.random.default_rng(seed)
    particles = rng.poisson(np.reshape(lam, (-1, 1)) / n, (len(lam), n))
    return rng.poisson(np.reshape(eta, (-1, 1)) * particles).astype("u2")


def summed(counts, dwell_scale=1.0):
    sums = PairSums.zeros(len(counts) // GROUP_VISITS)
    found = estimators.histogram(counts)
    sums.add(found, range(len(counts)), at=0, n=counts.shape[1], dwell_scale=dwell_scale)
    return sums


def moments(counts):
    sums = summed(counts)
    return trace_moments(beam_trace(sums, np.ones(len(sums.hits), bool), counts.shape[1]))


def test_sums_equal_the_pairs_counted_one_by_one():
    n = 6
    counts = draw(np.full(4 * GROUP_VISITS, 5.0), 3.0, n)
    y = counts.astype(float)
    together = (y * (y - 1)).sum(axis=1)
    apart = sum(y[:, i] * y[:, j] for i in range(n) for j in range(n) if i != j)
    expected = PairSums(
        hits=(y > 0).sum(axis=1),
        electrons=y.sum(axis=1),
        pairs=together,
        together=together - apart / (n - 1),
        apart=apart * n / (n - 1) / 2.0,
    )
    for found, visits in zip(summed(counts, dwell_scale=2.0), expected, strict=True):
        assert_allclose(found, visits.reshape(-1, GROUP_VISITS).sum(axis=1))


@pytest.mark.parametrize(
    ("lam", "etas", "n"), [(20, (2, 8), 50), (100, (0.1, 1), 200), (1.3, (2, 8), 16)]
)
def test_the_mean_is_the_dose_and_contrast_is_not_taken_for_variation(lam, etas, n):
    stripes = np.where(np.arange(2**15) // 500 % 2, *etas)
    mean, variance, _ = moments(draw(np.full(2**15, lam), stripes, n))
    assert mean == pytest.approx(lam, rel=0.03)
    assert abs(variance) < 0.06**2


def test_fast_variance_tells_flicker_from_wander_of_the_same_size():
    def square_wave(half_period):
        lam = np.where(np.arange(2**14) // half_period % 2, 14.0, 26.0)
        return moments(draw(lam, 4.0, 100))[1:]

    (slow, slow_fast), (quick, quick_fast) = square_wave(4096), square_wave(128)
    assert (slow, quick) == pytest.approx((0.3**2, 0.3**2), rel=0.15)
    assert slow_fast < 0.1**2 < 0.3**2 < quick_fast


@pytest.mark.parametrize("count", [0, 1])
def test_counts_without_pairs_tell_nothing(count):
    counts = np.zeros((4096, 20), "u1")
    counts[:, 3] = count
    assert moments(counts) == (None, None, None)


@pytest.mark.parametrize(("visits", "at"), [(range(33), 0), (range(32), 1), (range(8), -1)])
def test_a_span_outside_the_arrays_is_refused(visits, at):
    found = estimators.histogram(np.ones((32, 4), "u1"))
    with pytest.raises(ValueError, match="visits"):
        PairSums.zeros(2).add(found, visits, at=at, n=4, dwell_scale=1.0)
