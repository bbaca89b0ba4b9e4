"""What every live estimator promises."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators import Geometry, Options, histogram
from estimators.registry import LIVE_METHODS
from tests.estimators.scans import Scan, paint, run, simulate, start
from tests.support.scoring import rms

every_estimator = pytest.mark.parametrize("name", LIVE_METHODS)
every_tracker = pytest.mark.parametrize("name", [name for name in LIVE_METHODS if name != "icam"])
PATTERNS = {
    "raster": {},
    "serpentine": {"serpentine": True, "flyback": 40.0},
    "repeats": {"serpentine": True, "line_repeats": 3, "flyback": 7.5},
}


def beam_for(name):
    return "neon" if name == "hmm" else "him"


def estimated(name, images):
    if name == "icam":
        assert np.isnan(images.pop("lam")).all()
    return images


@functools.cache
def uncut(name, pattern):
    # Long enough for `auto` to find the levels, and not a whole number of its epochs.
    scan = simulate("neon", (45, 70), frames=3, switch=0.01, **PATTERNS[pattern])
    return scan, run(name, scan, missed=range(1000, 1333))


@every_estimator
@pytest.mark.parametrize("pattern", PATTERNS)
@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, 3150), max_size=30), stride=st.sampled_from([37, 70, 4000]))
def test_cutting_the_stream_changes_no_bit(name, pattern, cuts, stride):
    scan, expected = uncut(name, pattern)
    cuts = [*cuts, *range(0, scan.geometry.visits, stride), *range(2000, 2100)]
    found = run(name, scan, cuts, missed=range(1000, 1333))
    assert {k: v.tobytes() for k, v in found.items()} == {
        k: v.tobytes() for k, v in expected.items()
    }


@every_estimator
def test_the_data_type_changes_no_bit(name):
    scan = simulate("him", (9, 40))
    wide = run(name, scan._replace(counts=scan.counts.astype("u2")))
    assert all(image.tobytes() == wide[key].tobytes() for key, image in run(name, scan).items())


@every_tracker
@pytest.mark.parametrize("pattern", PATTERNS)
def test_scan_patterns_come_out_in_image_orientation(name, pattern):
    scan = simulate(beam_for(name), (96, 200), **PATTERNS[pattern])
    images = run(name, scan)
    assert rms(images["eta"] - scan.eta) <= 1.01 * scan.oracle_rmse()
    assert rms(images["lam"] - scan.lam_images) < (1.6 if name == "causal-tv" else 1.2)


@every_estimator
def test_a_row_leaves_with_its_last_visit(name):
    scan = simulate("him", (3, 10), line_repeats=2)
    estimator, histograms = start(name, scan), histogram(scan.counts[0])
    assert estimator.push(histograms.cut(0, 19), frame=0, index=0) == []
    rows = estimator.push(histograms.cut(19, 25), frame=0, index=19)[0]
    assert (rows.kind, rows.row, rows.rows) == ("rows", 0, 1)
    unfinished = estimator.finish()[0]
    assert np.isnan(unfinished.arrays["eta"]).tolist() == [[False] * 5 + [True] * 5]


@every_estimator
def test_missed_pixels_are_nan_and_missed_rows_are_left_out(name):
    scan = simulate("him", (6, 10))
    estimator, histograms = start(name, scan), histogram(scan.counts[0])
    finished = estimator.push(histograms.cut(0, 14), frame=0, index=0)
    finished += estimator.push(histograms.cut(43, 60), frame=0, index=43) + estimator.finish()
    assert not [rows for rows in finished if {2, 3} & set(range(rows.row, rows.row + rows.rows))]
    for image in estimated(name, paint(scan, finished)).values():
        assert np.flatnonzero(np.isnan(image)).tolist() == list(range(14, 43))


@pytest.mark.parametrize("name", ["ar-map", "auto"])
def test_a_gap_a_pause_and_flyback_are_the_same_time(name):
    scan = simulate("him", (2, 300))
    histograms = histogram(scan.counts[0])

    def after_break(geometry, **place):
        estimator = start(name, scan._replace(geometry=geometry))
        estimator.push(histograms.cut(0, 300), frame=0, index=0)
        estimator.push(histograms.cut(300, 301), frame=0, **place)
        return estimator.reading

    paused = after_break(Geometry(300, 9, 200), index=300, pause=600)
    assert paused == after_break(Geometry(300, 9, 200), index=900)
    assert paused == after_break(Geometry(300, 9, 200, flyback=600), index=300)
    assert paused.lam_sd > 1.5 * after_break(Geometry(300, 9, 200), index=300).lam_sd


@every_tracker
def test_a_longer_dwell_is_not_a_stronger_beam(name):
    short, long = (simulate("him", (16, 64), dose=dose, current="steady") for dose in (20, 40))
    estimator = start(name, short, **({"states": (20, 30)} if name == "hmm" else {}))
    estimator.push(histogram(short.counts[0]), frame=0, index=0)
    rows = estimator.push(histogram(long.counts[0]), frame=1, index=0, dwell_scale=2)[0]
    assert estimator.reading.lam == pytest.approx(20, rel=0.12)
    assert rows.arrays["lam"].mean() == pytest.approx(40, rel=0.06)


@every_tracker
@pytest.mark.parametrize("beam", ["him", "sem"])
@pytest.mark.parametrize("trouble", ["empty pixels", "hole", "blanked", "glitch", "saturated"])
def test_trouble_does_not_throw_the_beam_off(name, beam, trouble):
    scan = simulate(beam, (48, 128), current="jumps" if name == "hmm" else "drift", dtype="u2")
    counts, seen = scan.counts.copy(), np.ones(scan.geometry.visits, bool)
    place = np.arange(scan.geometry.visits)
    if trouble == "glitch":
        counts[0, place % 50 == 7, 5:8] = 65535
    else:
        seen = {
            "empty pixels": place % 9 != 0,
            "hole": abs(place % 128 - 60) > 15,
            "blanked": (place < 2000) | (place >= 3000),
            "saturated": place % 500 > 10,
        }[trouble]
        counts[0, ~seen] = 65535 if trouble == "saturated" else 0
    clean, found = run(name, scan), run(name, scan._replace(counts=counts))
    assert all(np.isfinite(image).all() for image in found.values())
    error, usual = ((images["lam"] - scan.lam_images).ravel() for images in (found, clean))
    assert rms(error[seen]) < 1.25 * rms(usual[seen]) + 0.01 * scan.dose
    assert 0.9 * scan.lam.min() < found["lam"][0, 1:].min()
    assert found["lam"][0, 1:].max() < 1.1 * scan.lam.max()
    if trouble == "glitch":
        assert rms(found["eta"] - scan.eta) < 1.02 * rms(clean["eta"] - scan.eta)


@every_estimator
@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(1, 10), st.integers(1, 40), st.sampled_from([2, 5, 70])),
    largest=st.sampled_from([0, 1, 3, 99, 255, 65535]),
    filled=st.sampled_from([0.01, 0.5, 1.0]),
    dose=st.sampled_from([0.01, 20, 1500]),
    dwell=st.sampled_from([1e-3, 1, 1e3]),
)
def test_any_counts_give_finite_results(name, seed, shape, largest, filled, dose, dwell):
    rng, (height, width, n) = np.random.default_rng(seed), shape
    size = (2, height * width, n)
    counts = (rng.integers(0, largest + 1, size) * (rng.random(size) < filled)).astype("u2")
    scan = Scan(Geometry(width, height, n), counts, None, None, np.empty(shape[:2]), dose)
    estimator, finished = start(name, scan), []
    for frame, scale in enumerate((1, dwell)):
        finished += estimator.push(
            histogram(counts[frame]), frame=frame, index=0, dwell_scale=scale
        )
    for key, image in estimated(name, paint(scan, finished + estimator.finish())).items():
        assert (np.isfinite(image) & (image >= 0)).all(), key
    assert np.isfinite(estimator.reading or 0).all()


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"frame": 0, "index": 3}, "has been pushed or passed already"),
        ({"frame": 0, "index": 14}, "lie outside a frame of 16 visits"),
        ({"frame": 1, "index": 0, "pause": -1}, "need pause >= 0"),
    ],
)
def test_visits_out_of_place_are_refused(place, message):
    estimator = estimators.live_estimator("ar-map", Geometry(4, 4, 8), Options(dose=4))
    histograms = histogram(np.ones((4, 8), "u1"))
    estimator.push(histograms, frame=0, index=0)
    with pytest.raises(ValueError, match=message):
        estimator.push(histograms, **place)


@pytest.mark.parametrize("name", ["ar-map", "causal-tv", "hmm", "icam"])
@pytest.mark.parametrize(("dose", "message"), [(None, "needs the nominal dose"), (1e9, "must be")])
def test_the_papers_estimators_need_a_usable_dose(name, dose, message):
    with pytest.raises(ValueError, match=message):
        estimators.live_estimator(name, Geometry(4, 4, 8), Options(dose=dose))
