"""At an electron beam's yields, the specimen's contrast shows the gain, and dark pulses too."""

import functools

import numpy as np
import pytest

from estimators.pulses.groups import reduce_group
from estimators.pulses.health.intercept import InterceptFit
from estimators.pulses.health.limits import LOOK_VISITS, Limits
from estimators.pulses.health.look import ContrastGain
from estimators.pulses.health.spectrum import Figure
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.sweep import FrontEnd
from estimators.pulses.table import response_of
from instrument_sim import Fault, Simulator
from tests.support.waveforms import RATE_HZ, REFERENCE, true_detector

N, HEIGHT = 800, REFERENCE.electron_height


@functools.cache
def look_at(fault=None, size=None, height=HEIGHT, **options):
    faults = [Fault(fault, size=size)] if fault else []
    simulator = Simulator(
        beam="sem", size=128, n=N, dose=80, detector=REFERENCE, faults=faults, seed=2, **options
    )
    response = response_of(true_detector(electron_height=height), RATE_HZ)
    front_end = FrontEnd(response)
    watch = DetectorWatch(response, N, scored=False, learned=False)
    for part in np.split(simulator.read(LOOK_VISITS).counts, 8):
        reduce_group(front_end, watch, [part.ravel()], N)
    return watch, watch.look_at(LOOK_VISITS)


def raised(*looks):
    """What the last of these looks raises."""
    judge = looks[0][0].judge_with(Limits())
    found = [judge.judge(look) for _, look in looks][-1]
    return {state: each.reason for state, each in found.items() if each.level >= 1}


@pytest.mark.parametrize("fault", [None, "flicker", "current-step"])
def test_the_beam_is_not_taken_for_the_gain(fault):
    gain = look_at(fault)[1].contrast.gain
    assert gain.value == pytest.approx(1, abs=0.02 + 3 * gain.sd)
    assert gain.sd < 0.05
    assert raised(look_at(), look_at(fault), look_at(fault)) == {}


@pytest.mark.parametrize(("size", "side"), [(1.5, "above"), (0.75, "below")])
def test_a_changed_gain_is_given_its_true_size(size, side):
    found = raised(look_at("gain-step", size))
    assert list(found) == ["detector_mismatch"]
    percent = int(found["detector_mismatch"].split("about ")[1].split(f"% {side}")[0])
    assert percent == pytest.approx(100 * abs(size - 1), abs=6)


def test_dark_pulses_show_against_the_start_of_the_scan_where_the_file_would_hide_them():
    sound, dark = (look_at(fault, height=0.94 * HEIGHT) for fault in (None, "dark-counts"))
    assert raised(sound) == raised(dark, dark) == {}
    found = raised(sound, sound, dark, dark)
    assert "below its level early in the scan; dark pulses" in found["detector_mismatch"]


def test_a_specimen_without_contrast_gives_no_figure():
    contrast = look_at("flicker", eta_range=(0.5, 0.5001))[1].contrast
    assert np.isnan(contrast.gain.value)


def test_bursts_that_are_a_small_share_of_long_visits_count_once_they_set_in():
    _, look = look_at("pick-up")
    assert look.blanked < Limits().blanked
    assert look.spoiled == pytest.approx(0.05, abs=0.012)
    assert list(raised(look_at(), look_at("pick-up"), look_at("pick-up"))) == ["pick_up"]
    assert raised(look_at("pick-up"), look_at("pick-up")) == {}


def test_noise_alone_gives_no_figure():
    rng, response = np.random.default_rng(0), response_of(true_detector(), RATE_HZ)
    moments = rng.normal((400, 0.5, 400 * response.wide.noise**2), (0, 4, 1), (LOOK_VISITS, 3))
    moments[:, 1] += 3 * np.sin(np.arange(LOOK_VISITS) / 10)
    assert np.isnan(InterceptFit(response, 400).gains(moments.astype("f4"))[1].value)


def test_a_fault_that_sets_in_by_degrees_does_not_become_the_usual_gain():
    watch, look = look_at()

    def reading(gain):
        return watch, look._replace(contrast=ContrastGain(Figure(gain, 0.01), allowance=0.02))

    assert list(raised(*map(reading, (1.03, 1.03, 0.98, 0.97, 0.96, 0.96, 0.94, 0.94)))) == [
        "detector_mismatch"
    ]
