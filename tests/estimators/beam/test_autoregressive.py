import numpy as np
import pytest

from estimators.beam.autoregressive import ArBeam, smooth_beam
from tests.estimators.frame.references import covariance


@pytest.mark.parametrize("size", [1, 2, 60])
@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.9999])
@pytest.mark.parametrize("fit_mean", [False, True])
def test_matches_a_dense_solve(size, correlation, fit_mean):
    rng = np.random.default_rng(size)
    information = rng.uniform(0.01, 0.1, size) * (np.arange(size) % 7 < 4)
    linear = information * rng.normal(25, 4, size)
    precision = np.linalg.inv(covariance(size, 4, correlation))
    lam, mean = smooth_beam(ArBeam(20.0, 16.0, correlation), information, linear, fit_mean=fit_mean)
    system, link = precision + np.diag(information), precision.sum(axis=1)
    if fit_mean:
        system = np.block([[system, -link[:, None]], [-link, link.sum()]])
        expected = np.linalg.solve(system, [*linear, 0])
    else:
        expected = [*np.linalg.solve(system, linear + 20 * link), 20]
    np.testing.assert_allclose([*lam, mean], expected, rtol=1e-7)


def test_without_information_the_beam_is_its_mean():
    lam, mean = smooth_beam(ArBeam(20.0, 16.0, 0.9), np.zeros(5), np.zeros(5), fit_mean=True)
    assert [*lam, mean] == [20] * 6
