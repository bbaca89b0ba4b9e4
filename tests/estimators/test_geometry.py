import numpy as np
import pytest

from estimators import Geometry


def walk(geometry):
    """The sweep and column of each visit, found by following the beam."""
    for sweep in range(geometry.height * geometry.line_repeats):
        columns = range(geometry.width)
        backwards = geometry.serpentine and sweep % 2
        yield from ((sweep, column) for column in (reversed(columns) if backwards else columns))


@pytest.mark.parametrize("serpentine", [False, True])
@pytest.mark.parametrize("repeats", [1, 2, 3])
def test_visits_are_placed_where_the_beam_was(serpentine, repeats):
    geometry = Geometry(5, 4, 2, serpentine, repeats)
    path = list(walk(geometry))
    assert [geometry.sweeps_and_columns(index) for index in range(geometry.visits)] == path
    sweeps, columns = geometry.sweeps_and_columns(np.arange(geometry.visits))
    assert list(zip(sweeps, columns, strict=True)) == path
    image = np.arange(20).reshape(4, 5)
    first_sweeps = [image[s // repeats, column] for s, column in path if s % repeats == 0]
    assert geometry.in_scan_order(1, image[1:]).tolist() == first_sweeps[5:]
