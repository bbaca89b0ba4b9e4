"""Pick-up that comes at the same time in every visit, and so passes for one more particle."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.compiled.jit import Array
from estimators.pulses.detector import Detector

# The first visits are averaged: so many samples of them, within these numbers of visits.
_SAMPLES, _FEWEST, _MOST = 2**22, 256, 4096
# In electron heights: a lower bump does not pass for a pulse. And in standard errors.
_LEAST, _SURE = 0.25, 6.0
# The signal may still be rising for so many pulse widths after the beam is unblanked.
_SETTLING = 8


class PixelClock:
    """Particles come at any time, so the mean of many visits is flat. If not, see `warning`."""

    def __init__(self, detector: Detector, n: int, sample_rate_hz: float) -> None:
        self.warning: str | None = None
        self._detector, self._n, self._rate_hz = detector, n, sample_rate_hz
        self._width = detector.pulse_width_s * sample_rate_hz
        self._wanted = min(max(_SAMPLES // n, _FEWEST), _MOST)
        self._visits, self._sums = 0, np.zeros((2, n))

    @property
    def is_open(self) -> bool:
        return self._visits < self._wanted

    def add(self, sweep: Array) -> None:
        """Take a sweep's samples as they came."""
        if not self.is_open:
            return
        visits = sweep.reshape(-1, self._n)[math.ceil(_SETTLING * self._width / self._n) :]
        visits = visits[: self._wanted - self._visits].astype(float)
        visits = visits[np.isfinite(visits).all(axis=1)]
        # The specimen's contrast and the baseline's wander would only add noise.
        visits -= visits.mean(axis=1, keepdims=True)
        visits = uniform_filter1d(visits, min(math.ceil(self._width / 2), self._n), mode="wrap")
        self._visits += len(visits)
        self._sums += visits.sum(axis=0), np.square(visits).sum(axis=0)
        if self._visits >= self._wanted:
            self.judge()

    def judge(self) -> None:
        if self._visits < _FEWEST:
            return
        mean, squares = self._sums / self._visits
        upright = self._detector.polarity * (mean - np.median(mean))
        place, height = int(upright.argmax()), self._detector.electron_height
        error = math.sqrt(max(squares[place] - mean[place] ** 2, 0.0) / self._visits)
        if upright[place] > max(_LEAST * height, _SURE * error):
            self.warning = (
                f"the signal rises by {upright[place] / height:.1f} electron heights at "
                f"{place / self._rate_hz:.2g} s into every visit, as from pick-up of the pixel "
                "clock. That passes for a particle, so the beam reads high and yields low: check "
                "shielding and grounding"
            )
