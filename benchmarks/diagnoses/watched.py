"""A simulated scan, through the pipeline, under the health monitor."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import estimators
from estimators import Detector
from instrument_sim import Analogue, Simulator, calibration_record, read_records
from streamer import wire
from streamer.common import clock
from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline import Pipeline
from streamer.pipeline.scan import Scan
from streamer.pipeline.stats import StreamStats
from streamer.sink import Sink

RATE_HZ = 1e8
BLOCK_VISITS = 4096


@functools.cache
def simulated(records: Path | None = None) -> Analogue:
    """The default detector, or one with the pulses and noise of a real one's `records`."""
    measured = read_records(records) if records else None
    return Analogue(measured_pulses=measured, measured_noise=measured)


@functools.cache
def calibrated(seed: int = 0, records: Path | None = None) -> Detector:
    record = calibration_record(simulated(records), seconds=0.2, seed=seed)
    return estimators.calibrate(record, RATE_HZ, current_a=0.04e-12).detector


class Watched(Sink):
    """`states` has each change of state, at its time in frames. `segments` are the judge's.

    Waveforms are estimated with the detector `file`, or with one learned from the scan. For counts
    no estimator runs, since the verdict on them needs none.
    """

    def __init__(self, simulator: Simulator, file: Detector | None = None) -> None:
        self.simulator = own = simulator
        analogue = own.detector is not None
        self.settings = wire.ScanSettings(
            "benchmark",
            own.width,
            own.height,
            own.settings.n,
            own.settings.dose,
            dwell_s=own.dwell_s,
            order="serpentine" if own.settings.serpentine else "raster",
            line_repeats=own.settings.line_repeats,
            flyback_s=own.settings.flyback * own.dwell_s,
            signal="waveform" if analogue else "counts",
        )
        self._stats = StreamStats()
        self.monitor = HealthMonitor(Thresholds(idle_s=1e9), self._stats, on_change=self._note)
        self._pipeline = Pipeline(
            ["auto"] if analogue else [],
            estimators.Options(),
            [self.monitor, self],
            stats=self._stats,
            detector=file and file.to_toml(),
        )
        self.states: list[tuple[float, str]] = []
        self.segments: list[Any] = []

    def scan_started(self, scan: Scan) -> None:
        self.scan, judge = scan, scan.judge
        assert judge is not None
        judge.on_judged = lambda first, end: self.segments.append(judge.latest)

    def _note(self) -> None:
        frames = self._stats.visits / self.settings.visits
        self.states.append((frames, self.monitor.report()["state"]))

    def run(self, frames: float) -> Watched:
        """Scan to the end."""
        reader = wire.Reader()
        left = round(frames * self.settings.visits)
        while left > 0:
            block = self.simulator.read(min(BLOCK_VISITS, left))
            left -= len(block.counts)
            if not block.lost:
                place = {"frame": block.frame, "index": block.index}
                sent = wire.encode_block(self.settings, block.counts, **place)
                self._pipeline.feed(reader.read([bytes(part) for part in sent]), clock.now())
        self._pipeline.close()
        self.report = self.monitor.report()
        return self

    @property
    def caveats(self) -> Sequence[str]:
        return self.scan.caveats

    def alarms(self) -> dict[str, int]:
        """Everything that has been raised or counted, and how often."""
        events = {name: self.report["beam"][name] for name in ("spikes", "dropouts")}
        return {name: count for name, count in (self.report["raised"] | events).items() if count}
