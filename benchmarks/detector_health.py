"""Health on waveforms: false alarms, staged faults, wrong detector files, and the cost.

    python benchmarks/detector_health.py [IMAGE...] [--seeds 2]

The reference detector is calibrated on 0.2 s of a dim specimen. The exit status is 1 if a healthy
scan raised anything, if a fault did not raise its state alone and clear, or if a wrong file passed.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import itertools
import logging
import math
import sys
import time
from pathlib import Path
from typing import Any

import estimators
from estimators import Detector
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.sweep import FrontEnd
from estimators.pulses.table import response_of
from instrument_sim import Analogue, Fault, Simulator, calibration_record
from streamer import wire
from streamer.common import clock
from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats

SIDE, RATE_HZ = 256, 1e8
CURRENTS_PA = (0.1, 0.4, 1.6, 4.8)
# Each fault's state, and the frames for which it is staged.
FAULTS = {
    "saturation": ("saturated", 1),
    "gain-step": ("detector_mismatch", 1),
    "wide-pulses": ("detector_mismatch", 1),
    "dark-counts": ("detector_mismatch", 1),
    "noise": ("noise_changed", 1),
    "pick-up": ("pick_up", 1),
    "baseline-step": ("baseline_shifted", 1),
    "drop-out": ("no_signal", 1),
    "current-step": ("off_nominal", 2),
    "flicker": ("unstable", 2),
    "tip-decay": ("drifting", 4),
}
# By what each figure of a wrong file is multiplied.
WRONG_FILES: dict[str, dict[str, float]] = {
    "gain x 2": {"electron_height": 0.5},
    "gain x 0.5": {"electron_height": 2},
    "width x 1.5": {"pulse_width_s": 1 / 1.5},
    "noise x 3": {"noise": 1 / 3},
    "polarity": {"polarity": -1},
    "other units": dict.fromkeys(("baseline", "noise", "electron_height", "resolution"), 1e-3),
}


@functools.cache
def calibrated(seed: int = 0) -> Detector:
    record = calibration_record(Analogue(), seconds=0.2, seed=seed)
    return estimators.calibrate(record, RATE_HZ, current_a=0.04e-12).detector


def wrong_file(detector: Detector, name: str) -> Detector:
    factors = WRONG_FILES[name]
    errors = {key: abs(factors.get(key, 1)) * sd for key, sd in detector.uncertainty.items()}
    figures = {key: factor * getattr(detector, key) for key, factor in factors.items()}
    return dataclasses.replace(detector, uncertainty=errors, **figures)


class Watched:
    """A simulator, the pipeline and a monitor. `states` has each change, at its time in frames."""

    def __init__(
        self,
        file: Detector | None,
        names: tuple[str, ...] = ("auto",),
        limits: dict[str, float] | None = None,
        **options: Any,
    ) -> None:
        self.simulator = own = Simulator(**{"size": SIDE, "detector": Analogue()} | options)
        self.settings = wire.ScanSettings(
            "benchmark",
            own.width,
            own.height,
            own.settings.n,
            own.settings.dose,
            dwell_s=own.dwell_s,
            signal="waveform",
        )
        self._stats, self._reader = StreamStats(), wire.Reader()
        thresholds = Thresholds(**{"idle_s": 1e9} | (limits or {}))  # type: ignore[arg-type]
        self.monitor = HealthMonitor(thresholds, self._stats, on_change=self._note)
        self.pipeline = Pipeline(
            names,
            estimators.Options(),
            [self.monitor],
            stats=self._stats,
            detector=file and file.to_toml(),
        )
        self.states: list[tuple[float, str]] = []
        self.lam: list[float] = []

    def _note(self) -> None:
        frames = self._stats.visits / self.settings.visits
        self.states.append((frames, self.monitor.report()["state"]))

    def send(self, frames: int, visits: int = 4096) -> None:
        for block in self.simulator.blocks(frames, visits=visits):
            self.lam += block.lam.tolist()
            sent = wire.encode_block(
                self.settings, block.counts, frame=block.frame, index=block.index
            )
            self.pipeline.feed(self._reader.read([bytes(part) for part in sent]), clock.now())
        while self.pipeline.row_waiting:
            self.pipeline.flush()

    def run(self, frames: int, visits: int = 4096) -> Watched:
        """Scan to the end."""
        self.send(frames, visits)
        scan = self.pipeline.scan
        assert scan is not None
        self.pipeline.close()
        self.caveats, self.report = scan.caveats, self.monitor.report()
        return self

    def alarms(self) -> dict[str, int]:
        """Everything that has been raised or counted, and how often."""
        events = {name: self.report["beam"][name] for name in ("spikes", "dropouts")}
        return {name: count for name, count in (self.report["raised"] | events).items() if count}


def check_healthy(current: float, cases: list[dict[str, Any]], frames: int) -> bool:
    raised = []
    for case, learn in itertools.product(cases, (False, True) if current < 1 else (False,)):
        file = None if learn else calibrated(case["seed"] % 3)
        watched = Watched(file, current_pa=current, **case).run(frames)
        if found := [
            *watched.alarms(),
            *(c for c in watched.caveats if "was learned from" not in c),
        ]:
            raised.append((case, learn, found))
    print(f"{current} pA healthy: {len(cases)} x {frames} frames raised {raised or 'nothing'}")
    return not raised


def check_fault(current: float, fault: str, cases: list[dict[str, Any]]) -> bool:
    (state, frames), reached, cleared, others = FAULTS[fault], [], [], set()
    for case in cases:
        start = 3 + case["seed"] * 0.137 % 0.25
        staged = [Fault(fault, start, start + frames)]
        watched = Watched(calibrated(), current_pa=current, faults=staged, **case).run(frames + 7)
        reached.append(next((t for t, s in watched.states if s == state), math.inf) - start)
        last, final = [each for each in watched.states if each[1] != "idle"][-1]
        cleared.append(last - start - frames if final == "ok" else math.inf)
        others |= {name for name, count in watched.report["raised"].items() if count} - {state}
    print(
        f"{current} pA {fault:13} {state:17} within {max(reached) * SIDE**2:7,.0f} visits, "
        f"ok again within {max(cleared) * SIDE**2:7,.0f}; also: {', '.join(sorted(others)) or '-'}"
    )
    # A drift leaves the nominal dose before it can be told from a step.
    others -= {"off_nominal"} if state == "drifting" else set()
    return min(reached) >= 0 and max(reached + cleared) < math.inf and not others


def check_file(name: str, cases: list[dict[str, Any]]) -> bool:
    passed, file = [], wrong_file(calibrated(), name)
    for current, case in itertools.product(CURRENTS_PA, cases):
        watched = Watched(file, current_pa=current, **case).run(1)
        named = watched.alarms().keys() & {"detector_mismatch", "noise_changed"}
        named_alone = len(named) == 1 and named == watched.alarms().keys() - {"no_beam_figure"}
        if not (named_alone and any("beamtrack calibrate" in each for each in watched.caveats)):
            passed.append((current, case, watched.alarms()))
    print(f"{name:12} unnoticed or misnamed: {passed or 'never'}")
    return not passed


def time_watch(current: float) -> None:
    simulator = Simulator(size=512, detector=Analogue(), current_pa=current)
    response, n = response_of(calibrated(), RATE_HZ), simulator.settings.n
    front_end, spent = FrontEnd(response), 0.0
    watch = DetectorWatch(response, n, scored=False, learned=False)
    for block in simulator.blocks(1):
        stretch = front_end.sharpen(block.counts.ravel().astype("f4"))
        sums = front_end.sum_visits(stretch, n, len(block.counts))
        began = time.thread_time()
        watch.add_signal(stretch, sums)
        spent += (time.thread_time() - began) * (block.index >= 512 * 256)
    print(f"{current} pA cost: {spent / (512 * 256 * n) * 1e9:.2f} ns a sample")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("images", nargs="*", type=Path, help="default: the built-in specimen")
    parser.add_argument("--seeds", type=int, default=1, help="runs for each image")
    parser.add_argument("--frames", type=int, default=16, help="of each healthy run")
    parser.add_argument("--currents", nargs="+", type=float, default=CURRENTS_PA, help="in pA")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--yields", nargs=2, type=float, default=(2, 8), metavar=("LOW", "HIGH"))
    parts = ["cost", "healthy", "faults", "files"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    images = (args.images or [None]) * args.seeds
    cases = [
        {"specimen": image, "seed": seed, "eta_range": tuple(args.yields)}
        for seed, image in enumerate(images)
    ]
    logging.disable(logging.WARNING)
    passed = []
    for current in args.currents:
        if "cost" in args.only:
            time_watch(current)
        if "healthy" in args.only:
            passed.append(check_healthy(current, cases, args.frames))
        if "faults" in args.only:
            passed += [check_fault(current, fault, cases) for fault in args.faults]
    if "files" in args.only:
        passed += [check_file(name, cases) for name in WRONG_FILES]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
