import numpy as np
import pytest
import tifffile

import estimators
from estimators.image import integration
from streamer.offline.spool import Spool


def test_changes_made_in_place_are_there_on_the_way_back(tmp_path):
    with (tmp_path / "spool").open("w+b") as file:
        spool = Spool(file)
        for number in (7, 2, 5):
            spool[number] = np.full(3, number)
        for number in (5, 7, 7, 2, 5, 7):
            spool[number][1] += 10
        assert {k: v.tolist() for k, v in spool.items()} == {
            7: [7, 37, 7],
            2: [2, 12, 2],
            5: [5, 25, 5],
        }
        assert spool.get(1) is None
        spool[7] = spool[7].astype(complex)
        assert [spool[number].tolist() for number in (2, 7)] == [[2, 12, 2], [7, 37, 7]]


@pytest.mark.usefixtures("no_overview")
def test_auto_keeps_its_totals_on_disk_with_the_same_bits(beamtrack, monkeypatch):
    monkeypatch.setattr(integration, "_TILE_PIXELS", 64)
    spooled, keep = set(), Spool.__setitem__
    monkeypatch.setattr(Spool, "__setitem__", lambda *args: (spooled.add(args[1]), keep(*args)))
    rng = np.random.default_rng(0)
    counts = rng.poisson(2.0 * rng.poisson(0.25, (3, 14, 16, 30)))
    np.save("a.npy", counts)
    beamtrack("estimate", "a.npy", "--method", "auto", "--out", "out")
    assert spooled == {0, 1, 2, 3}
    expected = estimators.estimate(counts, "auto").extras["total"][2]
    np.testing.assert_array_equal(tifffile.imread("out/total-000002.tif"), expected)
