"""The scan behind an array: the direction of its lines, their order, and its pixel size."""

import json

import numpy as np
import pytest
import tifffile

import estimators
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.sources import open_source
from tests.support.arrays import draw_counts, read_all, save_hdf5, save_ome

ETA = np.tile(np.linspace(2, 8, 64), (64, 1))
LAM = 20 + 6 * np.sin(np.arange(ETA.size) / 100).reshape(ETA.shape)
COUNTS = draw_counts(ETA, LAM, n=100)


def pulses(counts):
    return 500 - 20.0 * counts + np.random.default_rng(0).normal(0, 2, counts.shape)


@pytest.mark.parametrize("waveform", [False, True])
@pytest.mark.parametrize("order", ["nwh", "nhw", "fnwh", "nwhf"])
def test_the_advice_follows_the_beam(tmp_path, order, waveform):
    frames = np.stack([COUNTS, draw_counts(ETA, LAM / 2, n=100)]) if "f" in order else COUNTS
    stored = frames.transpose(["fhwn"[-frames.ndim :].index(axis) for axis in order])
    path = save_hdf5(tmp_path / "a.h5", pulses(stored) if waveform else stored)
    assert f"pass --axes {order};" in read_all(path, waveform=waveform)[1]
    assert not read_all(path, axes=order, waveform=waveform)[1]


def test_axes_that_cross_the_lines_get_a_warning_even_if_stated(tmp_path):
    assert "pass --axes nwh" in read_all(save_hdf5(tmp_path / "a.h5", COUNTS.T), axes="nhw")[1]
    assert "pass --axes whn" in read_all(save_hdf5(tmp_path / "a.h5", COUNTS.swapaxes(0, 1)))[1]


@pytest.mark.parametrize("dark", [0.0, 0.05, 1.0])
def test_a_striped_specimen_is_not_taken_for_the_beam(tmp_path, dark):
    counts = draw_counts(np.tile(np.where(np.arange(128) % 6 < 3, dark, 8.0), (128, 1)))
    assert not read_all(save_hdf5(tmp_path / "a.h5", counts))[1]
    advice = read_all(save_hdf5(tmp_path / "a.h5", counts.T))[1]
    assert "does not show which way" in advice
    assert "nwh" in advice


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize("order", ["serpentine", "serpentine-aligned"])
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_scan_pattern_gives_the_image_that_the_live_estimator_does(beamtrack, order, repeats):
    aligned = draw_counts(np.repeat(ETA[:8, ::4], repeats, axis=0))
    made = aligned.copy()
    made[1::2] = aligned[1::2, ::-1]
    np.save("a.npy", made if order == "serpentine" else aligned)
    pattern = ("--order", order, "--line-repeats", repeats)
    beamtrack("estimate", "a.npy", *pattern, "--method", "ar-map", "--dose", 20, "--out", "out")
    geometry = estimators.Geometry(16, 8, 50, True, repeats)
    live = estimators.live_estimator("ar-map", geometry, estimators.Options(dose=20))
    rows = [
        *live.push(estimators.histogram(made.reshape(-1, 50)), frame=0, index=0),
        *live.finish(),
    ]
    eta = np.concatenate([each.arrays["eta"] for each in rows])
    np.testing.assert_array_equal(tifffile.imread("out/eta.tif"), eta)
    assert np.corrcoef(eta.ravel(), ETA[:8, ::4].ravel())[0, 1] > 0.8
    found = json.loads(beamtrack("inspect", "a.npy", "--json", *pattern).out)
    assert (found["height"], found["order"], found["line_repeats"]) == (8, "serpentine", repeats)


def test_aligned_sweeps_are_turned_back_in_boxes_narrower_than_a_row(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.offline.readers.arrays._SLAB_BYTES", 500)
    np.save(tmp_path / "a.npy", COUNTS[:4, :12])
    with open_source([tmp_path / "a.npy"], ArrayOptions(order="serpentine-aligned")) as source:
        sent = np.concatenate([item.message.counts for item in list(source.items())[:-1]])
    np.testing.assert_array_equal(sent[:24], [*COUNTS[0, :12], *COUNTS[1, 11::-1]])


def test_a_pattern_that_cannot_apply_is_refused(beamtrack):
    np.save("a.npy", COUNTS[:8])
    assert "8 sweeps" in beamtrack("inspect", "a.npy", "--line-repeats", 3, status=1).err
    np.save("b.npy", COUNTS.ravel())
    assert "already cut" in beamtrack("inspect", "b.npy", "--order", "serpentine", status=1).err


@pytest.mark.parametrize(
    ("tags", "size"),
    [
        ({"imagej": True, "resolution": (0.25, 0.25), "metadata": {"unit": "nm"}}, 4e-9),
        ({"imagej": True, "resolution": (0.25, 0.5), "metadata": {"unit": "nm"}}, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.003, "PhysicalSizeY": 0.003}}, 3e-9),
        ({"resolution": (2e6, 2e6), "resolutionunit": "centimeter"}, 5e-9),
        ({"resolution": (300, 300)}, None),
    ],
)
def test_a_stack_has_its_own_pixel_size_unless_one_is_given(beamtrack, tags, size):
    tifffile.imwrite("a.tif", np.moveaxis(COUNTS[:8, :8], 2, 0), **tags)
    for flags, expected in (((), size), (("--pixel-size", 1e-6), 1e-6)):
        found = json.loads(beamtrack("inspect", "a.tif", "--axes", "nhw", "--json", *flags).out)
        assert found["pixel_size_m"] == (expected and pytest.approx(expected, rel=1e-6, abs=0))


def test_each_stack_of_a_set_has_its_own_pixel_size(beamtrack, tmp_path):
    stack = np.moveaxis(COUNTS[:8, :8], 2, 0)[None]
    paths = save_ome(tmp_path, [stack, stack], [(0, range(100)), (1, range(100))])
    found = json.loads(beamtrack("inspect", paths[1], "--axes", "nhw", "--json").out)
    assert found["pixel_size_m"] == 2e-9
