import tracemalloc

import numpy as np
import pytest

from estimators import histogram
from estimators.image.count_pooling import CountPooling
from estimators.image.stages import Stages
from tests.estimators.references import best_eta
from tests.estimators.scans import run, simulate, start


# Counts above 14 share bins, which moves the yield by less than half of its own noise.
@pytest.mark.parametrize(("eta_range", "within"), [((0.5, 3), 1e-4), ((6, 30), 0.02)])
def test_it_is_the_most_likely_yield_of_all_counts_so_far(eta_range, within):
    scan = simulate("him", (2, 4), frames=3, eta_range=eta_range, dtype="u2")
    images = run("auto", scan)
    assert images["total.dose"] == pytest.approx(images["lam"].cumsum(axis=0), rel=1e-5)
    for frame in (0, 2):
        pooled = np.hstack(list(scan.counts[: frame + 1]))
        doses = images["total.dose"][frame].ravel().astype(float)
        expected = [best_eta(*pixel) for pixel in zip(pooled, doses, strict=True)]
        assert images["total.eta"][frame].ravel() == pytest.approx(expected, rel=within)


def test_a_pixel_missed_in_one_frame_keeps_its_total():
    scan = simulate("him", (1, 8), frames=2)
    estimator = start("auto", scan)
    _, first = estimator.push(histogram(scan.counts[0]), frame=0, index=0)
    _, second = estimator.push(histogram(scan.counts[1, 3:]), frame=1, index=3)
    for name in ("eta", "dose"):
        assert second.arrays[name][0, :3] == pytest.approx(first.arrays[name][0, :3], rel=1e-5)


def test_memory_does_not_grow_with_the_frames():
    scan = simulate("him", (32, 64))
    estimator, histograms, used = start("auto", scan), histogram(scan.counts[0]), []
    run("auto", scan)  # Compiling would count as growth.
    tracemalloc.start()
    try:
        for frame in range(60):
            estimator.push(histograms, frame=frame, index=0)
            estimator.catch_up()
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert min(used[40:]) - min(used[20:40]) < 20 * scan.eta.size


def test_a_bin_holds_more_than_sixteen_bits():
    scan = simulate("him", (1, 2), dose=30_000, n=30_000, eta_range=(0.9, 1))
    assert 20 * (scan.counts == 1).sum(axis=2).min() > 2**16
    rows = start("auto", scan).push(histogram(scan.counts[0]), frame=0, index=0)[0]
    stages = Stages(scan.geometry, CountPooling(scan.geometry), align=False, denoise=False)
    first, *_, last = ((stages.add(rows) + stages.run())[0].arrays for _ in range(20))
    assert last["eta"] == pytest.approx(first["eta"], rel=1e-6)
