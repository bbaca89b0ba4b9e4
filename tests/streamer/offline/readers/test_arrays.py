import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from streamer.offline.readers import arrays
from streamer.offline.readers.arrays import ArrayFileError, open_counts
from streamer.offline.readers.formats import raw

COUNTS = np.random.default_rng(1).poisson(2, (2, 6, 8, 21)).astype(np.uint8)
FRAME = COUNTS[0]


def read(path, **options):
    with open_counts(path, **options) as counts:
        blocks = list(counts.blocks())
        position = 0
        for frame, index, block in blocks:
            assert frame * counts.shape[1] * counts.shape[2] + index == position
            assert block.dtype == counts.dtype
            position += len(block)
        return np.concatenate([block for *_, block in blocks]).reshape(counts.shape)


def save_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def save_npz(path, array):
    with path.open("wb") as file:
        np.savez_compressed(file, Zählrate=array, dose=20, preview=np.ones((6, 8)))


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/scan 1/raw", data=array, compression="gzip")
        file["notes"] = "text"


def save_mat5(path, array):
    scipy.io.savemat(path, {"Y": array, "label": "text"}, appendmat=False, do_compression=True)


def save_mat5_struct(path, array):
    scipy.io.savemat(path, {"scan": {"raw": array, "dose": 20.0}}, appendmat=False)


