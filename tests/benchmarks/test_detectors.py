"""The measurement of analogue detectors runs, and tells a met target from a missed one."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def detectors(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("detectors")


def test_it_scores_each_image_of_a_folder(detectors, tmp_path, monkeypatch, capsys):
    for turns in range(2):
        grey = np.rot90(np.tile(np.arange(0, 256, 4, np.uint8), (64, 1)), turns)
        Image.fromarray(grey).save(tmp_path / f"{turns}.png")
    flags = ["--only", "table", "--rows", "3", "--true-detector", "--json", tmp_path / "a.json"]
    monkeypatch.setattr(sys, "argv", ["detectors.py", *map(str, [tmp_path, *flags])])
    status = detectors.main()
    (row,) = json.loads((tmp_path / "a.json").read_text("utf-8"))
    assert (row["exposure"], len(row["images"])) == ("1.6 pA, 20 × 1", 2)
    assert all(1 < image["auto"] < image["summed"] for image in row["images"])
    assert status == (not row["met"]) == ("MISSED" in capsys.readouterr().out)


@pytest.mark.parametrize(
    ("biases", "text"),
    [((1, -3), "-1.0 (-3.0)"), ((1, -5), "-2.0 (-5.0) MISSED"), ((np.nan, np.nan), "– MISSED")],
)
def test_one_image_is_enough_to_miss_a_target(detectors, biases, text):
    blank = detectors.trial.Score(*np.zeros(len(detectors.COLUMNS)))
    scores = [blank._replace(lam_bias=bias) for bias in biases]
    assert detectors.cell("lam_bias", scores, {"lam_bias": (-4, 4)}) == (text, "MISS" not in text)
