"""The total of a moving specimen, scan lag and the denoised total, against their targets.

    python benchmarks/shift.py [IMAGE...] [--only SIGNAL...] [--size PIXELS] [--seed S]

Each image, or its middle if a size is given, is the true yield of 16 frames at 1.3 helium ions a
pixel; without any, the built-in specimen is. Errors are root mean squares. The exit status is 1 if
a target is missed.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import arguments
import numpy as np
from accuracy import Figure, report_all
from reproduction.study import rms
from waveforms.trial import known_detector

from estimators import Options, Rows, Shift
from instrument_sim import Analogue, Simulator
from streamer import wire
from streamer.cli.simulate.scan import SimulatedScan
from streamer.pipeline import Pipeline
from streamer.pipeline.scan import Scan
from streamer.sink import Sink

FRAMES, DOSE, SPEED, TURN, LAG = 16, 1.3, (0.42, 0.56), 15.0, 2.0
LOOSE = 9  # the limit for figures that are shown only for comparison
SIGNALS: dict[str, dict[str, Any]] = {"counts": {"n": 16}, "waveforms": {"detector": Analogue()}}


class Result(Sink):
    """The latest images of each kind, and every frame's shift."""

    def __init__(self) -> None:
        self.images: dict[str, np.ndarray] = {}
        self.shifts: list[Shift] = []

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        shape = (scan.geometry.height, scan.geometry.width)
        if rows.kind not in self.images:
            self.images[rows.kind] = np.full(shape, np.nan)
        self.images[rows.kind][rows.row : rows.row + rows.rows] = rows.arrays["eta"]

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        self.shifts.append(shift)


class Trial:
    """One simulated scan, estimated as it is and, if `both`, also without alignment."""

    def __init__(self, *, both: bool = False, **options: Any) -> None:
        simulator = Simulator("him", dose=DOSE, **options)
        scan, reader = SimulatedScan(simulator, name="shift", hints=False), wire.Reader()
        told = options.get("detector") and known_detector(options["detector"], "true", 0).to_toml()
        self.aligned, self.plain = Result(), Result()
        pipelines = [
            Pipeline(["auto"], Options(align=sink is self.aligned), [sink], detector=told)
            for sink in (self.aligned, self.plain)[: 1 + both]
        ]
        self.truth = np.empty((simulator.height, simulator.width))
        for block in simulator.blocks(FRAMES, visits=8192):
            if block.frame == 0:
                aimed = block.eta if block.eta_aimed is None else block.eta_aimed
                self.truth.flat[block.pixel] = aimed
            for pipeline in pipelines:
                pipeline.feed(reader.read(scan.encode(block)), 0.0)
        for pipeline in pipelines:
            pipeline.close()
        self.true_shifts = simulator.shifts(FRAMES)

    @property
    def in_view(self) -> tuple[slice, ...]:
        """The pixels of the first frame that every frame shows."""
        before = np.ceil(-self.true_shifts.min(axis=0)).astype(int) + 1
        after = np.ceil(self.true_shifts.max(axis=0)).astype(int) + 1
        return tuple(slice(first, -last) for first, last in zip(before, after, strict=True))

    def error(self, kind: str = "total", part: Any = ..., *, plain: bool = False) -> float:
        return rms(((self.plain if plain else self.aligned).images[kind] - self.truth)[part])


def figures(**options: Any) -> Iterator[Figure]:
    still, misses, sds = Trial(both=True, **options), [], []
    yield Figure("Still, over `--no-align`", still.error() / still.error(plain=True), 1.01)
    yield Figure("`total_denoised`, still", still.error("total_denoised") / still.error(), 0.6)
    for path, turn in (("straight", 0.0), ("curved", TURN)):
        moving = Trial(both=not turn, shift=SPEED, shift_turn=turn, **options)
        part = moving.in_view
        error, usual = moving.error(part=part), still.error(part=part)
        yield Figure(f"Moving, {path}, over still", error / usual, 1.10)
        if not turn:
            yield Figure(
                "The same with `--no-align`", moving.error(part=part, plain=True) / usual, LOOSE
            )
        yield Figure(f"`total_denoised`, {path}", moving.error("total_denoised", part) / error, 0.6)
        later = moving.aligned.shifts[1:]
        misses.append([(shift.dy, shift.dx) for shift in later] - moving.true_shifts[1:])
        sds.append(np.array([(shift.dy_sd, shift.dx_sd) for shift in later], float))
    yield Figure("Error of the shifts (pixels)", rms(np.array(misses)), 0.5)
    yield Figure("The same over their sd", rms(np.divide(misses, sds)), 2)
    prompt, late = (Trial(both=lag > 0, serpentine=True, lag=lag, **options) for lag in (0, LAG))
    yield Figure("Lag of 2 pixels, over none", late.error() / prompt.error(), 1.10)
    yield Figure("The same with `--no-align`", late.error(plain=True) / prompt.error(), LOOSE)
    yield Figure("The same of `denoised`", late.error("denoised") / prompt.error("denoised"), 1.10)
    yield Figure("The lag as measured", late.aligned.shifts[-1].lag or 0.0, LAG + 0.2, LAG - 0.2)


def specimen(image: Path | None, size: int | None) -> dict[str, Any]:
    if image is None or size is None:
        return {"specimen": image, "size": size}
    eta = Simulator("him", specimen=image).eta
    top, left = (max(side - size, 0) // 2 for side in eta.shape)
    return {"eta": eta[top : top + size, left : left + size]}


def main() -> int:
    args = arguments.parse(__doc__, SIGNALS, size=None)
    scans = [
        specimen(image, args.size) | {"seed": seed}
        for seed, image in enumerate(args.images, 1000 * args.seed)
    ]
    met = [
        report_all(signal, (figures(**scan, **SIGNALS[signal]) for scan in scans))
        for signal in args.only
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
