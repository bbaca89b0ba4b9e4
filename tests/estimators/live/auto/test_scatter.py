"""A beam that `auto` cannot follow gets a verdict with a true figure, and no other does."""

import re

import numpy as np
import pytest

from estimators import VerdictWarning, estimate
from instrument_sim import simulate
from streamer import wire
from tests.support.faulty_counts import spoilt
from tests.support.streams import blocks, run_pipeline
from tests.support.waveforms import caveats_allowed, estimated, scanned


def variation_in(text):
    return int(re.search(r"by about (\d+)%", text)[1]) / 100


@pytest.mark.parametrize("beam", ["him", "sem"])
@pytest.mark.parametrize("variation", [0.2, 0.3])
def test_the_variation_is_stated(beam, variation):
    counts = simulate(beam, size=48, variation=variation, correlation=0).counts
    with pytest.warns(VerdictWarning, match="faster than it can be followed"):
        (verdict,) = estimate(counts).verdicts
    assert variation_in(verdict.text) == pytest.approx(variation, rel=0.15)


def test_a_waveform_shows_it_too():
    (verdict,) = estimated(scanned(10, (24, 128), variation=0.3, correlation=0).samples).verdicts
    assert variation_in(verdict.text) == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [{"dose": 1.3}, {"dose": 7}, {"correlation": 0.9}, {"current": "jumps", "dose": 200, "n": 999}],
)
def test_a_beam_that_is_followed_raises_nothing(options):
    assert estimate(simulate("him", size=64, **options).counts).verdicts == ()


def test_faulty_samples_are_not_blamed_on_the_beam():
    with caveats_allowed():
        found = estimate(spoilt("gain", simulate("him", size=30).counts)).verdicts
    assert [verdict.state for verdict in found] == ["not_counts"]


def test_a_fast_spell_is_kept_however_the_stream_is_cut():
    calm = simulate("him", size=128, frames=3, variation=0).counts
    fast = simulate("him", size=128, seed=1, variation=0.3, correlation=0).counts
    counts = np.concatenate([fast[None], calm]).reshape(4, -1, 200)
    settings = wire.ScanSettings("test", 128, 128, 200)
    first, second = (
        run_pipeline(blocks(settings, counts, visits), ["auto"]).ended[0].caveats
        for visits in (999, 16_384)
    )
    assert first == second
    assert variation_in(*first) == pytest.approx(0.3, rel=0.15)
