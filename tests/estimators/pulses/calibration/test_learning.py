"""The detector `auto`, which is learned from the scan itself."""

import re

import numpy as np
import pytest

from instrument_sim import Analogue, pulse_oracle
from tests.support.waveforms import estimated, scanned


def scaled_error(image, truth):
    return np.std(image * (truth.mean() / image.mean()) - truth)


def test_a_learned_detector_gives_the_beam_and_says_how_unsure_the_scale_is():
    scan = scanned(5, (64, 128), detector=Analogue(polarity=-1, pulse_width_s=100e-9))
    result = estimated(scan.samples, "auto")
    assert result.lam.mean() == pytest.approx(scan.lam.mean(), rel=0.08)
    oracle = pulse_oracle(scan.pulses, scan.heights, scan.lam)
    assert scaled_error(result.eta, scan.eta) < 1.35 * scaled_error(oracle, scan.eta)
    (warning,) = result.info["warnings"]
    stated = int(re.search(r"scale of the yield is uncertain by about (\d+)%", warning)[1]) / 100
    assert abs(result.eta.mean() / scan.eta.mean() - 1) < 2.5 * stated < 0.4


def test_overlapping_pulses_give_the_conventional_image_and_are_sent_to_calibrate():
    scan = scanned(20, (24, 128), detector=Analogue(polarity=-1))
    result = estimated(scan.samples, "auto")
    assert result.lam is None
    summed = -scan.samples.mean(axis=-1)
    assert np.corrcoef(result.eta.ravel(), summed.ravel())[0, 1] > 0.999
    (warning,) = result.info["warnings"]
    assert re.search("overlap too much.*beamtrack calibrate.*--detector FILE", warning)
    assert "no word" not in warning
