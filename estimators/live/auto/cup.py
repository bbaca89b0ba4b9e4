"""Pinning the beam's scale to a Faraday cup's reading of its mean current.

A scan shows the mean only as far as it has outlasted the beam's wander. So the scale follows the
cup by the share of their difference that wander cannot explain, which soon comes close to all.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.options import Options
from estimators.results import BeamModel

# The scale stays as it is after so many visits, so that a later drift is not pinned away.
_VISITS = 2**20
# A reading that differs from the samples by more than this factor gets a warning,
_WARNED = 1.1
# and by more than this is not used.
_REFUSED = 2.0
# Both factors are widened by so many standard deviations.
_SURE = 3.0
# A short stretch understates the wander, so the beam that the options describe counts as well. It
# fades over this many of its own correlation times.
_PRIOR_TIMES = 3.0


class Cup:
    """`scale` multiplies the beam. `relative_sd` is its error, or None if it is not in use."""

    def __init__(self, options: Options) -> None:
        self.scale = 1.0
        self.relative_sd: float | None = None
        self._dose, self._current_pa = options.mean_dose, options.current_pa
        self._usual = options.variation, 1 / max(1 - options.correlation, 1e-9)
        self._waiting: list[Array] = []
        self._sum, self._visits, self._wander = 0.0, 0, math.inf
        self._ratio: float | None = None  # the reading over the samples' mean, if they disagree

    @property
    def caveats(self) -> list[str]:
        if self._dose is None:
            if self._current_pa is None:
                return []
            return [
                f"the cup's reading of {self._current_pa:g} pA is not used, since the scan's dwell "
                "is not known: give it as --dwell, or as `dwell_s` in Python or a stream"
            ]
        if self._ratio is None:
            return []
        ratio = float(f"{self._ratio:.3g}")
        given = f"{self._current_pa:g} pA" if self._current_pa else f"{self._dose:g} particles"
        used = "It is not used" if self.relative_sd is None else "The results are scaled to it"
        return [
            f"the cup's reading of {given} is {ratio:,g} times the mean beam that the "
            f"samples show. {used}: check its unit, the dwell and the particles' charge"
        ]

    def watch(self, records: Array, sound: Array) -> None:
        """Take the tracker's records of some visits, and which of them are `sound`."""
        if self._dose is not None and self._visits < _VISITS:
            self._waiting.append(records["filtered"][sound & (records["exposure"] > 0)])

    def learn(self, beam: BeamModel, unit: float, relative_sd: float) -> None:
        """`relative_sd` is the relative error of the scale that the samples give by themselves."""
        if self._waiting:
            lam, self._waiting = np.concatenate(self._waiting), []
            self._sum, self._visits = self._sum + float(lam.sum()), self._visits + len(lam)
            self._wander = self._error_of_mean(beam)
        if self._dose is None or not self._visits:
            return
        difference = math.log(self._dose) - math.log(unit * self._sum / self._visits)
        beyond = abs(difference) - _SURE * math.hypot(self._wander, relative_sd)
        self._ratio = math.exp(min(difference, 700.0)) if beyond > math.log(_WARNED) else None
        if beyond > math.log(_REFUSED):
            self.scale, self.relative_sd = 1.0, None
            return
        variance = max(relative_sd**2, difference**2 - self._wander**2)
        share = variance / (variance + self._wander**2)
        self.scale, self.relative_sd = math.exp(share * difference), math.sqrt(share) * self._wander

    def _error_of_mean(self, beam: BeamModel) -> float:
        def variance(variation: float, time: float) -> float:
            return variation**2 * min(2 * time / max(self._visits, 1), 1.0)

        prior = math.exp(-self._visits / (_PRIOR_TIMES * self._usual[1]))
        own = variance(beam.variation, beam.correlation_time)
        return math.sqrt(prior * variance(*self._usual) + (1 - prior) * own + 1e-8)
