"""What a file does not hold is missed and never zero, and its whole frames can still be had."""

import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile

from streamer.offline.readers import arrays
from streamer.offline.readers.refusals import ArrayFileError
from tests.support.arrays import cut, draw_counts, read_all, save_hdf5, save_ome, save_virtual

COUNTS = draw_counts(np.full((4, 16, 16), 5.0))
STACK = np.moveaxis(COUNTS, 3, 1).copy()
PARTS = [f"part{frame}.h5" for frame in range(4)]


def assert_read(path, missed, cause, expected=COUNTS, **options):
    found, warnings = read_all(path, **options)
    expected = expected.astype(float)
    expected[missed] = np.nan
    np.testing.assert_array_equal(found, expected)
    assert cause in warnings
    assert bool(warnings) == bool(cause)


def aborted(path, written, array=COUNTS, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("counts", array.shape, array.dtype, **options)[written] = array[written]
    return path


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize("absent", [0, 2, 3])
def test_an_absent_source_gives_no_image_and_no_zero_yield(beamtrack, tmp_path, absent):
    save_virtual(tmp_path / "a.h5", COUNTS, PARTS)
    (tmp_path / PARTS[absent]).unlink()
    printed = beamtrack("estimate", "a.h5", "--method", "ar-map", "--dose", 20, "--out", "out")
    assert f"'part{absent}.h5' is missing" in printed.err
    assert "256 visits" in printed.err
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["visits"], summary["visits_missed"]) == (768, 256 * (absent > 0))
    assert summary["eta"]["mean"] == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"chunks": (1, 1, 16, 50)}, "32 of the 64 chunks"),
        ({"chunks": (3, 5, 7, 20), "compression": "gzip"}, "ends in zeros from frame 2, row 0"),
        ({}, "ends in zeros from frame 2, row 0"),
        ({"fillvalue": 255}, "512 visits"),
    ],
)
def test_what_an_aborted_scan_never_wrote(tmp_path, options, cause):
    assert_read(aborted(tmp_path / "a.h5", np.s_[:2], **options), np.s_[2:], cause)


@pytest.mark.parametrize("chunks", [None, (1, 1, 16, 16)])
def test_a_frame_that_lacks_its_last_pictures_is_missed(tmp_path, chunks):
    with h5py.File(aborted(tmp_path / "a.h5", np.s_[:2], STACK, chunks=chunks), "a") as file:
        file["counts"][2, :30] = STACK[2, :30]
    assert_read(tmp_path / "a.h5", np.s_[2:], "aborted", axes="fnhw")


def test_a_waveform_keeps_its_type_around_a_hole(tmp_path):
    samples = COUNTS.astype("i2") - 300
    path = aborted(tmp_path / "a.h5", np.s_[::3], samples, chunks=(1, 4, 16, 50))
    assert_read(path, np.s_[1:3], "never written", samples, waveform=True)
    with arrays.open_counts(path, waveform=True) as array:
        assert {block.dtype for *_, block in array.blocks()} == {np.dtype("i2")}


@pytest.mark.parametrize("chunks", [None, True])
def test_a_data_set_that_was_never_written_is_refused(tmp_path, chunks):
    with pytest.raises(ArrayFileError, match="never written"):
        read_all(aborted(tmp_path / "a.h5", np.s_[:0], chunks=chunks))


def test_a_damaged_chunk_costs_only_itself(tmp_path):
    path = save_hdf5(tmp_path / "a.h5", COUNTS, chunks=(1, 8, 16, 50), compression="gzip")
    with h5py.File(path, "a") as file:
        file["data"].id.write_direct_chunk((1, 8, 0, 0), b"no gzip")
    assert_read(path, np.s_[1, 8:], "(1, 8, 0, 0) is damaged")


def test_a_missing_filter_is_not_taken_for_damage(tmp_path):
    options = {"compression": 32_123, "allow_unknown_filter": True, "chunks": COUNTS.shape}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("data", COUNTS.shape, "u1", **options)
        dataset.id.write_direct_chunk((0, 0, 0, 0), b"packed")
    with pytest.raises(ArrayFileError, match="HDF5_PLUGIN_PATH"):
        read_all(tmp_path / "a.h5")


