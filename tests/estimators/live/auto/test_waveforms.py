"""`auto` on the simulator's analogue detector, which shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import estimators
from estimators.pulses.equations import SCORES
from estimators.pulses.evidence import Memory, mean_scores
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Stretch
from estimators.registry import METHODS, WAVEFORM_METHODS
from instrument_sim import Fault, pulse_oracle
from instrument_sim.analogue.records import Measured
from tests.estimators.scans import specimen
from tests.support.scoring import rms
from tests.support.waveforms import (
    DWELL_S,
    RATE_HZ,
    REFERENCE,
    N,
    estimated,
    scanned,
    true_detector,
)

# A tenth of the usual gain leaves room for floods, and is the same detector in electron heights.
ROOMY = replace(REFERENCE, gain=10, dtype="f4")


def over_oracle(image, scan):
    eta, pooled = scan.eta[0], (each.sum(axis=0) for each in (scan.pulses, scan.heights, scan.lam))
    errors = [rms(own * eta.mean() / own.mean() - eta) for own in (image, pulse_oracle(*pooled))]
    return errors[0] / errors[1]


def beam_bias(result, scan):
    return result.lam.mean() / scan.lam.mean() - 1


@pytest.mark.parametrize(
    ("dose", "frames", "eta_error", "lam_error"),
    [(1.3, 8, 1.16, 0.11), (5, 4, 1.35, 0.07), (20, 1, 1.75, 0.052), (60, 1, 2.1, 0.046)],
)
def test_image_beam_and_error_bars_from_single_pulses_to_pile_up(
    dose, frames, eta_error, lam_error
):
    scan = scanned(dose, (64, 128) if frames > 4 else (128, 128), frames=frames)
    result, published = estimated(scan.samples), estimated(scan.samples, method="icam", dose=dose)
    error = over_oracle(result.extras["total"][-1], scan)
    assert error < min(eta_error, 1.04 * over_oracle(published.extras["total"][-1], scan))
    assert rms(result.lam - scan.lam) < lam_error * dose
    assert abs(beam_bias(result, scan)) < 0.04
    assert 0.9 < np.mean(abs(result.eta - scan.eta) < 1.96 * result.extras["eta_sd"]) < 0.98
    assert np.mean(abs(result.lam - scan.lam) < 1.96 * result.extras["lam_sd"]) > 0.9
    assert rms(result.extras["denoised"] - scan.eta) < rms(result.eta - scan.eta)
    np.testing.assert_allclose(result.extras["total_dose"][-1], result.lam.sum(axis=0), 1e-4)
    assert result.info["warnings"] == []


@pytest.mark.parametrize(
    "flaw",
    [{"wander": 0.5, "wander_s": 1e-2}, {"pickup_hz": 2e3}, {"clip": 15}, {"coupling_s": 1e-3}],
    ids=lambda flaw: next(iter(flaw)),
)
def test_a_flawed_signal_does_not_throw_it(flaw):
    detector = replace(REFERENCE, **flaw)
    scan = scanned(5, (96, 128), detector=detector)
    result = estimated(scan.samples, true_detector(detector))
    assert abs(beam_bias(result, scan)) < 0.04
    assert rms(result.lam - scan.lam) < 0.08 * 5
    assert over_oracle(result.eta[0], scan) < 1.35


def test_ripple_behind_tall_pulses_is_not_counted_as_particles():
    rng, t = np.random.default_rng(0), np.arange(28) * 1.377 / 6.4
    sizes = 0.015 * rng.lognormal(-0.36, 0.6, (500, 1))
    coarse = sizes * rng.standard_normal((500, len(t))) * (t > 2)
    fine = np.arange(0, t[-1], t[1] / 4)
    pulses = (fine * np.exp(1 - fine)) ** 3 + CubicSpline(t, coarse, axis=1)(fine)
    measured = Measured(pulses, 0.25 / RATE_HZ, np.zeros((1, 64)), 1 / RATE_HZ)
    scan = scanned(2, (96, 128), eta=8, detector=replace(REFERENCE, measured_pulses=measured))
    # The calibration saw that the pulses vary, but not how much.
    told = true_detector(pulse_width_s=64e-9, pulse_variation=(0.003,) * 96)
    assert abs(beam_bias(estimated(scan.samples, told), scan)) < 0.03


@pytest.mark.parametrize(("dose", "eta"), [(1.3, 4), (20, 1), (60, 8), (300, 4)])
def test_the_beams_score_points_to_the_truth_from_afar(dose, eta):
    samples = scanned(dose, (1, 2048), eta=eta, detector=ROOMY, variation=0.0).samples
    reducer = Reducer(N, RATE_HZ, true_detector(ROOMY))
    reducer.want_table = True
    ((_, sums),) = reducer.reduce([Stretch(0, 0, 0.0, 0, visits=2048, parts=[samples.ravel()])])
    for guess in (0.2, 0.5, 0.7, 1.4, 2, 3):
        means, rate = np.zeros((3, SCORES)), guess * dose / reducer.table.visit_samples
        mean_scores(reducer.table, sums.statistics, rate, Memory.new(), means)
        assert (means[0, 0] > 0) == (guess < 1), guess


@pytest.mark.parametrize(
    ("dose", "eta", "cause"),
    [
        (2500, 4, "so thick"),
        (9000, 4, "so thick"),
        (5000, 0.5, "so thick"),
        (20, 0.07, "yield is too low"),
    ],
)
def test_where_the_beam_cannot_be_read_there_is_a_conventional_image_and_the_cause(
    dose, eta, cause
):
    scan = scanned(dose, (8 if dose > 100 else 32, 256), eta=eta, detector=ROOMY)
    result = estimated(scan.samples, true_detector(ROOMY), dose=dose)
    assert result.lam is None
    assert any(cause in line and "no beam figure" in line for line in result.info["warnings"])
    assert result.eta.mean() == pytest.approx(scan.heights.mean() / dose, rel=0.03)
    assert np.corrcoef(result.eta.ravel(), scan.heights.ravel())[0, 1] > 0.9
    assert np.isnan(result.extras["total_dose"]).all()


@pytest.mark.parametrize(("rows", "is_withheld"), [(4, False), (32, True)])
def test_a_short_dark_patch_keeps_its_beam_figure_in_a_wide_band(rows, is_withheld):
    eta = np.full((64, 64), 0.7)
    eta[24 : 24 + rows] = 0.05
    scan = scanned(100, eta.shape, eta=eta, beam="sem", n=1000)
    result = estimated(scan.samples, dwell_s=1e-5)
    assert np.isnan(result.lam).any() == bool(result.verdicts) == is_withheld
    if not is_withheld:
        error, sd = (each[0, 24:28] for each in (result.lam - scan.lam, result.extras["lam_sd"]))
        assert sd.max() > 0.3 * result.lam[0, 24:28].mean()
        assert (abs(error) < 2 * sd).all()


@pytest.mark.parametrize("fault", ["wide-pulses", "drop-out"])
def test_an_electron_beam_is_found_again_after_a_fault(fault):
    faults = [Fault(fault, 0.1, 0.8)]
    scan = scanned(50, (256, 256), eta=0.8, beam="sem", n=500, faults=faults)
    result = estimated(scan.samples, dwell_s=5e-6)
    first = result.lam[0, 206:210].mean() / scan.lam[0, 206:210].mean()
    assert first == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("dose", "eta"), [(0.5, 0.7), (1.25, 0.7), (0.5, 1.5)])
def test_a_faint_beam_on_a_dim_specimen_is_not_overstated(dose, eta):
    scan = scanned(dose, (128, 512), eta=eta, variation=0.05)
    result = estimated(scan.samples)
    assert abs(np.nanmean((result.lam - scan.lam)[0, 32:])) < 0.12 * dose


@pytest.mark.parametrize("eta", [0.5, 8])
def test_error_bars_hold_where_the_signal_is_nearly_smooth(eta):
    scan = scanned(900, (24, 128), eta=eta, detector=ROOMY, variation=0.1)
    result = estimated(scan.samples, true_detector(ROOMY))
    error = (result.lam - scan.lam)[0, 2:]
    assert abs(error.mean()) < 0.08 * 900
    assert error.std() < (0.04 if eta > 1 else 0.1) * 900
    assert np.mean(abs(error) < 1.96 * result.extras["lam_sd"][0, 2:]) > 0.9


def test_the_beam_is_read_again_after_a_flood():
    flood, calm = (scanned(dose, (16, 256), detector=ROOMY) for dose in (4000, 20))
    result = estimated(np.concatenate([flood.samples, calm.samples]), true_detector(ROOMY))
    assert np.isnan(result.lam[0]).all()
    assert result.lam[1, 4:].mean() == pytest.approx(calm.lam[0, 4:].mean(), rel=0.04)
    np.testing.assert_array_equal(result.extras["total_dose"][1], result.lam[1])


def test_a_detector_that_sees_nothing_gives_a_black_image_and_no_beam():
    result = estimated(scanned(5, (8, 64), eta=0.0).samples)
    assert result.lam is None
    assert result.eta.max() < 0.5
    assert "no pulses were seen" in result.info["warnings"][0]


def test_narrow_rows_at_a_low_dose_keep_their_beam_figure():
    scan = scanned(1.3, (1024, 2), eta=3.0)
    assert np.isfinite(estimated(scan.samples).lam[0, 20:]).all()


def test_samples_without_pulses_give_their_mean_and_a_warning():
    rng = np.random.default_rng(0)
    samples = rng.normal(rng.uniform(50, 150, (32, 64, 1)), 8, (32, 64, 40)).astype("u1")
    with pytest.warns(UserWarning, match="no beam figure"):
        result = estimators.estimate(samples, detector="auto", dwell_s=4e-5)
    assert result.lam is None
    np.testing.assert_allclose(result.eta, samples.mean(axis=-1), 1e-6)
    assert np.median(result.extras["eta_sd"]) == pytest.approx(8 / 40**0.5, rel=0.1)


def test_a_file_from_another_sample_rate_is_pointed_out():
    result = estimated(scanned(5, (2, 64)).samples, true_detector(sample_rate_hz=2.5e8))
    assert "calibrated at 2.5e+08" in result.info["warnings"][0]


@pytest.mark.parametrize("method", sorted({*METHODS} - {*WAVEFORM_METHODS}))
def test_methods_that_need_counts_name_those_that_do_not(method):
    with pytest.raises(ValueError, match=f"{method} needs electron counts.*use auto or icam"):
        estimators.estimate(np.zeros((2, 2, N)), method, detector="auto", dwell_s=DWELL_S, dose=5)


@pytest.mark.parametrize("dwell_s", [None, 0, -1, np.nan])
def test_a_waveform_needs_its_dwell(dwell_s):
    with pytest.raises(ValueError, match="needs dwell_s"):
        estimators.estimate(np.zeros((2, 2, N)), detector="auto", dwell_s=dwell_s)


@pytest.mark.parametrize("excess", [0, 0.25])
def test_an_electron_beam_gets_a_warning_on_its_emission_only_if_that_is_wide(excess):
    eta = 0.2 + 0.8 * specimen(96, 128)
    scan = scanned(50, eta.shape, eta=eta, beam="sem", n=500, excess=excess)
    warnings = estimated(scan.samples, dwell_s=5e-6).info["warnings"]
    assert any("is corrected for" in line for line in warnings) == bool(warnings) == bool(excess)
