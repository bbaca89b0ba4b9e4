"""Continuous-time measurement: the time and size of every burst of electrons."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from instrument_sim.checks import check_range


class Events(NamedTuple):
    """The particles that freed at least one electron.

    Per visit, in the shape of `eta` and `lam`: `bursts`, their number (the paper's M-tilde), and
    `total`, their electrons (Y). Per burst, ordered by visit and then by time: `visit` (a flat
    index), `time` (a fraction of the dwell) and `electrons`.
    """

    bursts: np.ndarray
    total: np.ndarray
    visit: np.ndarray
    time: np.ndarray
    electrons: np.ndarray


def draw_events(eta: ArrayLike, lam: ArrayLike, *, seed: int = 0, excess: float = 0.0) -> Events:
    """Events for visits of yield `eta` and dose `lam`, which are broadcast together.

    Each particle's own yield is gamma-distributed with the variance `excess` * eta^2.

    >>> draw_events(5.0, np.full(1000, 200.0)).bursts.shape
    (1000,)
    """
    eta, lam = np.broadcast_arrays(np.asarray(eta, float), np.asarray(lam, float))
    for name, values in (("eta", eta), ("lam", lam)):
        bad = values[~(np.isfinite(values) & (values >= 0))]
        if bad.size:
            raise ValueError(f"{name} must be finite and not negative, not {bad[0]}")
    check_range("excess", excess, 0)
    rng = np.random.default_rng(seed)
    visit = np.repeat(np.arange(eta.size), rng.poisson(lam.ravel()))
    gains = rng.gamma(1 / excess, excess, len(visit)) if excess else 1.0
    electrons = rng.poisson(eta.ravel()[visit] * gains)
    visit, electrons = visit[electrons > 0], electrons[electrons > 0]
    time = rng.random(len(visit))
    return Events(
        bursts=np.bincount(visit, minlength=eta.size).reshape(eta.shape),
        total=np.bincount(visit, electrons, eta.size).astype(np.int64).reshape(eta.shape),
        visit=visit,
        time=time[np.lexsort((time, visit))],
        electrons=electrons,
    )
