"""The registry's methods as the public gets them: with the judge's verdicts, given as warnings."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from estimators import registry
from estimators.band import Band
from estimators.counts.histograms import Histograms
from estimators.errors import ConvergenceWarning
from estimators.health.judged_log import JudgedLog
from estimators.health.verdicts import Verdict, VerdictWarning, listed, on_convergence
from estimators.live.base import LiveEstimator
from estimators.live.measured import SignalWatch, measured_image
from estimators.pulses.health.limits import pieces_between_looks

if TYPE_CHECKING:
    from estimators.band import Statistics
    from estimators.geometry import Geometry
    from estimators.options import Options
    from estimators.pulses.calibration.result import Calibration
    from estimators.pulses.reducer import Reducer
    from estimators.results import Estimate, Rows


class _Scan(NamedTuple):
    geometry: Geometry
    options: Options
    estimators: dict[str, Any]
    reducer: Reducer | None = None


def _warn(text: str, category: type[Warning]) -> None:
    """Python shows a warning once for each line that it is blamed on, so blame the caller's."""
    frame, level, package = sys._getframe(), 1, Path(__file__).parent
    while frame.f_back and Path(frame.f_code.co_filename).parent == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


@LiveEstimator.register
class JudgedLive:
    """A live estimator and its judge. Each verdict is given as a warning, once.

    `incremental` is for a user who pushes histograms of their own making. These are checked, and a
    verdict is given as soon as it is found. Otherwise it is given at the end, with all its frames.
    """

    def __init__(
        self,
        name: str,
        geometry: Geometry,
        options: Options,
        reducer: Reducer | None,
        incremental: bool,
    ) -> None:
        self._estimator = registry.live_estimator(name, geometry, options, reducer)
        self._name, self._reducer, self._incremental = name, reducer, incremental
        self._judged_log = JudgedLog(_Scan(geometry, options, {name: self._estimator}, reducer))
        self._warned: set[str] = set()
        self._seen = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_estimator"), name)

    @property
    def verdicts(self) -> tuple[Verdict, ...]:
        detector = self._reducer.caveats if self._reducer else []
        return tuple(self._judged_log.verdicts(self._estimator.caveats + detector))

    @property
    def caveats(self) -> list[str]:
        return listed(self.verdicts, self._judged_log.notes)["warnings"]

    def push(
        self,
        histograms: Statistics,
        *,
        frame: int,
        index: int,
        pause: float = 0.0,
        dwell_scale: float = 1.0,
    ) -> list[Rows]:
        finished, judged, visits = [], self._judged_log.judged, histograms.visits
        if self._incremental and isinstance(histograms, Histograms):
            registry.check_n(histograms, self._estimator.geometry)
        self._estimator.check_place(int(frame), int(index), visits)
        for first, stop, is_judged in pieces_between_looks(self._seen, visits, visits):
            part, at = histograms.cut(first, stop), int(index) + first
            rows = self._estimator.push(
                part, frame=frame, index=at, pause=0.0 if first else pause, dwell_scale=dwell_scale
            )
            self._judged_log.take_rows(self._name, rows)
            self._judged_log.take_visits(part, int(frame), at, dwell_scale)
            self._seen += stop - first
            if is_judged:
                self._estimator.poor_fit = self._judged_log.judge.poor_fit
            finished += rows
        if self._incremental and self._judged_log.judged > judged:
            self._announce()
        return finished

    def finish(self) -> list[Rows]:
        finished = self._estimator.finish()
        self._judged_log.take_rows(self._name, finished)
        self._judged_log.finish()
        self._announce()
        for note in self._judged_log.notes:
            _warn(note, UserWarning)
        return finished

    def _announce(self) -> None:
        fresh = [verdict for verdict in self.verdicts if verdict.state not in self._warned]
        self._warned.update(verdict.state for verdict in fresh)
        for verdict in fresh:
            _warn(verdict.text, VerdictWarning)


def live_estimator(
    name: str, geometry: Geometry, options: Options, reducer: Reducer | None = None
) -> LiveEstimator:
    """Start the live estimator `name` on a new scan: of counts, or of a `reducer`'s waveform."""
    return cast(LiveEstimator, JudgedLive(name, geometry, options, reducer, incremental=True))


