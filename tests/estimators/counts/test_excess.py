"""The likelihood of wide emission, and learning its excess, against slow references."""

import math
from itertools import permutations

import numpy as np
import pytest
from scipy import optimize, special, stats

from estimators import histogram
from estimators.counts.excess import ExcessLearner
from estimators.counts.excess_terms import excess_terms
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.emission import Excess, revised, sensitivity
from instrument_sim import Fault, simulate


def log_likelihood(counts, eta, lam, excess):
    """A sum over the particles in each sample, whose electrons are negative binomial."""
    values, times = np.unique(counts, return_counts=True)
    particles = np.arange(1, 400)[:, None]
    terms = stats.poisson.logpmf(particles, lam / len(counts))
    terms = terms + stats.nbinom.logpmf(values, particles / excess, 1 / (1 + excess * eta))
    none = np.where(values == 0, -lam / len(counts), -np.inf)
    return special.logsumexp(np.vstack([terms, none]), axis=0) @ times


@pytest.mark.parametrize("excess", [0.02, 0.25, 3.0])
@pytest.mark.parametrize(("eta", "lam", "n"), [(0.4, 60, 200), (5, 20, 100), (30, 240, 12)])
def test_the_yield_is_the_most_likely_one(eta, lam, n, excess):
    rng = np.random.default_rng(0)
    particles = rng.poisson(lam / n, (3, n))
    counts = rng.poisson(eta * rng.gamma(particles / excess, excess)).astype("u2")
    histograms = histogram(counts)
    found = eta_given_lam(histograms, np.full(3, lam), excess=excess)[0]
    for visit, ours in zip(
        counts[histograms.samples == n], found[histograms.samples == n], strict=True
    ):
        best = optimize.minimize_scalar(
            lambda x, visit=visit: -log_likelihood(visit, x, lam, excess),
            bounds=(eta / 5, 3 * eta),
            options={"xatol": 1e-5},
        )
        assert ours == pytest.approx(best.x, rel=1e-3)
    assert (histograms.samples == n).any()


def test_the_terms_are_means_over_four_different_samples():
    counts = np.array([[0, 3, 1, 0, 7, 2, 2]], "u1")
    parts = [histogram(np.ones((2, 7), "u1")), histogram(counts)]
    _, found, electrons, sums = excess_terms(parts, np.array([2]))
    assert electrons.tolist() == [15]
    assert sums == pytest.approx(np.append(found, np.outer(found, found)))
    for t, ours in zip((0.75, 0.3), found[0], strict=True):

        def mean(orders, t=t):
            return np.mean([
                math.prod(math.perm(y, k) * t ** (y - k) for y, k in zip(four, orders, strict=True))
                for four in permutations(counts[0].tolist(), 4)
            ])  # fmt: skip

        square = mean((0, 0, 2, 2)) - 2 * mean((0, 1, 1, 2)) + mean((1, 1, 1, 1))
        product = mean((0, 0, 1, 3)) - 3 * mean((0, 1, 1, 2)) + 2 * mean((1, 1, 1, 1))
        third = mean((0, 0, 0, 3)) - 3 * mean((0, 0, 1, 2)) + 2 * mean((0, 1, 1, 1))
        assert ours == pytest.approx([product - square, square, third])


def learned(beam, size=64, **options):
    counts, learner = simulate(beam, size=size, **options).counts, ExcessLearner()
    learner.add(histogram(counts.reshape(size * size, -1)))
    return learner


@pytest.mark.parametrize("excess", [0, 0.5])
def test_the_error_bar_of_the_excess_is_true(excess):
    found = [learned("sem", 32, excess=excess, dose=60, n=200, seed=k) for k in range(40)]
    errors = [(each.excess.log - math.log1p(excess)) / each.excess.sd for each in found]
    assert abs(np.mean(errors)) < 0.5
    assert 0.7 < np.std(errors) < 1.35
    assert all(bool(each.applied) == bool(excess) for each in found)


@pytest.mark.parametrize("beam", ["him", "sem"])
@pytest.mark.parametrize("fault", [Fault("dark-counts"), Fault("saturation", size=2)])
def test_a_fault_is_no_excess(beam, fault):
    learner = learned(beam, faults=[fault])
    assert (learner.applied, learner.excess) == (0, None)


def test_a_correction_needs_clear_evidence_and_then_holds():
    def found(log, evidence):
        return Excess(log, log / evidence, 0.0, evidence)

    assert revised(0.0, found(0.2, 4)) == revised(0.0, found(0.01, 50)) == 0
    applied = revised(0.0, found(0.2, 5))
    assert applied == pytest.approx(math.expm1(0.2))
    assert revised(applied, found(0.19, 3)) == applied
    assert revised(applied, found(0.3, 30)) == pytest.approx(math.expm1(0.3))
    assert revised(applied, found(0.05, 1)) == 0


def test_the_beam_depends_on_the_excess_at_a_low_yield_only():
    assert sensitivity(0.01, 1.0) == pytest.approx(1, abs=0.02)
    assert sensitivity(10, 0.0) < 0.01


def test_a_reader_that_follows_behind_gets_the_figures_of_its_own_time():
    counts = simulate("him", size=96, excess=0.5, seed=1).counts.reshape(96 * 96, -1)
    early, late = ExcessLearner(), ExcessLearner()
    early.add(histogram(counts[:1100]))
    late.add(histogram(counts))
    assert late.after(1100) == early.after(1100) != late.after(len(counts))
    assert (late.after(1100).excess, late.after(1100).applied) == (early.excess, early.applied)
    with pytest.raises(ValueError, match="not among the latest"):
        early.after(1101)
