"""The live denoiser against offline ones, on frames and totals from counts and waveforms.

    python benchmarks/denoising.py [IMAGE...] [--only CASE...] [--size PIXELS] [--seed S]

Each image, or its middle if a size is given, is the true yield of a simulated scan; without any,
the built-in specimen is. Errors are root mean squares, over that of the image before denoising. The
rivals work on its square root and are told the true noise. They run if scikit-image and bm3d are
installed.
"""

from __future__ import annotations

import importlib.util
import time
import warnings
from collections.abc import Callable
from typing import Any

import arguments
import numpy as np
from reproduction.study import rms
from shift import specimen
from waveforms.trial import known_detector

import estimators
from estimators.image.denoiser import Denoiser
from instrument_sim import PRESETS, Analogue, Simulator

CASES: dict[str, dict[str, Any]] = {
    "helium": {"beam": "him"},
    "electrons": {"beam": "sem"},
    "helium-total": {"frames": 16, "dose": 1.3, "n": 16},
    "waveform": {"detector": Analogue()},
    "waveform-total": {"frames": 16, "dose": 1.3, "detector": Analogue()},
}


def nl_means(image: np.ndarray, sd: float) -> np.ndarray:
    package = importlib.import_module("skimage.restoration")
    return package.denoise_nl_means(image, patch_size=5, patch_distance=6, h=0.8 * sd, sigma=sd)


def bm3d(image: np.ndarray, sd: float) -> np.ndarray:
    package = importlib.import_module("bm3d")
    profile = package.BM3DProfile()
    profile.num_threads = 1
    return package.bm3d(image, sd, profile)


RIVALS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    name: rival
    for name, package, rival in (("Non-local means", "skimage", nl_means), ("BM3D", "bm3d", bm3d))
    if importlib.util.find_spec(package)
}


def images(frames: int = 2, **options: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth, and the last frame or else the total of more than two, raw and denoised."""
    if "eta" in options:  # `specimen` gives helium's yields, so map them to this beam's range.
        ranges = (PRESETS[beam].eta_range for beam in ("him", options.get("beam", "him")))
        options["eta"] = np.interp(options["eta"], *ranges)
    simulator = Simulator(**options)
    counts = np.empty((frames, simulator.eta.size, simulator.settings.n), simulator.dtype)
    for block in simulator.blocks(frames, visits=2048):
        counts[block.frame, block.pixel] = block.counts
    told = {}
    if detector := simulator.detector:
        told = {"detector": known_detector(detector, "true", 0), "dwell_s": simulator.dwell_s}
    result = estimators.estimate(counts.reshape(frames, *simulator.eta.shape, -1), **told)
    extras = result.extras
    pair = (extras["total"], extras["total_denoised"])
    raw, denoised = (result.eta, extras["denoised"]) if frames == 2 else pair
    return simulator.eta, *(each.reshape(-1, *simulator.eta.shape)[-1] for each in (raw, denoised))


def figures(seconds: dict[str, list[float]], **options: Any) -> list[float]:
    """Our error, our bias in per cent, and each rival's error."""
    truth, raw, denoised = images(**options)
    noise = rms(raw - truth)
    found = [rms(denoised - truth) / noise, 100 * (denoised.mean() / raw.mean() - 1)]
    root = np.sqrt(raw, dtype=float)
    sd = rms(root - np.sqrt(truth))
    for name, rival in RIVALS.items():
        start = time.process_time()
        result = rival(root, sd) ** 2 + sd**2
        seconds[name].append((time.process_time() - start) / raw.size)
        found.append(rms(result - truth) / noise)
    seconds["beamtrack"].append(cost(raw, noise))
    return found


def cost(raw: np.ndarray, noise: float) -> float:
    """CPU seconds for a pixel, fed eight rows at a time as in the service."""
    denoiser = Denoiser(estimators.Geometry(raw.shape[1], len(raw), 2))
    start = time.process_time()
    for row in range(0, len(raw), 8):
        eta = raw[row : row + 8]
        arrays = {"eta": eta, "eta_sd": np.full_like(eta, noise)}
        denoiser.add(estimators.Rows("rows", 0, row, arrays))
        denoiser.run()
    return (time.process_time() - start) / raw.size


def main() -> None:
    args = arguments.parse(__doc__, CASES, size=None)
    warnings.simplefilter("once")
    seconds: dict[str, list[float]] = {name: [] for name in ("beamtrack", *RIVALS)}
    columns = ["", "beamtrack", "Its bias, %", *RIVALS]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for case in args.only:
        found = [
            figures(seconds, seed=1000 * args.seed + k, **specimen(image, args.size), **CASES[case])
            for k, image in enumerate(args.images)
        ]
        cells = [f"{np.mean(c):.3f} ({max(c, key=abs):.3f})" for c in zip(*found, strict=True)]
        print(f"| {case} | {' | '.join(cells)} |")
    for name, each in seconds.items():
        print(f"{name}: {1e9 * np.median(each):,.0f} ns a pixel")


if __name__ == "__main__":
    main()
