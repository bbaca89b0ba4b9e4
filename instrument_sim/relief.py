"""A surface seen from above, built from solids and shaded as secondary electrons show it.

Lengths are fractions of the field of view. x runs right, y down and z towards the source.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

# Given unit vectors from a ball's centre, (points, 3): the height and brightness of its skin.
Skin = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_DETECTOR = np.array([-0.55, -0.65, 0.52])  # up and to the left, where eyes expect the light


class Relief:
    """For each pixel, the topmost solid's height, normal, fine relief and material yield."""

    def __init__(self, side: int) -> None:
        self.side = side
        self.axis = (np.arange(side) + 0.5) / side
        self.z = np.zeros((side, side), np.float32)
        self.detail = np.zeros_like(self.z)
        self.material = np.ones_like(self.z)
        self.normal = np.zeros((side, side, 3), np.float32)
        self.normal[..., 2] = 1

    def blur(self, image: np.ndarray, length: float) -> np.ndarray:
        """Nearly Gaussian, at a cost that does not grow with `length`."""
        sigma = length * self.side
        if sigma < 3:
            return ndimage.gaussian_filter(image, sigma)
        for _ in range(3):
            image = ndimage.uniform_filter(image, 2 * round(sigma) + 1)
        return image

    def _window(
        self, centre: np.ndarray, reach: float
    ) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
        columns, rows = (
            slice(max(int((at - reach) * self.side), 0), max(int((at + reach) * self.side) + 1, 0))
            for at in centre[:2]
        )
        return (rows, columns), self.axis[columns] - centre[0], self.axis[rows, None] - centre[1]

    def ball(
        self, centre: np.ndarray, radius: float, material: float, skin: Skin | None = None
    ) -> None:
        window, x, y = self._window(centre, radius)
        rise = np.sqrt(np.maximum(radius**2 - x**2 - y**2, 0))
        seen = (rise > 0) & (centre[2] + rise > self.z[window])
        rows, columns = np.nonzero(seen)
        normal = np.column_stack([x[columns], y[rows, 0], rise[seen]]) / radius
        detail, brightness = skin(normal) if skin else (0.0, 1.0)
        self.z[window][seen] = centre[2] + rise[seen]
        self.normal[window][seen] = normal
        self.detail[window][seen] = detail * radius
        self.material[window][seen] = material * brightness

    def cone(self, foot: np.ndarray, tip: np.ndarray, radius: float, material: float) -> None:
        """A blunt spine: the outline of a ball that shrinks on its way from `foot` to `tip`."""
        window, x, y = self._window((foot + tip) / 2, np.abs(tip - foot).max() / 2 + radius)
        along = np.linspace(0, 1, 40)[:, None, None]
        ball_x, ball_y, ball_z = (tip - foot)[:, None, None, None] * (along - 0.5)
        radii = radius * (1 - 0.82 * along**0.8)
        rise = np.sqrt(np.maximum(radii**2 - (x - ball_x) ** 2 - (y - ball_y) ** 2, 0))
        tops = np.where(rise > 0, (foot[2] + tip[2]) / 2 + ball_z + rise, -np.inf)
        seen = tops.max(axis=0) > self.z[window]
        ball, (rows, columns) = tops.argmax(axis=0)[seen], np.nonzero(seen)
        across = [x[columns] - ball_x.flat[ball], y[rows, 0] - ball_y.flat[ball]]
        normal = np.column_stack([*across, rise[ball, rows, columns]])
        self.z[window][seen] = tops[ball, rows, columns]
        self.normal[window][seen] = normal / radii[ball, 0]
        self.detail[window][seen] = self.detail[window][seen].mean() if seen.any() else 0
        self.material[window][seen] = material

    def crystal(self, centre: np.ndarray, faces: np.ndarray, material: float) -> None:
        """A convex solid; each of `faces` is the vector from the centre to the foot of a face."""
        distance = np.linalg.norm(faces, axis=1)
        normals = faces / distance[:, None]
        window, x, y = self._window(centre, 1.5 * distance.max())
        nx, ny, nz = normals.T[:, :, None, None]
        planes = (distance[:, None, None] - nx * x - ny * y) / nz
        upward = normals[:, 2] > 0
        top = planes[upward].min(axis=0)
        seen = (top > planes[~upward].max(axis=0)) & (centre[2] + top > self.z[window])
        self.z[window][seen] = centre[2] + top[seen]
        self.normal[window][seen] = normals[upward][planes[upward].argmin(axis=0)[seen]]
        to_edge = np.partition(np.abs(planes - top)[:, seen] * np.abs(nz[:, 0]), 1, axis=0)[1]
        self.detail[window][seen] = 0
        self.material[window][seen] = material * (1 + 0.55 * np.exp(-to_edge / 0.0028))

    def warp(self, x: np.ndarray, y: np.ndarray) -> None:
        """Push everything so far sideways by smooth offsets, since nothing living is a sphere."""
        source = np.indices(self.z.shape) + self.side * np.array([y, x])
        for layer in (self.z, self.detail, self.material, *np.moveaxis(self.normal, -1, 0)):
            layer[...] = ndimage.map_coordinates(layer, source, order=1, mode="nearest")

    def shade(self) -> np.ndarray:
        """The signal: more from slopes and edges, less from hollows and behind tall things."""
        slope_y, slope_x = np.gradient(self.blur(self.detail, 0.0006), 1 / self.side)
        normal = self.normal - np.dstack([slope_x, slope_y, 0 * slope_x]).clip(-1.5, 1.5)
        normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
        for axis in range(3):
            normal[..., axis] = self.blur(normal[..., axis], 0.0005)
        signal = self.material * (normal[..., 2] + 0.12) ** -0.62  # the secant law, softened
        signal *= 0.72 + 0.42 * (normal @ _DETECTOR)

        for length, strength in ((0.006, 0.3), (0.02, 0.4), (0.06, 0.4)):
            depth = np.maximum(self.blur(self.z, length) - self.z, 0) / length
            signal *= 1 - strength * depth / (depth + 1)
        signal *= 1 - 0.42 * self._shadow()

        # Near an edge or a ridge, electrons also escape through the side.
        height = self.z + self.detail
        exposure = np.maximum(height - self.blur(height, 0.0025), 0) / 0.0025
        signal *= 1 + 0.75 * exposure / (exposure + 1)
        return 0.88 * self.blur(signal, 0.0005) + 0.12 * self.blur(signal, 0.008)

    def _shadow(self) -> np.ndarray:
        """From 0 to 1, how far the way to the detector is blocked."""
        horizon = np.zeros_like(self.z)
        for distance in (0.008, 0.016, 0.03, 0.05, 0.075, 0.11):
            step = max(round(distance * self.side / np.sqrt(2)), 1)
            ahead = np.pad(self.z, (step, 0), mode="edge")[:-step, :-step]
            horizon = np.maximum(horizon, (ahead - self.z) / distance)
        return self.blur(np.clip(horizon / 2.2, 0, 1), 0.006)
