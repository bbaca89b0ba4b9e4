"""A scan's spectrum: fed by the worker, and worked out by whichever thread wants it."""

from __future__ import annotations

import dataclasses
import logging
import math
import threading
import time
import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING

from estimators.beam.spectrum.result import BeamSpectrum, why_not
from estimators.registry import beam_learner
from streamer.common import clock
from streamer.pipeline.timing import Timing

if TYPE_CHECKING:
    from estimators import BeamModel, LiveEstimator, Rows
    from estimators.beam.spectrum.analyser import SpectrumAnalyser
    from streamer.pipeline.account import Account
    from streamer.wire import Block

# While a scan runs, refreshes are at least so far apart, and take at most this share of the time.
REFRESH_S, _LARGEST_SHARE = 2.0, 0.02
# After so many visits, a scan that has no spectrum is not merely young.
_YOUNG_VISITS = 2**16
_NOT_YET = BeamSpectrum("There is no spectrum yet.")
_FAILED = BeamSpectrum("There is no spectrum: working it out failed. See the log.")


class ScanSpectrum:
    """`take_stamp` and `take_rows` are for the pipeline. The rest may be called from any thread."""

    def __init__(self, scan: Account, estimators: Mapping[str, LiveEstimator]) -> None:
        self.settings = scan.settings
        # Health, the page and a waiting report keep this object, but must not keep the estimators.
        self._scan = weakref.ref(scan)
        self._source_name = name = beam_learner(estimators)
        self._source = weakref.ref(estimators[name]) if name else lambda: None
        self._analyser: SpectrumAnalyser | None = None
        self._latest, self._latest_visits = _NOT_YET, 0
        if why := why_not(scan.settings.dwell_s, auto=name is not None):
            self._latest = BeamSpectrum(why)
        elif scan.settings.dwell_s:
            from estimators.beam.spectrum.analyser import SpectrumAnalyser  # which loads numba

            self._analyser = SpectrumAnalyser(scan.settings.dwell_s)
        self._lock, self._refreshing = threading.Lock(), threading.Lock()
        self._model: BeamModel | None = None
        self._timing = Timing(scan.settings)
        self._whole: tuple[int, BeamSpectrum] | None = None
        self._due = -math.inf

    def take_stamp(self, block: Block, pause: float) -> None:
        if self._analyser:
            self._timing.take_stamp(block, pause)

    def take_rows(self, estimator: str, rows: Rows) -> None:
        if self._analyser and estimator == self._source_name and rows.kind == "rows" and rows.band:
            source = self._source()
            with self._lock:
                self._model = source.model if source else None
                self._analyser.add_band(rows.band)

    def result(self) -> BeamSpectrum:
        """The whole scan so far. This takes a while, so it is not for the worker or the loop."""
        if self._analyser is None:
            return self._latest
        if self._whole is None or self._whole[0] != self._analyser.visits:
            self._whole = self._analyse(self._analyser, recent=False)
        return self._whole[1]

    def latest(self) -> BeamSpectrum:
        """The last minutes, as last worked out. This returns at once, and has them refreshed."""
        analyser = self._analyser
        if (
            analyser is not None
            and analyser.visits > self._latest_visits
            and (clock.now() >= self._due or self._has_ended)
            and self._refreshing.acquire(blocking=False)
        ):
            threading.Thread(target=self._refresh, args=[analyser], name="spectrum").start()
        return self._latest

    @property
    def is_settled(self) -> bool:
        """Whether `latest` speaks for the scan, rather than waiting for its first visits."""
        if self._analyser is None or self._latest_visits >= _YOUNG_VISITS:
            return True
        is_final = self._has_ended and self._latest_visits == self._analyser.visits
        return is_final or not self._latest.unavailable

    @property
    def _has_ended(self) -> bool:
        return (scan := self._scan()) is None or scan.status is not None

    def _refresh(self, analyser: SpectrumAnalyser) -> None:
        started = time.thread_time()
        try:
            visits, self._latest = self._analyse(analyser, recent=True)
        except Exception:
            # The lock stays taken, so that this is logged once. Old figures must not stay up.
            self._latest, self._latest_visits = _FAILED, _YOUNG_VISITS
            logging.getLogger(__name__).exception("The spectrum could not be worked out")
            return
        self._latest_visits = visits
        self._due = clock.now() + max(REFRESH_S, (time.thread_time() - started) / _LARGEST_SHARE)
        self._refreshing.release()

    def _analyse(self, analyser: SpectrumAnalyser, *, recent: bool) -> tuple[int, BeamSpectrum]:
        with self._lock:
            snapshot, model = analyser.snapshot(), self._model
        timed, clocked = self._timing.is_known, self._timing.is_clocked
        found = snapshot.finish(model, timed=timed, clocked=clocked, recent=recent)
        if not (timed or found.unavailable) and (why := self._timing.contradiction):
            found = dataclasses.replace(found, caveats=(why, *found.caveats[1:]))
        return snapshot.visits, found
