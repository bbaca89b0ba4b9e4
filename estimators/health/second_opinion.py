"""Check a method's mean beam against the one that pairs of electrons give without any model.

Sound counts can still defeat a method: too few samples a pixel, too low a yield, too few pixels.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from estimators.health.verdicts import Verdict

if TYPE_CHECKING:
    from collections.abc import Mapping

    from estimators.compiled.jit import Array
    from estimators.health.not_counts import PairMoments

# The pairs weigh bright pixels most, so on a wandering beam the two means may differ this much,
# in their logarithm.
_TOLERANCE = 0.3
# Below this dose `auto` leans on its neighbours' yield, and sharp contrast makes it read low.
_SPARSE = 6.0
_SHORTFALL = 0.06  # how far it may, with its pixels weighed as the pairs weigh them
_SURE, _SURER = 3.0, 4.0  # standard deviations
_VAGUE = 0.3  # a relative error beyond which the counts give no figure
_FEWEST_PAIRS = 100  # free of chance pairs; with fewer, a method's prior decides
_ADVICE = (
    "Beam and yield cannot be relied on. Take more pixels or frames, or more sub-acquisitions a "
    "pixel, or give a known dose to dt-nominal."
)
_CONTRAST = (
    "Error bars leave that out. At a low dose, sharp contrast between bright and dark does this: "
    "raise the dose of a visit, or the magnification. So does a beam too fast to be followed."
)
_CHECK_DOSE = (
    "The yields are wrong then. Give it in particles per visit: 1 pA is 6.24 a microsecond."
)


def _unsupported(reason: str, advice: str = _ADVICE) -> Verdict:
    return Verdict("unsupported", f"unsupported: {reason} {advice}", reason, advice)


class SecondOpinion:
    def __init__(self, n: int) -> None:
        self._n, self._has_beam, self._is_given = n, False, False
        self._pixels, self._sum, self._squares = 0, 0.0, 0.0
        self._weight = self._weighted = 0.0

    def add(self, images: Mapping[str, Array]) -> None:
        """Take some of the method's images. Only a measured `lam` counts, or a `known_lam`."""
        self._is_given |= "known_lam" in images
        if (lam := images.get("lam", images.get("known_lam"))) is None:
            return
        self._has_beam = self._has_beam or not np.isnan(lam).all()
        used = images["measured"] == 1 if "measured" in images else np.isfinite(lam)
        lam = lam[used].astype(float).clip(-1e30, 1e30)  # the square of a given dose could overflow
        if "lam_sd" in images:
            # Pairs weigh a pixel by lam eta². A yield that is NaN counts as 0.
            eta = np.fmax(images["eta"][used], 0, dtype=float)
            electrons = lam * eta
            self._weight += float(electrons @ eta)
            self._weighted += float(electrons @ electrons)
        self._pixels += lam.size
        self._sum += float(lam.sum())
        self._squares += float(lam @ lam)

    def verdicts(self, moments: PairMoments, *, closely: bool, pinned: bool) -> list[Verdict]:
        """Compare `closely` only if nothing else is known to part the two.

        A beam that is `pinned` to a cup's reading has been compared with the counts already.
        """
        if not (self._has_beam and moments.electrons):
            return []
        dose, error = self._dose_from(moments)
        if error > _VAGUE or moments.excess**2 < _FEWEST_PAIRS * moments.pairs or not self._sum > 0:
            reason = "Too few electrons came in pairs to show the beam."
            return [] if self._is_given else [_unsupported(reason)]
        mean = self._sum / self._pixels
        # Pairs give the mean of lam squared over the mean of lam.
        nearest = min(max(dose, mean), self._squares / self._sum)
        if pinned:
            return []
        if abs(math.log(nearest / dose)) < math.hypot(_TOLERANCE, _SURE * error):
            return self._shortfall(dose, error) if closely else []
        if self._is_given:
            reason = f"The known dose is {mean / dose:.2g} times what electron pairs show."
            return [_unsupported(reason, _CHECK_DOSE)]
        return [_unsupported(f"The beam reads {mean / dose:.2g} times what electron pairs show.")]

    def _shortfall(self, dose: float, error: float) -> list[Verdict]:
        if not (self._weighted > 0 and self._sum < _SPARSE * self._pixels):
            return []
        ratio = self._weighted / self._weight / dose
        if -math.log(ratio) < math.hypot(_SHORTFALL, _SURER * error):
            return []
        reason = f"The beam reads {1 - ratio:.0%} below what electron pairs show."
        return [Verdict("caveat", f"{reason} {_CONTRAST}", reason, _CONTRAST)]

    def _dose_from(self, moments: PairMoments) -> tuple[float, float]:
        """The dose, and roughly its relative standard error."""
        electrons, pairs, excess = moments
        if not 0 < excess < pairs:
            return 1.0, math.inf
        n = self._n
        dose, particles = (pairs - excess) * n / excess, electrons**2 / excess
        # The noise of counting electrons, and that of the particles, alone and in pairs.
        variance = 2 * pairs / excess**2 + (1 + 2 * dose / n + 2 / dose) / particles
        return dose, math.sqrt(variance * n / (n - 1))
