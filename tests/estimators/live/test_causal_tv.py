import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.counts.fit_joint import Neighbours, prox_tv
from tests.estimators.references import log_likelihood, minimise
from tests.estimators.scans import run, simulate, start
from tests.support.scoring import rms

YIELDS, WEIGHTS = st.floats(0, 10), st.floats(0, 4)


@given(
    x=YIELDS, scale=st.floats(0.1, 2), tv=st.builds(Neighbours, YIELDS, WEIGHTS, YIELDS, WEIGHTS)
)
def test_proximal_operator_against_a_grid(x, scale, tv):
    eta = np.linspace(0, 10, 20_001)
    cost = (eta - x) ** 2 / (2 * scale)
    cost += tv.beta_h * abs(eta - tv.eta_h) + tv.beta_v * abs(eta - tv.eta_v)
    assert prox_tv(x, scale, tv) == pytest.approx(eta[cost.argmin()], abs=1e-3)


@pytest.mark.parametrize(
    ("beam", "beta", "horizontal", "vertical", "serpentine"),
    [("him", 0.6, 1.5, 0.4, False), ("him", 0.6, 0.3, 1.0, True), ("sem", 0.006, 8, 5, False)],
)
def test_each_visit_minimises_the_cost(beam, beta, horizontal, vertical, serpentine):
    scan = simulate(beam, (3, 4), seed=5, serpentine=serpentine)
    weights = {"beta": beta, "tv_horizontal": horizontal, "tv_vertical": vertical}
    images = run(start("causal-tv", scan, **weights), scan)
    etas, lams = (images[name].ravel().astype(float) for name in ("eta", "lam"))
    before = None
    for k, (samples, pixel) in enumerate(zip(scan.counts[0], scan.pixel[0], strict=True)):
        predicted = scan.dose if before is None else 0.999 * lams[before] + 0.001 * scan.dose
        pulls = [(horizontal, etas[before])] if k % 4 else []
        pulls += [(vertical, etas[pixel - 4])] if pixel >= 4 else []

        def cost(eta, lam, samples=samples, predicted=predicted, pulls=pulls):
            penalty = beta * (lam - predicted) ** 2 + sum(w * abs(eta - at) for w, at in pulls)
            return penalty - log_likelihood(samples, eta, lam)

        best = minimise(cost, [scan.eta.mean(), scan.dose])
        assert cost(etas[pixel], lams[pixel]) <= cost(*best) + 1e-5
        assert [etas[pixel], lams[pixel]] == pytest.approx(best, rel=2e-3)
        before = pixel


def test_without_weights_it_is_ar_map():
    scan = simulate("him", (8, 32))
    plain, ours = run("ar-map", scan), run(start("causal-tv", scan, tv=0), scan)
    for name in ("eta", "lam"):
        assert ours[name] == pytest.approx(plain[name], rel=1e-4)


@pytest.mark.parametrize(("beam", "most"), [("him", 0.75), ("sem", 0.95)])
@pytest.mark.parametrize("repeats", [1, 2])
def test_derived_weights_beat_the_oracle(beam, most, repeats):
    scan = simulate(beam, (64, 128), line_repeats=repeats)
    assert rms(run("causal-tv", scan)["eta"] - scan.eta) <= most * scan.oracle_rmse()
