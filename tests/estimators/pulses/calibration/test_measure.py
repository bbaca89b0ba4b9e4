"""`calibrate` against the simulator's truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import elementary_charge

import estimators
from estimators.pulses.calibration.coupling import Coupling, settle
from estimators.pulses.calibration.measure import calibrate
from estimators.pulses.detector import LEAD, STEPS_PER_WIDTH
from estimators.pulses.response import FINE_WIDTH, Response
from instrument_sim import Analogue, calibration_record
from instrument_sim.analogue.shapes import built_in_pulse

CURRENT_A = 0.04e-12


def calibrated(simulated, current_a=CURRENT_A, seconds=0.02, **options):
    """The beam is steady, since so short a record would not average out a drift."""
    record = calibration_record(simulated, seconds=seconds, current="steady", seed=1, **options)
    return calibrate(record, simulated.sample_rate_hz or 1e8, current_a)


def assert_within_its_uncertainty(detector, simulated):
    truth = {
        "baseline": simulated.level,
        "noise": simulated.noise * simulated.electron_height,
        "electron_height": simulated.electron_height,
        "height_spread": simulated.spread,
        "pulse_width_s": simulated.pulse_width_s,
    }
    assert detector.polarity == simulated.polarity
    for name, value in truth.items():
        assert abs(getattr(detector, name) - value) < 3 * detector.uncertainty[name], name


def shape_error(detector, simulated):
    """The most by which the stored pulse differs from the true one, at the best alignment."""
    times = (np.arange(len(detector.pulse)) / STEPS_PER_WIDTH - LEAD) * detector.pulse_width_s
    shifts = np.linspace(-0.1, 0.1, 801)[:, None] * simulated.pulse_width_s
    true = built_in_pulse(times + shifts, simulated.pulse_width_s)
    return np.abs(true - detector.pulse).max(axis=1).min()


@pytest.mark.parametrize(
    "simulated",
    [Analogue(), Analogue(polarity=-1, dtype="f4", pulse_width_s=50e-9, spread=0.4, noise=0.05)],
    ids=["reference", "negative volts"],
)
def test_a_dim_record_and_its_current_give_every_figure(simulated):
    found = calibrated(simulated, seconds=0.03)
    detector = found.detector
    assert_within_its_uncertainty(detector, simulated)
    assert detector.electron_height == pytest.approx(simulated.electron_height, rel=0.06)
    assert detector.scale_error < 0.06
    assert shape_error(detector, simulated) < 0.01
    assert (detector.coupling_time_s, detector.noise_spectrum, found.advice) == (None, (), ())
    assert found.mean_yield == pytest.approx(0.7, rel=0.1)
    pulse_rate_hz = CURRENT_A / elementary_charge * -np.expm1(-0.7)
    assert found.pulse_rate_hz == pytest.approx(pulse_rate_hz, rel=0.06)
    counts, expected = found.heights.counts, found.heights.expected
    assert_allclose((counts - expected) / np.sqrt(expected + 1), 0, atol=4.5)


def test_the_averaging_of_wide_pulses_is_taken_out_of_their_shape():
    simulated = Analogue(pulse_width_s=400e-9, noise=0.02)
    detector = calibrated(simulated).detector
    assert Response(detector, 1e8, FINE_WIDTH).decimation == 3
    assert_within_its_uncertainty(detector, simulated)
    assert shape_error(detector, simulated) < 0.002


@pytest.mark.parametrize("coupling_s", [2e-5, 1e-3])
def test_ac_coupling_is_found_with_the_level_at_which_the_signal_settles(coupling_s):
    simulated = Analogue(coupling_s=coupling_s, polarity=-1)
    detector = calibrated(simulated, seconds=0.04).detector
    assert_within_its_uncertainty(detector, simulated)
    error = detector.uncertainty["coupling_time_s"]
    assert abs(detector.coupling_time_s - coupling_s) < 3 * error < 0.5 * coupling_s


def test_a_coarse_digitiser_is_named_and_not_trusted_to_show_coupling():
    found = calibrated(Analogue(dtype="i1", gain=1), seconds=0.005)
    assert (found.detector.coupling_time_s, found.slowest_coupling_s) == (None, 0)
    assert any("steps of the digitiser tall" in sentence for sentence in found.advice)


def test_a_wandering_baseline_is_not_taken_for_ac_coupling():
    found = calibrated(Analogue(wander=0.5))
    assert_within_its_uncertainty(found.detector, Analogue())
    assert found.detector.coupling_time_s is None
    assert found.slowest_coupling_s < 1e-3


@pytest.mark.parametrize(
    ("measured", "stated_s", "expected_s", "warning"),
    [
        (Coupling(50, 30), None, None, ""),
        (Coupling(50, 30), 0.016, 0.016, ""),
        (Coupling(50, 30), 1e-4, None, "shows none so fast"),
        (Coupling(1000, 30), 1.1e-3, 1e-3, ""),
        (Coupling(1000, 30), 1.0, 1e-3, "shows one of 0.001 s"),
        (Coupling(0, np.inf), 1e-4, 1e-4, ""),
    ],
)
def test_a_stated_coupling_counts_unless_the_record_knows_better(
    measured, stated_s, expected_s, warning
):
    coupling, advice = settle(measured, stated_s)
    assert coupling.time_s == pytest.approx(expected_s)
    assert [warning in sentence for sentence in advice] == [True] * bool(warning)


def test_a_current_in_the_wrong_unit_is_left_out_and_named():
    found = calibrated(Analogue(), current_a=1000 * CURRENT_A)
    assert_within_its_uncertainty(found.detector, Analogue())
    assert "so it was not used. Check the reading and its unit" in found.advice[0]
    assert "rests on the distribution of the heights alone" in found.advice[1]


def test_a_bright_specimen_gives_a_wider_uncertainty_and_the_recipe():
    found = calibrated(Analogue(), eta=5)
    assert_within_its_uncertainty(found.detector, Analogue())
    assert found.detector.scale_error > 0.07
    (advice,) = found.advice
    assert "few pulses are single electrons" in advice
    assert "record 0.2 s of a dim, even specimen" in advice


def test_clipping_pick_up_and_a_short_record_are_survived_and_named():
    simulated = Analogue(clip=3, pickup_hz=2e4)
    found = calibrated(simulated, seconds=0.01)
    assert_within_its_uncertainty(found.detector, simulated)
    for words in ("Record more of them", "of the pulses clip", "left out as pick-up"):
        assert any(words in sentence for sentence in found.advice), words


def test_triggered_records_give_the_shape_and_ignore_the_current():
    record = calibration_record(Analogue(), seconds=0.01, seed=1)
    above = record > Analogue().level + 100
    triggers = np.flatnonzero(above[201:-200] & ~above[200:-201]) + 200
    triggers = triggers[np.diff(triggers, prepend=0) > 250]
    found = calibrate(record[triggers[:, None] + np.arange(-90, 130)], 1e8, CURRENT_A)
    assert shape_error(found.detector, Analogue()) < 0.02
    assert found.advice[0].startswith("The records were triggered on pulses")
    assert (found.detector.coupling_time_s, found.slowest_coupling_s) == (None, 0)


@pytest.mark.parametrize(
    ("records", "rate", "current", "message"),
    [
        (np.zeros((2, 2, 100)), 1e8, None, "not of shape"),
        (np.zeros(100, complex), 1e8, None, "real numbers"),
        (np.zeros(100), 0, None, "sample_rate_hz must be"),
        (np.zeros(100), 1e8, 4.0, "in amperes"),
    ],
)
def test_wrong_arguments_are_named(records, rate, current, message):
    with pytest.raises(ValueError, match=message):
        estimators.calibrate(records, rate, current)


def test_samples_that_would_overflow_are_taken_as_missing():
    rng = np.random.default_rng(0)
    record = np.where(rng.random(5000) < 0.3, 3e38, rng.normal(size=5000)).astype("f4")
    with pytest.raises(estimators.Unresolved):
        estimators.calibrate(record, 1e8)


def test_python_warns_of_a_current_that_was_not_used():
    record = calibration_record(Analogue(), seconds=0.02, current="steady", seed=1)
    with pytest.warns(estimators.VerdictWarning) as caught:
        found = estimators.calibrate(record, 1e8, current_a=0.04)
    assert [(str(each.message), each.filename) for each in caught] == [
        (advice, __file__) for advice in found.advice
    ]
    assert "not used" in found.advice[0]


def test_wide_emission_does_not_pass_for_taller_electrons():
    found = calibrated(Analogue(), seconds=0.05, excess=1.0)
    assert found.detector.electron_height == pytest.approx(Analogue().electron_height, rel=0.06)
    [advice] = found.advice
    assert "wider than Poisson's" in advice
