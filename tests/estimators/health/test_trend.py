import numpy as np
import pytest

from estimators.health.thresholds import SEGMENT_VISITS
from estimators.health.trend import HISTORY, find_ramp, slope


@pytest.mark.parametrize("segments", [8, 48, 192])
@pytest.mark.parametrize("change", [-0.5, 0.5])
def test_a_ramp_is_found_at_any_pace(segments, change):
    history = np.concatenate([np.zeros(HISTORY - segments), np.linspace(0, change, segments)])
    ramp = find_ramp(history, 0.3)
    assert ramp.change == pytest.approx(change, rel=0.15)
    assert ramp.visits == pytest.approx(segments * SEGMENT_VISITS, rel=0.2)


@pytest.mark.parametrize("size", [-2, -0.5, 0.5, 2])
def test_a_step_is_no_ramp_at_any_age(size):
    for age in range(1, HISTORY):
        assert find_ramp(size * (np.arange(HISTORY) >= HISTORY - age), 0.3) is None, age


def test_the_slope_is_that_of_least_squares():
    values = np.random.default_rng(0).normal(0.01 * np.arange(30), 0.05)
    (value, _), covariance = np.polyfit(np.arange(30) * SEGMENT_VISITS, values, 1, cov=True)
    assert slope(values) == pytest.approx((value, np.sqrt(covariance[0, 0])))
    assert slope(values[:2]) is None
