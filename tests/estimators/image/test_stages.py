import json
from dataclasses import asdict

import numpy as np
import pytest

import estimators
from estimators import registry


def odd_frame(rng, height, width, before):
    """Counts that no microscope should give: noiseless, repeated, empty, stuck or nearly so."""
    y, x = np.mgrid[:height, :width]
    level = rng.choice([1, 3, 90, 60_000])
    images = [
        np.zeros_like(x),
        np.ones_like(x),
        (x + rng.integers(9)) // rng.integers(1, 9) % 2,
        (y + x * rng.integers(2)) // rng.integers(1, 9) % 2,
        rng.random(x.shape) < rng.choice([0.002, 0.5]),
        (y == rng.integers(height)) | (x == rng.integers(width)),
    ]
    if before is not None and rng.random() < 0.5:
        return np.roll(before, rng.choice([0, 1, width, 7 * width + 3]), axis=0)
    image = level * images[rng.integers(len(images))] + rng.integers(2)
    hit = np.arange(4) % 2 == 0 if rng.random() < 0.5 else rng.random((x.size, 4)) < 0.5
    return (image.reshape(-1, 1) * hit).astype("u2")


@pytest.mark.parametrize("seed", [*range(11), 170])
def test_odd_frames_give_one_finite_shift_each_and_ascending_rows(seed):
    rng = np.random.default_rng(seed)
    height, width = (int(side) for side in rng.choice([16, 17, 33, 64], 2))
    repeats = int(rng.choice([1, 1, 2]))
    geometry = estimators.Geometry(width, height, 4, bool(rng.integers(2)), repeats)
    name = rng.choice(["auto", "icam"])
    estimator = registry.live_estimator(name, geometry, estimators.Options(dose=2))
    finished, counts = [], None
    for frame in range(10):
        counts = odd_frame(rng, height * repeats, width, counts)
        edges = [0, *np.sort(rng.choice(len(counts) - 1, 2, replace=False)) + 1, len(counts)]
        for part in sorted(rng.permutation(3)[: rng.choice([1, 2, 3, 3, 3])]):
            histograms = estimators.histogram(counts[edges[part] : edges[part + 1]])
            finished += estimator.push(histograms, frame=frame, index=edges[part])
    finished += estimator.finish()
    shifts = [asdict(rows.shift) for rows in finished if rows.shift]
    assert [shift["frame"] for shift in json.loads(json.dumps(shifts, allow_nan=False))] == [
        *range(10)
    ]
    for kind in ("denoised", "total", "total_denoised"):
        own = [rows for rows in finished if rows.kind == kind]
        places = [(rows.frame, rows.row + row) for rows in own for row in range(rows.rows)]
        assert places == sorted(set(places))
        assert not any(np.isinf(rows.arrays["eta"]).any() for rows in own)
