"""The registry's methods as the public gets them: with the judge's verdicts, given as warnings."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from estimators import registry
from estimators.counts.histograms import Histograms
from estimators.errors import ConvergenceWarning
from estimators.health.hearing import Hearing
from estimators.health.verdicts import Verdict, VerdictWarning, listed, on_convergence
from estimators.live.base import LiveEstimator

if TYPE_CHECKING:
    from estimators.band import Statistics
    from estimators.geometry import Geometry
    from estimators.options import Options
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

    With `early`, that is as soon as it is found. Otherwise it is at the end, with all its frames.
    """

    def __init__(
        self, name: str, geometry: Geometry, options: Options, reducer: Reducer | None, early: bool
    ) -> None:
        self._estimator = registry.live_estimator(name, geometry, options, reducer)
        self._name, self._reducer, self._early = name, reducer, early
        self._hearing = Hearing(_Scan(geometry, options, {name: self._estimator}, reducer))
        self._warned: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_estimator"), name)

    @property
    def findings(self) -> dict[str, Any]:
        return listed(self._verdicts(), self._hearing.notes)

    @property
    def caveats(self) -> list[str]:
        return self.findings["warnings"]

    def push(
        self,
        histograms: Statistics,
        *,
        frame: int,
        index: int,
        pause: float = 0.0,
        dwell_scale: float = 1.0,
    ) -> list[Rows]:
        finished = self._estimator.push(
            histograms, frame=frame, index=index, pause=pause, dwell_scale=dwell_scale
        )
        judged = self._hearing.judged
        self._hearing.take_rows(self._name, finished)
        self._hearing.take_visits(histograms, int(frame), int(index), dwell_scale)
        if self._early and self._hearing.judged > judged:
            self._announce()
        return finished

    def finish(self) -> list[Rows]:
        finished = self._estimator.finish()
        self._hearing.take_rows(self._name, finished)
        self._hearing.finish()
        self._announce()
        for note in self._hearing.notes:
            _warn(note, UserWarning)
        return finished

    def _verdicts(self) -> list[Verdict]:
        detector = self._reducer.caveats if self._reducer else []
        return self._hearing.verdicts(self._estimator.caveats + detector)

    def _announce(self) -> None:
        fresh = [verdict for verdict in self._verdicts() if verdict.state not in self._warned]
        self._warned.update(verdict.state for verdict in fresh)
        for verdict in fresh:
            _warn(verdict.text, VerdictWarning)


def live_estimator(
    name: str, geometry: Geometry, options: Options, reducer: Reducer | None = None
) -> LiveEstimator:
    """Start the live estimator `name` on a new scan: of counts, or of a `reducer`'s waveform."""
    return cast(LiveEstimator, JudgedLive(name, geometry, options, reducer, early=True))


def estimate_frame(
    histograms: Histograms, geometry: Geometry, method: str, options: Options
) -> Estimate:
    """Run a method that is not live on the histograms of one whole raster frame."""
    [result], findings = estimate_frames([(histograms, options)], geometry, method, options)
    return dataclasses.replace(result, info=result.info | findings)


def estimate_frames(
    frames: Iterable[tuple[Histograms, Options]], geometry: Geometry, method: str, options: Options
) -> tuple[list[Estimate], dict[str, Any]]:
    """Estimate each frame with its own options, and judge them together as one scan."""
    hearing, results = Hearing(_Scan(geometry, options, {})), []
    for frame, (histograms, own) in enumerate(frames):
        results.append(registry.estimate_frame(histograms, geometry, method, own))
        hearing.take_visits(_without_missed(histograms), frame, 0)
        _warn_of_trouble(method, results[-1].info)
    hearing.finish()
    verdicts = hearing.verdicts()
    for verdict in verdicts:
        _warn(verdict.text, VerdictWarning)
    stuck = on_convergence(method, {frame: result.info for frame, result in enumerate(results)})
    return results, listed(verdicts + stuck, ())


def _warn_of_trouble(method: str, info: Mapping[str, Any]) -> None:
    if trouble := info.get("trouble"):
        _warn(f"{method} did not converge: {trouble}", ConvergenceWarning)


def _without_missed(h: Histograms) -> Histograms:
    """A pixel without samples has no entries, so only its place needs to go."""
    if (seen := h.samples > 0).all():
        return h
    start = h.start[np.append(seen, True)]
    return Histograms(start, h.value, h.count, h.total[seen], h.hits[seen], h.samples[seen])
