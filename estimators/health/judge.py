"""Judge one scan's beam, segment by segment.

Time here is counted in visits, so a live scan and its replay at any speed get the same verdicts.
"""

from __future__ import annotations

import abc
import math
from collections import deque
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from estimators.health import beam_statistics, trend
from estimators.health.latches import Latches
from estimators.health.segments import Kind, Segment, Segmenter
from estimators.health.thresholds import SEGMENT_VISITS, Thresholds

if TYPE_CHECKING:
    from collections.abc import Callable

    from estimators import Rows
    from estimators.health.subjects import Batch

_BEAM_STATES = ("unstable", "drifting", "off_nominal")
_REFERENCE_WINDOWS = 4
_FLICKER_RISE = 2.0  # the healthy presets' fast variation stays within a factor of 1.5


class Judge(abc.ABC, Generic[Kind]):
    """The verdict on one scan. `dose` is its nominal dose, if it has one.

    Each kind of detector has its own checks of whether the beam's figures can be trusted.
    """

    # The states that bias the measured dose itself.
    untrusted: tuple[str, ...]
    # The dose's relative error that no averaging removes.
    _dose_error = 0.0

    def __init__(
        self, thresholds: Thresholds, segmenter: Segmenter[Kind], dose: float | None
    ) -> None:
        self.latches = Latches(thresholds.release, thresholds.hold_visits)
        # Hears of the first visit and the end of each stretch, once it has been judged.
        self.on_judged: Callable[[int, int], None] = lambda first, end: None
        self.spikes = 0
        self.peak: float | None = None  # of spikes, until the monitor takes it
        self._limits = thresholds
        self._dose = dose
        self._segmenter = segmenter
        self._length = round(thresholds.window_visits / SEGMENT_VISITS)
        self._latest: Kind | None = None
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

    @property
    def no_beam(self) -> str | None:
        """Why no figure of the beam may be given, if none may."""
        return None

    @property
    @abc.abstractmethod
    def all_clear(self) -> str:
        """The reason for the state `ok`."""

    @abc.abstractmethod
    def take_batch(self, batch: Batch) -> bool:
        """See visits as the estimators got them, and say whether they completed a segment."""

    def take_rows(self, estimator: str, rows: Rows) -> bool:
        """The same for the rows that an estimator has made of them."""
        return False

    @abc.abstractmethod
    def _check_detector(self, segment: Kind) -> bool:
        """Check the signal and the detector, and say whether the beam can be judged from it."""

    def _check_pile_up(self, segment: Kind) -> None:
        """Called once the segment has entered the mean dose."""

    def _check_remainder(self, segment: Kind) -> None:
        """The end of a scan is too short to stand beside whole segments, but events still count."""
        self._count_spikes(segment)
        self._check_signal(segment)

    def trust_figures(self) -> dict[str, Any]:
        return {}

    def detector_figures(self) -> dict[str, Any]:
        return {}

    def push(self, h: Any, dwell_scale: float = 1.0) -> bool:
        """Take the next visits, and say whether they completed a segment."""
        segments = self._segmenter.push(h, dwell_scale)
        for segment in segments:
            self._judge(segment)
            self.on_judged(segment.end - segment.visits, segment.end)
        return bool(segments)

    def finish(self) -> None:
        segment = self._segmenter.finish()
        if segment is None:
            return
        if self._latest and not self._latest.provisional:
            self._check_remainder(segment)
        else:
            self._judge(segment)
        self.on_judged(segment.end - segment.visits, segment.end)

    def _judge(self, segment: Kind) -> None:
        step = segment.visits
        if self._latest and self._latest.provisional:
            step -= self._latest.visits
            self._beam.clear()
        self.latches.advance(step)

        was_untrusted, self._latest = self.latches.any(self.untrusted), segment
        usable = self._check_detector(segment)
        untrusted = self.latches.any(self.untrusted)
        if untrusted != was_untrusted:
            self._beam.clear()
            self._log_means.clear()
            self._ramp = None
            self.latches.drop(_BEAM_STATES)

        if not usable:
            return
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
            if room and oldest.mean and not self.latches.any(_BEAM_STATES + self.untrusted):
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
        scale_error = 2 * self._dose_error if self._dose else 0.0
        self.latches.check(
            "off_nominal",
            abs(offset) / math.hypot(self._limits.offset * math.sqrt(doubt), scale_error),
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
        mean, sd = self.mean_dose, beam_statistics.mean_dose_sd(self._beam)
        return {
            "mean": mean,
            "mean_sd": math.hypot(sd, self._dose_error * mean) if mean and sd else sd,
            "offset": self._offset(),
            "variation": beam_statistics.variation(self._beam),
            "drift_per_visit": drift,
            "drift_per_visit_sd": drift_sd,
            "correlation_visits": correlation,
            "mean_eta": beam_statistics.mean_eta(self._beam),
        } | beam_statistics.jumps(self._beam, levels, correlation)
