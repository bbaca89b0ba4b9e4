import numpy as np
import pytest

from estimators.pulses.artefacts import BLANK, CLIPPED
from estimators.pulses.sums import SIZE, FilterFigures, Sums, sum_visits

LEVELS = FilterFigures(
    wide_gain=0.4, narrow_gain=0.25, wide_noise=0.1, narrow_noise=0.3, least_peak=0.3
)


def of_one_sample(wide, narrow, t, baseline):
    before, here, after = wide[t - 1 : t + 2].astype(float) - baseline * LEVELS.wide_gain
    first = [
        here,
        np.clip(here - LEVELS.wide_noise, 0, 1),
        np.sqrt(max(here, 0)),
        before < here >= after and here > LEVELS.least_peak,
        abs(here - before),
        abs(2 * here - before - after),
    ]
    before, here, after = narrow[t - 1 : t + 2].astype(float) - baseline * LEVELS.narrow_gain
    earlier, root = np.sqrt(np.maximum(np.array([before, here]) - LEVELS.narrow_noise, 0))
    second = [here**2, min(root**2, 1), root, abs(root - earlier), abs(2 * here - before - after)]
    return np.array([1, *first, *second])


@pytest.mark.parametrize("marked", [0.0, 0.05, 0.6, 1.0])
def test_each_visit_sums_its_samples_that_are_not_blanked(marked):
    rng = np.random.default_rng(0)
    wide, narrow = rng.exponential(1, (2, 400)).astype(np.float32) - np.float32(0.5)
    marks = ((rng.random(400) < marked) * rng.choice([BLANK, CLIPPED], 400)).astype(np.uint8)
    marks[[0, -1]] = BLANK
    edges, baseline = np.array([0, 1, 38, 38, 200, 333, 400]), rng.normal(0, 0.3, 6)
    found = Sums.zeros(6)
    sum_visits(wide, narrow, marks, edges, baseline, LEVELS, found)
    for k, level in enumerate(baseline):
        own = range(edges[k], edges[k + 1])
        kept = [of_one_sample(wide, narrow, t, level) for t in own if marks[t] != BLANK]
        np.testing.assert_allclose(found.statistics[k], sum(kept, np.zeros(SIZE)), 1e-4, 1e-4)
        assert found.clipped[k] * len(own) == pytest.approx(np.sum(marks[own] == CLIPPED))


def test_sums_are_cut_joined_and_pooled_whole():
    rng = np.random.default_rng(0)
    sums = Sums(*(rng.random(column.shape).astype(column.dtype) for column in Sums.zeros(6)))
    joined = Sums.join([sums.cut(0, 2), sums.cut(2, 6)])
    pooled = sums.pool(np.array([2, 0, 2, 0, 0, 2]), 3)
    for own, again, added in zip(sums, joined, pooled, strict=True):
        np.testing.assert_array_equal(again, own)
        expected = [own[[1, 3, 4]].sum(axis=0), 0 * own[0], own[[0, 2, 5]].sum(axis=0)]
        np.testing.assert_allclose(added, expected, 1e-6)
