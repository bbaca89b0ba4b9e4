from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from tests.support.recordings import FORMAT_1


def test_the_overview_is_drawn_whatever_the_files_name(beamtrack, tmp_path):
    (tmp_path / "$^_{ 花粉$.mcap").write_bytes(FORMAT_1.read_bytes())
    beamtrack("estimate", "*.mcap", "--method", "auto", "--out", "out")
    with Image.open("out/overview.png") as picture:
        assert picture.width > 2000  # five panels
        assert np.std(picture.convert("L")) > 20


def test_samples_without_pulses_are_not_shown_as_a_yield(beamtrack, monkeypatch):
    words = []

    def read(figure, path):
        words.extend(text.get_text() for text in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", read)
    random = np.random.default_rng(0)
    np.save("a.npy", random.normal(random.uniform(50, 150, (32, 32, 1)), 10, (32, 32, 40)))
    beamtrack("estimate", "a.npy", "--detector", "auto", "--dwell", 4e-5, "--out", "out")
    assert {"Conventional (no beam figure)", "mean signal (no unit of yield)"} <= set(words)
    assert not any("η" in text or "λ" in text for text in words)
    assert not {"lam", "lam_sd", "total_dose", "beam"} & {p.stem for p in Path("out").iterdir()}


def test_a_single_dark_pixel_still_has_an_overview(beamtrack):
    np.save("a.npy", np.zeros((1, 1, 2)))
    beamtrack("estimate", "a.npy", "--out", "out")
    with Image.open("out/overview.png") as picture:
        assert picture.format == "PNG"
