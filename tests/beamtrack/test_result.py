"""A result shows itself, saves itself and converts itself."""

import io
import json
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import beamtrack
from beamtrack import _files
from streamer.cli import main


@pytest.fixture(scope="module")
def written(scan, tmp_path_factory):
    """The command's results, and the file that they are of."""
    folder = tmp_path_factory.mktemp("written")
    np.save(folder / "scan.npy", scan.counts)
    words = ["estimate", folder / "scan.npy", "--pixel-size", "2e-9", "--out", folder / "out"]
    assert main(list(map(str, words))) == 0
    return folder


@pytest.fixture(scope="module")
def result(written):
    return beamtrack.estimate(written / "scan.npy", pixel_size=2e-9)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_it_shows_the_overview_and_the_commands_line(result):
    assert Image.open(io.BytesIO(result._repr_png_())).width > 1000
    assert repr(result).startswith("<beamtrack.Result: auto, 2 frames, beam ")


def test_it_saves_the_commands_files_and_replaces_none_unasked(result, written):
    saved, expected = contents(result.save("saved")), contents(written / "out")
    assert saved.keys() == expected.keys() >= {"report.html", "beam.csv", "eta-000001.tif"}
    assert [name for name in saved if saved[name] != expected[name]] in ([], ["report.html"])
    with pytest.raises(ValueError, match="already holds results"):
        result.save("saved")
    Path("saved/eta-000007.tif").write_bytes(b"from an earlier run")
    Path("saved/detector.toml").write_text("# a calibration", encoding="utf-8")
    assert contents(result.save("saved", overwrite=True)).keys() == {*saved, "detector.toml"}


def test_it_can_be_pickled(result):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).lam, result.lam)


def test_a_large_result_never_reads_files_that_have_changed(result, monkeypatch):
    small = beamtrack.Result(result.save("saved"))
    monkeypatch.setattr(_files, "_READ_AT_ONCE_BYTES", 0)
    large = beamtrack.Result("saved")
    large.save("saved", overwrite=True)
    np.testing.assert_array_equal(large.lam, result.lam)
    shutil.copy("saved/lam-000000.tif", "saved/eta-000000.tif")
    with pytest.raises(ValueError, match="has been replaced"):
        large.images["eta"]
    np.testing.assert_array_equal(small.eta, result.eta)
    with pytest.raises(ValueError, match="holds no results"):
        beamtrack.Result(".")


def test_xarray_gets_every_image_with_axes_and_units(result):
    import xarray

    data = result.to_xarray()
    assert set(data) == set(result.images) >= {"eta", "lam_sd", "total_dose"}
    assert data.eta.sizes == {"frame": 2, "y": 24, "x": 32}
    assert (data.x.units, float(data.x[3]), float(data.y[-1])) == ("nm", 6, 46)
    assert (data.eta.units, data.lam.units) == ("electrons per particle", "particles per visit")
    np.testing.assert_array_equal(data.lam.sel(frame=1), result.lam[1])
    data.to_netcdf("scan.nc", engine="scipy")
    assert json.loads(xarray.load_dataset("scan.nc", engine="scipy").summary) == result.summary


def test_hyperspy_gets_an_image_with_axes_and_units(result):
    signal = result.to_hyperspy("denoised")
    axes = signal.axes_manager
    assert (axes.navigation_shape, axes.signal_shape) == ((2,), (32, 24))
    assert [(a.name, a.scale, a.units) for a in axes.signal_axes] == [(x, 2, "nm") for x in "xy"]
    assert signal.metadata.Signal.quantity == "denoised (electrons per particle)"
    np.testing.assert_array_equal(signal.data, result.images["denoised"])
    with pytest.raises(KeyError, match="no image 'yield', only "):
        result.to_hyperspy("yield")


@pytest.mark.usefixtures("no_pictures")
def test_missed_frames_keep_their_numbers_and_warnings_go_along(scan):
    counts = scan.counts[[0, 0, 1, 1]].astype(float)
    counts[1], counts[3] = np.nan, counts[3, ::-1]
    with warnings.catch_warnings(action="ignore"):
        result = beamtrack.estimate(counts, "baseline", dose=20)
    data, signal = result.to_xarray(), result.to_hyperspy()
    assert list(data.frame) == list(signal.axes_manager["frame"].axis) == [0, 2, 3]
    assert (data.x.units, signal.axes_manager["x"].units) == ("px", "px")
    for text in (data.warnings, data.eta.warnings, signal.metadata.General.notes):
        assert "count as missed" in text


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.filterwarnings("ignore::beamtrack.VerdictWarning")
def test_one_frame_has_no_axis_of_frames_even_if_it_is_one_row(scan):
    result = beamtrack.estimate(scan.counts[0, :1], "baseline", dose=20, axes="hwn")
    assert result.eta.shape == result.to_xarray().eta.shape == (1, 32)
    assert result.to_hyperspy().axes_manager.navigation_shape == ()


@pytest.mark.parametrize("package", ["xarray", "hyperspy"])
def test_an_absent_library_is_named_with_its_extra(result, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, "hyperspy.signals", raising=False)
    with pytest.raises(ImportError, match=rf"pip install {package}.*\[{package}\]"):
        getattr(result, f"to_{package}")()
