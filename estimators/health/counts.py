"""Judge whether a scan's counts can be trusted."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.counts.misfit import Misfit, misfit
from estimators.health import beam_statistics
from estimators.health.judge import Judge
from estimators.health.segments import CountSegment, CountSegmenter
from estimators.health.thresholds import Thresholds

if TYPE_CHECKING:
    from estimators.health.subjects import Batch

_RECENT_SEGMENTS = 2
_SURE = 4.0  # standard deviations


class CountJudge(Judge[CountSegment]):
    untrusted = ("saturated", "low_yield", "poor_fit")

    def __init__(self, thresholds: Thresholds, n: int, dose: float | None) -> None:
        super().__init__(thresholds, CountSegmenter(n), dose)
        self._n = n
        self._counts: deque[CountSegment] = deque(maxlen=self._length)

    @property
    def all_clear(self) -> str:
        if self.mean_dose is None:
            return "Counts are arriving, too few as yet to judge the beam."
        return "Beam, counts and stream are within their limits."

    def take_batch(self, batch: Batch) -> bool:
        return self.push(batch.histograms, batch.dwell_scale)

    def _check_detector(self, segment: CountSegment) -> bool:
        if self._counts and self._counts[-1].provisional:
            self._counts.pop()
        if "saturated" in self.latches.reasons:
            self._counts.clear()
        self._counts.append(segment)
        self._check_signal(segment)
        self._check_counts(segment)
        return True

    def _check_counts(self, segment: CountSegment) -> None:
        share, ceiling = segment.clipping
        where = "are off the scale" if ceiling is None else f"are clipped at a count of {ceiling}"
        self.latches.check(
            "saturated",
            share / self._limits.saturation,
            lambda: f"{share:.1%} of the samples that hold electrons {where}.",
        )
        eta, sd = beam_statistics.signal_eta(list(self._counts)[-_RECENT_SEGMENTS:]) or (
            math.inf,
            0.0,
        )
        self.latches.check(
            "low_yield",
            self._limits.low_yield / max(eta + _SURE * sd, 1e-9),
            lambda: f"At a yield of {max(eta, 0):.2f} the counts do not show the beam.",
        )
        fit = self._misfit()
        value = fit.value if fit and fit.significant else 0.0
        sign = "small counts, as from dark counts" if value > 0 else "counts of middle size"
        self.latches.check(
            "poor_fit",
            0.0 if "saturated" in self.latches.reasons else abs(value) / self._limits.misfit,
            lambda: f"The counts do not fit the model (misfit {value:+.2f}): too many {sign}.",
        )

    def _misfit(self) -> Misfit | None:
        return misfit(sum((each.fit_moments for each in self._counts), np.zeros(5)))

    def _particles_per_sample(self, segment: CountSegment) -> float | None:
        mean = self.mean_dose
        return mean and mean * segment.dwell_scale / self._n

    def _check_pile_up(self, segment: CountSegment) -> None:
        rate = (
            0.0 if self.latches.any(self.untrusted) else self._particles_per_sample(segment) or 0.0
        )
        self.latches.check(
            "pile_up",
            rate / self._limits.particles_per_sample,
            lambda: f"{rate:.2f} particles per sub-acquisition are too many to tell apart.",
        )

    def trust_figures(self) -> dict[str, Any]:
        if not self._counts:
            return {}
        latest, fit = self._counts[-1], self._misfit()
        eta = beam_statistics.signal_eta(list(self._counts)[-_RECENT_SEGMENTS:])
        return {
            "misfit": fit.value if fit else None,
            "misfit_sd": fit.sd if fit else None,
            "saturation": latest.clipping.share,
            "ceiling": latest.clipping.ceiling,
            "particles_per_sample": self._particles_per_sample(latest),
            "signal_eta": max(eta[0], 0.0) if eta else None,
        }
