"""The simulator's compiled loops. Each consumes its generator strictly visit by visit, so the
counts do not depend on how a scan is cut into blocks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Above this yield, inverting the Poisson distribution term by term is slower than rejection.
_INVERSION_LIMIT = 30.0


def _kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # no writable cache directory, as in a container
        return numba.njit(nogil=True)(function)


@_kernel
def expose(
    rng: np.random.Generator,
    lam: np.ndarray,
    eta: np.ndarray,
    dark: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Add each visit's electrons to `counts` (visits, n), and return its number of particles.

    Poisson(lam) particles arrive at uniform times, and each frees Poisson(eta) electrons.
    Poisson(dark) further single counts come from the detector. Samples stop at full scale.
    """
    visits, n = counts.shape
    full_scale = np.iinfo(counts.dtype).max
    particles = np.empty(visits, np.int64)
    for visit in range(visits):
        samples = counts[visit]
        mean = eta[visit]
        chance_of_none = math.exp(-mean)
        particles[visit] = rng.poisson(lam[visit])
        for _ in range(particles[visit]):
            if mean > _INVERSION_LIMIT:
                electrons = rng.poisson(mean)
            else:
                electrons, term = 0, chance_of_none
                left = rng.random() - term
                while left > 0 and term > 0:
                    electrons += 1
                    term *= mean / electrons
                    left -= term
            if electrons:
                sample = int(rng.random() * n)
                samples[sample] = min(samples[sample] + electrons, full_scale)
        if dark[visit] > 0:
            for _ in range(rng.poisson(dark[visit])):
                sample = int(rng.random() * n)
                samples[sample] = min(samples[sample] + 1, full_scale)
    return particles


@_kernel
def autoregress(last: float, kept: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """x[k] = kept[k] x[k-1] + sqrt(1 - kept[k]^2) noise[k], which keeps a variance of one."""
    path = np.empty(len(kept))
    for k in range(len(kept)):
        last = kept[k] * last + math.sqrt(1 - kept[k] * kept[k]) * noise[k]
        path[k] = last
    return path
