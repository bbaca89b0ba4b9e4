"""Between numbers of particles and electric current. Particles are taken as singly charged."""

from __future__ import annotations

from typing import Any

# In coulombs, exact in the SI. Importing scipy.constants for it would slow every `--help`.
ELEMENTARY_CHARGE = 1.602176634e-19


def amperes(particles: Any, seconds: float) -> Any:
    """The current of so many particles, a number or an array, in so many seconds."""
    return particles * ELEMENTARY_CHARGE / seconds


def particles_in(seconds: float, current_a: float) -> float:
    """The particles that a current delivers in so many seconds."""
    return current_a * seconds / ELEMENTARY_CHARGE
