"""Single-pixel estimators for the continuous-time measurement (paper, II-B and IV-A).

An ideal detector reports each burst of electrons by itself. All that its events say about a pixel
is in two numbers: `bursts`, the particles that freed at least one electron (M below, M-tilde in the
paper), and `electrons`, their total (Y).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from estimators.checks import positive
from estimators.compiled.jit import Array
from estimators.results import Estimate

__all__ = ["eta_given_lam", "joint"]

# Enough to narrow any bracket to the last bit of a double.
_HALVINGS = 64


def eta_given_lam(bursts: ArrayLike, electrons: ArrayLike, *, lam: ArrayLike) -> Array:
    """The most likely yield under an assumed dose: the root of eta = Y / (M + lam exp(-eta)).

    The arguments broadcast. A pixel without electrons has eta = 0.

    >>> float(eta_given_lam(19, 100, lam=20).round(3))
    5.234
    """
    bursts, electrons = _checked(bursts, electrons)
    lam = positive("lam", lam)
    return _root(
        lambda eta: eta * (bursts + lam * np.exp(-eta)) - electrons,
        low=electrons / (bursts + lam),
        high=electrons / np.maximum(bursts, 1) + np.zeros_like(lam),
    )


def joint(bursts: ArrayLike, electrons: ArrayLike, *, lam_max: ArrayLike) -> Estimate:
    """The most likely yield and dose: eta / (1 - exp(-eta)) = Y / M, and lam = Y / eta.

    If no burst holds two electrons, the likelihood rises for ever towards eta = 0 and an infinite
    dose. So lam stops at `lam_max`, and eta is then the estimate for that dose.

    >>> found = joint(19, 100, lam_max=200)
    >>> float(found.eta.round(3)), float(found.lam.round(2))
    (5.235, 19.1)
    """
    bursts, electrons = _checked(bursts, electrons)
    lam_max = positive("lam_max", lam_max)
    size = electrons / np.maximum(bursts, 1)
    eta = _root(lambda eta: eta + size * np.expm1(-eta), low=np.maximum(size - 1, 0), high=size)
    lam = np.divide(electrons, eta, out=np.full(eta.shape, np.inf), where=electrons > bursts)
    capped = eta_given_lam(bursts, electrons, lam=lam_max)
    return Estimate(np.where(lam < lam_max, eta, capped), np.minimum(lam, lam_max))


def _root(residual: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Bisection, on arrays.

    The joint estimate has a closed form in `scipy.special.lambertw`, but a low yield lies at its
    branch point. It is NaN there, and off by 2e-5 for one double burst in a million (this: 1e-11).
    """
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        above = residual(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def _checked(bursts: ArrayLike, electrons: ArrayLike) -> tuple[Array, Array]:
    bursts, electrons = np.broadcast_arrays(np.asarray(bursts, float), np.asarray(electrons, float))
    possible = np.where(bursts == 0, electrons == 0, (bursts >= 1) & (electrons >= bursts))
    possible &= np.isfinite(electrons)
    if not possible.all():
        raise ValueError(
            f"{bursts[~possible][0]:g} bursts cannot hold {electrons[~possible][0]:g} electrons: "
            "every burst has at least one, and every electron belongs to a burst"
        )
    return bursts, electrons
