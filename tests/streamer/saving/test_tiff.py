import numpy as np
import pytest
import tifffile

from streamer.saving.tiff import RowReader, RowWriter


def test_rows_land_in_place_and_the_rest_is_nan(tmp_path):
    expected = np.full((200, 5), np.nan, np.float32)
    writer = RowWriter(tmp_path / "a.tif", expected.shape, None)
    for row in (1, 3, 150):
        expected[row : row + 2] = np.arange(10).reshape(2, 5) + row
        writer.write(row, expected[row : row + 2])
    assert not (tmp_path / "a.tif").exists()
    writer.close()

    image = tifffile.imread(tmp_path / "a.tif")
    assert image.dtype == np.float32
    np.testing.assert_array_equal(image, expected)
    reader = RowReader(tmp_path / "a.tif")
    np.testing.assert_array_equal(reader.rows(140, 999), expected[140:])
    np.testing.assert_array_equal(reader.every(3), expected[::3, ::3])


def test_the_scale_is_there_for_imagej_and_for_hyperspy(tmp_path):
    RowWriter(tmp_path / "a.tif", (4, 6), 2.5e-9).close()
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        tags = tiff.pages.first.tags
        assert tiff.imagej_metadata["unit"] == "nm"
        assert tiff.pages.first.resolution == pytest.approx((0.4, 0.4))
        assert [tags[code].value for code in (65003, 65004)] == ["nm", "nm"]
        assert [tags[code].value for code in (65009, 65010)] == pytest.approx([2.5, 2.5])


@pytest.mark.parametrize("pixel_size_m", [None, 1e-300, 1e300])
def test_no_scale_is_claimed_without_a_usable_pixel_size(tmp_path, pixel_size_m):
    RowWriter(tmp_path / "a.tif", (4, 6), pixel_size_m).close()
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert "unit" not in tiff.imagej_metadata
