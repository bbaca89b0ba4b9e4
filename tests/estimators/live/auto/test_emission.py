"""`auto` on emission that is wider than Poisson's, and with a Faraday cup's reading."""

import warnings
from itertools import product

import numpy as np
import pytest

import instrument_sim
from estimators import Geometry, Options, estimate, registry
from estimators.errors import SettingError
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Gatherer
from instrument_sim import Fault
from tests.estimators.scans import run, simulate, specimen, start
from tests.support.scoring import rms
from tests.support.waveforms import scanned, true_detector

# An electron beam at a quarter of the usual cost.
SEM = {"dose": 100, "n": 400}


def estimated(samples, *method, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return estimate(samples, *method, **options)


def frames_of(beam, shape=(96, 128), frames=2, **options):
    options = (SEM if beam == "sem" else {}) | options
    return instrument_sim.simulate(beam, specimen=specimen(*shape), frames=frames, **options)


def states(result):
    return [verdict.state for verdict in result.verdicts]


def in_band(result, name, truth):
    return np.mean(abs(getattr(result, name) - truth)[-1] <= 1.96 * result.extras[f"{name}_sd"][-1])


@pytest.mark.parametrize(
    ("beam", "excess"), [("sem", 0.25), ("sem", 1.0), ("him", 1.0), ("neon", 0.25)]
)
def test_the_excess_is_learned_and_corrected_for(beam, excess):
    counts, eta, lam = frames_of(beam, (128, 256), excess=excess)
    result = estimated(counts, dose=lam.mean())
    found = result.info["emission"]
    assert abs(found["excess"] - excess) < 4 * found["excess_sd"] < 0.1
    assert found["applied"] == pytest.approx(excess, abs=0.06)
    assert result.lam[1].mean() == pytest.approx(lam[1].mean(), rel=0.03)
    assert result.info["beam_model"]["mean"] == pytest.approx(lam.mean(), rel=0.04)
    assert rms(result.eta[1] - eta[1]) <= 1.1 * rms(counts[1].sum(-1) / lam[1] - eta[1])
    assert 0.9 <= in_band(result, "eta", eta) <= 0.98
    assert 0.9 <= in_band(result, "lam", lam) <= (1 if beam == "neon" else 0.98)
    assert states(result) == []


@pytest.mark.parametrize("beam", ["him", "sem", "neon"])
def test_poisson_emission_is_left_alone(beam):
    result = estimated(frames_of(beam, (64, 64)).counts)
    found = result.info["emission"]
    assert (found["applied"], found["scale"], result.info.get("warnings")) == (0, None, None)
    assert abs(found["excess"]) < 4 * found["excess_sd"]


def test_the_rows_before_it_was_known_are_named_and_do_not_spoil_the_total():
    counts, eta, lam = frames_of("sem", (32, 32), frames=3, excess=1.0)
    result = estimated(counts, align=False)
    [verdict] = result.verdicts
    assert verdict.frames == ((0, 0),)
    assert "up to row 7 of frame 0" in verdict.text
    assert result.lam[0, :8].mean() < 0.7 * lam[0, :8].mean()
    assert result.extras["total"][-1, :8].mean() == pytest.approx(eta[0, :8].mean(), rel=0.06)
    assert result.extras["total_dose"][-1, :8].mean() == pytest.approx(3 * lam[:, :8].mean(), 0.06)


def test_a_few_such_rows_get_a_warning_but_no_verdict():
    with pytest.warns(UserWarning, match="before the emission's excess was known"):
        assert not estimate(frames_of("sem", (64, 256), frames=1, excess=1.0).counts).verdicts


def test_a_change_is_followed_and_told():
    counts, _, lam = frames_of("sem", frames=3)
    counts[1:] = frames_of("sem", frames=3, excess=1.0).counts[1:]
    result = estimated(counts)
    assert result.lam[2].mean() == pytest.approx(lam[2].mean(), rel=0.03)
    [verdict] = result.verdicts
    assert "excess changes" in verdict.text
    assert (verdict.concerns(1), verdict.concerns(2)) == (True, False)


def test_an_excess_that_differs_between_regions_is_told_and_widens_the_bars():
    counts, _, lam = frames_of("sem")
    counts[:, :, 64:] = frames_of("sem", excess=0.5).counts[:, :, 64:]
    result = estimated(counts)
    assert any("from one part of the image to another" in each.text for each in result.verdicts)
    assert in_band(result, "lam", lam) > 0.85


@pytest.mark.parametrize("excess", [0, 0.25])
def test_dark_counts_are_not_taken_for_an_excess(excess):
    counts = frames_of("sem", frames=3, excess=excess, faults=[Fault("dark-counts")]).counts
    result = estimated(counts)
    assert [(each.state, each.frames) for each in result.verdicts] == [("poor_fit", ((0, 2),))]
    assert result.info["emission"]["excess"] is None


def test_pulse_heights_do_not_pass_for_wide_emission():
    counts = frames_of("sem", frames=1).counts
    heights = np.random.default_rng(0).gamma(counts / 0.36, 0.36).round()
    assert any("--detector" in verdict.text for verdict in estimated(heights).verdicts)


def test_a_method_that_assumes_poisson_emission_is_sent_to_auto():
    [verdict] = estimated(
        frames_of("sem", (48, 48), excess=0.5).counts, "ar-map", dose=100
    ).verdicts
    assert verdict.state == "poor_fit"
    assert "only auto corrects" in verdict.text


@pytest.mark.parametrize("pattern", [{}, {"serpentine": True, "line_repeats": 2}])
def test_the_cuts_do_not_matter(pattern):
    scan = simulate("sem", (40, 96), frames=2, excess=0.5, dose=40, n=200, **pattern)
    visits, found = scan.geometry.visits, []
    for cuts in ((), range(0, visits, 96), np.random.default_rng(0).integers(0, visits, 50)):
        estimator = start("auto", scan, mean_dose=50)
        found.append((run(estimator, scan, cuts), estimator.emission, estimator.caveats))
    assert found[0][1].applied == pytest.approx(0.5, abs=0.1)
    for other in found[1:]:
        np.testing.assert_equal(other, found[0])


def test_a_cup_pins_the_beam_and_the_yield_follows():
    counts = frames_of("him", current="steady").counts
    free, pinned = estimated(counts), estimated(counts, current_pa=1.73, dwell_s=2e-6)
    assert pinned.lam[1].mean() == pytest.approx(21.6, rel=0.015)
    assert pinned.info["emission"]["scale"] == pytest.approx(1.08, abs=0.015)
    np.testing.assert_allclose(pinned.lam * pinned.eta, free.lam * free.eta, rtol=1e-5)
    assert pinned.extras["total_dose"][1].mean() == pytest.approx(2 * 21.6, rel=0.015)


def test_a_cup_does_not_pin_the_beams_own_wander_away():
    counts, _, lam = frames_of("him", (32, 32), frames=1, seed=1)
    assert abs(lam.mean() / 20 - 1) > 0.08
    assert estimated(counts, mean_dose=20).lam.mean() == pytest.approx(lam.mean(), rel=0.03)


@pytest.mark.parametrize(("reading", "mean", "words"), [(30, 30, "scaled"), (2e4, 20, "not used")])
def test_a_reading_that_contradicts_the_counts_is_told(reading, mean, words):
    result = estimated(frames_of("him", current="steady").counts, mean_dose=reading)
    assert result.lam[1].mean() == pytest.approx(mean, rel=0.02)
    assert f"is {reading / 20:,g}" in result.verdicts[0].text
    assert words in result.verdicts[0].text


def test_a_current_without_a_dwell_is_told():
    estimator = start("auto", simulate("him", (4, 4)), current_pa=1.6)
    assert "dwell is not known" in estimator.caveats[0]


@pytest.mark.parametrize("options", [{"current_pa": 0}, {"mean_dose": np.nan}, {"align": "no"}])
def test_bad_options_are_refused(options):
    with pytest.raises(SettingError, match=next(iter(options))):
        Options(**options)


def from_waveform(made, **options):
    return estimated(made.samples, detector=true_detector(), dwell_s=2e-6, **options)


def test_a_waveform_is_corrected_too():
    made = scanned(20, (96, 128), frames=2, excess=0.25)
    result = from_waveform(made)
    found = result.info["emission"]
    assert abs(found["applied"] - 0.25) < 2 * found["excess_sd"] < 0.08
    assert result.lam[1].mean() == pytest.approx(made.lam[1].mean(), rel=0.03)
    assert 0.9 <= in_band(result, "lam", made.lam) <= 0.98
    assert 0.9 <= in_band(result, "eta", made.eta) <= 0.98
    assert result.extras["total_dose"][1].mean() == pytest.approx(2 * made.lam.mean(), rel=0.03)
    assert set(states(result)) <= {"caveat"}


@pytest.mark.parametrize("fault", [Fault("gain-step", size=2), Fault("dark-counts", size=0.1)])
def test_a_detectors_fault_is_not_taken_for_an_excess(fault):
    result = from_waveform(scanned(20, (128, 128), faults=[fault]))
    assert (states(result), result.info["emission"]["applied"]) == (["detector_mismatch"], 0)


def test_dark_pulses_are_named_at_a_low_current():
    made = scanned(1.3, (256, 128), eta=3.5, faults=[Fault("dark-counts", size=0.1)])
    [verdict] = from_waveform(made).verdicts
    assert (verdict.state, "dark pulses" in verdict.text) == ("detector_mismatch", True)


def test_a_cup_pins_a_waveform():
    result = from_waveform(scanned(5, (96, 128), frames=2, current="steady"), mean_dose=5.4)
    assert result.lam[1].mean() == pytest.approx(5.4, rel=0.015)


def test_the_cuts_of_a_waveform_do_not_matter():
    samples, found = scanned(20, (64, 96), frames=2, excess=0.25).samples, []
    geometry = Geometry(96, 64, samples.shape[-1])
    for visits in (96, 1000, 6144):
        reducer, gatherer, rows = Reducer(geometry.n, 1e8, true_detector()), Gatherer(geometry), []
        estimator = registry.live_estimator("auto", geometry, Options(mean_dose=22), reducer)
        for frame, first in product(range(2), range(0, geometry.visits, visits)):
            block = samples[frame].reshape(-1, geometry.n)[first : first + visits]
            for own, sums in reducer.reduce(gatherer.add(block, frame, first, 0.0, 0, 0.0)):
                rows += estimator.push(sums, frame=own.frame, index=own.index)
        images = {}
        for each in rows + estimator.finish():
            for name, values in each.arrays.items():
                images.setdefault((each.kind, name), []).extend(values)
        found.append((images, estimator.emission, estimator.caveats + reducer.caveats))
    assert found[0][1].applied > 0.2
    np.testing.assert_equal(found[1:], found[:1] * 2)
