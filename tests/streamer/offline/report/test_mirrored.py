"""An order that leaves every second row mirrored is named, and no pattern is taken for one."""

import numpy as np
import pytest

from instrument_sim import simulate

pytestmark = pytest.mark.usefixtures("no_overview")


def warned(beamtrack, counts, order):
    np.save("a.npy", counts)
    printed = beamtrack("estimate", "a.npy", "--order", order, "--out", "out", "--overwrite")
    return "every second row of the image is mirrored" in printed.err


@pytest.mark.parametrize("order", ["raster", "serpentine", "serpentine-aligned"])
def test_only_the_wrong_order_is_named(beamtrack, order):
    aligned = simulate(size=96, n=50, dose=5, serpentine=True, lag=1).counts
    as_made = aligned.copy()
    as_made[1::2] = aligned[1::2, ::-1]
    assert warned(beamtrack, aligned, order) == (order == "serpentine")
    assert warned(beamtrack, as_made, order) == (order != "serpentine")


@pytest.mark.parametrize("slope", [0, 1, 2, 3])
def test_a_fine_grating_is_not_taken_for_it(beamtrack, slope):
    rows, columns = np.indices((64, 64))
    grating = (1 + np.sin(np.pi * (columns + slope * rows) / 3)) / 2
    assert not warned(beamtrack, simulate(specimen=grating, n=50).counts, "raster")
