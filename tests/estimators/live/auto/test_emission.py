"""`auto` on counts from emission that is wider than Poisson's."""

import numpy as np
import pytest

from tests.estimators.scans import run, simulate, start


@pytest.mark.parametrize("pattern", [{}, {"serpentine": True, "line_repeats": 2}])
def test_the_cuts_do_not_matter(pattern):
    scan = simulate("sem", (40, 96), frames=2, excess=0.5, dose=40, n=200, **pattern)
    visits, found = scan.geometry.visits, []
    for cuts in ((), range(0, visits, 96), np.random.default_rng(0).integers(0, visits, 50)):
        estimator = start("auto", scan, mean_dose=50)
        found.append((run(estimator, scan, cuts), estimator.emission, estimator.caveats))
    assert found[0][1].applied == pytest.approx(0.5, abs=0.1)
    for other in found[1:]:
        np.testing.assert_equal(other, found[0])
