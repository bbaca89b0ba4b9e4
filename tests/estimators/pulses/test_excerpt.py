import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators.pulses.excerpt import excerpt_of
from estimators.pulses.sweep import FrontEnd
from estimators.pulses.table import response_of
from tests.support.waveforms import RATE_HZ, true_detector

# (t e^(1-t))^3 peaks at t = 1, and is this wide at half height.
WIDTH = 1.3776


@pytest.mark.parametrize("polarity", [1, -1])
def test_pulses_are_marked_at_their_peaks_with_their_heights(polarity):
    detector = true_detector(polarity=polarity, baseline=500.0)
    rise = detector.pulse_width_s * RATE_HZ / WIDTH
    arrivals, heights = np.arange(300, 19_700, 150), np.resize([2.0, 7.0, 4.0], 130)
    t = np.maximum(np.arange(20_000)[:, None] - arrivals, 0) / rise
    clean = (t * np.exp(1 - t)) ** 3 @ heights
    noise = np.random.default_rng(0).normal(0, detector.noise, len(clean))
    samples = 500 + polarity * detector.electron_height * clean + noise
    front_end = FrontEnd(response_of(detector, RATE_HZ))

    excerpt = excerpt_of(front_end, front_end.sharpen(samples.astype("f4")))

    assert excerpt.rate_hz == RATE_HZ / 2
    clean = clean.reshape(-1, 2).mean(axis=1)
    assert_allclose(excerpt.heights[excerpt.heights > 1], heights, atol=0.5)
    assert np.count_nonzero(excerpt.heights <= 1) < 10
    first = (len(clean) - len(excerpt.trace)) // 2
    assert_allclose(excerpt.trace, clean[first:][: len(excerpt.trace)], atol=0.45)
    peaks = (arrivals + rise) / 2 - first
    shown = (peaks >= 0) & (peaks < len(excerpt.trace))
    tall = excerpt.pulse_heights > 1
    assert_allclose(excerpt.pulse_places[tall], peaks[shown], atol=1.5)
    assert_allclose(excerpt.pulse_heights[tall], heights[shown], atol=0.5)
