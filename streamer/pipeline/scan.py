"""What sinks are told about: a scan, a batch of its visits, and the beam."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import estimators
from estimators import registry
from estimators.errors import SettingError
from estimators.geometry import LONGEST_PAUSE
from estimators.units import amperes
from streamer.pipeline.account import Account
from streamer.pipeline.spectrum import ScanSpectrum
from streamer.wire import ScanSettings

if TYPE_CHECKING:
    from collections.abc import Sequence

    from estimators import BeamModel, Detector, Geometry, Options
    from estimators.band import Statistics
    from estimators.counts.order import OrderWatch
    from estimators.counts.repeats import RepeatWatch
    from estimators.health.judge import Judge
    from estimators.pulses.reducer import Reducer

_LONGEST_DWELL_S, _LARGEST_PIXEL_M = 0.1, 1e-3  # of any microscope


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
    dose, beam = options.dose or settings.dose, options.beam or settings.beam
    return replace(options, dose=dose, beam=beam).at_dwell(settings.dwell_s)


def _warnings_about_units(settings: ScanSettings) -> list[str]:
    """Microscopes show microseconds and nanometres, which a sender may fail to convert."""
    found = []
    if (settings.dwell_s or 0) >= _LONGEST_DWELL_S:
        found.append(
            f"the dwell is given as {settings.dwell_s:g} seconds for each visit. If microseconds "
            "are meant, currents and times are wrong: 2 microseconds are 2e-6"
        )
    if (settings.pixel_size_m or 0) >= _LARGEST_PIXEL_M:
        found.append(
            f"the pixel size is given as {settings.pixel_size_m:g} metres. If a smaller unit is "
            "meant, the images' scale is wrong: 2 nm are 2e-9"
        )
    return found


def _parsed(detector_text: str) -> Detector:
    try:
        return estimators.Detector.from_toml(detector_text)
    except ValueError as error:
        raise ValueError(f"cannot use the detector that came with the scan: {error}") from None


@dataclass(eq=False)
class Scan(Account):
    """One scan from its first block to its end, with what estimates it."""

    geometry: Geometry
    options: Options  # `options.dose` is the nominal dose in force, if there is one
    started: float  # arrival of the first block, on `clock.now`
    estimators: dict[str, Any] = field(default_factory=dict)  # those running, in the order asked
    unavailable: dict[str, str] = field(default_factory=dict)  # the others, and why
    received: int = 0
    not_estimated: int = 0  # visits that the service skipped, and that are in its recording
    frames: int = 0
    reducer: Reducer | None = None  # for waveforms; it works on another thread, so only read it
    order: OrderWatch | None = None  # for counts
    judge: Judge[Any] | None = None  # set by the sink that judges the scan, if there is one

    @classmethod
    def start(
        cls,
        settings: ScanSettings,
        names: Sequence[str],
        options: Options,
        arrival: float,
        detector_text: str | None = None,
    ) -> Scan:
        scan = cls(settings, geometry_of(settings), options, arrival)
        try:
            if settings.signal == "waveform":
                scan._start_reducer(detector_text)
            scan.options = options_for(settings, options)
        except ValueError as error:
            scan.unavailable = dict.fromkeys(names, str(error))
            return scan
        for name in names:
            try:
                scan.estimators[name] = registry.live_estimator(
                    name, scan.geometry, scan.options, scan.reducer
                )
            except SettingError as error:
                scan.unavailable[name] = str(error)
        return scan

    def _start_reducer(self, detector_text: str | None) -> None:
        from estimators.pulses.reducer import Reducer

        n, dwell_s = self.settings.n, self.settings.dwell_s
        assert dwell_s is not None
        try:
            detector = None if detector_text is None else _parsed(detector_text)
            self.detector_text = detector_text
            self.reducer = Reducer(n, n / dwell_s, detector)
        except ValueError as error:
            self.reducer = Reducer.without_pulses(n, str(error))
            raise

    @cached_property
    def repeats(self) -> RepeatWatch:
        from estimators.counts.repeats import RepeatWatch  # which loads numba

        return RepeatWatch(self.settings.width, waveform=self.settings.signal == "waveform")

    @cached_property
    def spectrum(self) -> ScanSpectrum:
        return ScanSpectrum(self, self.estimators)

    @property
    def detector_in_use(self) -> str | None:
        """The text of the detector file that was given, or of the one learned so far."""
        if self.reducer is None or self.reducer.detector is None:
            return None
        return self.detector_text or self.reducer.detector.to_toml()

    @property
    def caveats(self) -> list[str]:
        """What a user of the results so far must be told."""
        parts = [*self.estimators.values(), *([self.reducer] if self.reducer else [])]
        found = [*(caveat for part in parts for caveat in part.caveats), *self.mistakes.values()]
        if self.order and self.order.fault:
            found.append(self.order.fault)
        if stale := self.repeats.fault:
            found.append(stale)
        if self.not_estimated:
            found.append(
                f"{self.not_estimated:,} visits were not estimated live, since the estimators fell "
                "behind. They are recorded: `beamtrack estimate` on the recording gives the whole "
                "scan"
            )
        return found + _warnings_about_units(self.settings)

    @property
    def primary(self) -> str | None:
        """The estimator that speaks for the beam: the first one running."""
        return next(iter(self.estimators), None)

    def beam(self, frame: int, index: int) -> Beam | None:
        """The primary estimator's reading, labelled with the latest visit it has seen."""
        name = self.primary
        if name is None or (reading := self.estimators[name].reading) is None:
            return None
        model, measured = self.estimators[name].model, self.estimators[name].measured
        lam, dwell_s = float(reading.lam), self.settings.dwell_s
        target = self.options.dose or (model.mean if model else lam)
        # An absurd dose or dwell is valid on the wire, but infinity is not valid in JSON.
        factor = min(float(target) / lam, sys.float_info.max) if measured and lam > 0 else 1.0
        current = min(amperes(lam, dwell_s), sys.float_info.max) if dwell_s else None
        return Beam(
            name, frame, index, lam, float(reading.lam_sd), factor, current, model, measured
        )


class Batch(NamedTuple):
    """Consecutive visits as the estimators got them: a block, part of one, or several joined."""

    frame: int
    index: int  # type: ignore[assignment]  # of the first visit; hides tuple.index
    histograms: Statistics  # the Histograms of counts, or the Sums of a waveform
    pause: float  # unmeasured nominal dwells before the first visit, beyond gap and flyback
    dwell_scale: float
    missed: int  # visits lost or not estimated, just before the first visit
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
    measured: bool = True  # If not, the estimate is only assumed, and `dwell_factor` is 1.