def test_a_file_whose_writer_died_is_read(tmp_path):
    with h5py.File(tmp_path / "open.h5", "w", libver="latest") as file:
        file.create_dataset("counts", COUNTS.shape, "u1", chunks=(1, 16, 16, 50))[:3] = COUNTS[:3]
        file.flush()
        shutil.copy(file.filename, tmp_path / "a.h5")
    assert_read(tmp_path / "a.h5", 3, "never closed")


def test_a_file_in_use_is_called_so(tmp_path):
    path = save_hdf5(tmp_path / "a.h5", COUNTS)
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(ArrayFileError, match="in use by another program"):
            read_all(path)
        writer.communicate(b"\n")


def test_external_storage_that_is_short_or_absent(tmp_path):
    size = COUNTS[0].nbytes
    with h5py.File(tmp_path / "a.h5", "w") as file:
        external = [(f"{frame}.raw", 0, size) for frame in range(4)]
        file.create_dataset("counts", COUNTS.shape, "u1", external=external)
    for frame in range(4):
        COUNTS[frame].tofile(tmp_path / f"{frame}.raw")
    assert_read(tmp_path / "a.h5", [], "")
    (tmp_path / "1.raw").unlink()
    assert_read(tmp_path / "a.h5", 1, "'1.raw' is missing")
    COUNTS[1, :5].tofile(tmp_path / "1.raw")
    assert_read(tmp_path / "a.h5", np.s_[1, 5:], "'1.raw' lacks its last 8,800 bytes")


@pytest.mark.parametrize(
    ("spoil", "missed", "cause"),
    [
        (lambda p: aborted(p, np.s_[:4], COUNTS[1]), 1, "has no 'data'"),
        (lambda p: save_hdf5(p, COUNTS[1, :9]), np.s_[1, 9:], "is shorter"),
        (lambda p: save_hdf5(p, COUNTS[1, :, :9]), 1, "another shape"),
        (lambda p: p.write_bytes(b""), 1, "cannot be opened"),
    ],
)
def test_a_source_that_is_not_what_it_should_be(tmp_path, spoil, missed, cause):
    save_virtual(tmp_path / "a.h5", COUNTS, PARTS)
    spoil(tmp_path / "part1.h5")
    assert_read(tmp_path / "a.h5", missed, cause)


@pytest.mark.parametrize("visits", [7, 100, 10_000])
def test_virtual_layouts_are_read_as_hdf5_reads_them(tmp_path, monkeypatch, visits):
    monkeypatch.setattr(arrays, "_SLAB_BYTES", 50 * visits)
    flat = save_hdf5(tmp_path / "flat.h5", COUNTS[::2].reshape(-1, 50))
    whole = save_hdf5(tmp_path / "whole.h5", COUNTS)
    source = h5py.VirtualSource(whole.name, "data", COUNTS.shape)
    layout = h5py.VirtualLayout(COUNTS.shape, "u1")
    layout[::2] = h5py.VirtualSource(flat.name, "data", (512, 50))
    layout[1, :, :5] = source[1, :, :5]
    layout[1, :, 5:] = source[1, :, 5:]
    layout[3, [0, 1, 5]] = source[3, [0, 1, 5]]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("counts", layout)
    assert_read(tmp_path / "a.h5", np.s_[3, [2, 3, 4, *range(6, 16)]], "have no source")


def test_sources_that_are_numbered_by_a_pattern(tmp_path):
    for frame, name in enumerate(PARTS):
        save_hdf5(tmp_path / name, COUNTS[frame])
    space = h5py.h5s.create_simple((0, 16, 16, 50), (h5py.h5s.UNLIMITED, 16, 16, 50))
    space.select_hyperslab((0,) * 4, (h5py.h5s.UNLIMITED, 1, 1, 1), None, (1, 16, 16, 50))
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_virtual(space, b"part%b.h5", b"data", h5py.h5s.create_simple((16, 16, 50)))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        h5py.h5d.create(file.id, b"counts", h5py.h5t.NATIVE_UINT8, space, dcpl=layout)
    assert_read(tmp_path / "a.h5", [], "")


