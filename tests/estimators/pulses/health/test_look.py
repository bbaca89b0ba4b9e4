"""What the scores may say of the noise, where the pulses' own shapes are noisy."""

import numpy as np
import pytest

from estimators.pulses.equations import CHECKS
from estimators.pulses.health.faults import DetectorJudge
from estimators.pulses.health.limits import LOOK_VISITS, Limits
from estimators.pulses.health.look import SCORES, Gauge
from estimators.pulses.health.sample import LookSample
from estimators.pulses.response import Response
from tests.support.waveforms import RATE_HZ, N, true_detector


def states_at(scored_noise, particles_per_sample):
    """Of a detector whose pulses ripple by 1 %, in a signal that is just as its file says."""
    detector = true_detector(pulse_variation=(0.01,) * 48)
    response, rng = Response(detector, RATE_HZ), np.random.default_rng(0)
    sample, pulse = LookSample.new(response, N), response.bank.shape[1]
    signal = rng.normal(0, response.noise, sample.windows.size + pulse)
    for at in rng.integers(sample.windows.size, size=round(particles_per_sample * len(signal))):
        signal[at : at + pulse] += 5 * response.bank[rng.integers(len(response.bank))]
    sample.windows.flat = signal[pulse:]
    sample.totals["visits"], sample.totals["windows"] = LOOK_VISITS, len(sample.windows)

    sums = np.zeros(1, SCORES)
    sums["information"], sums["exposure"], sums["lam"] = 1e6, LOOK_VISITS, 20 * LOOK_VISITS
    sums["scores"][0, CHECKS.index("noise")] = 1e6 * (scored_noise - 1)
    gauge = Gauge(response, N)
    look = gauge.with_scores(gauge.of_signal(LOOK_VISITS, sample), sums)
    assert look.noise.value == pytest.approx(scored_noise)
    found = DetectorJudge(Limits(), 1, learned=False).judge(look)
    return [state for state, each in found.items() if each.level >= 1]


def test_the_ripple_of_thick_pulses_is_not_taken_for_a_change_of_the_noise():
    assert states_at(1.35, particles_per_sample=0.3) == []


@pytest.mark.parametrize(("noise", "particles_per_sample"), [(1.6, 0.1), (2.5, 0.3)])
def test_noise_that_stands_out_from_the_ripple_is_named(noise, particles_per_sample):
    assert states_at(noise, particles_per_sample) == ["noise_changed"]
