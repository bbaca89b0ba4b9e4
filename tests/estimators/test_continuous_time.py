import numpy as np
import pytest
from scipy import optimize, special

from estimators import bounds, continuous_time
from instrument_sim import draw_events
from tests.support.scoring import rms


def cost(eta, lam, bursts, electrons):
    return -lam * np.expm1(-eta) - bursts * np.log(lam) + eta * bursts - electrons * np.log(eta)


@pytest.mark.parametrize(("bursts", "electrons"), [(19, 100), (40, 45), (1, 2), (3, 240)])
def test_joint_matches_the_closed_form_in_lamberts_function(bursts, electrons):
    size = electrons / bursts
    eta = size + special.lambertw(-size * np.exp(-size)).real
    found = continuous_time.joint(bursts, electrons, lam_max=1e6)
    assert (found.eta, found.lam) == pytest.approx((eta, bursts / -np.expm1(-eta)), rel=1e-9)


@pytest.mark.parametrize(("bursts", "electrons", "lam"), [(19, 100, 20), (40, 45, 200), (5, 5, 9)])
def test_given_lam_minimises_the_cost(bursts, electrons, lam):
    best = optimize.minimize_scalar(cost, bounds=(1e-3, 50), args=(lam, bursts, electrons)).x
    assert continuous_time.eta_given_lam(bursts, electrons, lam=lam) == pytest.approx(best, 1e-4)


def test_stops_at_lam_max():
    bursts, electrons = [0, 1, 30, 100], [0, 1, 30, 101]
    found = continuous_time.joint(bursts, electrons, lam_max=1000)
    assert found.lam.tolist() == [1000] * 4
    assert found.eta[:2] == pytest.approx([0, 1 / 1000], rel=1e-3)
    assert found.eta == pytest.approx(continuous_time.eta_given_lam(bursts, electrons, lam=1000))


def test_reach_their_bounds_on_simulated_events():
    events, bound = draw_events(np.full(5000, 5.0), 200, seed=1), bounds.cramer_rao(5, 200)
    joint = continuous_time.joint(events.bursts, events.total, lam_max=2000)
    given = continuous_time.eta_given_lam(events.bursts, events.total, lam=200)
    errors = rms(joint.eta - 5), rms(joint.lam - 200), rms(given - 5)
    assert errors == pytest.approx(np.sqrt(bound[:3]), rel=0.05)


@pytest.mark.parametrize(("bursts", "electrons"), [(0, 1), (3, 2), (-1, 0), (1, np.inf)])
def test_refuses_impossible_events(bursts, electrons):
    with pytest.raises(ValueError, match="bursts cannot hold"):
        continuous_time.joint(bursts, electrons, lam_max=10)


def test_joint_keeps_its_digits_where_lamberts_function_does_not():
    excess = 1e-6  # of the mean burst over one electron
    series = 2 * excess - 2 / 3 * excess**2
    assert continuous_time.joint(1e6, 1e6 + 1, lam_max=1e30).eta == pytest.approx(series, 1e-9, 0)
