"""A refusal names the real cause, and a fault in a reader is no refusal."""

import gzip
import shutil

import h5py
import numpy as np
import pytest
import tifffile
from scipy.io import savemat

from streamer.offline.readers.formats import raw
from tests.support.arrays import cut, draw_counts, read_all, save_hdf5

COUNTS = draw_counts(np.full((8, 8), 5.0))


@pytest.mark.parametrize("marker", [".zarray", "zarr.json"])
def test_a_zarr_store_is_called_so(beamtrack, tmp_path, marker):
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / marker).write_text("{}")
    for path in ("store", f"store/{marker}", shutil.make_archive("cube", "zip", "store")):
        assert "is a zarr store" in beamtrack("inspect", path, status=1).err


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: cut(path, 0.02), "lacks its end"),
        (lambda path: path.write_bytes(gzip.compress(path.read_bytes())), "packed with gzip"),
        (lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"), "Git LFS"),
    ],
)
def test_a_file_that_is_not_yet_the_data(beamtrack, tmp_path, spoil, cause):
    np.savez("a.npz", COUNTS)
    spoil(tmp_path / "a.npz")
    assert cause in beamtrack("inspect", "a.npz", status=1).err


def test_a_fault_of_our_own_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", COUNTS)
    monkeypatch.setattr(raw, "_window", lambda *_: np.ones(3))
    with pytest.raises(ValueError, match="reshape"):
        read_all(tmp_path / "a.npy")


def test_matlab_variables_of_one_name_raise_no_python_warning(tmp_path):
    savemat(path := tmp_path / "a.mat", {"note": 1.0, "nota": 2.0, "y": COUNTS})
    path.write_bytes(path.read_bytes().replace(b"nota", b"note"))
    np.testing.assert_array_equal(read_all(path)[0][0], COUNTS)


def test_a_short_hdf5_file_with_an_impossible_address(beamtrack, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w", libver="earliest") as file:
        file["y"] = COUNTS
    data = bytearray(path.read_bytes()[:-100])
    data[48:56] = (2**63).to_bytes(8, "little")  # the superblock's address of the driver's block
    path.write_bytes(data)
    assert "damaged or incomplete" in beamtrack("inspect", path, status=1).err


@pytest.mark.parametrize(("bigtiff", "size"), [(False, 4), (True, 8)])
def test_pages_that_lead_round_in_a_circle(beamtrack, tmp_path, bigtiff, size):
    options = {"metadata": None, "photometric": "minisblack", "byteorder": "<"}
    tifffile.imwrite(path := tmp_path / "a.tif", COUNTS, bigtiff=bigtiff, **options)
    with tifffile.TiffFile(path) as tiff:
        second, last_link = tiff.pages[1].offset, tiff.pages.next_page_offset
    with path.open("r+b") as file:
        file.seek(last_link)
        file.write(second.to_bytes(size, "little"))
    assert "in a circle" in beamtrack("inspect", path, status=1).err


def test_a_heap_in_which_hdf5_would_loop_for_ever_costs_only_the_text_in_it(tmp_path):
    counts = draw_counts(np.full((2, 8, 8), 5.0))
    path = save_hdf5(tmp_path / "a.h5", counts)
    with h5py.File(path, "a") as file:
        file.attrs["operator's note"] = "a string of no fixed length"
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 256] = bytes(240)
    path.write_bytes(data)
    found, warnings = read_all(path)
    np.testing.assert_array_equal(found, counts)
    assert "text attributes cannot be read" in warnings
