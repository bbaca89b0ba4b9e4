"""Judge whether a scan's counts can be trusted."""

from __future__ import annotations

import math
from collections import deque
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.counts.misfit import Misfit, clipping, less_excess, misfit
from estimators.health import beam_statistics
from estimators.health.judge import Judge
from estimators.health.not_counts import PairMoments, not_counts
from estimators.health.segments import CountSegment, CountSegmenter, Segment
from estimators.health.thresholds import SEGMENT_VISITS, Thresholds
from estimators.pulses.health.limits import FIRST_LOOK

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.counts.excess import ExcessLearner
    from estimators.counts.misfit import Clipping
    from estimators.geometry import Geometry
    from estimators.health.protocols import Batch

WIDE = "The emission is wider than Poisson's"

_RECENT_SEGMENTS = 2
_SURE = 4.0  # standard deviations
_SHORT_SCAN_ALLOWANCE = 4.0
# A revision of log(1 + b) by this much would pass for a step of the beam.
_REVISED = 0.08
_AS_WELL = 6.0  # in twice the logarithm of the likelihood


def _moments_of(segment: CountSegment) -> PairMoments:
    return PairMoments(segment.electrons, segment.pairs, segment.excess)


class CountJudge(Judge[CountSegment]):
    """Wide emission is a poor fit unless the results are corrected for it, as `auto`'s are."""

    is_corrected = True
    untrusted = ("not_counts", "saturated", "low_yield", "poor_fit")

    def __init__(
        self,
        thresholds: Thresholds,
        n: int,
        dose: float | None,
        geometry: Geometry | None = None,
        learner: ExcessLearner | None = None,
    ) -> None:
        self._count_segmenter = CountSegmenter(n, learner)
        super().__init__(thresholds, self._count_segmenter, dose, geometry)
        self._n = n
        self._whole_segments = np.zeros(3)
        self._counts: deque[CountSegment] = deque(maxlen=self._length)
        self._unconfirmed = False

    @property
    def all_clear(self) -> str:
        if self.mean_dose is None:
            return "Counts are arriving, too few as yet to judge the beam."
        return "Beam, counts and stream are within their limits."

    @property
    def moments(self) -> PairMoments:
        """Of the scan so far."""
        rest = [_moments_of(each) for each in self._counts if each.provisional]
        return PairMoments(*(self._whole_segments + np.sum(rest, axis=0)).tolist())

    @property
    def excess(self) -> float:
        """The emission's, as far as it is clear."""
        return self._count_segmenter.emission.applied

    def take_batch(self, batch: Batch) -> bool:
        return self.push(batch.histograms, batch.dwell_scale)

    def finish(self) -> None:
        super().finish()
        pooled = self._count_segmenter.fit.pooled
        visits = int(pooled.sum()) // self._n
        if self._latest is not None and not self._latest.provisional:
            return
        # A scan can be too short for a drop-out to be told, or even for one segment.
        if self._latest is None:
            self._check_samples(pooled, clipping(pooled), PairMoments(0, 0, 0), 1.0)
        if visits and not pooled[1:].any() and math.isfinite(self._limits.no_signal_visits):
            self.latches.check("no_signal", 1.0, lambda: "No electron came in the whole scan.")
        self.on_judged(0, visits)

    def _check_detector(self, segment: CountSegment) -> bool:
        self._allow_for_emission(segment)
        self._check_counts(segment)
        self._check_signal(segment)
        emission = self._count_segmenter.emission
        # What has only just begun, and may be dark counts, must not be blamed on the beam.
        is_fresh = emission.changed and segment.end - emission.changed <= 2 * SEGMENT_VISITS
        return not (self._unconfirmed or (emission.may_be_dark and is_fresh))

    def _allow_for_emission(self, segment: CountSegment) -> None:
        emission = self._count_segmenter.emission
        self._current.dose_error = (
            emission.excess.error_of(emission.applied) if emission.excess else 0.0
        )
        if self._counts and not (self._counts[-1].provisional or emission.changed):
            before = self._counts[-1].emission
            if abs(math.log1p(segment.emission) - math.log1p(before)) > _REVISED:
                self._current.restart()

    def _check_signal(self, segment: Segment, *, blind: bool = False) -> None:
        # Samples in the other byte order are all left out as glitches, which looks like the dark.
        if "not_counts" in self.latches.levels:
            self.latches.drop(["no_signal"])
            blind = True
        super()._check_signal(segment, blind=blind)

    def _check_remainder(self, segment: CountSegment) -> None:
        self._check_counts(segment)
        super()._check_remainder(segment)

    def _check_samples(
        self, pooled: Array, clipped: Clipping, moments: PairMoments, dwell_scale: float
    ) -> bool:
        """Check the values that the samples take, and say whether they are whole counts."""
        rate = self._dose and self._dose * dwell_scale / self._n
        checked = math.isfinite(self._limits.misfit)
        why = not_counts(pooled, clipped, moments, rate) if checked else None
        reason, level = why or ("", 0.0)
        self.latches.check("not_counts", level, lambda: reason)
        share, ceiling = clipped
        where = "are off the scale" if ceiling is None else f"are clipped at a count of {ceiling}"
        self.latches.check(
            "saturated",
            0.0 if why else share / self._limits.saturation,
            lambda: f"{share:.1%} of the samples that hold electrons {where}.",
        )
        return self.latches.levels.keys().isdisjoint(("not_counts", "saturated"))

    def _check_counts(self, segment: CountSegment) -> None:
        if self._counts and self._counts[-1].provisional:
            self._counts.pop()
        if self.latches.any(("not_counts", "saturated")) or self._fit_has_changed(segment):
            self._counts.clear()
        self._counts.append(segment)
        moments = _moments_of(segment)
        if not segment.provisional:
            self._whole_segments += moments
        whole = self._check_samples(segment.pooled, segment.clipping, moments, segment.dwell_scale)
        eta, sd = beam_statistics.signal_eta(list(self._counts)[-_RECENT_SEGMENTS:]) or (
            math.inf,
            0.0,
        )
        self.latches.check(
            "low_yield",
            self._limits.low_yield / max(eta + _SURE * sd, 1e-9) if whole else 0.0,
            lambda: f"At a yield of {max(eta, 0):.2f} the counts do not show the beam.",
        )
        fit = self._misfit()
        value = fit.value if fit and fit.significant else 0.0
        explained = self.latches.any(("not_counts", "saturated"))
        # Clipping that begins within a segment shows no ceiling yet, only a lack of large counts.
        fresh = value < -self._limits.misfit and "poor_fit" not in self.latches.reasons
        has_sequel = segment.end > SEGMENT_VISITS and not self._ending
        self._unconfirmed = fresh and has_sequel and not (explained or self._unconfirmed)
        explained |= self._unconfirmed or (value > 0 and self._awaits_correction())
        sign = "small counts, as from dark counts" if value > 0 else "counts of middle size"
        reason = f"The counts do not fit the model (misfit {value:+.2f}): too many {sign}."
        if value > 0 and segment.emission and not self.is_corrected:
            reason = f"{WIDE} (excess {segment.emission:.2f}), which only auto corrects for."
        level = 0.0 if explained else abs(value) / self._limits.misfit
        self.latches.check("poor_fit", level, lambda: reason)

    def _awaits_correction(self) -> bool:
        """Whether wide emission is suspected, and so in the error bars, but not yet clear."""
        emission = self._count_segmenter.emission
        if not self.is_corrected or self._ending or emission.applied or emission.excess is None:
            return False
        return emission.excess.error_of(0.0) > 0

    def _left_over(self, segment: CountSegment) -> Array:
        """The moments of the misfit that the results have."""
        return less_excess(segment.fit_moments, segment.emission * self.is_corrected)

    def _fit_has_changed(self, segment: CountSegment) -> bool:
        """A window that spans a change would blame the sound frames on one side of it."""
        before, now = self._misfit(), misfit(self._left_over(segment))
        if before is None or now is None:
            return False
        return Misfit(now.value - before.value, math.hypot(now.sd, before.sd)).significant

    def extent(self, state: str) -> tuple[int, int] | None:
        """A misfit lies in the longest run of segments that shows it about as well as any."""
        if state != "poor_fit":
            return super().extent(state)
        sums = np.cumsum([np.zeros(5), *map(self._left_over, self._counts)], axis=0)
        evidence = {
            (first, end): (fit.value / fit.sd) ** 2
            for first, end in combinations(range(len(sums)), 2)
            if (fit := misfit(sums[end] - sums[first])) and fit.sd
        }
        least = max(evidence.values(), default=0.0) - _AS_WELL
        runs = [run for run, found in evidence.items() if found >= least]
        first, end = max(runs, key=lambda run: run[1] - run[0], default=(0, len(self._counts)))
        # The first segment is looked at so much more closely that later ones add little evidence.
        found, latest = misfit(sums[end] - sums[first]), misfit(sums[-1] - sums[-2])
        if (
            found
            and latest
            and latest.significant
            and 2 * latest.value * found.value > found.value**2
        ):
            end = len(self._counts)
        return self._counts[first].end - self._counts[first].visits, self._counts[end - 1].end

    def _misfit(self) -> Misfit | None:
        return misfit(np.add.reduce([np.zeros(5), *map(self._left_over, self._counts)]))

    def _particles_per_sample(self, segment: CountSegment) -> float | None:
        mean = self.mean_dose
        return mean and mean * segment.dwell_scale / self._n

    def _check_pile_up(self, segment: CountSegment) -> None:
        rate = (
            0.0 if self.latches.any(self.untrusted) else self._particles_per_sample(segment) or 0.0
        )
        # Mild pile-up only adds noise, and a few hundred visits say little of the mean dose.
        allowance = _SHORT_SCAN_ALLOWANCE if segment.end < FIRST_LOOK else 1.0
        self.latches.check(
            "pile_up",
            rate / (allowance * self._limits.particles_per_sample),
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
