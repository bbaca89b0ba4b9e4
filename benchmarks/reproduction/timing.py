"""`noncausal-tv` against scikit-image's denoiser, and its growth with the frame. CPU time."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from skimage.restoration import denoise_tv_chambolle

import estimators
from instrument_sim import Simulator, simulate
from reproduction.peers import best_tv_weight
from reproduction.study import Frame, Study


def run(study: Study) -> None:
    side = study.size or 512
    rows = []
    for beam in ("him", "sem"):
        for name, image in zip(study.names, study.images, strict=True):
            counts, truth, lam = simulate(beam, specimen=image, size=side, seed=study.seed)
            ours = _seconds(partial(estimators.estimate, counts, method="noncausal-tv"))
            noisy = estimators.estimate(counts, method="dt-nominal", lam=lam).eta.astype(float)
            weight = best_tv_weight(noisy, truth)
            row = [beam.upper(), name, f"{ours:.3f}"]
            for kind, options in (
                (float, {"weight": weight}),
                (float, {}),
                ("f4", {"weight": weight}),
                ("f4", {}),
            ):
                theirs = _seconds(partial(denoise_tv_chambolle, noisy.astype(kind), **options))
                row.append(f"{theirs:.3f} ({ours / theirs:.1f})")
            rows.append(row)
    study.table(
        f"Seconds for {side} x {side}: noncausal-tv from the counts, and denoise_tv_chambolle on "
        "the oracle's image (ours over theirs)",
        ["beam", "image", "noncausal-tv", "best weight", "default", "best, f32", "default, f32"],
        rows,
    )
    study.table(
        f"noncausal-tv from histograms, on copies of {study.names[0]} side by side",
        ["beam", "frame", "iterations", "seconds", "us per pixel", "peak MB", "bytes per pixel"],
        (_growth(study, beam, side, copies) for beam in ("him", "sem") for copies in (1, 2, 4)),
    )


def _growth(study: Study, beam: str, side: int, copies: int) -> list[str]:
    tile = Simulator(beam, specimen=study.images[0], size=side).eta
    frame = Frame(beam, eta=np.tile(tile, (copies, copies)), seed=study.seed)
    solve = partial(frame.estimate, "noncausal-tv", dose=None)
    seconds = _seconds(solve)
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


def _seconds(work: Callable[[], object]) -> float:
    """The best of four runs, of which the first may have to load kernels."""
    times = []
    for _ in range(4):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return max(min(times), 1e-6)  # The clock may be too coarse for a small frame.
