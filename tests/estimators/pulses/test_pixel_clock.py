import numpy as np
import pytest

from estimators.pulses.pixel_clock import PixelClock
from instrument_sim import Analogue
from tests.support.waveforms import RATE_HZ, N, estimated, scanned, true_detector

BUMP = np.exp(-0.5 * ((np.arange(N) - 50) / 7) ** 2)


def doubt_on(samples, detector):
    clock = PixelClock(true_detector(detector), samples.shape[-1], RATE_HZ)
    for sweep in samples:
        clock.add(sweep.ravel())
    clock.judge()
    return clock.warning


def test_a_bump_in_every_visit_is_held_against_the_result():
    samples = scanned(5, (32, 128)).samples + 60 * BUMP
    assert any("pixel clock" in verdict.text for verdict in estimated(samples).verdicts)


@pytest.mark.parametrize("polarity", [1, -1])
def test_its_height_and_time_are_given(polarity):
    detector = Analogue(polarity=polarity)
    samples = scanned(1.3, (32, 128), detector=detector).samples + polarity * 100 * BUMP
    words = doubt_on(samples, detector).split()
    assert (float(words[4]), float(words[8])) == pytest.approx((1, 5e-7), rel=0.15)


@pytest.mark.parametrize("dose", [1.3, 60])
@pytest.mark.parametrize(
    "detector", [Analogue(), Analogue(blanking=True), Analogue(pickup_hz=1e4, wander=0.5)]
)
def test_sound_visits_have_none(detector, dose):
    for shape in ((16, 32), (256, 3)):
        samples = scanned(dose, shape, eta=4.0, detector=detector, flyback=5).samples
        assert doubt_on(samples, detector) is None
