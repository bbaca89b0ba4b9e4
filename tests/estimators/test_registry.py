import subprocess
import sys

import numpy as np
import pytest

import estimators
from estimators import Geometry, Options, registry

# Whatever is listed here has been promised to users for good.
PUBLIC = """
    BeamModel BeamReading Calibration ConvergenceWarning Detector Emission Estimate Geometry
    Histograms LiveEstimator METHODS Options Rows Shift Unresolved VerdictWarning bounds calibrate
    concatenate continuous_time estimate estimate_frame histogram live_estimator log_pmf touchard
    warm_up
"""
METHODS = """
    auto ar-map causal-tv hmm icam
    baseline fdf dt-nominal dt-joint linear-filter noncausal noncausal-tv hmm-smooth
"""


def test_the_public_names_are_all_there():
    assert sorted(estimators.__all__) == PUBLIC.split()
    assert all(getattr(estimators, name) for name in estimators.__all__)
    assert list(estimators.METHODS) == METHODS.split()


def test_listing_methods_and_options_does_not_load_numba():
    code = "import estimators as e, sys; e.METHODS, e.Options(); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_method_of_the_wrong_kind_is_refused_with_the_choices():
    geometry, histograms = Geometry(2, 2, 8), estimators.histogram(np.ones((4, 8), np.uint8))
    with pytest.raises(ValueError, match=r"live estimator 'fdf'.*ar-map"):
        estimators.live_estimator("fdf", geometry, Options())
    with pytest.raises(ValueError, match=r"whole-frame method 'auto'.*noncausal"):
        estimators.estimate_frame(histograms, geometry, "auto", Options())


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (Geometry(3, 2, 8), "one histogram per pixel"),
        (Geometry(2, 2, 8, serpentine=True), "raster"),
    ],
)
def test_a_frame_must_be_whole_and_raster(geometry, message):
    histograms = estimators.histogram(np.ones((4, 8), np.uint8))
    with pytest.raises(ValueError, match=message):
        estimators.estimate_frame(histograms, geometry, "baseline", Options(dose=8))


@pytest.mark.parametrize("n", [100, 199, 201, 400, 2000])
def test_histograms_of_another_n_are_refused(n):
    geometry, histograms = Geometry(4, 2, n), estimators.histogram(np.ones((8, 200), np.uint8))
    with pytest.raises(ValueError, match=f"n = {n}, but .* 200 samples"):
        estimators.estimate_frame(histograms, geometry, "baseline", Options(dose=20))
    live = estimators.live_estimator("ar-map", geometry, Options(dose=20))
    with pytest.raises(ValueError, match=f"n = {n}, but .* 200 samples"):
        live.push(histograms, frame=0, index=0)


def test_the_name_of_an_order_does_not_pass_for_serpentine():
    with pytest.raises(ValueError, match="True or False"):
        Geometry(2, 2, 8, "raster")


@pytest.mark.parametrize("name", registry.LIVE_METHODS)
def test_a_live_method_gives_the_kinds_of_rows_that_its_record_states(name):
    rng = np.random.default_rng(0)
    counts = rng.poisson(3 * rng.poisson(0.2, (16 * 16, 100))).astype(np.uint8)
    live = registry.live_estimator(name, Geometry(16, 16, 100), Options(dose=20))
    rows = live.push(estimators.histogram(counts), frame=0, index=0) + live.finish()
    assert {each.kind for each in rows} == set(registry.method_named(name).kinds)
