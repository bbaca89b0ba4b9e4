import numpy as np
import pytest
from scipy.signal import lfilter

from estimators.compiled.simd import FILTER_RUN
from estimators.pulses import sharpen
from estimators.pulses.response import FWHM_PER_SIGMA, Response
from tests.support.waveforms import RATE_HZ, true_detector


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("length", [0, 1, FILTER_RUN - 1, FILTER_RUN, 3 * FILTER_RUN + 5])
@pytest.mark.parametrize("reach", [1, 14, 61])
def test_the_filters_are_a_correlation(length, reach):
    taps, signal = noise(2, reach), noise(length + reach - 1)
    found = np.empty((2, length), np.float32)
    sharpen.apply_filters(signal, taps, found[0], found[1])
    expected = [[row @ signal[t : t + reach] for t in range(length)] for row in taps]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_samples_become_electron_heights_and_what_is_no_number_is_told():
    samples = np.array([10, 6, np.nan, np.inf, -3e38, 12], np.float32)
    assert sharpen.to_electron_heights(samples, 10.0, -0.25, 0.5, False, samples) == (1, 1, True)
    np.testing.assert_array_equal(samples, [0, 1, np.nan, np.nan, np.nan, -0.5])


@pytest.mark.parametrize("length", [1, 31, 32, 1001])
@pytest.mark.parametrize("halve", [False, True])
def test_the_highest_sample_is_found_and_counted(length, halve):
    samples = np.minimum(noise(length) - 50, np.float32(-49))
    expected = (samples + 60) * 2
    out = np.empty(length // 2 if halve else length, np.float32)
    found = sharpen.to_electron_heights(samples, -60.0, 2.0, 1.0, halve, out)
    assert found == (expected.max(), np.count_nonzero(expected == expected.max()), False)
    pairs = expected[: length // 2 * 2].reshape(-1, 2).mean(axis=1)
    np.testing.assert_array_equal(out, pairs if halve else expected)
    assert sharpen.to_electron_heights(samples, -60.0, 2.0, 22.0, halve, out)[1] == 0


@pytest.mark.parametrize("factor", [2, 5])
def test_decimation_is_a_mean(factor):
    samples, out = noise(53), np.empty(10, np.float32)
    sharpen.decimate(samples, factor, out)
    np.testing.assert_allclose(out, samples[: 10 * factor].reshape(10, -1).mean(1), atol=1e-6)


def test_ac_coupling_is_undone():
    true = 1 + noise(5000)
    coupled = lfilter([1, -1], [1, -np.exp(-1 / 2000)], true).astype(np.float32)
    last = coupled[-1]
    droop = sharpen.undo_coupling(coupled, 2000.0)
    np.testing.assert_allclose(coupled, true, atol=0.003)
    assert droop == pytest.approx(true[-1] - last, abs=0.003)


@pytest.mark.parametrize("width_s", [15e-9, 64e-9, 160e-9, 400e-9])
def test_a_sharpened_pulse_keeps_its_height_and_stands_at_its_arrival(width_s):
    response = Response(true_detector(pulse_width_s=width_s), RATE_HZ)
    pulses = response.wide.apply(response.bank)
    area = response.wide.width / FWHM_PER_SIGMA * np.sqrt(2 * np.pi)
    assert pulses.sum(axis=1).mean() == pytest.approx(area, rel=0.01)
    assert pulses.max(axis=1).mean() == pytest.approx(1, abs=0.15)
    assert set(pulses.argmax(axis=1) - response.lead) <= {0, 1}
    assert response.narrow.width <= response.wide.width <= max(0.6 * response.width, 2.8)


@pytest.mark.parametrize("rate_hz", [1e3, 1e14])
def test_a_sample_rate_that_cannot_be_right_names_the_dwell(rate_hz):
    with pytest.raises(ValueError, match="check the dwell"):
        Response(true_detector(), rate_hz)
