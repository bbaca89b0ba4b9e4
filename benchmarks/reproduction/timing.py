"""`noncausal-tv` against scikit-image's denoiser, in CPU time."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

from skimage.restoration import denoise_tv_chambolle

import estimators
from instrument_sim import simulate
from reproduction.peers import best_tv_weight
from reproduction.study import Study


def run(study: Study) -> None:
    side = study.size or 512
    rows = []
    for beam in ("him", "sem"):
        for name, image in zip(study.names, study.images, strict=True):
            counts, truth, lam = simulate(beam, specimen=image, size=side, seed=study.seed)
            ours = cpu_seconds(partial(estimators.estimate, counts, method="noncausal-tv"))
            noisy = estimators.estimate(counts, method="dt-nominal", lam=lam).eta.astype(float)
            weight = best_tv_weight(noisy, truth)
            row = [beam.upper(), name, f"{ours:.3f}"]
            for kind, options in (
                (float, {"weight": weight}),
                (float, {}),
                ("f4", {"weight": weight}),
                ("f4", {}),
            ):
                theirs = cpu_seconds(partial(denoise_tv_chambolle, noisy.astype(kind), **options))
                row.append(f"{theirs:.3f} ({ours / theirs:.1f})")
            rows.append(row)
    study.table(
        f"Seconds for {side} x {side}: noncausal-tv from the counts, and denoise_tv_chambolle on "
        "the oracle's image (ours over theirs)",
        ["beam", "image", "noncausal-tv", "best weight", "default", "best, f32", "default, f32"],
        rows,
    )


def cpu_seconds(work: Callable[[], object]) -> float:
    """The best of four runs, of which the first may have to load kernels."""
    times = []
    for _ in range(4):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return max(min(times), 1e-6)  # The clock may be too coarse for a small frame.
