"""A rough check of the dose, for a method that takes it on trust and so cannot show it wrong."""

from __future__ import annotations

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.campbell import Campbell, rough_figures
from estimators.pulses.response import Response
from estimators.pulses.sums import HEIGHT

# The first run of so many visits that holds so many particles is judged.
_VISITS, _FEWEST_PARTICLES = 4096, 1000
_FEWEST_VISITS = 256  # at the end of a scan
# Below this yield Campbell's figure rests on the spread of the heights more than on the signal.
_LEAST_YIELD = 0.7
# The figure over the dose. The beam wanders, and a grainy specimen lowers it by up to a third.
_LEAST, _MOST = 0.4, 2.0
# Visits this far apart share their yield, but no pulse.
_APART = 2


class StatedDose:
    """`warning` is a sentence if the signal rules the dose out, however the visits were cut."""

    def __init__(self, dose: float, response: Response, n: int) -> None:
        self.warning: str | None = None
        self._dose, self._is_open = dose, True
        self._campbell = Campbell.of(response, n / response.decimation)
        self._kept: list[Array] = []
        self._visits = 0

    def add(self, statistics: Array) -> None:
        while self._is_open and len(statistics):
            room = _VISITS - self._visits
            self._kept.append(statistics[:room])
            self._visits += len(self._kept[-1])
            statistics = statistics[room:]
            if self._visits == _VISITS:
                self.judge()

    def judge(self) -> None:
        """Judge the visits that are waiting."""
        kept, self._kept, self._visits = self._kept, [], 0
        if sum(map(len, kept)) < _FEWEST_VISITS:
            return
        statistics, eta, rate = np.concatenate(kept), np.empty(1), np.empty(1)
        rough_figures(self._campbell, statistics, eta, rate)
        electrons = statistics[:, HEIGHT].astype(float) / self._campbell.area
        if not (eta[0] > _LEAST_YIELD and electrons.sum() > _FEWEST_PARTICLES * eta[0]):
            return
        self._is_open = False
        # The yield is weighted by the electrons, so the signal must be too. Holes then drop out.
        dose = float(electrons[_APART:] @ electrons[:-_APART] / electrons.sum() / eta[0])
        if not _LEAST < dose / self._dose < _MOST:
            self.warning = (
                f"the signal shows roughly {float(f'{dose:.2g}'):g} particles per visit, and not "
                f"the stated dose of {self._dose:.3g}"
            )
