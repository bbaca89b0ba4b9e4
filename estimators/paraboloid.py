"""A frame's negative log likelihood as one convex paraboloid in (eta, lam) per pixel.

The slopes are exact, so a point that no step on the paraboloids can improve is a stationary point
of the true cost. The curvatures only set the pace. They are taken in log eta and log lam, where
they are close to the Fisher information and hardly depend on the pixel's noise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.histograms import ETA_MAX, Histograms
from estimators.jit import Array, kernel
from estimators.likelihood import expand, particle_moments, touchard_table

# A step may divide the yield of a pixel with electrons by at most this: its cost is infinite at 0.
_TRUST = 3.0
# A change of lam is stiff where total variation pins eta, and soft where eta can make up for it.
# Steps sized for just over half of the difference converge in either case.
_PINNED = 0.55


class Paraboloids(NamedTuple):
    """Per pixel, about its current `eta`.

    At fixed lam the paraboloid is (eta - target)^2 / (2 variance). `coupling` is its mixed
    derivative. `information` and `pull` are its curvature and downward slope in lam, until
    `accept_eta` turns them into the parabola that `smooth_beam` takes.
    """

    eta: Array
    target: Array
    variance: Array
    coupling: Array
    information: Array
    pull: Array


def paraboloids_at(eta: Array) -> Paraboloids:
    """Make room for the paraboloids about a flat array of yields."""
    target, variance, coupling = np.empty((3, len(eta)), np.float32)
    information, pull = np.empty((2, len(eta)))
    return Paraboloids(eta.astype(np.float32), target, variance, coupling, information, pull)


def refit(model: Paraboloids, histograms: Histograms, usable: Array, lam: Array, n: int) -> None:
    """Fit the paraboloids at `model.eta` and `lam`. Pixels that are not `usable` cost nothing."""
    # numpy's vectorised exp and log take a tenth of the time of a kernel's.
    unseen, log_lam = np.exp(-model.eta), np.log(lam, dtype=np.float32)
    _refit(touchard_table(), histograms, usable, lam, log_lam, unseen, n, model)


@kernel
def _refit(
    table: Array,
    histograms: Histograms,
    usable: Array,
    doses: Array,
    log_doses: Array,
    unseen: Array,
    n: int,
    out: Paraboloids,
) -> None:
    log_n, per_sample = math.log(n), 1.0 / n
    for k in range(len(doses)):
        total, eta, per_dose = histograms.total[k], np.float64(out.eta[k]), 1.0 / doses[k]
        lam = doses[k] * histograms.samples[k] * per_sample if usable[k] else 0.0
        dark = lam * unseen[k]
        if total == 0 or not usable[k]:
            # The cost is concave or flat in eta, so its tangent lies above it and any step is safe.
            out.variance[k] = (eta + per_dose) * per_dose
            out.target[k] = eta - dark * out.variance[k]
            out.coupling[k] = 0.0
            out.information[k] = (lam - dark) * per_dose * per_dose
            out.pull[k] = (dark - lam) * per_dose
            continue
        u = log_doses[k] - log_n - eta
        mean, variance = particle_moments(expand(table, histograms, k, u), u)
        particles, coupling, per_eta = mean + dark, variance + dark, 1.0 / eta
        # Never below two thirds of the true curvature, or the steps would oscillate.
        observed = total * per_eta * per_eta - coupling
        give = 1.0 / max(
            particles * per_eta - coupling, observed * (2 / 3), 0.02 * particles * per_eta
        )
        out.variance[k], out.target[k] = give, eta + (total * per_eta - particles) * give
        out.coupling[k] = coupling * per_dose
        out.information[k] = max(lam - dark - variance, coupling * coupling * give) * per_dose**2
        out.pull[k] = (particles - lam) * per_dose


@kernel
def accept_eta(model: Paraboloids, wanted: Array, total: Array, lam: Array) -> float:
    """Move eta towards `wanted`, and return the RMS step over the noise."""
    squares = 0.0
    for k in range(len(wanted)):
        eta, coupling, variance = model.eta[k], model.coupling[k], model.variance[k]
        model.eta[k] = min(max(wanted[k], eta * (1 / _TRUST) if total[k] > 0 else 0.0), ETA_MAX)
        step = model.eta[k] - eta
        squares += step * step / variance
        model.information[k] -= (1 - _PINNED) * coupling * coupling * variance
        model.pull[k] += model.information[k] * lam[k] - coupling * step
    return math.sqrt(squares / len(wanted))
