"""Judge one scan's beam and counts, segment by segment.

Time here is counted in visits, so a live scan and its replay at any speed get the same verdicts.
"""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.counts.misfit import Misfit, misfit
from streamer.health import beam_statistics, trend
from streamer.health.latches import Latches
from streamer.health.segments import Segment, Segmenter
from streamer.health.thresholds import SEGMENT_VISITS, Thresholds

if TYPE_CHECKING:
    from estimators.counts.histograms import Histograms

_BEAM_STATES = ("unstable", "drifting", "off_nominal")
_UNTRUSTED = ("saturated", "low_yield", "poor_fit")  # these bias the measured dose itself
_RECENT_SEGMENTS = 2
_REFERENCE_WINDOWS = 4
_FLICKER_RISE = 2.0  # the healthy presets' fast variation stays within a factor of 1.5
_SURE = 4.0  # standard deviations


class Judge:
    """The verdict on one scan. `dose` is its nominal dose, if it has one."""

    def __init__(self, thresholds: Thresholds, n: int, dose: float | None) -> None:
        self.latches = Latches(thresholds.release, thresholds.hold_visits)
        self.spikes = 0
        self.peak: float | None = None  # of spikes, until the monitor takes it
        self._limits = thresholds
        self._n = n
        self._dose = dose
        self._segmenter = Segmenter(n)
        self._length = round(thresholds.window_visits / SEGMENT_VISITS)
        self._counts: deque[Segment] = deque(maxlen=self._length)
        self._beam: deque[Segment] = deque()
        self._reference: list[Segment] = []
        self._log_means: deque[float] = deque(maxlen=trend.HISTORY)
        self._ramp: trend.Ramp | None = None
        self._spiking = False
        self._searched = 0.0

    @property
    def dropouts(self) -> int:
        return self._segmenter.dropouts

    @property
    def mean_dose(self) -> float | None:
        return beam_statistics.mean_dose(self._beam)

    def push(self, h: Histograms, dwell_scale: float = 1.0) -> bool:
        """Take the next visits, and say whether they completed a segment."""
        segments = self._segmenter.push(h, dwell_scale)
        for segment in segments:
            self._judge(segment)
        return bool(segments)

    def finish(self) -> None:
        segment = self._segmenter.finish()
        if segment is None:
            return
        if self._counts and not self._counts[-1].provisional:
            # Too short to stand beside whole segments, but a brief event in it still counts.
            self._count_spikes(segment)
            self._check_signal(segment)
        else:
            self._judge(segment)

    def _judge(self, segment: Segment) -> None:
        step = segment.visits
        if self._counts and self._counts[-1].provisional:
            step -= self._counts.pop().visits
            self._beam.clear()
        self.latches.advance(step)

        was_untrusted = self.latches.any(_UNTRUSTED)
        if "saturated" in self.latches.reasons:
            self._counts.clear()
        self._counts.append(segment)
        self._check_signal(segment)
        self._check_counts(segment)
        untrusted = self.latches.any(_UNTRUSTED)
        if untrusted != was_untrusted:
            self._beam.clear()
            self._log_means.clear()
            self._ramp = None
            self.latches.drop(_BEAM_STATES)

        if not untrusted:
            self._count_spikes(segment)
        self._remember(segment)
        self._check_pile_up(segment)
        if not untrusted:
            self._check_offset()
            self._check_drift()
            self._check_stability()

    def _remember(self, segment: Segment) -> None:
        self._beam.append(segment)
        if segment.mean and not segment.provisional:
            self._log_means.append(math.log(segment.mean))
        if len(self._beam) > self._length:
            # Only a segment that has passed through the window is known to precede any fault.
            oldest = self._beam.popleft()
            room = len(self._reference) < _REFERENCE_WINDOWS * self._length
            if room and oldest.mean and not self.latches.any(_BEAM_STATES + _UNTRUSTED):
                self._reference.append(oldest)

    def _count_spikes(self, segment: Segment) -> None:
        lam = segment.trace.lam[np.searchsorted(segment.trace.centre, self._searched) :]
        self._searched = segment.visits if segment.provisional else 0.0
        usual = self.mean_dose or segment.mean
        if not usual or len(lam) < 2:
            return
        # Two bins in succession, as counting noise alone lifts a single one now and then.
        held = np.minimum(lam[:-1], lam[1:])
        highest, limit = float(held.max()), self._limits.spike * usual
        if highest > limit:
            # One spike lasts until the beam is half-way back, however it trembles at the limit.
            marks = (held > limit)[(held > limit) | (held < (limit + usual) / 2)]
            self.spikes += int(
                np.count_nonzero(np.diff(marks.astype(int), prepend=self._spiking) > 0)
            )
            self.peak = max(self.peak or 0.0, highest)
        self._spiking = bool(held[-1] > limit)

    def _check_signal(self, segment: Segment) -> None:
        self.latches.check(
            "no_signal",
            segment.dark_run / self._limits.no_signal_visits,
            lambda: f"No electrons came for {segment.dark_run:,} visits: no beam, or no specimen.",
        )

    def _check_counts(self, segment: Segment) -> None:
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

    def _particles_per_sample(self, segment: Segment) -> float | None:
        mean = self.mean_dose
        return mean and mean * segment.dwell_scale / self._n

    def _check_pile_up(self, segment: Segment) -> None:
        rate = 0.0 if self.latches.any(_UNTRUSTED) else self._particles_per_sample(segment) or 0.0
        self.latches.check(
            "pile_up",
            rate / self._limits.particles_per_sample,
            lambda: f"{rate:.2f} particles per sub-acquisition are too many to tell apart.",
        )

    def _doubt(self, segments: deque[Segment] | list[Segment]) -> float:
        """The variance of a mean over these segments, relative to one over a full window."""
        visits = sum(each.lit_visits for each in segments if each.mean)
        return self._length * SEGMENT_VISITS / visits if visits else math.inf

    def _offset(self) -> float | None:
        mean, reference = self.mean_dose, self._dose
        reference = reference or beam_statistics.mean_dose(self._reference)
        return mean / reference - 1 if mean and reference else None

    def _check_offset(self) -> None:
        offset = self._offset() or 0.0
        doubt = self._doubt(self._beam) + (0.0 if self._dose else self._doubt(self._reference))
        side = "above" if offset > 0 else "below"
        reference = f"the nominal {self._dose:.4g}" if self._dose else "its level early in the scan"
        self.latches.check(
            "off_nominal",
            abs(offset) / (self._limits.offset * math.sqrt(doubt)),
            lambda: f"The dose is {abs(offset):.0%} {side} {reference}.",
        )

    def _check_drift(self) -> None:
        least = self._limits.drift * self._limits.release
        self._ramp = trend.find_ramp(np.array(self._log_means), least)
        change, visits = self._ramp or (0.0, 0)
        self.latches.check(
            "drifting",
            abs(change) / self._limits.drift,
            lambda: (
                f"The current has {'risen' if change > 0 else 'fallen'} steadily, "
                f"by {abs(math.expm1(change)):.0%} in {visits:,} visits."
            ),
        )

    def _check_stability(self) -> None:
        variation = beam_statistics.variation(self._beam) or 0.0
        level = variation / (self._limits.variation * self._doubt(self._beam) ** 0.25)
        fast, before = (
            beam_statistics.fast_variation(self._beam),
            beam_statistics.fast_variation(self._reference),
        )
        onset = 0.0
        if fast is not None and before is not None:
            onset = fast / max(self._limits.flicker, _FLICKER_RISE * before)
        self.latches.check(
            "unstable",
            max(level, onset),
            lambda: (
                f"The current flickers: {fast:.0%} fast variation, up from {before:.0%}."
                if onset > 1
                else f"The current varies by {variation:.0%} of its mean."
            ),
        )

    def beam_figures(self, levels: tuple[float, ...] = ()) -> dict[str, Any]:
        """The beam over the window. `levels` are those it is said to jump between."""
        log_means = np.array(self._log_means)
        if self._ramp and "drifting" in self.latches.reasons:
            log_means = log_means[-(self._ramp.visits // SEGMENT_VISITS + 1) :]
        drift, drift_sd = trend.slope(log_means) or (None, None)
        correlation = beam_statistics.correlation_visits(self._beam)
        return {
            "mean": self.mean_dose,
            "mean_sd": beam_statistics.mean_dose_sd(self._beam),
            "offset": self._offset(),
            "variation": beam_statistics.variation(self._beam),
            "drift_per_visit": drift,
            "drift_per_visit_sd": drift_sd,
            "correlation_visits": correlation,
            "mean_eta": beam_statistics.mean_eta(self._beam),
        } | beam_statistics.jumps(self._beam, levels, correlation)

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