@pytest.mark.parametrize("waveform", [False, True])
def test_nan_padding_is_missed(tmp_path, waveform):
    padded = COUNTS.astype("f4")
    padded.reshape(-1)[(2 * 256 + 37) * 50 + 11 :] = np.nan
    padded[0, 3, 4] = np.nan
    np.save(tmp_path / "a.npy", padded)
    missed = np.isnan(padded).any(axis=-1)
    assert_read(tmp_path / "a.npy", missed, "476 visits have NaN", waveform=waveform)


@pytest.mark.parametrize(("dtype", "value"), [("i2", -1), ("u2", 65_535), ("f8", -1)])
def test_padding_with_a_value_that_is_no_count_is_missed(tmp_path, dtype, value):
    padded = COUNTS.astype(dtype)
    padded.reshape(-1)[600 * 50 + 11 :] = value
    np.save(tmp_path / "a.npy", padded)
    assert_read(tmp_path / "a.npy", (padded == value).any(axis=-1), f"ends in values of {value}")


def test_zeros_at_the_end_of_counts_are_kept_with_a_warning_unless_they_are_usual(tmp_path):
    ended = COUNTS * (np.arange(4) < 3)[:, None, None, None]
    np.save(tmp_path / "a.npy", ended)
    assert_read(tmp_path / "a.npy", [], "ends in zeros from frame 3", ended)
    assert_read(tmp_path / "a.npy", 3, "count as missed", waveform=True)
    faint = draw_counts(np.full((4, 16, 16), 0.003))
    faint[3, 14:] = 0
    assert_read(save_hdf5(tmp_path / "a.h5", faint), [], "", faint)


def save_pages(path, **options):
    tifffile.imwrite(path, STACK, photometric="minisblack", **options)


@pytest.mark.parametrize(
    ("name", "save", "axes"),
    [
        ("a.npy", lambda path: np.save(path, COUNTS), None),
        ("a.npz", lambda path: np.savez(path, dose=20, y=COUNTS), None),
        ("b.npz", lambda path: np.savez_compressed(path, dose=20, y=COUNTS), None),
        ("a.h5", lambda path: save_hdf5(path, COUNTS), None),
        ("b.h5", lambda path: save_hdf5(path, COUNTS, chunks=(1, 16, 16, 50)), None),
        ("a.tif", save_pages, "fnhw"),
        ("b.tif", lambda path: save_pages(path, imagej=True), "fnhw"),
        ("c.tif", lambda path: save_pages(path, compression="zlib"), "fnhw"),
    ],
)
def test_the_whole_frames_of_a_file_that_is_cut_short(tmp_path, name, save, axes):
    save(tmp_path / name)
    found, warnings = read_all(cut(tmp_path / name, 0.55), axes=axes)
    held = ~np.isnan(found)
    assert held[:2].all()
    assert not held[3].any()
    np.testing.assert_array_equal(found[held], COUNTS[held])
    assert "cut short" in warnings or "pages are missing" in warnings


def test_an_ome_tiff_of_a_run_that_stopped_early(tmp_path):
    [path] = save_ome(tmp_path, [STACK], [(0, range(130))])
    assert_read(path, np.s_[2:], "70 of its 200 pages are missing", axes="fnhw")
    [path] = save_ome(tmp_path, [STACK[:1]], [(0, range(30))])
    with pytest.raises(ArrayFileError, match="20 of its 50 pages are missing"):
        read_all(path, axes="nhw")


def test_a_stack_with_fewer_pages_than_it_states_is_not_read_with_a_smaller_n(tmp_path):
    stated = {"description": "ImageJ=1.53\nimages=50\nslices=50\n", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, :30], **stated)
    with pytest.raises(ArrayFileError, match="20 of its 50 pages are missing"):
        read_all(tmp_path / "a.tif", axes="nhw")
