"""Each fault of the detector raises its own finding, with a true figure. Sound data raise none."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimators.pulses.groups import reduce_group
from estimators.pulses.health.limits import LOOK_VISITS, Limits
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.sweep import FrontEnd
from estimators.pulses.table import response_of
from instrument_sim import Analogue, Fault, Simulator
from tests.support.waveforms import RATE_HZ, REFERENCE, N, estimated, true_detector

HEIGHT = REFERENCE.electron_height


def one_look(current_pa, detector=REFERENCE, **options):
    simulator = Simulator(size=128, detector=detector, current_pa=current_pa, **options)
    return simulator.read(LOOK_VISITS).counts


def watched(samples, file=None):
    """The look and its findings, from the signal alone."""
    response = response_of(file or true_detector(), RATE_HZ)
    front_end = FrontEnd(response)
    watch = DetectorWatch(response, N, scored=False, learned=False)
    for part in np.split(samples, 8):
        reduce_group(front_end, watch, [part.ravel()], N)
    look = watch.look_at(LOOK_VISITS)
    found = watch.judge_with(Limits()).judge(look)
    raised = {state: each.reason for state, each in found.items() if each.level >= 1}
    assert len(watch.caveats) == len(raised)
    return look, raised


def caveats_of(samples, **options):
    return estimated(samples.reshape(128, 128, N), **options).info["warnings"]


@pytest.mark.parametrize("current_pa", [0.1, 1.6, 4.8])
def test_a_sound_detector_reads_as_its_file(current_pa):
    look, raised = watched(one_look(current_pa))
    assert raised == {}
    assert (look.width.value, look.noise.value) == pytest.approx((1, 1), abs=0.06)
    assert (look.clipped, look.blanked) == pytest.approx((0, 0), abs=0.001)
    assert look.baseline == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize(
    ("current_pa", "eta_range", "detector"),
    [
        (1.6, (0.1, 1), REFERENCE),
        (0.8, (0.5, 2), REFERENCE),
        (0.1, (0.1, 1), Analogue(spread=0.2, noise=0.03)),
    ],
)
def test_a_dim_specimen_is_not_taken_for_a_lower_gain(current_pa, eta_range, detector):
    samples = one_look(current_pa, detector, eta_range=eta_range)
    assert watched(samples, true_detector(detector))[1] == {}


@pytest.mark.parametrize("current_pa", [0.1, 4.8])
@pytest.mark.parametrize(
    ("fault", "size", "state", "figure"),
    [
        ("wide-pulses", 1.6, "detector_mismatch", "width"),
        ("wide-pulses", 0.6, "detector_mismatch", "width"),
        ("noise", 3.0, "noise_changed", "noise"),
    ],
)
def test_a_changed_width_or_noise_is_measured(current_pa, fault, size, state, figure):
    look, raised = watched(one_look(current_pa, faults=[Fault(fault, size=size)]))
    value = getattr(look, figure).value
    assert value == pytest.approx(size, rel=0.08)
    assert list(raised) == [state]
    assert f"{value:.2f} times" in raised[state]


@pytest.mark.parametrize(("size", "side"), [(2.0, "above"), (0.5, "below")])
def test_a_changed_gain_is_measured_where_pulses_are_apart(size, side):
    look, raised = watched(one_look(0.1, faults=[Fault("gain-step", size=size)]))
    assert look.gain.value == pytest.approx(size, rel=0.2)
    assert list(raised) == ["detector_mismatch"]
    assert f"about {abs(look.gain.value - 1):.0%} {side}" in raised["detector_mismatch"]


@pytest.mark.parametrize(("polarity", "shift", "side"), [(1, 3, "above"), (-1, -3, "below")])
def test_a_moved_baseline_is_named_as_the_digitiser_shows_it(polarity, shift, side):
    detector = Analogue(polarity=polarity)
    _, raised = watched(one_look(0.4, detector) + shift * HEIGHT, true_detector(detector))
    assert raised == {
        "baseline_shifted": f"the baseline lies 3.0 electron heights {side} what the detector "
        "file says"
    }


@pytest.mark.parametrize("current_pa", [0.04, 0.1, 4.8])
def test_the_wrong_polarity_is_not_taken_for_pick_up(current_pa):
    _, raised = watched(one_look(current_pa), true_detector(polarity=-1))
    assert list(raised) == ["detector_mismatch"]
    assert "the pulses go the other way" in raised["detector_mismatch"]


def test_ac_coupling_that_the_file_lacks_is_named_where_the_baseline_cannot_be_followed():
    _, raised = watched(one_look(16, Analogue(coupling_s=16e-3)))
    assert list(raised) == ["detector_mismatch"]
    assert "AC coupling" in raised["detector_mismatch"]


def test_a_file_in_other_units_is_named():
    volts = true_detector(replace(REFERENCE, gain=HEIGHT / 1000, dtype="f4"))
    look, raised = watched(one_look(0.4), volts)
    assert look.noise.value == pytest.approx(1000, rel=0.05)
    assert list(raised) == ["detector_mismatch"]
    assert "in other units" in raised["detector_mismatch"]


def test_clipping_is_a_share_of_the_samples_that_hold_pulses():
    samples = one_look(4.8, Analogue(clip=30))
    look, raised = watched(samples)
    in_pulses = samples > REFERENCE.level + 3.5 * REFERENCE.noise * HEIGHT
    assert look.clipped == pytest.approx(
        (samples == samples.max()).sum() / in_pulses.sum(), rel=0.15
    )
    assert list(raised) == ["saturated"]


def test_pick_up_and_samples_that_are_no_numbers_count_as_blanked():
    assert list(watched(one_look(0.4, faults=[Fault("pick-up")]))[1]) == ["pick_up"]
    samples = one_look(0.4).astype("f4")
    samples[5000:6638] = math.nan
    look, raised = watched(samples)
    assert look.blanked == pytest.approx(0.1, abs=0.01)
    assert list(raised) == ["pick_up"]


def test_estimate_is_silent_on_a_sound_detector_and_bounds_a_gain_under_pile_up():
    assert caveats_of(one_look(4.8)) == []
    (caveat,) = caveats_of(one_look(4.8, faults=[Fault("gain-step", size=1.5)]))
    start = "in 16,384 of 16,384 visits, the gain reads at least "
    assert caveat.startswith(start)
    assert 6 < int(caveat.removeprefix(start).partition("% above")[0]) < 50


def test_estimate_names_pile_up_by_the_particles_in_a_sharpened_pulse():
    (caveat,) = caveats_of(one_look(16, current="steady"))
    particles = float(caveat.partition(" particles arrive")[0].split()[-1])
    response = response_of(true_detector(), RATE_HZ)
    width_s = response.wide.width * response.decimation / RATE_HZ
    assert particles == pytest.approx(16e-12 / 1.602e-19 * width_s, rel=0.08)


@pytest.mark.parametrize("hertz", [2e4, 1e5, 5e5])
def test_ripple_that_is_too_fast_to_follow_is_named(hertz):
    samples = one_look(0.4)
    phase = 2 * np.pi * hertz / RATE_HZ * np.arange(samples.size).reshape(samples.shape)
    look, raised = watched(samples + 0.5 * HEIGHT * np.sin(phase))
    assert list(raised) == ["noise_changed"]
    assert "level between pulses" in raised["noise_changed"]
    assert 0.4 < look.ripple < 1


def test_hum_is_followed_and_is_no_ripple():
    samples = one_look(0.4)
    phase = 2 * np.pi * 150 / RATE_HZ * np.arange(samples.size).reshape(samples.shape)
    assert watched(samples + 0.5 * HEIGHT * np.sin(phase))[1] == {}


@pytest.mark.parametrize(
    ("current_pa", "fault"),
    [
        (0.4, Fault("wide-pulses", 0.5)),
        (1.6, Fault("wide-pulses", 0.25, 0.75)),
        (0.4, Fault("dark-counts", 0.25, 0.75)),
        (0.4, Fault("gain-step", 0.25, 0.75)),
        (0.4, Fault("gain-step", size=1.25)),
        (0.4, Fault("gain-step", size=0.8)),
    ],
)
def test_a_slight_or_brief_fault_in_one_small_frame_gets_its_own_verdict_alone(current_pa, fault):
    samples = one_look(current_pa, faults=[fault]).reshape(128, 128, N)
    assert [verdict.state for verdict in estimated(samples).verdicts] == ["detector_mismatch"]


def test_rows_that_a_fault_leaves_without_a_beam_figure_are_told_with_that_fault():
    samples = one_look(1.6, faults=[Fault("wide-pulses", 0.25, 0.75)], eta_range=(1, 8), seed=1)
    result = estimated(samples.reshape(128, 128, N))
    (verdict,) = result.verdicts
    assert np.isnan(result.lam).any()
    assert verdict.text.endswith("Some rows have no beam figure, and show the conventional image.")
