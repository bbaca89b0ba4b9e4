import numpy as np
from PIL import Image

from tests.support.recordings import FORMAT_1


def test_the_overview_is_drawn_whatever_the_files_name(beamtrack, tmp_path):
    (tmp_path / "$^_{ 花粉$.mcap").write_bytes(FORMAT_1.read_bytes())
    beamtrack("estimate", "*.mcap", "--method", "auto", "--out", "out")
    with Image.open("out/overview.png") as picture:
        assert picture.width > 2000  # five panels
        assert np.std(picture.convert("L")) > 20


def test_a_single_dark_pixel_still_has_an_overview(beamtrack):
    np.save("a.npy", np.zeros((1, 1, 2)))
    beamtrack("estimate", "a.npy", "--out", "out")
    with Image.open("out/overview.png") as picture:
        assert picture.format == "PNG"
