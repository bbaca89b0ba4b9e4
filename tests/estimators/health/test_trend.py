import numpy as np
import pytest

from estimators.health.thresholds import SEGMENT_VISITS
from estimators.health.trend import HISTORY, Course

WANDER = 0.07


def follow(values, seed=None):
    """The course after each of the values, to which a seed adds a sound beam's wander."""
    course = Course(WANDER)
    noise = 0 if seed is None else np.random.default_rng(seed).normal(0, WANDER, len(values))
    for value in values + noise:
        course.add(value)
        yield course


@pytest.mark.parametrize("segments", [16, 48, 400])
@pytest.mark.parametrize("change", [-0.9, 0.9])
def test_a_ramp_is_found_at_any_pace(segments, change):
    values = np.concatenate([np.zeros(40), np.linspace(0, change, segments + 1)[1:]])
    for seed in range(4):
        *_, course = follow(values, seed)
        assert course.drift.change == pytest.approx(change, rel=0.2)
        slope = course.slope(course.drift)
        assert slope.value * SEGMENT_VISITS == pytest.approx(change / segments, rel=0.25)


@pytest.mark.parametrize("levels", [(0, 0.47), (0, -2), (-1.6, 0, 0.47), (0, 0.47, 0.94, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_steps_are_no_drift_at_any_age(levels, seed):
    for course in follow(np.repeat(levels, 14), seed):
        assert course.drift is None or abs(course.drift.change) < 0.35
    assert abs(course.comparable - 14) <= 2
    assert abs(course.slope().value) < 4 * course.slope().sd


def test_a_drift_that_has_come_to_rest_is_remembered_until_the_next_step():
    values = np.concatenate([np.zeros(10), np.linspace(0, -1.6, 29), np.full(20, -1.6)])
    *_, course = follow(values, seed=1)
    assert (course.drift, course.past_drift.change) == (None, pytest.approx(-1.6, rel=0.1))
    for _ in range(3):
        course.add(0.0)
    assert (course.past_drift, course.possible_drift, course.comparable) == (None, None, 3)


def test_a_long_sound_scan_shows_no_drift_and_the_slope_of_least_squares():
    values = np.random.default_rng(0).normal(0, WANDER, 2 * HISTORY)
    for course in follow(values):
        assert course.drift is None or abs(course.drift.change) < 0.35
    visits = np.arange(HISTORY) * SEGMENT_VISITS
    (value, _), covariance = np.polyfit(visits, values[-HISTORY:], 1, cov=True)
    expected = (value, np.sqrt(covariance[0, 0]), HISTORY * SEGMENT_VISITS)
    assert course.slope() == pytest.approx(expected)
