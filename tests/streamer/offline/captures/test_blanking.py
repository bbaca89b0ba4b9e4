"""Where the beam is blanked between sweeps, the detector shows that the pixels end too soon."""

import numpy as np
import pytest

from tests.support.captures import RATE, Scan, cut, noisy

SCAN = Scan(width=64, frames=1, dwell=100, flyback=2100.3)
PHASE = (SCAN.times - SCAN.lead) % SCAN.period / SCAN.sweep


def warnings_on(brightness, **options):
    detector = noisy(SCAN.detector() * brightness, 0.01)
    return cut(SCAN, SCAN.trigger(), detector=detector, **options).warnings


@pytest.mark.parametrize("wrong", [{"dwell": 85}, {"size": (54, 12)}])
def test_pixels_that_end_before_the_beam_does_are_reported(wrong):
    (warning,) = warnings_on(PHASE < 1, **wrong)
    assert "from about 0 to 6.5e-05 s into each line" in warning


def test_so_is_a_delay_that_is_not_stated():
    late = (PHASE > 0.2) & (PHASE < 1.2)
    assert "--line-delay" in warnings_on(late)[0]
    assert warnings_on(late, line_delay_s=0.2 * SCAN.sweep / RATE) == []


@pytest.mark.parametrize(
    "brightness",
    [
        PHASE < 1,
        PHASE < 1.08,
        PHASE < 0.5,
        (PHASE > 0.3) & (PHASE < 1),
        np.ones_like(PHASE),
        PHASE > 0.1,
        PHASE > 0.3,
        (PHASE < 0.4) | (PHASE > 0.6),
        np.where(PHASE < 1.25, 1, 0.1),
    ],
)
def test_no_specimen_raises_it_whether_the_beam_is_blanked_or_not(brightness):
    assert warnings_on(brightness) == []
