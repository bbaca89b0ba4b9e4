import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamer.web.layer import MAX_PIXELS, Grid, Layer, Window


def numbered(rows, columns, start=0):
    return np.arange(start, start + rows * columns, dtype=np.float32).reshape(rows, columns)


@given(
    paints=st.lists(st.tuples(st.integers(0, 9), st.integers(1, 25), st.booleans()), max_size=12),
    corner=st.tuples(st.integers(0, 2999), st.integers(0, 49)),
    step=st.integers(1, 5),
    room=st.integers(1, 200_000),
)
def test_a_reader_at_any_pace_ends_with_what_was_painted(paints, corner, step, room):
    width, height = 3000, 50
    layer = Layer(Grid.of(width, height))
    x, y = corner
    truth = np.full((height, width), np.nan, np.float32)
    copy = truth[y::step, x::step].copy()
    window = Window(x, y, copy.shape[1], copy.shape[0], step)
    stamp = position = 0

    def pull():
        changes = layer.changes(window, stamp, room)
        assert changes.pixels.size <= max(room, window.columns)
        copy[changes.rows] = changes.pixels
        return changes.stamp

    for number, (gap, count, pulls) in enumerate(paints):
        truth[np.arange(position, position + gap) % height] = np.nan
        frame, row = divmod(position + gap, height)
        pixels = numbered(min(count, height - row), width, start=number)
        layer.paint(frame, row, pixels)
        truth[row : row + len(pixels)] = pixels
        position += gap + len(pixels)
        if pulls:
            stamp = pull()
    for _ in range(height):
        stamp = pull()

    assert_array_equal(layer.image(), truth)
    assert_array_equal(copy, truth[y::step, x::step])
    assert layer.changes(window, stamp, room).rows == []


@pytest.mark.parametrize(("cumulative", "skipped"), [(False, np.nan), (True, 1.0)])
def test_rows_that_a_frame_missed_are_blank_unless_frames_add_up(cumulative, skipped):
    layer = Layer(Grid.of(1, 4), cumulative=cumulative)
    layer.paint(0, 0, np.full((4, 1), 1, np.float32))
    assert layer.frames == (0,)
    layer.paint(10**9, 1, np.full((1, 1), 2, np.float32))
    assert_array_equal(layer.image()[:, 0], [skipped, 2, 1, 1])
    assert layer.frames == (0, 10**9)
    layer.paint(10**9, 2, np.full((2, 1), 2, np.float32))
    assert layer.frames == (10**9,)


def test_rows_of_an_old_field_do_not_stay_in_a_new_total():
    layer = Layer(Grid.of(1, 4), cumulative=True)
    layer.paint(0, 0, np.full((4, 1), 1, np.float32))
    layer.afresh_at = 2
    layer.paint(2, 1, np.full((2, 1), 2, np.float32))
    layer.paint(3, 2, np.full((1, 1), 3, np.float32))
    assert_array_equal(layer.image()[:, 0], [np.nan, 2, 3, np.nan])


def test_one_row_of_the_largest_frame_takes_little_memory():
    row = np.ones((1, 16_384), np.float32)
    tracemalloc.start()
    try:
        layer = Layer(Grid.of(16_384, 16_384))
        layer.paint(0, 8000, row)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**20
    assert layer.value(0, 2000) == 1


@pytest.mark.parametrize(
    ("width", "height", "reduction"),
    [(1, 1, 1), (4096, 4096, 1), (16_384, 1024, 1), (4097, 4096, 2), (16_384, 16_384, 4)],
)
def test_only_frames_past_the_budget_are_thinned(width, height, reduction):
    grid = Grid.of(width, height)
    assert grid.reduction == reduction
    assert grid.columns * grid.rows <= MAX_PIXELS


def test_thinning_does_not_depend_on_how_rows_are_batched():
    image = numbered(10, 8)
    layer = Layer(Grid(columns=3, rows=4, reduction=3))
    for first, end in [(0, 1), (1, 2), (2, 7), (7, 9), (9, 10)]:
        layer.paint(0, first, image[first:end])
    assert_array_equal(layer.image(), image[::3, ::3])


def test_a_view_does_not_keep_the_array_behind_it_alive():
    buffer = numbered(100, 8)
    layer = Layer(Grid.of(8, 2))
    layer.paint(0, 0, buffer[:2])
    behind = weakref.ref(buffer.base)
    del buffer
    assert behind() is None
    assert_array_equal(layer.image(), numbered(2, 8))
