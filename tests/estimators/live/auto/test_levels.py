import itertools

import numpy as np
import pytest

from estimators.live.auto import levels
from estimators.live.auto.tracker import FILTER_RECORD


@pytest.mark.parametrize("seed", range(4))
def test_the_segmentation_is_the_best_of_all_paths(seed):
    rng, doses, penalty = np.random.default_rng(seed), np.array([5.0, 12.0, 25.0]), 1.5
    bins = np.zeros(7, levels._BIN_RECORD)
    bins["exposure"], bins["time"] = rng.random((2, 7))
    bins["count"] = rng.poisson(bins["exposure"] * rng.choice(doses, 7))

    def score(path):
        lam = doses[list(path)]
        fit = bins["count"] @ np.log(lam) - bins["exposure"] @ lam
        return fit - penalty * np.count_nonzero(np.diff(path))

    best = np.array(max(itertools.product(range(3), repeat=7), key=score))
    found = levels._Segmentation(*np.zeros((3, 3)), np.zeros((3, 3)))
    scores = np.empty((8, levels.MOST_LEVELS + 1))
    jumps = levels._segment(bins, doses.copy(), np.log(doses), penalty, scores, found)
    for ours, name in zip(found[:3], ("count", "exposure", "time"), strict=True):
        assert ours == pytest.approx(np.bincount(best, bins[name], 3))
    expected = np.zeros((3, 3))
    np.add.at(expected, (best[:-1], best[1:]), best[:-1] != best[1:])
    assert (jumps, found.jumps.tolist()) == (expected.sum(), expected.tolist())


def test_the_bins_hold_the_trackers_log_likelihood():
    rng, records, finder = (
        np.random.default_rng(0),
        np.zeros(400, FILTER_RECORD),
        levels.LevelFinder(),
    )
    lam = records["predicted"] = 20 * np.exp(rng.choice([-0.3, -0.01, 0.01, 0.3], 400).cumsum())
    exposure = records["exposure"] = rng.random(400) * (rng.random(400) < 0.7)
    count = records["count"] = rng.poisson(20 * exposure)
    finder.watch(records, np.ones(400))
    bins = finder._bins[:100]
    ours = bins["fit"].sum() + bins["count"] @ np.log(bins["lam"])
    assert ours == pytest.approx(count @ np.log(lam) - exposure @ lam, abs=0.01)
