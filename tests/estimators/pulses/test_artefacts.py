import numpy as np
import pytest
from scipy.ndimage import binary_dilation

from estimators.pulses.artefacts import AT_RAIL, BLANK, CLIPPED, next_marked, widen_blanks


@pytest.mark.parametrize("share", [0.0, 0.002, 0.05, 1.0])
def test_marks_are_found_and_blanks_widened(share):
    rng = np.random.default_rng(0)
    marks = ((rng.random(3000) < share) * rng.choice([AT_RAIL, CLIPPED, BLANK], 3000)).astype("u1")
    for first in range(0, 3001, 50):
        expected = np.append(first + np.flatnonzero(marks[first:] == BLANK), 3000)[0]
        assert next_marked(marks, first, BLANK) == expected
    widened = marks | BLANK * binary_dilation(marks == BLANK, iterations=6)
    widen_blanks(marks, 7)
    np.testing.assert_array_equal(marks, widened)
