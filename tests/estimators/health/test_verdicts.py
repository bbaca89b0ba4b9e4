"""Verdicts as Python's users get them."""

import warnings

import numpy as np
import pytest

import estimators
from estimators import Geometry, Options, VerdictWarning, estimate, histogram
from estimators.api.judged import _Scan
from estimators.health.judged_log import JudgedLog
from estimators.health.verdicts import in_words, joined
from instrument_sim import Fault
from tests.support.faulty_counts import FAULTS, sound, spoilt
from tests.support.waveforms import DWELL_S, estimated, scanned, true_detector


def heard(frames, dose=None):
    """The verdicts on frames by their number."""
    height, width, n = next(iter(frames.values())).shape
    judged_log = JudgedLog(_Scan(Geometry(width, height, n), Options(dose=dose), {}))
    for number, counts in frames.items():
        judged_log.take_visits(histogram(counts.reshape(-1, n)), number, 0)
    judged_log.finish()
    return judged_log.verdicts()


@pytest.fixture(scope="module")
def frames():
    return sound(128, (4,), n=25, dose=5.0)


@pytest.mark.parametrize("side", [16, 64])
@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_has_one_verdict_that_names_it(name, side):
    _, state, words = FAULTS[name]
    [verdict] = heard({0: spoilt(name, sound(side))}, dose=10.0)
    assert (verdict.state, verdict.frames, verdict.visits) == (state, ((0, 0),), side * side)
    assert words in verdict.reason
    assert ("--detector" in verdict.advice) == (state != "saturated")


@pytest.mark.parametrize("name", ["clipped", "baseline", "gain", "byte order", "discriminator"])
def test_nine_pixels_are_enough(name):
    [verdict] = heard({0: spoilt(name, sound(3, dose=40.0, n=200))})
    assert verdict.state == FAULTS[name][1]


@pytest.mark.parametrize(("dose", "n"), [(0.8, 2), (1.3, 200), (3, 8), (20, 50), (200, 500)])
@pytest.mark.parametrize("yields", [(0.1, 1), (2, 8), (0.2, 15)])
def test_sound_counts_have_none(yields, dose, n):
    for seed, side in enumerate((6, 6, 12, 12, 24)):
        assert heard({0: sound(side, yields=yields, dose=dose, n=n, seed=seed)}) == []


@pytest.mark.parametrize(("n", "stated"), [(10, None), (7, None), (4, 20.0), (2, 20.0)])
def test_crowded_counts_are_still_counts(n, stated):
    assert [each.state for each in heard({0: sound(dose=20.0, n=n)}, stated)] == ["pile_up"]


def test_a_high_stated_dose_does_not_excuse_an_analogue_signal():
    [verdict] = heard({0: spoilt("analogue", sound(n=25, dose=5.0)) + 300}, dose=75.0)
    assert verdict.state == "not_counts"


@pytest.mark.parametrize("value", [255, 65_535])
def test_stuck_pixels_among_counts_are_saturation(value):
    counts = sound()
    counts[::4] = value
    assert [each.state for each in heard({0: counts})] == ["saturated"]


@pytest.mark.parametrize("name", ["clipped", "dark counts", "gain", "byte order"])
def test_only_the_frames_concerned_are_named(frames, name):
    numbered = {3: frames[0], 4: frames[1], 7: spoilt(name, frames[2]), 8: frames[3]}
    [verdict] = heard(numbered, dose=5.0)
    assert (verdict.state, verdict.frames) == (FAULTS[name][1], ((7, 7),))
    assert verdict.text.startswith(f"{verdict.state} in frame 7: ")


def test_the_last_visits_of_a_scan_are_judged_too(frames):
    counts = np.concatenate([frames[0], spoilt("clipped", frames[1, :20])])
    [verdict] = heard({0: counts})
    assert (verdict.state, verdict.visits) == ("saturated", 20 * 128)


def test_frames_in_words():
    assert in_words(joined([(7, 7), (2, 3), (0, 1)])) == "frames 0 to 3, 7"
    many = joined((frame, frame) for frame in range(0, 99, 2))
    assert in_words(many) == "frames 0, 2, 4, 6, 8, 10 and others up to 98"


@pytest.mark.parametrize("method", estimators.METHODS)
def test_every_method_warns_at_the_callers_line(method):
    counts = sound(16)
    assert estimate(counts, method, dose=10).verdicts == ()
    with pytest.warns(VerdictWarning, match="saturated in frame 0") as caught:
        result = estimate(spoilt("clipped", counts), method, dose=10)
    assert [(str(each.message), each.filename) for each in caught] == [
        (result.verdicts[0].text, __file__)
    ]
    assert result.info["warnings"] == [result.verdicts[0].text]


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("auto", {"dose": 6.0, "n": 3}, "times what electron pairs show"),
        ("noncausal", {"dose": 2.0, "n": 4, "yields": (0.2, 1)}, "times what electron pairs show"),
        ("auto", {"dose": 20.0, "n": 50, "yields": (0.03, 0.05)}, "Too few electrons"),
    ],
)
@pytest.mark.filterwarnings("ignore::estimators.VerdictWarning")
def test_sound_counts_that_defeat_a_method_get_a_verdict(method, options, words):
    result = estimate(sound(48, **options), method)
    assert abs(np.log(result.lam.mean() / options["dose"])) > 0.3
    assert words in result.verdicts[-1].reason


def test_histograms_are_judged_whole_and_as_they_come():
    histograms = histogram(spoilt("gain", sound(40)).reshape(-1, 50))
    geometry, options = Geometry(40, 40, 50), Options(dose=10)
    with pytest.warns(VerdictWarning, match="gain of 3"):
        whole = estimators.estimate_frame(histograms, geometry, "baseline", options)
    live = estimators.live_estimator("ar-map", geometry, options)
    assert isinstance(live, estimators.LiveEstimator)
    with pytest.warns(VerdictWarning, match="gain of 3"):
        live.push(histograms.cut(0, 1200), frame=0, index=0)
    live.push(histograms.cut(1200, 1600), frame=0, index=1200)
    live.finish()
    assert live.verdicts == whole.verdicts
    assert live.caveats == whole.info["warnings"]


def test_a_waveforms_fault_is_said_once_with_its_frames():
    samples, detector = scanned(5, (16, 128)).samples, true_detector()
    assert estimate(samples, detector=detector, dwell_s=DWELL_S).verdicts == ()
    clipped = np.clip(samples, *np.percentile(samples, [5, 95]).astype(int))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = estimate(clipped, detector=detector, dwell_s=DWELL_S)
    assert [each.category for each in caught] == [VerdictWarning] * len(result.verdicts)
    [verdict] = [each for each in result.verdicts if "are clipped" in each.text]
    assert (verdict.state, verdict.frames) == ("saturated", ((0, 0),))


@pytest.mark.parametrize(
    ("fault", "state"),
    [("drop-out", "no_signal"), ("saturation", "saturated"), ("wide-pulses", "detector_mismatch")],
)
@pytest.mark.parametrize(("side", "start"), [(128, 2.4), (192, 2)])
def test_a_fault_in_a_waveform_is_not_also_taken_for_a_jump_or_a_fast_beam(
    fault, state, side, start
):
    scan = scanned(20, (side, side), frames=5, faults=[Fault(fault, start, start + 1)])
    assert [verdict.state for verdict in estimated(scan.samples).verdicts] == [state]
