"""Lanes give in a kernel what their Python bodies give."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from estimators.compiled import lanes
from estimators.compiled.jit import kernel
from estimators.compiled.lanes import LANES, load, spread, store

RECORD = np.dtype([("first", "f4", 5), ("matrix", "f4", (3, 6))])


def everything(values, table, records, out):
    a, b = load(values, 0), load(values, LANES)
    numbers = 3 * lanes.lane_numbers() - 4
    mask = (a < b) & ~(a >= 1) | (b <= a - 2) | (a == b) | (b > 1.5)
    results = (
        (a + 1) * (2 - b) / abs(a),
        lanes.where(mask, a, 7),
        lanes.minimum(a, b) + lanes.maximum(0, b) + lanes.floor(3 * a),
        lanes.sqrt(abs(a)) + lanes.log(1e-20 * abs(b)) + lanes.log(abs(a)),
        lanes.pair_sums(a, b),
        lanes.shifted(a, b) + lanes.running_sums(a),
        lanes.totals(a, b, a * b),
        spread(lanes.total(a)) * lanes.lowest(a) + lanes.highest(b) * lanes.lane(a, 5),
        spread(2 * lanes.any_of(a > 1) + lanes.any_of(a > 99)),
        lanes.products(records[1]["matrix"], a),
        load(values, 2, 5),
        *lanes.gather(table, numbers, 3),
        *lanes.gather(records, numbers, 4),
    )
    for k in range(len(results)):
        store(out[k], 0, results[k])


def test_every_operation_agrees_with_numpy():
    rng = np.random.default_rng(0)
    values, table = rng.standard_normal(2 * LANES), rng.standard_normal((30, 7), np.float32)
    records = rng.standard_normal(9 * RECORD.itemsize // 4, np.float32).view(RECORD)
    found, expected = np.full((2, 19, LANES), np.nan, np.float32)
    kernel(everything)(values, table, records, found)
    everything(values, table, records, expected)
    np.testing.assert_allclose(found, expected, 1e-5, 1e-6, equal_nan=False)


@kernel
def copy(source, at, out):
    store(out, 0, load(source, at))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "f4"])
def test_any_samples_are_loaded_and_nothing_past_an_end_is_touched(dtype):
    source = np.arange(-20, 20).astype(dtype)
    for at, room in ((0, LANES), (15, LANES), (25, 9), (30, 0)):
        out = np.full(2 * LANES, 99.0)
        copy(source[:30], at, out[:room])
        expected = [*source[at:30], *[0] * LANES][:room]
        assert list(out) == expected + [99] * (len(out) - room)


def test_an_array_with_strides_is_refused():
    with pytest.raises(TypingError, match="contiguous"):
        copy(np.zeros(64)[::2], 0, np.zeros(LANES))
