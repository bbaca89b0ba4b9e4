"""The best that other libraries make of an image. Every choice is made by looking at the truth."""

from __future__ import annotations

import importlib.util
import itertools
from collections.abc import Iterator

import numpy as np
from algotom.prep import removal
from denoising import bm3d
from reproduction import peers
from reproduction.study import rms
from skimage.restoration import denoise_nl_means

WITH_BM3D = importlib.util.find_spec("bm3d") is not None


def destripe(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The best of six of algotom's stripe removers, or the image itself if none helps."""
    others = (candidate.T for candidate in _destriped(np.ascontiguousarray(image.T, np.float32)))
    return peers.closest(itertools.chain([image, peers.destripe(image, truth)], others), truth)


def _destriped(turned: np.ndarray) -> Iterator[np.ndarray]:
    for cutoff, order, width in itertools.product((1, 2, 5, 10, 20), (1, 4), (1, 2)):
        yield removal.remove_stripe_based_fft(turned, cutoff, order, width)
    for level, size in itertools.product((2, 3, 4, 5), (0.5, 1, 2, 4)):
        yield removal.remove_stripe_based_wavelet_fft(turned, level, size)
    offset = 0.02 * turned.mean() - min(turned.min(), 0)  # This one takes a logarithm.
    alphas = np.geomspace(1e-3, 1, 7)
    for alpha, chunks, sort in itertools.product(alphas, (1, 2, 4), (True, False)):
        found = removal.remove_stripe_based_regularization(
            turned + offset, alpha, chunks, sort=sort
        )
        yield found - offset


def denoise(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The best of total variation, non-local means and BM3D."""
    root = np.sqrt(np.maximum(image, 0), dtype=float)  # evens out the noise
    sd = rms(root - np.sqrt(truth))
    roots = [denoise_nl_means(root, 5, 6, h=h * sd, sigma=sd) for h in (0.4, 0.6, 0.8, 1.1)]
    if WITH_BM3D:
        roots.append(bm3d(root, sd))
    squares = (each**2 * truth.mean() / np.mean(each**2) for each in roots)
    return peers.closest([peers.denoise(image, truth), *squares], truth)


def clean(image: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image destriped, and that also denoised, in whichever order does better."""
    destriped = destripe(image, truth)
    denoised = (denoise(destriped, truth), peers.denoise(image, truth))
    return destriped, peers.closest((destripe(each, truth) for each in denoised), truth)
