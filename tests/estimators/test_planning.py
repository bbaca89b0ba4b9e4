import numpy as np
import pytest

from estimators import Options, bounds, estimate
from estimators.planning import Goal, single_pixel, tracked
from instrument_sim import simulate
from tests.support.scoring import rms


def on_eta(dose, n):
    return single_pixel(3, dose, n).eta


@pytest.mark.parametrize(
    ("causal", "bound"), [(True, bounds.filter_bound), (False, bounds.smoother_bound)]
)
def test_steady_states_are_the_bounds_of_a_long_scan(causal, bound):
    expected = bound(np.full(200_000, 0.5), 200, dose=200) / 200
    assert tracked(0.5, 200, None, Options(), causal=causal).lam == pytest.approx(expected, 2e-3)


def test_an_estimator_comes_close_to_the_plan():
    counts, eta, lam = simulate("him", eta=np.full((200, 200), 3.0), seed=1)
    result = estimate(counts, "noncausal", dose=20)
    found = rms(result.eta - eta) / 3, rms(result.lam - lam) / 20
    excess = np.divide(found, tracked(3, 20, 200, Options(), causal=False))
    assert ((excess > 0.95) & (excess < 1.15)).all()


def test_each_need_is_the_least_that_reaches_the_goal():
    goal = Goal(on_eta, 0.1)
    for need in (goal.by_dose(), goal.by_current(200)):
        assert need.reached
        assert on_eta(need.dose, need.n) <= 0.1 < on_eta(need.dose * 0.9999, need.n)
    dose, n, *_ = goal.by_dwell(0.1)
    assert on_eta(dose, n) <= 0.1 < on_eta(0.1 * (n - 1), n - 1)
    dose, n, *_ = goal.by_sampling(50)
    assert on_eta(dose, n) <= 0.1 < on_eta(50, n - 1)


def test_a_goal_out_of_reach_gives_the_best_there_is():
    goal = Goal(on_eta, 0.01)
    crowded = goal.by_current(100)
    assert not crowded.reached
    best = min(on_eta(dose, 100) for dose in np.geomspace(1, 1e4, 50))
    assert crowded.precision == pytest.approx(best, rel=0.01)
    assert goal.by_sampling(20) == (20, None, on_eta(20, None), False)
