import numpy as np
import pytest

from estimators import bounds, estimate
from instrument_sim import simulate
from tests.estimators.frame.references import map_estimate
from tests.support.scoring import rms


@pytest.mark.parametrize(
    ("beam", "dose", "beta"), [("him", 20, 0.5), ("him", 20, 3.0), ("sem", 200, 0.5)]
)
def test_agrees_with_a_general_optimiser(beam, dose, beta):
    model = {"variation": 0.2, "correlation": 0.9}
    counts = simulate(beam, size=(4, 6), seed=1, **model).counts
    eta, lam, mean = map_estimate(counts, dose, beta=beta, **model)
    result = estimate(counts, "noncausal", dose=dose, beta=beta, tolerance=1e-4, **model)
    np.testing.assert_allclose(result.eta, eta, rtol=3e-4)
    np.testing.assert_allclose(result.lam, lam, rtol=3e-4)
    assert result.info["mean_dose"] == pytest.approx(mean, rel=3e-4)


@pytest.mark.parametrize(("beam", "dose", "excess"), [("him", 20, 1.005), ("sem", 200, 1.05)])
def test_without_a_dose_it_nears_the_oracle_and_beats_any_filter(beam, dose, excess):
    counts, eta, lam = simulate(beam, size=128, seed=1)
    result, oracle = estimate(counts, "noncausal"), estimate(counts, "dt-nominal", lam=lam)
    assert result.info["converged"]
    assert rms(result.eta - eta) < excess * rms(oracle.eta - eta)
    assert rms(result.lam - lam) < 0.95 * bounds.filter_bound(eta, lam, dose=dose)
    assert result.lam.mean() == pytest.approx(lam.mean(), rel=0.025)


@pytest.mark.parametrize("dose", [5, 80])
@pytest.mark.filterwarnings("ignore::estimators.VerdictWarning")
def test_a_wrong_nominal_dose_does_not_move_the_mean(dose):
    counts, _, lam = simulate("him", size=64, current="steady", seed=1)
    found = estimate(counts, "noncausal", dose=dose).info["mean_dose"]
    assert found == pytest.approx(lam.mean(), rel=0.05)


def test_a_beam_declared_steady_comes_out_flat():
    counts = simulate("him", size=32, current="steady", seed=1).counts
    lam = estimate(counts, "noncausal", variation=0).lam
    assert np.ptp(lam) < 1e-3
    assert lam.mean() == pytest.approx(20, rel=0.03)
