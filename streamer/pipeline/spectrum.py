"""A scan's spectrum: fed by the worker, and worked out by whichever thread wants it."""

from __future__ import annotations

import dataclasses
import math
import threading
from typing import TYPE_CHECKING

from estimators.beam.spectrum.result import BeamSpectrum, why_not
from streamer.common import clock

if TYPE_CHECKING:
    from estimators import BeamModel, Rows
    from estimators.beam.spectrum.analyser import SpectrumAnalyser
    from streamer.pipeline.scan import Scan
    from streamer.wire import Block


REFRESH_S = 2.0
_NOT_YET = BeamSpectrum("The spectrum is being worked out.")
_NO_CLOCK = (
    "The blocks carry no clock, so each frame is taken to follow the last after one flyback. A "
    "longer wait would shift and split the lines."
)


class ScanSpectrum:
    """`take_stamp` and `take_rows` are for the pipeline. The rest may be called from any thread."""

    def __init__(self, scan: Scan) -> None:
        self._settings, self._auto = scan.settings, scan.estimators.get("auto")
        self._analyser: SpectrumAnalyser | None = None
        self._latest = _NOT_YET
        if why := why_not(scan.settings.dwell_s, auto=self._auto is not None):
            self._latest = BeamSpectrum(why)
        elif scan.settings.dwell_s:
            from estimators.beam.spectrum.analyser import SpectrumAnalyser  # which loads numba

            self._analyser = SpectrumAnalyser(scan.settings.dwell_s)
        self._lock = threading.Lock()
        self._model: BeamModel | None = None
        self._frames: set[int] = set()  # the first two
        self._clocked = False
        # Whether time went unexplained after a block of several sweeps: ever, and not every time.
        self._several_sweeps = self._lumped = self._explained = False
        self._whole: tuple[int, BeamSpectrum] | None = None
        self._refreshed, self._refreshed_visits = -math.inf, 0

    def take_stamp(self, block: Block, pause: float) -> None:
        """Note whether the instrument's clock accounts for a flyback that is not stated."""
        if self._several_sweeps:
            self._lumped |= pause > 0
            self._explained |= not pause
        width = block.settings.width
        self._clocked = True
        self._several_sweeps = block.index % width + block.visits > width

    def take_rows(self, estimator: str, rows: Rows) -> None:
        if self._analyser and estimator == "auto" and rows.kind == "rows" and rows.band:
            with self._lock:
                self._model = self._auto and self._auto.model
                self._analyser.add_band(rows.band)
                if len(self._frames) < 2:
                    self._frames.add(rows.frame)

    def result(self) -> BeamSpectrum:
        """The whole scan so far. This takes a while, so it is not for the worker or the loop."""
        if self._analyser is None:
            return self._latest
        visits = self._analyser.visits
        if self._whole is None or self._whole[0] != visits:
            self._whole = visits, self._analyse(self._analyser, recent=False)
        return self._whole[1]

    def latest(self) -> BeamSpectrum:
        """The last minutes, as last worked out. This returns at once, and has them refreshed."""
        analyser, now = self._analyser, clock.now()
        if analyser is not None and self._lock.acquire(blocking=False):
            due = analyser.visits > self._refreshed_visits and now >= self._refreshed + REFRESH_S
            if due:
                self._refreshed, self._refreshed_visits = math.inf, analyser.visits
            self._lock.release()
            if due:
                threading.Thread(target=self._refresh, args=[analyser], name="spectrum").start()
        return self._latest

    def _refresh(self, analyser: SpectrumAnalyser) -> None:
        try:
            self._latest = self._analyse(analyser, recent=True)
        finally:
            self._refreshed = clock.now()

    def _analyse(self, analyser: SpectrumAnalyser, *, recent: bool) -> BeamSpectrum:
        with self._lock:
            snapshot, model = analyser.snapshot(), self._model
        timed = self._settings.flyback_s > 0 or (
            self._clocked and (self._explained or not self._lumped)
        )
        found = snapshot.finish(model, timed=timed, recent=recent)
        if timed and not (self._clocked or found.unavailable) and len(self._frames) > 1:
            return dataclasses.replace(found, caveats=(*found.caveats, _NO_CLOCK))
        return found
