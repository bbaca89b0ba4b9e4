"""The built-in specimen: pollen, salt crystals and beads on a cracked film.

It is drawn rather than stored, so that it has fine detail and unquantised greys at every size.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from instrument_sim.relief import Relief, Skin

_FIELD_M = 100e-6  # which makes the largest grain 45 µm across, as pollen is
_SEED = 7
# Drawn at twice the frame's size for smooth edges, within these limits of time and memory.
_SIDES = (128, 1536)

# x, y and radius.
_SPINY = ((0.40, 0.42, 0.205), (0.95, 0.90, 0.125))
_NETTED = ((0.80, 0.22, 0.145), (0.17, 0.84, 0.125))
_PITTED = ((0.70, 0.66, 0.092), (0.105, 0.125, 0.075))
_CRYSTALS = (
    (0.46, 0.85, 0.055),
    (0.56, 0.92, 0.036),
    (0.555, 0.79, 0.024),
    (0.91, 0.53, 0.045),
    (0.83, 0.47, 0.022),
    (0.07, 0.58, 0.034),
    (0.53, 0.07, 0.034),
    (0.27, 0.07, 0.02),
)


@lru_cache(maxsize=2)
def built_in(side: int) -> tuple[np.ndarray, float]:
    """A square image fine enough for a frame of this side, and its pixel size in metres."""
    relief = Relief(int(np.clip(2 * side, *_SIDES)))
    rng = np.random.default_rng(_SEED)
    _film(relief, rng)
    for x, y, radius in _SPINY:
        _spiny_grain(relief, rng, np.array([x, y, radius]), radius)
    for x, y, radius in _NETTED:
        relief.ball(np.array([x, y, radius]), radius, 1.0, _net(rng))
    for x, y, radius in _PITTED:
        relief.ball(np.array([x, y, radius]), radius, 1.1, _pits(rng))
    relief.warp(*(_waves(relief, rng, 0.0042, 15) + _waves(relief, rng, 0.0007, 60) for _ in "xy"))
    for x, y, radius in _CRYSTALS:
        relief.crystal(np.array([x, y, radius]), radius * _cube(rng), 0.85)
    _beads(relief, rng)
    flakes = np.tanh(6 * (_noise(relief, rng, 0.006) + 0.3 * _noise(relief, rng, 0.002) - 1.3))
    relief.detail += 0.00016 * _noise(relief, rng, 0.0016) + 0.00035 * flakes
    relief.material *= 1 + 0.035 * _noise(relief, rng, 0.012) + 0.025 * flakes
    signal = relief.shade()
    image = np.tanh(signal / np.quantile(signal, 0.97))  # highlights roll off as a detector's do
    image.flags.writeable = False
    return image, _FIELD_M / relief.side


def _noise(relief: Relief, rng: np.random.Generator, length: float) -> np.ndarray:
    """Smooth noise of unit variance. It has its own generator, so that the layout of the scene
    does not depend on the number of pixels."""
    white = rng.spawn(1)[0].standard_normal(relief.z.shape, np.float32)
    smooth = relief.blur(white, length)
    return smooth / smooth.std()


def _waves(relief: Relief, rng: np.random.Generator, height: float, rate: float) -> np.ndarray:
    """A few plane waves: smooth offsets that are the same at any number of pixels."""
    x, y = relief.axis.astype(np.float32), relief.axis.astype(np.float32)[:, None]
    waves = rng.spawn(1)[0].normal(0, rate, (5, 3)).astype(np.float32)
    return height * np.sum([np.sin(kx * x + ky * y + phase) for kx, ky, phase in waves], axis=0)


def _film(relief: Relief, rng: np.random.Generator) -> None:
    x, y = np.meshgrid(relief.axis, relief.axis)
    for length, amount in ((0.03, 0.006), (0.005, 0.0012)):
        x += amount * _noise(relief, rng, length)
        y += amount * _noise(relief, rng, length)
    tree = KDTree(rng.uniform(-0.1, 1.1, (60, 2)))
    distance, plate = tree.query(np.dstack([x, y]), k=2)
    sites = tree.data[plate]
    apart = np.linalg.norm(sites[..., 1, :] - sites[..., 0, :], axis=-1)
    to_crack = (distance[..., 1] ** 2 - distance[..., 0] ** 2) / apart
    to_crack *= np.exp(_waves(relief, rng, 0.25, 14))  # cracks open and close along their way
    solid = np.clip(to_crack / 0.004 - 0.5, 0, 1)
    lip = 0.4 * solid * np.exp(-to_crack / 0.008)
    curl = 0.004 * np.exp(-to_crack / 0.03)
    relief.detail += solid * (0.002 + curl) + 0.0007 * _noise(relief, rng, 0.014)
    relief.detail += 0.0003 * np.abs(_noise(relief, rng, 0.003))
    relief.material *= (0.3 + 0.7 * solid + lip) * rng.uniform(0.58, 0.68, 60)[plate[..., 0]]


def _directions(rng: np.random.Generator, count: int, disorder: float) -> np.ndarray:
    """Unit vectors spread evenly by the golden angle, then turned and jostled."""
    z = np.linspace(-1, 1, 2 * count + 1)[1::2]
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - z**2)
    points = _turn(rng, np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z]))
    points += rng.normal(0, disorder / np.sqrt(count), points.shape)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _turn(rng: np.random.Generator, vectors: np.ndarray) -> np.ndarray:
    return Rotation.from_quat(rng.standard_normal(4)).apply(vectors)


def _spiny_grain(
    relief: Relief, rng: np.random.Generator, centre: np.ndarray, radius: float
) -> None:
    spines = _directions(rng, 110, 0.22)
    feet, pores = KDTree(spines), KDTree(_directions(rng, 5000, 0.8))

    def skin(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mound = np.exp(-((feet.query(normal)[0] / 0.12) ** 2))
        pore = np.exp(-((pores.query(normal)[0] / 0.013) ** 2))
        return 0.055 * mound - 0.004 * pore, (0.85 + 0.2 * mound) * (1 - 0.3 * pore)

    relief.ball(centre, radius, 1.0, skin)
    for direction in spines[spines[:, 2] > -0.35]:
        length, bend = rng.uniform(0.22, 0.3), rng.normal(0, 0.02, 3)
        relief.cone(
            centre + radius * direction * 0.98,
            centre + radius * (direction * (1 + length) + bend),
            0.062 * radius,
            1.08,
        )


def _net(rng: np.random.Generator) -> Skin:
    cells, granules = KDTree(_directions(rng, 170, 0.6)), KDTree(_directions(rng, 4000, 0.9))

    def skin(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distance = cells.query(normal, k=3)[0]
        # A soft minimum over the two nearest walls rounds the corners of each cell.
        to_wall = -0.025 * np.log(np.exp((distance[:, :1] - distance[:, 1:]) / 0.025).sum(axis=1))
        wall = np.sqrt(np.clip(1 - (np.maximum(to_wall, 0) / 0.05) ** 2, 0, 1))
        granule = np.exp(-((granules.query(normal)[0] / 0.02) ** 2)) * (wall == 0)
        return 0.035 * wall + 0.008 * granule, 0.42 + 0.7 * wall**0.5 + 0.16 * granule

    return skin


def _pits(rng: np.random.Generator) -> Skin:
    pits = KDTree(_directions(rng, 64, 0.15))

    def skin(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distance = pits.query(normal)[0]
        pit, rim = np.exp(-((distance / 0.095) ** 6)), np.exp(-(((distance - 0.125) / 0.04) ** 2))
        return 0.022 * rim - 0.035 * pit, 1 - 0.68 * pit

    return skin


def _cube(rng: np.random.Generator) -> np.ndarray:
    """The faces of a cube with blunt corners, at a random attitude."""
    corners = 0.88 * (2 * np.array(list(np.ndindex(2, 2, 2))) - 1)
    sides = np.vstack([np.eye(3), -np.eye(3)]) * rng.uniform(0.85, 1.1, (6, 1))
    return _turn(rng, np.vstack([sides, corners * 0.92]))


def _beads(relief: Relief, rng: np.random.Generator) -> None:
    """Clusters of small spheres, and dust."""
    for middle in rng.random((46, 2)):
        for _ in range(rng.integers(1, 9)):
            radius = min(0.003 * np.exp(rng.exponential(0.6)), 0.021)
            relief.ball(np.array([*rng.normal(middle, 0.014), radius]), radius, 1.05)
    for x, y, size in rng.random((260, 3)):
        radius = 0.001 + 0.002 * size**2
        relief.ball(np.array([x, y, radius]), radius, 0.85)
