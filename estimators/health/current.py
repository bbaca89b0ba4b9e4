"""Judge the beam's current over a window of segments: its level, its drift and its stability."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from estimators.health import beam_statistics
from estimators.health.thresholds import SEGMENT_VISITS, Thresholds
from estimators.health.trend import Course, Ramp

if TYPE_CHECKING:
    from estimators.health.latches import Latches
    from estimators.health.segments import Segment

STATES = ("unstable", "drifting", "off_nominal")
_REFERENCE_WINDOWS = 4
_FLICKER_RISE = 2.0  # the healthy presets' fast variation stays within a factor of 1.5
# The limit on drift lies this many standard deviations of a segment's mean from none.
_DRIFT_SIGMAS = 5.0
# A dose that is off nominal waits for at most so many segments to be told from a drift.
_PATIENCE = 10
# Until that many since a step can show a trend, an offset must be this many times its limit.
_PLAIN = 1.5
# Of so many segments, one that holds a step does not move the median.
_FEWEST_SEGMENTS = 3


def _extent(segments: Sequence[Segment]) -> tuple[int, int] | None:
    return (segments[0].end - segments[0].visits, segments[-1].end) if segments else None


class CurrentWatch:
    """Raises `STATES` in `latches`. `dose` is the nominal dose, if the scan has one."""

    def __init__(self, limits: Thresholds, latches: Latches, dose: float | None) -> None:
        # The dose's relative error that no averaging removes.
        self.dose_error = 0.0
        # Why the dose is out of bounds, while it is not yet known which state that is.
        self.undecided: str | None = None
        self._limits, self._latches, self._dose = limits, latches, dose
        self._length = round(limits.window_visits / SEGMENT_VISITS)
        self._window: deque[Segment] = deque()
        self._level: list[Segment] = []  # those of the window since the last step
        self.mean_dose: float | None = None  # of those
        self._reference: list[Segment] = []
        drift = limits.drift if math.isfinite(limits.drift) else Thresholds.drift
        self._wander = drift / _DRIFT_SIGMAS
        self._course = Course(self._wander)
        self._waited = self._calm = 0
        self._off: tuple[int, int] | None = None  # the visits last seen off nominal
        self._restarted = False

    def restart(self) -> None:
        """Forget the segments so far, since they cannot be compared with those to come."""
        self._window.clear()
        self._level, self.mean_dose, self._course = [], None, Course(self._wander)
        self.undecided, self._waited, self._restarted = None, 0, True
        self._latches.drop(STATES)

    def add(self, segment: Segment, *, sound: bool) -> None:
        """Only while the detector is `sound` may segments become the scan's own nominal dose."""
        window = self._window
        if window and window[-1].provisional:
            window.clear()
        if segment.dark_run and not segment.mean:
            # What the beam did before it vanished says nothing of it when it is back.
            window.clear()
            self._restarted = True
        window.append(segment)
        if segment.mean and not segment.provisional:
            self._course.add(math.log(segment.mean), segment.lit_visits / SEGMENT_VISITS)
        calm = sound and not (self.undecided or self._latches.any(STATES))
        self._calm = self._calm + 1 if calm else 0
        if len(window) > self._length:
            # Only a segment that has passed through a calm window is known to be from no fault.
            oldest = window.popleft()
            room = len(self._reference) < _REFERENCE_WINDOWS * self._length
            if room and oldest.mean and self._calm > self._length:
                self._reference.append(oldest)
        # The first segment after a step may hold some of the level before.
        course = self._course
        since = course.comparable - (2 < course.comparable < course.points)
        self._level = [each for each in window if each.mean][-since:]
        self.mean_dose = beam_statistics.mean_dose(self._level)

    def check(self, *, wait: bool = False) -> None:
        """With `wait`, a dose that is off nominal may yet turn out to be the detector's doing."""
        self._check_drift()
        self._check_offset(wait)
        self._check_stability()

    def finish(self) -> None:
        """No more will come to decide by."""
        if self.undecided:
            self._latches.check("off_nominal", 1.0, self.undecided.__str__, self._off)
            self.undecided = None

    def _relative_variance(self, segments: Sequence[Segment]) -> float:
        """The variance of a mean over these segments, relative to one over a full window."""
        visits = sum(each.lit_visits for each in segments if each.mean)
        return self._length * SEGMENT_VISITS / visits if visits else math.inf

    def _offset(self) -> float | None:
        mean, reference = self.mean_dose, self._dose
        reference = reference or beam_statistics.mean_dose(self._reference)
        return mean / reference - 1 if mean and reference else None

    def _offset_level(self) -> float:
        """The offset as a signed multiple of its limit."""
        variance = self._relative_variance(self._level) + (
            0.0 if self._dose else self._relative_variance(self._reference)
        )
        scale_error = 2 * self.dose_error if self._dose else 0.0
        limit = math.hypot(self._limits.offset * math.sqrt(variance), scale_error)
        return (self._offset() or 0.0) / limit

    def _check_offset(self, wait: bool) -> None:
        latches, signed, offset = self._latches, self._offset_level(), self._offset() or 0.0
        reference = f"the nominal {self._dose:.4g}" if self._dose else "its level early in the scan"
        reason = f"The dose is {abs(offset):.0%} {'above' if offset > 0 else 'below'} {reference}."
        level, before, self.undecided = abs(signed), self.undecided, None
        if level >= self._limits.release and (mean := self.mean_dose):
            half_way = mean * (1 + offset / 2) / (1 + offset)
            off = [each for each in self._level if ((each.mean or 0) - half_way) * offset > 0]
            self._off = _extent(off)
        if "drifting" in latches.reasons:
            # It is the drift's doing, or is left from a drift that has just ended.
            level *= "off_nominal" in latches.reasons
        elif "off_nominal" in latches.reasons:
            pass
        elif level >= (self._limits.release if before else 1.0):
            early = 0 < self._course.comparable < _PATIENCE and level < _PLAIN
            unclear = wait or early or not self._course.is_level(offset)
            if level < 1 or (unclear and self._waited < _PATIENCE):
                self.undecided, level = reason if level >= 1 else before, 0.0
        elif before and self._waited > 1 and self._course.comparable < _FEWEST_SEGMENTS:
            # It has stepped back before it could be named, and must not pass in silence.
            level, reason = 1.0, before.replace(" is ", " was ", 1)
        self._waited = self._waited + 1 if self.undecided else 0
        latches.check("off_nominal", level, reason.__str__, self._off)

    def _drift(self) -> Ramp | None:
        """The ramp that the beam is on. Once that is known, less evidence keeps it so."""
        course = self._course
        if "drifting" not in self._latches.reasons:
            return course.drift
        return None if course.past_drift else course.possible_drift

    def _check_drift(self) -> None:
        limits, ramp = self._limits, self._drift()
        past = self._course.past_drift if "drifting" in self._latches.reasons else None
        change, level = (found := ramp or past or Ramp(0.0, 0)).change, 0.0
        if self._level and math.isfinite(limits.drift):
            # A smaller drift counts too if it is what has taken the dose off nominal.
            carried = self._offset_level() * math.copysign(abs(change) >= limits.offset, change)
            level = max(abs(change) / limits.drift * bool(ramp), carried)
        end = self._window[-1].end
        size = f"by {abs(math.expm1(change)):.0%} in {found.visits:,} visits"
        self._latches.check(
            "drifting",
            level,
            lambda: (
                f"The current has {'risen' if change > 0 else 'fallen'} steadily, {size}"
                f"{'' if ramp else ', and stayed there'}."
            ),
            (max(end - found.visits, 0), end) if ramp else None,
        )

    def _check_stability(self) -> None:
        window = list(self._window)
        enough = sum(bool(each.mean) for each in window) >= _FEWEST_SEGMENTS
        stepped = self._course.comparable < len(window) and "unstable" not in self._latches.reasons
        variation = None
        if enough or not self._restarted:
            variation = beam_statistics.variation(window, stepped=stepped)
        level = (variation or 0.0) / (
            self._limits.variation * self._relative_variance(window) ** 0.25
        )
        fast, before = map(beam_statistics.fast_variation, (window, self._reference))
        onset = 0.0
        if fast is not None and before is not None:
            onset = fast / max(self._limits.flicker, _FLICKER_RISE * before)

        def reason() -> str:
            # When the state is raised, half of the window is still from before the fault.
            recent = window[-_FEWEST_SEGMENTS:]
            if fast and onset >= self._limits.release:
                most = max(fast, beam_statistics.fast_variation(recent) or 0.0)
                return f"The current flickers: {most:.0%} fast variation, up from {before:.0%}."
            most = max(variation or 0.0, beam_statistics.variation(recent) or 0.0)
            return f"The current varies by {most:.0%} of its mean."

        widest = max(each.variance or 0.0 for each in window)
        varying = [each for each in window if 2 * (each.variance or 0.0) >= widest]
        self._latches.check("unstable", max(level, onset), reason, _extent(varying))

    def figures(self, levels: tuple[float, ...]) -> dict[str, Any]:
        """`levels` are those that the beam is said to jump between."""
        slope = self._course.slope(self._drift()) if self._level else None
        drift, drift_sd, drift_visits = slope or (None, None, None)
        correlation = beam_statistics.correlation_visits(self._level)
        mean, sd = self.mean_dose, beam_statistics.mean_dose_sd(self._level)
        return {
            "mean": mean,
            "mean_sd": math.hypot(sd, self.dose_error * mean) if mean and sd else sd,
            "offset": self._offset(),
            "variation": beam_statistics.variation(self._window),
            "drift_per_visit": drift,
            "drift_per_visit_sd": drift_sd,
            "drift_visits": drift_visits,
            "correlation_visits": correlation,
            "mean_eta": beam_statistics.mean_eta(self._level),
        } | beam_statistics.jumps(self._level, levels, correlation)
