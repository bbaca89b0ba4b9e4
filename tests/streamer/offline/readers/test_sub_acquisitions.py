"""Faults in the order of a pixel's counts are named, and sound counts raise nothing."""

import numpy as np
import pytest

from streamer.offline.readers.arrays import open_counts
from tests.support.faulty_counts import sound


def warnings_on(folder, counts):
    np.save(folder / "a.npy", counts)
    with open_counts(folder / "a.npy", axes="hwn") as array:
        return array.warnings


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda counts: counts.cumsum(-1), "not reset"),
        (lambda counts: counts.cumsum().reshape(counts.shape) % 2**16, "not reset"),
        (lambda counts: counts.repeat(2, -1), "read faster"),
        (lambda counts: np.pad(counts, [(0, 0), (0, 0), (0, 14)]), "last 14 of each pixel's 64"),
    ],
)
def test_each_fault_is_named(tmp_path, spoil, cause):
    assert any(cause in warning for warning in warnings_on(tmp_path, spoil(sound(16))))


@pytest.mark.parametrize("n", [2, 3, 8, 500])
@pytest.mark.parametrize("dose", [0.3, 5])
def test_sound_counts_raise_nothing(tmp_path, n, dose):
    for seed in range(5):
        assert warnings_on(tmp_path, sound(24, dose=dose, n=n, seed=seed)) == []
