import numpy as np
import pytest

from estimators import Options
from estimators.beam.markov import advance, chain_from
from tests.estimators.references import best_eta, log_likelihood
from tests.estimators.scans import run, simulate, start
from tests.support.scoring import rms

# No two rows or columns agree, so that a transposed matrix would show.
CYCLE = np.array([[0.80, 0.19, 0.01], [0.02, 0.70, 0.28], [0.10, 0.00, 0.90]])


@pytest.mark.parametrize(
    ("states", "transition"),
    [((14, 34), np.array([[0.97, 0.03], [0.2, 0.8]])), ((10, 22, 36), CYCLE)],
)
def test_it_is_the_forward_algorithm(states, transition):
    scan = simulate("neon", (2, 16), states=states, switch=0.2, seed=2)
    images = run(start("hmm", scan, states=states, switch=transition), scan)
    belief = np.linalg.matrix_power(transition, 1000)[0]
    mean, expected = belief @ states, []
    for samples in scan.counts[0]:
        eta = best_eta(samples, mean)
        fit = np.array([log_likelihood(samples, eta, lam) for lam in states])
        belief = belief @ transition * np.exp(fit - fit.max())
        belief /= belief.sum()
        lam = states[belief.argmax()]
        expected.append((best_eta(samples, lam), lam))
    eta, lam = np.transpose(expected)
    assert len(set(lam)) == len(states)
    assert images["lam"].ravel().tolist() == lam.tolist()
    assert images["eta"].ravel() == pytest.approx(eta, rel=2e-5)


@pytest.mark.parametrize("step", [1, 2, 13, 10**12])
def test_a_gap_is_a_power_of_the_transition_matrix(step):
    belief = np.array([1.0, 0, 0])
    advance(
        chain_from(Options(states=(1, 2, 3), switch=CYCLE), "hmm"), belief, float(step), np.empty(3)
    )
    assert belief == pytest.approx(np.linalg.matrix_power(CYCLE, min(step, 1000))[0])


def test_the_default_chain_is_the_neon_one_scaled_to_the_dose():
    model = chain_from(Options(dose=48), "hmm").describe(learned=False)
    assert model.levels == pytest.approx((40, 60))
    assert model.leave_rates == pytest.approx((0.002, 0.003))
    assert (model.mean, model.correlation_time) == pytest.approx((48, 200))


def test_accuracy_on_neon():
    scan = simulate("neon", (256, 512))
    images = run("hmm", scan)
    assert np.mean(abs(images["lam"] - scan.lam_images) > 5) <= 0.01
    assert rms(images["eta"] - scan.eta) <= 1.005 * scan.oracle_rmse()
