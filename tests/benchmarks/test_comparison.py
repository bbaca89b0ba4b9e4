"""The README's comparison runs. Other people's packages are replaced by ones that do nothing."""

import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def comparison(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setitem(sys.modules, "rivals", SimpleNamespace(clean=lambda image, _: [image] * 2))
    yield importlib.import_module("comparison")
    del sys.modules["comparison"]


def test_each_row_scores_its_own_method(comparison):
    eta = np.tile(np.linspace(2, 8, 128), (32, 1))
    errors = comparison.errors(comparison.CASES["helium"], eta, seed=1)
    conventional, untracked = (
        errors[row] for row in ("Conventional image", "Time-resolved counting, beam not tracked")
    )
    ours, denoised = errors["**beamtrack**"], errors["Denoised: **beamtrack**"]
    assert errors["Denoised: conventional"] == pytest.approx(conventional)
    assert errors["Denoised: time-resolved counting"] == pytest.approx(untracked)
    assert conventional > 2 * untracked > 2 * ours > 4 * denoised
    assert ours == pytest.approx(errors["Oracle, which knows the beam"], rel=0.01)
    assert errors["Beam current: **beamtrack**"] < 0.3 * errors["Beam current: taken as steady"]


def test_a_cell_is_the_mean_over_the_images_in_per_cent(comparison):
    *_, row = comparison.table("", {"a": [{"x": 0.1}, {"x": 0.2}], "b": [{"x": 0.01}]})
    assert row == "| x | 15.0 | 1.0 |"
