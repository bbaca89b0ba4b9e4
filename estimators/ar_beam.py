"""The autoregressive beam: lam_k = a lam_(k-1) + (1 - a) mean + noise."""

from __future__ import annotations

from typing import NamedTuple

from estimators.jit import kernel


class ArBeam(NamedTuple):
    """The beam's mean, its variance about that, and its correlation a over one dwell."""

    mean: float
    variance: float
    correlation: float


class Belief(NamedTuple):
    """A Gaussian belief about lam."""

    lam: float
    variance: float


@kernel(inline=True)
def decay(beam: ArBeam, step: float) -> float:
    """Return the beam's correlation over `step` dwells."""
    return beam.correlation if step == 1.0 else beam.correlation**step


@kernel(inline=True)
def predict(beam: ArBeam, belief: Belief, step: float) -> Belief:
    """Carry a belief `step` dwells forward."""
    a = decay(beam, step)
    return Belief(
        a * belief.lam + (1.0 - a) * beam.mean,
        a * a * belief.variance + (1.0 - a * a) * beam.variance,
    )
