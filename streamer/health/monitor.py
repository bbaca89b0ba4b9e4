"""The sink that watches beam, detector and service, and sums them up in one state."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import estimators
from estimators.health.choice import judge_for
from estimators.health.counts import CountJudge
from estimators.health.hindsight import Hindsight
from estimators.health.states import FAULTS, describe
from estimators.health.thresholds import Thresholds
from streamer.common import clock
from streamer.health.beam_report import beam_section, best_model, detector_section, trust_section
from streamer.health.events import Events
from streamer.health.extremes import Extremes
from streamer.health.latency import Latency
from streamer.health.service_watch import ServiceWatch, Writer
from streamer.health.specimen_report import ShiftWatch, emission_of, emission_section
from streamer.health.spectrum_report import SpectrumWatch
from streamer.sink import Sink

if TYPE_CHECKING:
    from estimators import BeamModel, Rows, Shift
    from estimators.emission import Emission
    from estimators.health.judge import Judge
    from streamer.pipeline.scan import Batch, Beam, Scan
    from streamer.pipeline.stats import StreamStats


def warm_up() -> None:
    """Compile, or load from the cache, the kernels that health uses."""
    # Counts that show a beam, or the kernels that measure one would not be reached.
    rng = np.random.default_rng(0)
    counts = rng.poisson(3.0 * rng.poisson(0.3, (1024, 64))).astype(np.uint8)
    CountJudge(Thresholds(), n=64, dose=None).push(estimators.histogram(counts))


class HealthMonitor(Sink):
    """Keeps the health report. `report` may be called from any thread.

    `on_change` is called on the pipeline's thread when the state or the set of conditions has
    changed: a fast replay can pass through a state between two regular reports.
    """

    def __init__(
        self,
        thresholds: Thresholds,
        stats: StreamStats,
        *,
        recorder: Writer | None = None,
        saver: Writer | None = None,
        on_change: Callable[[], None] | None = None,
    ) -> None:
        self.on_change = on_change
        self.latency = Latency()
        self._limits, self._stats = thresholds, stats
        writers = {"recorder": recorder, "saver": saver}
        self._service = ServiceWatch(
            stats, self._limits, {name: each for name, each in writers.items() if each}
        )
        self._lock = threading.Lock()
        self._extremes = Extremes()
        self._events = Events()
        self._spectrum, self._shifts = SpectrumWatch(), ShiftWatch()
        self._raised = dict.fromkeys(FAULTS, 0)
        self._spikes = self._dropouts = 0  # of earlier scans
        self._conditions: dict[str, str] = {}
        self._state, self._since = "idle", clock.now()
        self._announced: tuple[str, ...] = ("idle",)

        # Of the running scan or, until the next begins, of the last.
        self._scan: Scan | None = None
        self._judge: Judge[Any] = CountJudge(self._limits, n=2, dose=None)
        self._judged = False  # since the last block
        self._reading: Beam | None = None
        self._model: BeamModel | None = None
        self._emission: Emission | None = None
        self._measured: tuple[dict[str, Any], ...] | None = None
        self._raised_in_scan: dict[str, None] = {}
        self._processed = -math.inf
        self._dark_seen = 0
        self._hindsight = Hindsight(clock.now())
        self._blocks, self._arrived = 0, -math.inf

    def scan_started(self, scan: Scan) -> None:
        with self._lock:
            self._spikes += self._judge.spikes
            self._dropouts += self._judge.dropouts
            self._scan, self._judge = scan, judge_for(scan, self._limits)
            scan.judge = self._judge
            self._reading = self._model = self._emission = self._measured = None
            self._spectrum.begin(scan.spectrum)
            self._shifts.begin(scan.settings.pixel_size_m)
            self._raised_in_scan, self._dark_seen = {}, 0
            self._hindsight = Hindsight(clock.now())
            self._processed = -math.inf

    def takes(self, scan: Scan, estimator: str) -> tuple[str]:
        return ("rows",)

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        if rows.kind != "rows":
            return
        with self._lock:
            self._judged |= self._judge.take_rows(estimator, rows)
            if estimator == scan.primary and not self._judge.no_beam:
                self._extremes.add_rows(rows.arrays["lam"], rows.arrays["measured"], clock.now())

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        with self._lock:
            self._shifts.add(estimator, shift)

    def beam(self, scan: Scan, beam: Beam) -> None:
        self._reading = beam if beam.measured else None

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        now = clock.now()
        with self._lock:
            self.latency.add(max(now - batch.arrival, 0.0))
            resumed, self._processed = self._state in ("idle", "learning"), now
            if first := scan.received == batch.histograms.visits:
                self._service.begin(joined_after=min(batch.missed, scan.missed))
            if scan.primary and scan.estimators[scan.primary].no_beam:
                self._reading = None
            judged, self._judged = self._judge.take_batch(batch) or self._judged, False
            if judged:
                self._service.mark(scan)
                self._take_verdict(scan, now)
            if not (judged or first or resumed or batch.missed):
                return
            self._review(now)
        self._announce()

    def scan_ended(self, scan: Scan) -> None:
        now = clock.now()
        with self._lock:
            self._judge.finish()
            self._take_verdict(scan, now)
            # What only the last visits showed is reported once before the state turns idle.
            self._review(now)
        self._announce()
        with self._lock:
            self._processed = -math.inf
            self._review(now)
        self._announce()

    def tick(self, now: float) -> None:
        with self._lock:
            self._extremes.settle(now)
            self._review(now)
        self._announce()

    def _take_verdict(self, scan: Scan, now: float) -> None:
        judge = self._judge
        self._model, self._emission, self._measured = best_model(scan), emission_of(scan), None
        if (since := self._hindsight.spoiled_since(judge, now)) is not None:
            self._extremes.forget(since)
        if not (scan.estimators or judge.no_beam) and (mean := judge.mean_dose):
            self._extremes.add(mean, mean, now)
        # Estimators coast through a drop-out and smooth a spike, so their rows understate both.
        if judge.dropouts > self._dark_seen or "no_signal" in judge.latches.reasons:
            self._extremes.add(0.0, 0.0, now)
        if judge.peak is not None:
            self._extremes.add(judge.peak, judge.peak, now)
        self._dark_seen, judge.peak = judge.dropouts, None

    def _review(self, now: float) -> None:
        """Work out the conditions and the state."""
        # Counts that wait for a stalled worker have not stopped.
        waiting = self._stats.backlog_bytes > 0 and self._processed > -math.inf
        running = waiting or now - self._processed < self._limits.idle_s
        found = self._service.faults(self._scan if running else None, now)
        latches = self._judge.latches
        if running:
            found |= latches.reasons | self._fault_of_order()
        fresh = {state: why for state, why in found.items() if state not in self._conditions}
        fresh, latches.raised = latches.raised | fresh, {}
        for state, reason in fresh.items():
            self._raised[state] += 1
            self._raised_in_scan[state] = None
            self._events.add(state, reason, now)
        self._events.follow(found, latches.levels)
        self._conditions = {state: found[state] for state in FAULTS if state in found}
        quiet = "ok" if running else "learning" if self._is_learning(now) else "idle"
        state = next(iter(self._conditions), quiet)
        if state != self._state:
            self._state, self._since = state, now

    def _fault_of_order(self) -> dict[str, str]:
        """The judge sees only histograms. What it finds in them is the likelier cause."""
        fault = self._scan and self._scan.order and self._scan.order.fault
        judge = self._judge
        if not fault or judge.mean_dose is None or judge.latches.any(judge.untrusted):
            return {}
        return {"poor_fit": fault[0].upper() + fault[1:]}

    def _is_learning(self, now: float) -> bool:
        """Whether samples arrive and are held back until the detector is ready."""
        if self._stats.blocks != self._blocks:
            self._blocks, self._arrived = self._stats.blocks, now
        scan = self._scan
        if scan is None or scan.reducer is None or scan.received:
            return False
        return now - self._arrived < self._limits.idle_s and scan.status is None

    def _announce(self) -> None:
        with self._lock:
            current = (self._state, *self._conditions)
        if current != self._announced:
            self._announced = current
            if self.on_change is not None:
                self.on_change()

    def _reason(self) -> str:
        if self._conditions:
            return self._conditions[self._state]
        if self._state == "ok":
            return self._judge.undecided or self._judge.all_clear
        if self._scan is None:
            return "No counts have arrived yet."
        if self._state == "learning":
            if self._scan.detector_text is None:
                return "The detector is being learned from the first samples of the scan."
            return "The estimator is being prepared for this detector."
        if self._scan.status is None:
            return "The scan has not ended, but its counts have stopped."
        raised = ", ".join(self._raised_in_scan).replace("_", " ")
        verdict = f" It raised: {raised}." if raised else ""
        return f"The last scan has ended ({self._scan.status}).{verdict}"

    def report(self) -> dict[str, Any]:
        """The state and the figures behind it, as plain values. What is not known is None."""
        with self._lock:
            now = clock.now()
            self._review(now)
            judge, model = self._judge, self._model
            if self._measured is None:
                levels = model.levels if model and not model.learned else ()
                self._measured = (
                    judge.beam_figures(levels),
                    judge.trust_figures(),
                    judge.detector_figures(),
                )
            trust = self._measured[1]
            is_dark = "no_signal" in judge.latches.reasons
            why = "no electrons arrive" if is_dark else judge.no_beam
            if why:
                beam = beam_section(self._scan, {}, None, None)
                trust = trust | {"particles_per_sample": None}
            else:
                beam = beam_section(self._scan, self._measured[0], self._reading, model)
            if is_dark or not why:
                beam["lam_min"], beam["lam_max"] = self._extremes.span(now)
            beam["no_figure"] = why
            beam["spikes"] = self._spikes + judge.spikes
            beam["dropouts"] = self._dropouts + judge.dropouts
            return {
                **describe(self._state, self._reason()),
                "since_s": max(now - self._since, 0.0),
                "scan": self._scan.name if self._scan else None,
                "conditions": [describe(*condition) for condition in self._conditions.items()],
                "events": self._events.latest,
                "raised": dict(self._raised),
                "beam": beam,
                "spectrum": self._spectrum.section(why),
                "emission": emission_section(None if why else self._emission),
                "shift": self._shifts.section(),
                "trust": trust_section(trust),
                "detector": detector_section(self._scan, self._measured[2]),
                "stream": self._service.figures(now) | {"latency_s": self.latency.recent_s},
            }
