"""The Neyman Type A probability of one sample's count."""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from estimators.compiled.jit import Array, kernel
from estimators.counts.likelihood import log_touchard


def log_pmf(y: npt.ArrayLike, eta: npt.ArrayLike, lam: npt.ArrayLike) -> Array:
    """Return the Neyman Type A log probability of `y` electrons. Arguments broadcast.

    `lam` is the mean number of particles and `eta` the mean number of electrons from each.

    >>> round(float(np.exp(log_pmf(0, 2.0, 1.0))), 4)
    0.4212
    """
    y, eta, lam = np.broadcast_arrays(*(np.asarray(a, np.float64) for a in (y, eta, lam)))
    for name, values in (("y", y), ("eta", eta), ("lam", lam)):
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise ValueError(f"{name} must be finite and not negative, not {values[bad][0]}")
    if (y % 1).any():
        raise ValueError(f"y must hold whole numbers, not {y[y % 1 != 0][0]}")
    result = np.empty(y.shape)
    _log_pmf(y.flatten(), eta.flatten(), lam.flatten(), result.reshape(-1))
    return result


@kernel
def log_pmf_and_particles(y: float, eta: float, lam: float) -> tuple[float, float]:
    """Return log P(y), and the mean number of the particles that freed those electrons."""
    log_empty = lam * math.expm1(-eta)
    if y == 0:
        return log_empty, 0.0
    if eta * lam == 0:
        return -math.inf, 0.0
    term = log_touchard(y, math.log(lam) - eta, 0.0)
    return log_empty + (y * math.log(eta) - math.lgamma(y + 1.0)) + term.g, term.d1


@kernel
def _log_pmf(y: Array, eta: Array, lam: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = log_pmf_and_particles(y[i], eta[i], lam[i])[0]
