import numpy as np
import pytest

from estimators import ConvergenceWarning, estimate
from instrument_sim import simulate

ITERATIVE = ["linear-filter", "noncausal", "noncausal-tv"]


@pytest.fixture(scope="module")
def counts():
    return simulate("sem", size=24, seed=1).counts


@pytest.mark.parametrize("method", ITERATIVE)
def test_the_tolerance_decides_when_to_stop(counts, method):
    loose, tight = (estimate(counts, method, dose=200, tolerance=t).info for t in (0.1, 0.001))
    assert loose["converged"] is tight["converged"] is True
    assert loose["iterations"] < tight["iterations"] < 200


@pytest.mark.parametrize("method", ITERATIVE)
def test_giving_up_warns_and_keeps_the_last_iterate(counts, method):
    with pytest.warns(ConvergenceWarning, match=f"{method} did not converge.*max_iterations"):
        result = estimate(counts, method, dose=200, max_iterations=1)
    assert (result.info["converged"], result.info["iterations"]) == (False, 1)
    assert np.isfinite([result.eta, result.lam]).all()


@pytest.mark.parametrize("method", ITERATIVE[1:])
@pytest.mark.filterwarnings("ignore::estimators.VerdictWarning")
def test_counts_never_above_one_have_no_finite_dose(counts, method):
    with pytest.warns(ConvergenceWarning, match="grew without limit"):
        result = estimate(counts > 0, method, dose=200)
    assert not result.info["converged"]
    assert np.isfinite([result.eta, result.lam]).all()


@pytest.mark.parametrize("method", ITERATIVE[1:])
@pytest.mark.filterwarnings("ignore::estimators.VerdictWarning")
def test_one_frame_without_signal_or_dose_spoils_the_verdict(counts, method):
    with pytest.warns(ConvergenceWarning, match="Give the nominal dose"):
        info = estimate([counts, 0 * counts], method).info
    assert [frame["converged"] for frame in info["frames"]] == [True, False]
    assert not info["converged"]