def save_mat73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Y"] = array.T
        file["Y"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_tiff(path, array):
    tifffile.imwrite(path, array, photometric="minisblack")


def save_packed_tiff(path, array):
    tifffile.imwrite(path, array, photometric="minisblack", compression="zlib")


FORMATS = [
    ("a.npy", save_npy),
    ("a.NPZ", save_npz),
    ("a.H5", save_hdf5),
    ("a.mat", save_mat5),
    ("struct.Mat", save_mat5_struct),
    ("a.MAT", save_mat73),
    ("a.TIFF", save_tiff),
    ("packed.tif", save_packed_tiff),
    ("no extension", save_npy),
]


@pytest.mark.parametrize(("name", "save"), FORMATS)
def test_every_format_type_and_order_gives_the_same_counts(tmp_path, name, save):
    for dtype in ("u1", "i1", ">u2", "<i4", ">i8", "u8", "f4", ">f8"):
        for order in "CF":
            for array in (FRAME, COUNTS):
                save(tmp_path / name, np.asarray(array, dtype, order=order))
                np.testing.assert_array_equal(read(tmp_path / name), array.reshape(-1, 6, 8, 21))


@pytest.mark.parametrize("visits", [1, 5, 20, 60])
@pytest.mark.parametrize("axes", ["fhwn", "fnhw", "hwnf", "nwhf"])
@pytest.mark.parametrize("order", "CF")
def test_small_slabs_and_windows_change_nothing(tmp_path, monkeypatch, visits, axes, order):
    monkeypatch.setattr(arrays, "_SLAB_BYTES", 21 * visits)
    monkeypatch.setattr(arrays, "_BLOCK_SAMPLES", 21 * 9)
    monkeypatch.setattr(raw, "_WINDOW_BYTES", 100)
    stored = COUNTS.transpose(["fhwn".index(axis) for axis in axes])
    np.save(tmp_path / "a.npy", np.array(stored, order=order))
    np.testing.assert_array_equal(read(tmp_path / "a.npy", axes=axes), COUNTS)


def test_a_range_of_frames(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS)
    with open_counts(tmp_path / "a.npy") as counts:
        [(frame, index, block)] = counts.blocks(range(1, 99))
    assert (frame, index) == (1, 0)
    np.testing.assert_array_equal(block, COUNTS[1].reshape(-1, 21))


@pytest.mark.parametrize(
    ("value", "dtype", "word"),
    [
        (-1, "i1", "negative: -1"),
        (-3, ">i2", "negative: -3"),
        (0.5, "f8", "fractional: 0.5"),
        (0.5, "f2", "fractional: 0.5"),
        (np.nan, "f4", "NaN"),
        (np.inf, "f8", "too large"),
        (65536, "u4", "too large: 65536"),
    ],
)
def test_bad_counts_are_refused_with_their_position(tmp_path, value, dtype, word):
    counts = COUNTS.astype(dtype)
    counts[1, 4, 7, 13] = value
    np.save(tmp_path / "a.npy", np.asfortranarray(counts))
    with pytest.raises(ArrayFileError, match=rf"\(1, 4, 7, 13\).*row 4, column 7.*is {word}"):
        read(tmp_path / "a.npy")


def test_several_candidates_are_listed_and_one_can_be_picked(tmp_path):
    np.savez(tmp_path / "a.npz", before=FRAME, after=COUNTS[1])
    with pytest.raises(ArrayFileError, match=r"'before' \(6 x 8 x 21.*'after'.*--variable"):
        read(tmp_path / "a.npz")
    with pytest.raises(ArrayFileError, match=r"no array named 'during'.*'before'"):
        read(tmp_path / "a.npz", variable="during")
    np.testing.assert_array_equal(read(tmp_path / "a.npz", variable="after")[0], COUNTS[1])


@pytest.mark.parametrize("shape", [(23, 37, 50), (20, 50, 50), (3, 23, 37, 50)])
def test_the_counts_show_their_axes_where_the_shape_does_not(tmp_path, shape):
    rng = np.random.default_rng(2)
    *_, height, width, _ = shape
    eta = rng.uniform(2, 8, (height, 1, 1)) * rng.uniform(0.5, 1, (width, 1))
    counts = rng.poisson(eta * rng.poisson(0.2, shape))
    np.save(tmp_path / "right.npy", counts)
    np.save(tmp_path / "stack.npy", np.moveaxis(counts, -1, -3))
    with open_counts(tmp_path / "right.npy") as right, open_counts(tmp_path / "stack.npy") as stack:
        assert right.warnings == []
        assert "nhw; if not" in stack.warnings[0]


def test_frames_appended_to_one_npy_are_not_dropped_in_silence(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        for frame in COUNTS:
            np.save(file, frame)
    with open_counts(tmp_path / "a.npy") as counts:
        assert "1,136 bytes after the array" in counts.warnings[0]


def test_an_hdf5_master_file_leads_to_its_data(tmp_path):
    save_hdf5(tmp_path / "data.h5", COUNTS)
    with h5py.File(tmp_path / "master.nxs", "w") as file:
        file["entry/data"] = h5py.ExternalLink("data.h5", "entry/scan 1/raw")
        file["entry/gone"] = h5py.ExternalLink("gone.h5", "raw")
    np.testing.assert_array_equal(read(tmp_path / "master.nxs"), COUNTS)


def test_results_saved_beside_the_counts_are_not_candidates(tmp_path):
    np.savez(tmp_path / "a.npz", eta=COUNTS.mean(-1), y=COUNTS.astype(float), mask=FRAME > 0)
    np.testing.assert_array_equal(read(tmp_path / "a.npz"), COUNTS)


@pytest.mark.parametrize(
    ("shape", "suggested"),
    [
        ((50, 16, 16), "nhw"),
        ((20, 12, 16), "nhw"),
        ((2, 50, 16, 16), "fnhw"),
        ((16, 16, 50, 2), "hwnf"),
        ((16, 16, 16), None),
        ((12, 16, 50), None),
        ((7, 19, 50), None),
        ((3, 16, 16, 50), None),
    ],
)
def test_a_shape_that_looks_like_another_order_gets_a_warning(tmp_path, shape, suggested):
    np.save(tmp_path / "a.npy", np.zeros(shape, np.uint8))
    with open_counts(tmp_path / "a.npy") as counts:
        assert [f"--axes {suggested};" in text for text in counts.warnings] == [True] * bool(
            suggested
        )


@pytest.mark.parametrize("metadata", [None, {}])
def test_a_tiff_with_one_page_per_sub_acquisition(tmp_path, metadata):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for page in FRAME.transpose(2, 0, 1):
            tiff.write(page, metadata=metadata)
    with open_counts(tmp_path / "a.tif") as counts:
        assert "--axes nhw" in counts.warnings[0]
    for axes in ("nhw", "TYX", "n, height, width"):
        np.testing.assert_array_equal(read(tmp_path / "a.tif", axes=axes)[0], FRAME)


@pytest.mark.parametrize("axes", ["", "hw", "hhn", "abc", "fhwn"])
def test_axes_that_do_not_fit_are_refused(tmp_path, axes):
    np.save(tmp_path / "a.npy", FRAME)
    with pytest.raises(ArrayFileError, match="--axes"):
        read(tmp_path / "a.npy", axes=axes)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.bmp"])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_micrograph_is_explained(tmp_path, name, mode):
    Image.fromarray(FRAME[..., 0]).convert(mode).save(tmp_path / name)
    with pytest.raises(ArrayFileError, match="time-resolved counts"):
        read(tmp_path / name)


@pytest.mark.parametrize("shape", [(6, 8), (6, 8, 1)])
def test_an_array_of_sums_is_explained(tmp_path, shape):
    np.save(tmp_path / "a.npy", np.ones(shape))
    with pytest.raises(ArrayFileError, match="time-resolved counts"):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "array", [FRAME.astype(complex), FRAME.astype(object), FRAME[:0], FRAME[0, 0]]
)
def test_other_arrays_are_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ArrayFileError, match="no array of real numbers"):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(("name", "save"), FORMATS)
def test_a_truncated_file_is_an_error_that_names_it(tmp_path, name, save):
    save(tmp_path / name, FRAME)
    data = (tmp_path / name).read_bytes()
    for size in (0, 5, 140, len(data) // 3):
        (tmp_path / name).write_bytes(data[:size])
        with pytest.raises(ArrayFileError, match=name):
            read(tmp_path / name)


def test_a_stack_that_lost_its_last_pages_is_not_read_with_a_smaller_n(tmp_path):
    pages = [Image.fromarray(page) for page in FRAME.transpose(2, 0, 1)]
    pages[0].save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    data = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "a.tif").write_bytes(data[: len(data) // 2])
    with pytest.raises(ArrayFileError, match="damaged or incomplete"):
        read(tmp_path / "a.tif", axes="nhw")
