"""Sound counts, and what users hand over in their place."""

import numpy as np


def sound(side=32, frames=(), *, yields=(2, 8), dose=10.0, n=50, seed=0):
    rng = np.random.default_rng(seed)
    particles = rng.poisson(dose / n, (*frames, side, side, n))
    return rng.poisson(particles * np.linspace(*yields, side)[:, None]).astype("u2")


def _noise(counts, sd):
    return np.random.default_rng(1).normal(0, sd, counts.shape)


def _dark(counts):
    return counts + np.random.default_rng(1).poisson(0.1, counts.shape)


def _micrographs(counts):
    grey = np.linspace(60, 190, counts.shape[-2])[:, None]
    return np.clip(grey + _noise(counts[..., :8], 12), 0, 255)


# By name: what happens to the counts, the state that it raises, and words of its verdict.
FAULTS = {
    "clipped": (lambda counts: np.minimum(counts, 3), "saturated", "clipped at a count of 3"),
    "dark counts": (_dark, "poor_fit", "dark counts"),
    "baseline": (lambda counts: counts + 1, "not_counts", "baseline of 1"),
    "gain": (lambda counts: counts * 3, "not_counts", "gain of 3"),
    "uneven gain": (lambda counts: np.round(counts * 2.5), "not_counts", "gain above 1"),
    "both": (lambda counts: counts * 4 + 20, "not_counts", "baseline of 20, and a gain of 4"),
    "byte order": (lambda counts: counts.byteswap(), "not_counts", "bytes are in the other order"),
    "discriminator": (lambda counts: counts > 0, "not_counts", "only 0s and 1s"),
    "analogue": (lambda counts: 10 * counts + 200 + _noise(counts, 3), "not_counts", "analogue"),
    "16 bits": (lambda counts: 99 * counts + 9e3 + _noise(counts, 30), "not_counts", "analogue"),
    "micrographs": (_micrographs, "not_counts", "ordinary micrographs"),
}


def spoilt(name, counts):
    return FAULTS[name][0](counts).astype("u2")
