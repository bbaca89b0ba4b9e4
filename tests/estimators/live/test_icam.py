import numpy as np
import pytest
from scipy.optimize import brentq

from estimators.pulses.response import Response
from tests.support.waveforms import DWELL_S, RATE_HZ, N, estimated, scanned, true_detector


def published(peaks, heights, dose):
    """The paper's equation, with its dead time of 130 ns."""

    def miss(eta):
        seen = np.exp(-dose / DWELL_S * (1 - np.exp(-eta)) * 130e-9)
        return eta - heights / (peaks / seen + dose * np.exp(-eta))

    return brentq(miss, 1e-9, 100) if peaks else 0.0


def test_it_solves_the_published_equation_for_the_peaks_above_its_threshold():
    detector = true_detector(baseline=0, electron_height=1, noise=0.01)
    response = Response(detector, RATE_HZ, least_width=N)  # whose pulses are not decimated
    pulse = response.bank[0, response.lead :]
    pixels = [(), (), (3.0,), (1.0, 5.5), (0.3,), (0.6, 0.3), (), ()]
    samples = np.random.default_rng(0).normal(0, 0.01, len(pixels) * N)
    for k, heights in enumerate(pixels):
        for start, height in zip((k * N + 20, k * N + 120), heights, strict=False):
            samples[start : start + len(pulse)] += height * pulse
    result = estimated(samples.reshape(1, -1, N), detector, "icam", dose=1.5)
    counted = [[height for height in heights if height > 0.43] for heights in pixels]
    expected = [published(len(heights), sum(heights), 1.5) for heights in counted]
    np.testing.assert_allclose(result.eta[0], expected, rtol=0.02, atol=1e-6)
    assert result.lam is None


def test_at_the_papers_current_it_finds_the_yield():
    scan = scanned(1.3, (16, 64), frames=16, eta=4.0, variation=0.0)
    total = estimated(scan.samples, method="icam", dose=1.3).extras["total"][-1]
    assert total.mean() == pytest.approx(4, rel=0.06)


def test_it_must_be_told_the_dose():
    with pytest.raises(ValueError, match="icam needs"):
        estimated(np.zeros((2, 2, N)), method="icam")


@pytest.mark.parametrize("dose", [1.3, 20])
def test_a_dose_that_the_waveform_rules_out_is_reported(dose):
    holes = np.where(np.arange(128) < 32, 4.0, 0.0)
    for eta, factors in ((None, (1 / 3, 0.8, 1, 1.25, 3)), (holes, (1,))):
        samples = scanned(dose, (32, 128), eta=eta, variation=0.0).samples
        for factor in factors:
            found = estimated(samples, method="icam", dose=factor * dose).info["warnings"]
            shown = [float(each.split()[4]) for each in found if "stated dose" in each]
            assert shown == [pytest.approx(dose, rel=0.25)] * (not 0.5 < factor < 2)
