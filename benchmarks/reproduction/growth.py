"""How the CPU time and memory of `noncausal-tv` grow with the frame."""

from __future__ import annotations

import tracemalloc
from functools import partial

import numpy as np

from instrument_sim import Simulator
from reproduction.study import Frame, Study
from reproduction.timing import cpu_seconds


def run(study: Study) -> None:
    side = study.size or 512
    study.table(
        f"noncausal-tv from histograms, on copies of {study.names[0]} side by side",
        ["beam", "frame", "iterations", "seconds", "us per pixel", "peak MB", "bytes per pixel"],
        (_growth(study, beam, side, copies) for beam in ("him", "sem") for copies in (1, 2, 4)),
    )


def _growth(study: Study, beam: str, side: int, copies: int) -> list[str]:
    tile = Simulator(beam, specimen=study.images[0], size=side).eta
    frame = Frame(beam, eta=np.tile(tile, (copies, copies)), seed=study.seed)
    solve = partial(frame.estimate, "noncausal-tv", dose=None)
    seconds = cpu_seconds(solve)
    tracemalloc.start()
    iterations = solve().info["iterations"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        beam.upper(),
        f"{side * copies} x {side * copies}",
        str(iterations),
        f"{seconds:.2f}",
        f"{1e6 * seconds / frame.eta.size:.2f}",
        f"{peak / 1e6:.0f}",
        f"{peak / frame.eta.size:.0f}",
    ]