def calibrate(
    records: Any,
    sample_rate_hz: float,
    current_a: float | None = None,
    *,
    coupling_time_s: float | None = None,
) -> Calibration:
    """Measure an analogue detector from its signal.

    records: consecutive samples of any real type, or a sequence or 2-D array of separate
        stretches. NaN marks a missing sample. At most 2**25 samples are used.
    current_a: the mean current of singly charged particles, as a Faraday cup reads it.
    coupling_time_s: the time constant of AC coupling, if it is too slow for the record to show.

    The best record is 0.2 s of a dim, even specimen at about 0.04 pA, with the current given.
    Raises `Unresolved`, a ValueError, if the samples show no single pulses. Each piece of
    `advice` is also given as a `VerdictWarning`.
    """
    from estimators.pulses.calibration import measure

    found = measure.calibrate(records, sample_rate_hz, current_a, coupling_time_s=coupling_time_s)
    for advice in found.advice:
        _warn(advice, VerdictWarning)
    return found


def estimate_frame(
    histograms: Histograms, geometry: Geometry, method: str, options: Options
) -> Estimate:
    """Run a method that is not live on the histograms of one whole raster frame."""
    registry.check_n(histograms, geometry)
    [result], verdicts = estimate_frames([(histograms, options)], geometry, method, options)
    return with_verdicts(result, verdicts)


def estimate_frames(
    frames: Iterable[tuple[Histograms, Options]], geometry: Geometry, method: str, options: Options
) -> tuple[list[Estimate], list[Verdict]]:
    """Estimate each frame with its own options, and judge them together as one scan."""
    judged_log, results = JudgedLog(_Scan(geometry, options, {})), []
    signal = SignalWatch(geometry.row_visits)
    for frame, (histograms, own) in enumerate(frames):
        results.append(result := registry.estimate_frame(histograms, geometry, method, own))
        seen = _without_missed(histograms)
        judged_log.take_visits(seen, frame, 0)
        if result.lam is not None and seen.visits:
            band = Band.of(geometry, frame, seen, np.flatnonzero(histograms.samples > 0))
            image = result.extras["measured"] = np.full(result.lam.shape, np.nan, np.float32)
            image[band.row : band.row + band.rows] = measured_image(
                band, signal, poor_fit=judged_log.judge.poor_fit
            )
            judged_log.take_images({"lam": result.lam, "measured": image})
        elif own.lam is not None and registry.method_named(method).takes_lam:
            judged_log.take_images({"known_lam": np.broadcast_to(own.lam, result.eta.shape)})
        _warn_if_not_converged(method, result.info)
    judged_log.finish()
    verdicts = judged_log.verdicts()
    for verdict in verdicts:
        _warn(verdict.text, VerdictWarning)
    not_converged = on_convergence(
        method, {frame: result.info for frame, result in enumerate(results)}
    )
    return results, verdicts + not_converged


def with_verdicts(result: Estimate, verdicts: Sequence[Verdict]) -> Estimate:
    lines = {"warnings": [verdict.text for verdict in verdicts]} if verdicts else {}
    return dataclasses.replace(result, info=lines | result.info, verdicts=tuple(verdicts))


def with_faults_of_input(result: Estimate, faults: Sequence[str]) -> Estimate:
    """Add verdicts on the input. They come first, since they may be the cause of the rest."""
    if not faults or any(verdict.state == "not_counts" for verdict in result.verdicts):
        return result
    for text in faults:
        _warn(text, VerdictWarning)
    info = result.info | {"warnings": [*faults, *result.info.get("warnings", ())]}
    verdicts = (*(Verdict.general("input", text) for text in faults), *result.verdicts)
    return dataclasses.replace(result, info=info, verdicts=verdicts)


def _warn_if_not_converged(method: str, info: Mapping[str, Any]) -> None:
    if trouble := info.get("trouble"):
        _warn(f"{method} did not converge: {trouble}", ConvergenceWarning)


def _without_missed(h: Histograms) -> Histograms:
    """A pixel without samples has no entries, so only its place needs to go."""
    if (seen := h.samples > 0).all():
        return h
    start = h.start[np.append(seen, True)]
    return Histograms(start, h.value, h.count, h.total[seen], h.hits[seen], h.samples[seen])
