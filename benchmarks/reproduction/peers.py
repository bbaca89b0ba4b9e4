"""What users do today with a conventional image. Every setting is tuned on the truth."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from algotom.prep import removal
from skimage.restoration import denoise_tv_chambolle

from reproduction.study import rms


def closest(candidates: Iterable[np.ndarray], truth: np.ndarray) -> np.ndarray:
    return min(candidates, key=lambda image: rms(image - truth))


def destripe(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The best of three of algotom's stripe removers, which expect the stripes to be vertical."""
    turned = np.ascontiguousarray(image.T, np.float32)
    candidates = [
        *(removal.remove_stripe_based_sorting(turned, size) for size in (11, 21, 41, 81)),
        *(removal.remove_stripe_based_filtering(turned, 3, size) for size in (11, 21, 41, 81)),
        *(
            removal.remove_stripe_based_normalization(turned, sigma, chunks)
            for sigma in (5, 15, 45)
            for chunks in (1, 2, 4)
        ),
    ]
    return closest((candidate.T for candidate in candidates), truth)


def best_tv_weight(image: np.ndarray, truth: np.ndarray) -> float:
    """The best weight for scikit-image's total-variation denoiser."""
    weights = rms(image - truth) * np.geomspace(0.25, 4, 13)
    return float(min(weights, key=lambda w: rms(denoise_tv_chambolle(image, weight=w) - truth)))


def denoise(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return denoise_tv_chambolle(image, weight=best_tv_weight(image, truth))
