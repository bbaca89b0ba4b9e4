import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import concatenate, histogram
from estimators.counts.histograms import pool


def dense(histograms, size=101):
    table = np.zeros((histograms.visits, size), int)
    for k in range(histograms.visits):
        span = slice(histograms.start[k], histograms.start[k + 1])
        assert (np.diff(histograms.value[span].astype(int)) > 0).all()
        assert (histograms.count[span] > 0).all()
        table[k, histograms.value[span]] = histograms.count[span]
        table[k, 0] = histograms.samples[k] - histograms.hits[k]
    assert np.array_equal(table @ np.arange(size), histograms.total)
    return table


def by_bincount(counts, size=101):
    return np.array([np.bincount(visit, minlength=size) for visit in counts])


def draw(seed, visits, n, largest=100, filled=0.3):
    rng = np.random.default_rng(seed)
    return rng.integers(0, largest + 1, (visits, n)) * (rng.random((visits, n)) < filled)


@given(
    seed=st.integers(0, 1000),
    visits=st.integers(1, 20),
    n=st.sampled_from([2, 3, 16, 31, 32, 33, 200, 2000, 8160, 8161, 20_000]),
    largest=st.sampled_from([0, 1, 7, 8, 47, 48, 100]),
    filled=st.sampled_from([0.02, 0.3, 1.0]),
    dtype=st.sampled_from(["u1", "<u2", ">u2"]),
)
def test_histograms_equal_bincount(seed, visits, n, largest, filled, dtype):
    counts = draw(seed, visits, n, largest, filled)
    assert np.array_equal(dense(histogram(counts.astype(dtype))), by_bincount(counts))


def test_misaligned_and_strided_counts():
    counts = draw(1, 9, 70).astype("u2")
    misaligned = np.frombuffer(b"x" + counts.tobytes(), "u2", offset=1).reshape(counts.shape)
    for view in (misaligned, np.asfortranarray(counts)):
        assert np.array_equal(dense(histogram(view)), by_bincount(counts))


@pytest.mark.parametrize(("dtype", "full_scale"), [("u1", 255), ("u2", 4095), ("u2", 65535)])
def test_glitches_are_left_out(dtype, full_scale):
    counts = draw(2, 6, 200, largest=12).astype(dtype)
    counts[3, :3] = full_scale
    found = histogram(counts)
    assert found.samples.tolist() == [200, 200, 200, 197, 200, 200]
    assert np.array_equal(dense(found)[3], np.bincount(counts[3, 3:], minlength=101))


def test_large_counts_that_belong_together_are_kept():
    counts = np.array([[0, 0, 0, 0, 0, 60, 70, 130, 260, 0]], "u2")
    assert np.array_equal(dense(histogram(counts), 261), by_bincount(counts, 261))


def test_cutting_and_joining():
    counts = draw(3, 12, 40).astype("u1")
    whole = histogram(counts)
    joined = concatenate([whole.cut(7, 12), whole.cut(2, 5)])
    assert np.array_equal(dense(joined), by_bincount(counts[[7, 8, 9, 10, 11, 2, 3, 4]]))


@given(seed=st.integers(0, 1000), pixel=st.lists(st.integers(0, 5), min_size=1, max_size=20))
def test_pooling_adds_the_histograms_of_each_pixel(seed, pixel):
    counts = draw(seed, len(pixel), 30, largest=20).astype("u1")
    expected = np.zeros((6, 101), int)
    np.add.at(expected, pixel, by_bincount(counts))
    assert np.array_equal(dense(pool(histogram(counts), np.array(pixel), 6)), expected)


@pytest.mark.parametrize("counts", [np.zeros(5, "u1"), np.zeros((2, 5)), np.zeros((2, 0), "u1")])
def test_other_arrays_are_refused(counts):
    with pytest.raises(ValueError, match=r"must be a \(visits, n\) array of uint8 or uint16"):
        histogram(counts)
