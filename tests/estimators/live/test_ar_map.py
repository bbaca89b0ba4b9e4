import numpy as np
import pytest

from estimators.bounds import filter_bound
from tests.estimators.references import log_likelihood, minimise
from tests.estimators.scans import run, simulate, start
from tests.support.scoring import rms


@pytest.mark.parametrize(("beam", "beta"), [("him", 0.6), ("him", 0.02), ("sem", 0.006)])
def test_each_visit_minimises_the_cost(beam, beta):
    scan = simulate(beam, (2, 5), seed=4)
    images = run(start("ar-map", scan, beta=beta, correlation=0.9), scan)
    found = np.stack([images["eta"].ravel(), images["lam"].ravel()], axis=1)
    previous = [scan.dose, *found[:-1, 1]]
    for samples, ours, before in zip(scan.counts[0], found, previous, strict=True):
        predicted = 0.9 * float(before) + 0.1 * scan.dose

        def cost(eta, lam, samples=samples, predicted=predicted):
            return beta * (lam - predicted) ** 2 - log_likelihood(samples, eta, lam)

        assert ours == pytest.approx(minimise(cost, [scan.eta.mean(), scan.dose]), rel=1e-4)


@pytest.mark.parametrize(
    ("beam", "eta_error", "lam_error"), [("him", 1.005, 1.06), ("sem", 1.07, 1.2)]
)
def test_derived_weights_come_close_to_the_bounds(beam, eta_error, lam_error):
    scan = simulate(beam, (128, 512))
    images = run("ar-map", scan)
    assert rms(images["eta"] - scan.eta) <= eta_error * scan.oracle_rmse()
    bound = filter_bound(scan.eta.ravel(), scan.lam[0], dose=scan.dose)
    assert rms(images["lam"] - scan.lam_images) <= lam_error * bound


def test_a_beam_declared_steady_stays_at_the_dose():
    scan = simulate("him", (4, 32))
    assert run(start("ar-map", scan, variation=0), scan)["lam"] == pytest.approx(20, rel=1e-5)
