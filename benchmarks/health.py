"""Full-size checks of beam health: false alarms, staged faults, and the cost per pixel.

    python benchmarks/health.py [IMAGE...] [--seeds 3]

Every scan is judged twice, with and without its nominal dose. Faults last a frame, and begin at
another place in the second frame for each seed. The exit status is 1 if a healthy scan raised
anything, or a fault did not reach its state within a frame and clear within the next.
"""

from __future__ import annotations

import argparse
import itertools
import logging
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import estimators
from instrument_sim import Fault, Simulator
from streamer.common import clock
from streamer.health import HealthMonitor, Thresholds, warm_up
from streamer.pipeline.scan import Batch, Scan
from streamer.pipeline.stats import StreamStats
from streamer.wire import ScanSettings

SIDE = 512
FRAME = SIDE * SIDE
BLOCK_VISITS = 4096
PRESETS = ["him", "sem", "neon"]
SETTINGS: dict[str, dict[str, Any]] = {
    "him": {"beam": "him"},
    "sem": {"beam": "sem"},
    "neon": {"beam": "neon"},
    # Sixteen samples of a 0.1 pA helium beam: about one ion a visit.
    "low-dose": {"beam": "him", "dose": 1.3, "n": 16},
}
STATE_OF = {
    "tip-decay": "drifting",
    "drop-out": "no_signal",
    "current-step": "off_nominal",
    "flicker": "unstable",
    "dark-counts": "poor_fit",
    "saturation": "saturated",
    "lost-blocks": "losing_data",
}


class Watched:
    """A monitor on a scan, and the states it goes through, each with its time in frames.

    No estimator runs: the verdict rests on the counts alone.
    """

    def __init__(self, n: int, dose: float | None) -> None:
        settings = ScanSettings("benchmark", SIDE, SIDE, n, dose)
        self.scan = Scan.start(settings, [], estimators.Options(), clock.now())
        self.monitor = HealthMonitor(Thresholds(idle_s=1e9), StreamStats(), on_change=self._note)
        self.monitor.scan_started(self.scan)
        self.states: list[tuple[float, str]] = []

    def _note(self) -> None:
        frames = (self.scan.received + self.scan.missed) / FRAME
        self.states.append((frames, self.monitor.report()["state"]))

    def take(self, batch: Batch) -> None:
        self.scan.received += batch.histograms.visits
        self.scan.missed += batch.missed
        self.monitor.block_processed(self.scan, batch)

    def alarms(self) -> dict[str, int]:
        """Everything that has been raised or counted, and how often."""
        report = self.monitor.report()
        counts = report["raised"] | {name: report["beam"][name] for name in ("spikes", "dropouts")}
        return {name: count for name, count in counts.items() if count}

    def reached(self, state: str) -> float:
        return next((frames for frames, each in self.states if each == state), math.inf)

    def cleared(self) -> float:
        frames, last = self.states[-1]
        return frames if last == "ok" else math.inf


def batches(simulator: Simulator, frames: int, visits: int = BLOCK_VISITS) -> Iterator[Batch]:
    """The next frames as the pipeline would hand them to its sinks."""
    expected = None
    for block in simulator.blocks(frames, visits=visits):
        position = block.frame * simulator.frame_visits + block.index
        missed = block.index if expected is None else position - expected
        found = estimators.histogram(block.counts)
        yield Batch(block.frame, block.index, found, 0.0, 1.0, missed, clock.now())
        expected = position + found.visits


def watch(frames: int, **options: Any) -> list[Watched]:
    simulator = Simulator(size=SIDE, **options)
    both = [Watched(simulator.settings.n, dose) for dose in (simulator.settings.dose, None)]
    for batch in batches(simulator, frames):
        for watched in both:
            watched.take(batch)
    return both


def check_healthy(name: str, cases: list[dict[str, Any]], frames: int) -> bool:
    raised = [
        (case, alarms)
        for case in cases
        for watched in watch(frames, **SETTINGS[name], **case)
        if (alarms := watched.alarms())
    ]
    print(f"{name:9} healthy       {len(cases) * frames} frames raised {raised or 'nothing'}")
    return not raised


def check_fault(name: str, fault: str, cases: list[dict[str, Any]]) -> bool:
    reached, cleared, others = [], [], set()
    for case in cases:
        start = 1 + case["seed"] * 0.137 % 0.25
        for watched in watch(3, faults=[Fault(fault, start, start + 1)], **SETTINGS[name], **case):
            reached.append(watched.reached(STATE_OF[fault]) - start)
            cleared.append(watched.cleared() - start - 1)
            others |= {state for _, state in watched.states} - {"ok", STATE_OF[fault]}
    print(
        f"{name:9} {fault:13} {STATE_OF[fault]:12} within {max(reached):.2f} frames, "
        f"ok again within {max(cleared):.2f}; on the way: {', '.join(sorted(others)) or '-'}"
    )
    return 0 <= min(reached) <= max(reached) <= 1 and max(cleared) <= 1


def time_monitor(name: str) -> None:
    simulator = Simulator(size=SIDE, **SETTINGS[name])
    frame = list(batches(simulator, 1, visits=SIDE))
    watched, times = Watched(simulator.settings.n, simulator.settings.dose), []
    for _ in range(20):
        began = time.perf_counter()
        for batch in frame:
            watched.take(batch)
        times.append(time.perf_counter() - began)
    print(
        f"{name:9} cost          {sorted(times)[10] / FRAME * 1e9:.1f} ns per pixel, a row a block"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("images", nargs="*", type=Path, help="default: the built-in specimen")
    parser.add_argument("--seeds", type=int, default=1, help="runs for each image")
    parser.add_argument("--frames", type=int, default=20, help="of each healthy run")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=PRESETS)
    parts = ["cost", "healthy", "faults"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    images = (args.images or [None]) * args.seeds
    cases = [{"specimen": image, "seed": seed} for seed, image in enumerate(images)]
    logging.disable(logging.WARNING)
    warm_up()
    passed = True
    for part, name in itertools.product(args.only, args.settings):
        if part == "cost":
            time_monitor(name)
        elif part == "healthy":
            passed &= check_healthy(name, cases, args.frames)
        else:
            for fault in STATE_OF:
                passed &= check_fault(name, fault, cases)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
