"""Judge one scan's beam, segment by segment.

Time here is counted in visits, so a live scan and its replay at any speed get the same verdicts.
"""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, Any, Generic

from estimators.health.current import CurrentWatch
from estimators.health.darkness import DarkRuns
from estimators.health.latches import Latches
from estimators.health.segments import Kind, Segment, Segmenter
from estimators.health.spikes import Spike, SpikeFinder
from estimators.health.thresholds import SEGMENT_VISITS, Thresholds

if TYPE_CHECKING:
    from collections.abc import Callable

    from estimators import Geometry, Rows
    from estimators.health.protocols import Batch


class Judge(abc.ABC, Generic[Kind]):
    """The verdict on one scan. `dose` is its nominal dose, if it has one.

    Each kind of detector has its own checks of whether the beam's figures can be trusted.
    """

    # The states that bias the measured dose itself.
    untrusted: tuple[str, ...]

    def __init__(
        self,
        thresholds: Thresholds,
        segmenter: Segmenter[Kind],
        dose: float | None,
        geometry: Geometry | None = None,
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
        self._current = CurrentWatch(thresholds, self.latches, dose)
        self._darkness = DarkRuns(geometry, thresholds.no_signal_visits)
        self._spike_finder = SpikeFinder(thresholds.spike)
        self._ending = False

    @property
    def latest(self) -> Kind | None:
        return self._latest

    @property
    def dropouts(self) -> int:
        return self._darkness.dropouts

    @property
    def mean_dose(self) -> float | None:
        return self._current.mean_dose

    @property
    def poor_fit(self) -> bool:
        """Whether the latest segment's samples would give a wrong beam."""
        return not self.latches.levels.keys().isdisjoint(self.untrusted)

    @property
    def no_beam(self) -> str | None:
        """Why no figure of the beam may be given, if none may."""
        if self.latches.any(self.untrusted):
            return "the samples would give a wrong one"
        return None

    @property
    def undecided(self) -> str | None:
        """What stands in for `all_clear` while a change of the beam cannot yet be named."""
        why = self._current.undecided
        return why and f"{why} It is not yet clear whether that is a step or a drift."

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
        self._check_signal(segment)
        self._check_events(segment, sound=not self.latches.any(self.untrusted))

    def extent(self, state: str) -> tuple[int, int] | None:
        """The first visit and the end of a state's cause, if that is not the latest segment."""
        return self.latches.extents.get(state)

    def trust_figures(self) -> dict[str, Any]:
        return {}

    def detector_figures(self) -> dict[str, Any]:
        return {}

    def push(self, h: Any, dwell_scale: float = 1.0) -> bool:
        """Take the next visits, and say whether they completed a segment."""
        segments = self._segmenter.push(h, dwell_scale)
        for segment in segments:
            self.take_segment(segment)
        return bool(segments)

    def take_segment(self, segment: Kind) -> None:
        self._judge(segment)
        self.on_judged(segment.end - segment.visits, segment.end)

    def finish(self) -> None:
        self._ending = True
        segment, latest = self._segmenter.finish(), self._latest
        if segment is None:
            if (segment := latest) is None:
                return
            # What was waiting for its sequel has to be decided without.
            self._check_signal(segment)
            self._check_events(segment, sound=not self.latches.any(self.untrusted))
        elif latest and not latest.provisional:
            self._check_remainder(segment)
        else:
            self._judge(segment)
        if not self.latches.any(self.untrusted):
            self._current.finish()
        self.on_judged(segment.end - segment.visits, segment.end)

    def _judge(self, segment: Kind) -> None:
        again = self._latest.visits if self._latest and self._latest.provisional else 0
        self.latches.advance(segment.visits - again)

        was_untrusted, self._latest = self.latches.any(self.untrusted), segment
        usable = self._check_detector(segment)
        untrusted = self.latches.any(self.untrusted)
        if untrusted != was_untrusted:
            self._current.restart()

        self._check_events(segment, sound=usable and not untrusted)
        if not usable:
            return
        self._current.add(segment, sound=not untrusted)
        self._check_pile_up(segment)
        if not untrusted:
            self._current.check(wait=self._detector_in_doubt())

    def _detector_in_doubt(self) -> bool:
        """Whether the latest segments hint at a fault of the detector that is not yet certain."""
        return False

    def _check_events(self, segment: Segment, *, sound: bool) -> None:
        """Unless the detector is `sound`, its fault may pass for any of them."""
        usual = (self.mean_dose or segment.mean) if sound else None
        found = self._spike_finder.find(segment, usual, last=self._ending)
        self.spikes += len(found)
        peak, multiple, first, end = max(found, default=Spike(0.0, 0.0, 0, 0))
        if found:
            self.peak = max(self.peak or 0.0, peak)
        self.latches.check(
            "spike",
            multiple / self._limits.spike,
            lambda: (
                f"The current spiked to {multiple:.1f} times its mean for {end - first} visits."
            ),
            (found[0].first, found[-1].end) if found else None,
        )
        self.latches.check(
            "glitch",
            segment.glitches / self._limits.glitches if sound else 0.0,
            lambda: (
                f"{segment.glitches:,} of {segment.visits:,} visits held samples far higher than "
                "any particle gives."
            ),
        )

    def _check_signal(self, segment: Segment, *, blind: bool = False) -> None:
        """A `blind` detector shows no electrons whether or not there are any."""
        limits, latches = self._limits, self.latches
        dark = self._darkness.follow(segment, blind=blind, last=self._ending)
        longest, ended, hole = dark.longest, dark.ended, dark.hole
        latches.check(
            "no_signal",
            longest / limits.no_signal_visits,
            lambda: f"No electrons came for {longest:,} visits: no beam, or no specimen.",
            dark.extent,
        )
        brief = 0 if "no_signal" in latches.reasons else max(ended, default=0)
        latches.check(
            "drop_out",
            brief / limits.dropout_visits,
            lambda: f"No electrons came for {brief:,} visits, and then the signal was back.",
            dark.extent,
        )
        latches.check(
            "hole",
            hole / limits.hole,
            lambda: (
                f"At least {hole:.1%} of the frame gives no electrons, at the same place in "
                "neighbouring rows."
            ),
            dark.hole_extent,
        )

    def beam_figures(self, levels: tuple[float, ...] = ()) -> dict[str, Any]:
        """The beam over the window. `levels` are those it is said to jump between."""
        return self._current.figures(levels)
