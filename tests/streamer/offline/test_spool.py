import numpy as np
import pytest
import tifffile

import estimators
from estimators.image import integration
from instrument_sim import simulate
from streamer.offline.spool import Spool
from tests.estimators.image.moving import texture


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


def test_the_place_of_a_deleted_array_is_used_again(tmp_path):
    with (tmp_path / "spool").open("w+b") as file:
        spool = Spool(file)
        for number in range(200):
            spool[number] = np.full(1000 + number % 50, number)
            if number >= 3:
                assert spool.pop(number - 3).tolist() == [number - 3] * (1000 + (number - 3) % 50)
        assert list(spool) == [197, 198, 199]
        assert file.seek(0, 2) < 10 * 8 * 1050


@pytest.mark.usefixtures("no_overview")
def test_a_moving_specimen_is_held_on_disk_with_the_same_bits(beamtrack, monkeypatch):
    monkeypatch.setattr(integration, "_TILE_PIXELS", 5 * 64)
    scan = simulate(eta=texture(64, 64), frames=5, dose=5, n=16, shift=(-2, 1), new_field=3, seed=1)
    np.save("a.npy", scan.counts)
    beamtrack("estimate", "a.npy", "--method", "auto", "--out", "out")
    with pytest.warns(estimators.VerdictWarning, match="another field"):
        result = estimators.estimate(scan.counts, "auto")
    assert [round(shift["dy"]) for shift in result.info["shifts"]] == [0, -2, -4, 0, -2]
    for name in ("total", "total_dose", "total_denoised"):
        for frame in (2, 4):
            saved = tifffile.imread(f"out/{name}-{frame:06}.tif")
            np.testing.assert_array_equal(saved, result.extras[name][frame])
