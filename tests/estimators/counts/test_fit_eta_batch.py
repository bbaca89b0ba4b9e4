import numpy as np
import pytest

from estimators import histogram
from estimators.counts.fit_eta_batch import eta_given_lam
from tests.estimators.references import best_eta
from tests.estimators.scans import simulate


@pytest.mark.parametrize(
    ("beam", "changes"),
    [
        ("him", {}),
        ("sem", {}),
        ("him", {"dose": 1.3, "n": 16}),
        ("him", {"dose": 60, "n": 8}),
        ("him", {"eta_range": (20, 40), "dtype": "u2"}),
    ],
)
def test_it_finds_the_most_likely_yield(beam, changes):
    scan = simulate(beam, (2, 8), **changes)
    counts, lam = scan.counts[0], scan.lam[0]
    expected = [best_eta(*visit) for visit in zip(counts, lam, strict=True)]
    assert eta_given_lam(histogram(counts), lam)[0] == pytest.approx(expected, rel=2e-5)


def test_of_two_peaks_it_takes_the_higher():
    counts = np.zeros((12, 200), "u1")
    counts[:, 0] = np.arange(2, 14)
    expected = [best_eta(visit, 20) for visit in counts]
    assert min(expected) < 1 < 5 < max(expected)
    found = eta_given_lam(histogram(counts), np.full(12, 20.0))[0]
    assert found == pytest.approx(expected, rel=1e-4)


def test_an_unknown_dose_gives_no_yield():
    eta, sd = eta_given_lam(histogram(np.ones((2, 9), "u1")), np.array([np.nan, 9]))
    assert np.isnan([eta, sd]).tolist() == [[True, False], [True, False]]


def test_a_visit_gives_the_same_bits_wherever_it_falls_in_a_batch():
    scan = simulate("him", (1, 200), dose=4, n=32)
    histograms, lam = histogram(scan.counts[0]), scan.lam[0]
    alone = [eta_given_lam(histograms.cut(k, k + 1), lam[k : k + 1]) for k in range(200)]
    assert np.array_equal(np.hstack(alone), eta_given_lam(histograms, lam))
