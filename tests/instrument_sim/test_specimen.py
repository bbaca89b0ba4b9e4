import numpy as np
import pytest
import tifffile
from PIL import Image

from instrument_sim import Simulator, Specimen, load_specimen

GREY = np.random.default_rng(0).integers(10, 250, (12, 16), np.uint8)
DEEP = GREY.astype(np.uint16) * 200 + 3


def assert_scans_as(path, grey):
    expected = 2 + 6 * (grey - grey.min()) / np.ptp(grey)
    np.testing.assert_allclose(Simulator(specimen=path).eta, expected, atol=1e-9)


@pytest.mark.parametrize("suffix", [".png", ".TIF"])
@pytest.mark.parametrize("kind", ["grey", "16-bit", "rgb", "rgba", "palette"])
def test_images_scale_linearly_at_their_own_size(tmp_path, kind, suffix):
    image = Image.fromarray(DEEP if kind == "16-bit" else GREY)
    if kind == "palette":
        shuffled = np.random.default_rng(1).permutation(256).astype(np.uint8)
        image = Image.fromarray(np.argsort(shuffled).astype(np.uint8)[GREY])
        image.putpalette(np.repeat(shuffled, 3).tobytes())
    elif kind.startswith("rgb"):
        image = image.convert(kind.upper())
    image.save(tmp_path / f"image{suffix}")
    assert_scans_as(tmp_path / f"image{suffix}", GREY.astype(float))


def test_tiff_variants(tmp_path):
    path = tmp_path / "image.tif"
    for data, options in [
        (DEEP, {"byteorder": ">"}),
        (255 - GREY, {"photometric": "miniswhite"}),
        (np.stack([DEEP] * 3), {"photometric": "rgb", "planarconfig": "separate"}),
        (np.stack([GREY, 0 * GREY]).astype(np.float32), {"photometric": "minisblack"}),
    ]:
        tifffile.imwrite(path, data, **options)
        assert_scans_as(path, GREY.astype(float))
    Image.fromarray(GREY).save(path, compression="tiff_lzw")
    assert_scans_as(path, GREY.astype(float))


@pytest.mark.parametrize("bar", ["[Image]\r\nResolutionY=9", "[PrivateFei]\r\nDatabarHeight=3"])
def test_fei_tags_give_the_data_bar_and_pixel_size(tmp_path, bar):
    path, text = tmp_path / "fei.tif", f"[Scan]\r\nPixelWidth=3.5e-007\r\n{bar}\r\n"
    tifffile.imwrite(path, DEEP, extratags=[(34682, "s", 0, text)])
    assert_scans_as(path, GREY[:9].astype(float))
    assert load_specimen(path).pixel_size_m == 3.5e-7
    assert load_specimen(path, crop_bottom=0).image.shape == GREY.shape


def test_zeiss_and_imagej_tags_give_the_pixel_size(tmp_path):
    text = "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 11.16 nm\r\n"
    tifffile.imwrite(tmp_path / "z.tif", GREY, extratags=[(34118, "s", 0, text)])
    assert load_specimen(tmp_path / "z.tif").pixel_size_m == pytest.approx(11.16e-9)
    imagej = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
    tifffile.imwrite(tmp_path / "i.tif", GREY, **imagej)
    assert load_specimen(tmp_path / "i.tif").pixel_size_m == pytest.approx(0.25e-6)


def test_resizing_keeps_pixels_square_and_scales_their_size():
    simulator = Simulator(specimen=Specimen(GREY, 1e-9), size=6)
    assert simulator.eta.shape == (6, 6)
    assert simulator.pixel_size_m == pytest.approx(2e-9)


def test_a_featureless_image_takes_the_middle_yield():
    assert (Simulator(specimen=np.ones((3, 3))).eta == 5).all()


@pytest.mark.parametrize("content", [None, b"", b"II*\0 cut short", b"words"])
def test_unreadable_files_are_named(tmp_path, content):
    path = tmp_path / "broken.tif"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ValueError, match=r"broken\.tif"):
        load_specimen(path)


def test_the_built_in_specimen_is_one_scene_at_every_size():
    small, large = Simulator(size=64), Simulator(size=128, seed=9)
    shrunk = large.eta.reshape(64, 2, 64, 2).mean(axis=(1, 3))
    assert np.corrcoef(small.eta.ravel(), shrunk.ravel())[0, 1] > 0.9
    assert small.pixel_size_m == pytest.approx(2 * large.pixel_size_m)
    assert Simulator(size=(1, 3)).eta.shape == (1, 3)


def test_an_older_zeiss_tag_refers_to_a_width_of_1024(tmp_path):
    text = "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 10.00 nm\r\n"
    tifffile.imwrite(tmp_path / "z.tif", np.tile(GREY, 32), extratags=[(34118, "s", 0, text)])
    assert load_specimen(tmp_path / "z.tif").pixel_size_m == pytest.approx(20e-9, rel=1e-9)
