"""What sinks are told about: a scan, a batch of its visits, and the beam."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import estimators
from streamer.wire import ScanSettings

if TYPE_CHECKING:
    from collections.abc import Sequence

    from estimators import BeamModel, Geometry, Histograms, Options

ELEMENTARY_CHARGE = 1.602176634e-19  # coulombs, exact in the SI
LONGEST_PAUSE = 1e15  # dwells: past any beam's memory, and still a whole number in a double


def geometry_of(settings: ScanSettings) -> Geometry:
    """The scan pattern in the estimators' terms. Flyback needs `dwell_s` to mean anything."""
    flyback = settings.flyback_s / settings.dwell_s if settings.dwell_s else 0.0
    return estimators.Geometry(
        settings.width,
        settings.height,
        settings.n,
        serpentine=settings.order == "serpentine",
        line_repeats=settings.line_repeats,
        flyback=min(flyback, LONGEST_PAUSE),
    )


def options_for(settings: ScanSettings, options: Options) -> Options:
    """The user's options, with the stream's dose and beam hint where the user gave none."""
    return replace(options, dose=options.dose or settings.dose, beam=options.beam or settings.beam)


@dataclass(eq=False)
class Scan:
    """One scan from its first block to its end. The counters are in visits.

    `status` is None until the scan ends. It is then the sender's "complete" or "aborted", or the
    service's "superseded", "timeout" or "shutdown".
    """

    settings: ScanSettings
    geometry: Geometry
    options: Options  # `options.dose` is the nominal dose in force, if there is one
    started: float  # arrival of the first block, on `clock.now`
    estimators: dict[str, Any] = field(default_factory=dict)  # those running, in the order asked
    unavailable: dict[str, str] = field(default_factory=dict)  # the others, and why
    received: int = 0
    missed: int = 0
    repeated: int = 0
    frames: int = 0
    status: str | None = None
    reason: str | None = None
    # The detector file in force for waveforms, set before sinks hear of the scan. None means that
    # the detector is learned from the scan, or that the scan is of counts.
    detector_text: str | None = None

    @classmethod
    def start(
        cls, settings: ScanSettings, names: Sequence[str], options: Options, arrival: float
    ) -> Scan:
        scan = cls(settings, geometry_of(settings), options, arrival)
        try:
            scan.options = options_for(settings, options)
        except ValueError as error:
            scan.unavailable = dict.fromkeys(names, str(error))
            return scan
        for name in names:
            try:
                scan.estimators[name] = estimators.live_estimator(name, scan.geometry, scan.options)
            except ValueError as error:
                scan.unavailable[name] = str(error)
        return scan

    @property
    def name(self) -> str:
        return self.settings.scan

    @property
    def primary(self) -> str | None:
        """The estimator that speaks for the beam: the first one running."""
        return next(iter(self.estimators), None)

    def beam(self, frame: int, index: int) -> Beam | None:
        """The primary estimator's reading, labelled with the latest visit it has seen."""
        name = self.primary
        if name is None or (reading := self.estimators[name].reading) is None:
            return None
        model = self.estimators[name].model
        lam, dwell_s = float(reading.lam), self.settings.dwell_s
        target = self.options.dose or (model.mean if model else lam)
        # An absurd dose or dwell is valid on the wire, but infinity is not valid in JSON.
        factor = min(float(target) / lam, sys.float_info.max) if lam > 0 else 1.0
        current = min(lam * ELEMENTARY_CHARGE / dwell_s, sys.float_info.max) if dwell_s else None
        return Beam(name, frame, index, lam, float(reading.lam_sd), factor, current, model)


class Batch(NamedTuple):
    """Consecutive visits as the estimators got them: a block, part of one, or several joined."""

    frame: int
    index: int  # type: ignore[assignment]  # of the first visit; hides tuple.index
    histograms: Histograms
    pause: float  # unmeasured nominal dwells before the first visit, beyond gap and flyback
    dwell_scale: float
    missed: int  # visits lost just before the first visit
    arrival: float  # of the latest message in the batch, on `clock.now`


class Beam(NamedTuple):
    """The beam just after visit `index` of `frame`, in particles per nominal dwell."""

    estimator: str
    frame: int
    index: int  # type: ignore[assignment]  # hides tuple.index
    lam: float
    lam_sd: float
    dwell_factor: float
    current_a: float | None
    model: BeamModel | None
