import itertools

import numpy as np
import pytest

from estimators import Geometry, histogram
from estimators.image.count_pooling import CountPooling
from estimators.image.held_frame import HeldFrame
from estimators.image.integration import Total
from estimators.image.lines import Lines

SIDE = 1024


@pytest.mark.parametrize(("n", "mean"), [(200, 0.4), (1000, 0.01), (8, 9000), (8, 0)])
def test_a_large_frame_is_held_in_few_bytes_and_comes_back_the_same(n, mean):
    rng, geometry = np.random.default_rng(1), Geometry(SIDE, SIDE, n)
    found = histogram(rng.poisson(mean, (3 * SIDE, n)).astype(np.uint16)).cut(SIDE, 3 * SIDE)
    lines = Lines(np.arange(2), found, rng.random(2 * SIDE), np.ones(2 * SIDE, np.uint8))
    total = Total(geometry, CountPooling(geometry))
    held = HeldFrame(total, itertools.count(), SIDE, SIDE)
    held.add(lines)
    assert sum(data.nbytes for data in total.store.values()) < 48 * 2 * SIDE

    (back,) = held.lines(0, 1)
    assert not total.store
    np.testing.assert_array_equal(back.dose, lines.dose, strict=True)
    start, own = found.start, slice(found.start[0], found.start[-1])
    expected = found._replace(
        start=start - start[0], value=found.value[own], count=found.count[own]
    )
    for ours, given in zip(back.statistics, expected, strict=True):
        np.testing.assert_array_equal(ours, given, strict=True)
