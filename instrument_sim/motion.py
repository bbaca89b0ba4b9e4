"""Where the specimen is at each moment, and its yield between the pixels of its image."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from instrument_sim.effects import Effects
from instrument_sim.kernels import interpolate

# From times in frame periods to the specimen's displacement (dy, dx) in pixels.
Path = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_LOBES = 12
_PHASES = 1024
# No multiple of the golden angle is a whole turn, so no field is a shifted copy of another.
_FIELD_ANGLE = math.pi * (3 - math.sqrt(5))
_FIELD_STEP = 0.37  # of the frame, so that round things at the centre do not stay there


@cache
def _lanczos() -> np.ndarray:
    """Weights, (phases, taps). A short kernel would blur the specimen at half pixels."""
    distance = np.arange(1 - _LOBES, _LOBES + 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(distance) * np.sinc(distance / _LOBES)
    return weights / weights.sum(axis=1, keepdims=True)


def _arc(effects: Effects) -> Path:
    """A path at constant speed: part of a circle, or a line."""
    heading, speed = math.atan2(*effects.shift), math.hypot(*effects.shift)

    def path(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half_turn = math.radians(effects.shift_turn) / 2 * frames
        chord = speed * frames * np.sinc(half_turn / np.pi)
        return chord * np.sin(heading + half_turn), chord * np.cos(heading + half_turn)

    return path


class Motion:
    """The specimen `eta` under the beam. Times are in dwells, and a frame takes `period`.

    Beyond the edges of its image the specimen continues as its mirror image.
    """

    def __init__(self, eta: np.ndarray, effects: Effects, period: float, path: Path | None) -> None:
        if path is not None and any(effects.shift):
            raise ValueError("the specimen follows either a shift or a path: give only one of them")
        self._eta, self._period = eta, period
        self._range = float(eta.min()), float(eta.max())
        self._path = _arc(effects) if any(effects.shift) else path
        # A jump at a whole frame must not be missed by the rounding of the clock.
        self._jumps = np.sort(effects.new_field) * period - 1e-3
        self.is_off = self._path is None and not len(self._jumps) and not effects.lag

    def displacement(self, times: np.ndarray) -> np.ndarray:
        """(dy, dx) at each time, with the shape (2, times)."""
        moved = np.zeros((2, len(times)))
        if self._path is not None:
            moved[0], moved[1] = self._path(times / self._period)
        if not (np.abs(moved) < 2**40).all():
            raise ValueError("the specimen's path must be finite, and within 2^40 pixels")
        return moved

    def field(self, times: np.ndarray) -> np.ndarray:
        """How many jumps to another field there have been by each time."""
        return self._jumps.searchsorted(times, side="right")

    def locate(self, times: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The places in the specimen's image, (2, times), that are at these places in the frame."""
        places = np.array([row, column]) - self.displacement(times)
        fields, size = self.field(times), np.array(self._eta.shape)[:, None]
        for field in np.unique(fields[fields > 0]):
            y, x = places[:, fields == field] - size / 2
            sin, cos = math.sin(field * _FIELD_ANGLE), math.cos(field * _FIELD_ANGLE)
            turned = np.array([cos * y + sin * x, cos * x - sin * y])
            places[:, fields == field] = turned + size * (0.5 + field * _FIELD_STEP)
        return places

    def yields(self, places: np.ndarray) -> np.ndarray:
        """Band-limited interpolation, held to the specimen's range where an edge makes it ring."""
        return interpolate(self._eta, places[0], places[1], _lanczos()).clip(*self._range)
