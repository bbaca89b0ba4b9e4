"""Judge a waveform's scan: the detector by the looks taken at it, and then the beam."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.health.judge import Judge
from estimators.health.waveform_segments import TrackedVisits, WaveformSegment, WaveformSegmenter
from estimators.pulses.health.faults import STATES
from estimators.registry import beam_learner

if TYPE_CHECKING:
    from estimators import Rows
    from estimators.health.protocols import Batch, Scan
    from estimators.health.thresholds import Thresholds
    from estimators.pulses.health.faults import DetectorJudge
    from estimators.pulses.health.look import Look

# There is said to be no beam figure once this share of a segment has none.
_WITHHELD = 0.5
# A figure is given only if its standard deviation is below this share of it, or of the file's.
_KNOWN = 0.2


class WaveformJudge(Judge[WaveformSegment]):
    untrusted = ("saturated", "detector_mismatch", "noise_changed")

    def __init__(self, thresholds: Thresholds, scan: Scan) -> None:
        assert scan.reducer is not None
        segmenter = WaveformSegmenter(scan.reducer)
        super().__init__(thresholds, segmenter, scan.options.dose, scan.geometry)
        self._scan, self._reducer = scan, scan.reducer
        self._tracker = beam_learner(scan.estimators)  # no other measures the beam in a waveform
        self._detector: DetectorJudge | None = None
        self._look: Look | None = None
        self._why_withheld = (
            "their samples say too little of it; the scan's warnings give the cause"
        )

    @property
    def no_beam(self) -> str | None:
        if not self._tracker:
            return "only auto measures the beam in a waveform, and it is not running"
        if self.latches.any(self.untrusted):
            return "the detector's fault may make it wrong"
        if "no_beam_figure" in self.latches.reasons:
            return self._why_withheld
        return None if self.mean_dose else self._scan.estimators[self._tracker].no_beam

    @property
    def all_clear(self) -> str:
        if self._look is None:
            return "Samples are arriving, too few as yet to judge them."
        if why := self.no_beam:
            return f"Detector and stream are within their limits. There is no beam figure: {why}."
        if self.mean_dose is None:
            return "Samples are arriving, too few as yet to judge the beam."
        return "Beam, detector and stream are within their limits."

    def take_batch(self, batch: Batch) -> bool:
        return not self._tracker and self.push(TrackedVisits(batch.histograms))

    def take_rows(self, estimator: str, rows: Rows) -> bool:
        if estimator != self._tracker or (band := rows.band) is None:
            return False
        self._why_withheld = self._scan.estimators[estimator].no_beam or self._why_withheld
        # A row has a beam figure at all of its pixels that were not missed, or at none.
        shown = ~np.isnan(rows.arrays["lam"]).all(axis=1)
        visits = np.repeat(shown, np.diff(band.row_starts()))
        unit = band.exposure.correction.unit if band.exposure else 1.0
        return self.push(TrackedVisits(band.histograms, band.notes["tracker"], visits, unit))

    def _check_detector(self, segment: WaveformSegment) -> bool:
        self._check_look(segment)
        sound = not (self._detector and self._detector.suspect)
        # A fault of the detector can hide its pulses.
        self._check_signal(segment, blind=not sound)
        # Between the drop-outs of a row, the tracker has too little to go by.
        explained = segment.dark_run or not (sound and self._tracker)
        self.latches.check(
            "no_beam_figure",
            0.0 if explained else segment.withheld / _WITHHELD,
            lambda: f"The latest rows have no beam figure, since {self._why_withheld}.",
        )
        return sound

    def _detector_in_doubt(self) -> bool:
        return self._detector is not None and self._detector.hints_at("detector_mismatch")

    def _check_remainder(self, segment: WaveformSegment) -> None:
        usable = self._check_detector(segment)
        self._check_events(segment, sound=usable and not self.latches.any(self.untrusted))

    def _check_look(self, segment: WaveformSegment) -> None:
        watch = self._reducer.watch
        if watch is None or (look := segment.look) is None:
            return
        self._look = look
        if not (look.far or math.isnan(look.beam_error)):
            self._current.dose_error = look.beam_error
        self._detector = self._detector or watch.judge_with(self._limits.for_detector)
        found = self._detector.judge(look, last=self._ending)
        for state in STATES:
            own = found.get(state)
            reason = f"{own.reason[0].upper()}{own.reason[1:]}." if own else ""
            self.latches.check(state, own.level if own else 0.0, reason.__str__)

    def detector_figures(self) -> dict[str, Any]:
        if (look := self._look) is None:
            return {}
        figures = {name: getattr(look, name) for name in ("clipped", "blanked", "baseline")}
        if "saturated" not in self.latches.reasons:
            for name in ("noise", "width", "gain"):
                value, sd = getattr(look, name)
                figures[name] = value if sd < _KNOWN * max(value, 1) else None
            figures["gain_is_bound"] = look.gain_is_bound if figures["gain"] else None
            if look.gain_is_bound and look.contrast.gain.sd < _KNOWN / 4:
                figures |= {"gain": look.contrast.gain.value, "gain_is_bound": False}
        if not self.latches.any((*self.untrusted, "no_signal", "no_beam_figure")):
            figures["particles_per_pulse"] = look.particles_per_pulse
        return figures
