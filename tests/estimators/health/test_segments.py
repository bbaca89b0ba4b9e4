import pytest

from estimators import histogram
from estimators.counts.excess import ExcessLearner
from estimators.health.segments import CountSegmenter
from instrument_sim import simulate


@pytest.mark.parametrize("ahead", [0, 20_000])
def test_an_estimators_learner_gives_the_segments_that_an_own_one_does(ahead):
    counts = simulate("him", size=192, n=64, dose=8, excess=0.5, seed=2).counts.reshape(-1, 64)
    histograms, learner = histogram(counts), ExcessLearner()
    own, sharing = CountSegmenter(64), CountSegmenter(64, learner)
    for first in range(0, len(counts), 1024):
        learner.add(histograms.cut(learner.seen, min(first + 1024 + ahead, len(counts))))
        part = histograms.cut(first, first + 1024)
        for one, other in zip(own.push(part), sharing.push(part), strict=True):
            assert (one.emission, one.mean) == (other.emission, other.mean)
    assert own.emission == sharing.emission
    assert sharing.emission.applied == pytest.approx(0.5, abs=0.1)
