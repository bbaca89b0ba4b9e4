import numpy as np
import pytest

from estimators import METHODS, VerdictWarning, calibrate, estimate, histogram
from estimators.api import arrays
from estimators.registry import FRAME_METHODS
from instrument_sim import simulate
from tests.support.waveforms import estimated, scanned, true_detector


@pytest.fixture(scope="module")
def counts():
    return simulate("him", size=(6, 10), frames=2, seed=1).counts


@pytest.mark.parametrize("method", METHODS)
def test_images_take_the_shape_of_the_counts_however_they_are_cut(counts, method, monkeypatch):
    both, first = (estimate(part, method, dose=20) for part in (counts, counts[0]))
    assert (both.eta.shape, first.eta.shape) == ((2, 6, 10), (6, 10))
    assert (both.lam is None) == (method in ("baseline", "fdf", "dt-nominal", "icam"))
    np.testing.assert_array_equal(both.eta[0], first.eta)
    monkeypatch.setattr(arrays, "_PIECE_SAMPLES", 1)
    np.testing.assert_array_equal(estimate(counts, method, dose=20).eta, both.eta)


@pytest.mark.parametrize("method", FRAME_METHODS)
def test_whole_frame_methods_take_each_frame_alone(counts, method):
    both, second = (estimate(part, method, dose=20) for part in (counts, counts[1]))
    np.testing.assert_array_equal(both.eta[1], second.eta)
    assert both.info["frames"][1] == second.info


def test_a_live_method_carries_the_beam_into_the_next_frame(counts):
    stacked = estimate(counts.reshape(12, 10, -1), "ar-map", dose=20).lam
    np.testing.assert_array_equal(estimate(counts, "ar-map", dose=20).lam.reshape(12, 10), stacked)


def test_the_default_needs_no_options_and_gives_further_images(counts):
    result = estimate(counts)
    assert set(result.extras) == {
        *("eta_sd", "lam_sd", "measured", "denoised"),
        *("total", "total_dose", "total_denoised"),
    }
    assert all(np.isfinite(image).all() for image in result.extras.values())


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(float),
        lambda a: a.astype(">u2"),
        lambda a: a.astype(np.int8),
        np.asfortranarray,
        np.ndarray.tolist,
    ],
)
def test_storage_makes_no_difference(counts, convert):
    expected = estimate(counts, "noncausal").eta
    np.testing.assert_array_equal(estimate(convert(counts), "noncausal").eta, expected)


@pytest.mark.parametrize("value", [-1, 0.5, np.nan, np.inf, 70_000])
def test_a_bad_count_is_named_with_its_place(counts, value, monkeypatch):
    monkeypatch.setattr(arrays, "_PIECE_SAMPLES", 1)
    bad = counts.astype(float)
    bad[1, 4, 7, 9] = value
    with pytest.raises(ValueError, match=r"count at \(1, 4, 7, 9\) is"):
        estimate(bad, "baseline", dose=20)


@pytest.mark.parametrize("shape", [(8, 8), (8, 8, 1), (0, 8, 8), (2, 2, 2, 2, 2)])
def test_refuses_counts_that_are_not_time_resolved_frames(shape):
    with pytest.raises(ValueError, match=r"\(height, width, n\)"):
        estimate(np.zeros(shape), "baseline", dose=20)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("non-causal", {}, "unknown method 'non-causal'.*noncausal"),
        ("noncausal", {"lam": 20}, "use dt-nominal"),
        ("noncausal", {"dose": 1e9}, "dose must be from"),
        *((name, {}, f"{name} needs the nominal dose") for name in ("baseline", "hmm-smooth")),
    ],
)
def test_refuses_bad_use(counts, method, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(counts, method, **options)


def test_masked_values_are_not_read_as_measured(counts):
    masked = np.ma.masked_greater(counts, 5)
    with pytest.raises(ValueError, match="masked"):
        estimate(masked)
    with pytest.raises(ValueError, match="masked"):
        histogram(masked[0, 0])
    with pytest.raises(ValueError, match="masked"):
        calibrate(masked.ravel(), 1e8)
    assert estimate(np.ma.array(counts), "baseline", dose=20).verdicts == ()


def test_a_transposed_frame_gets_a_verdict():
    counts = simulate("him", size=96, seed=1).counts
    assert estimate(counts).verdicts == ()
    with pytest.warns(VerdictWarning, match="transposed"):
        assert estimate(counts.swapaxes(0, 1)).verdicts[0].state == "input"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_detector_file_is_read_however_it_was_saved(tmp_path, encoding):
    detector, path = true_detector(), tmp_path / "detector.toml"
    path.write_text(detector.to_toml(), encoding, newline="\r\n")
    assert estimated(scanned(5, (2, 16)).samples, path).info["detector"] == detector


def test_a_poor_calibration_is_recalled_with_each_result():
    detector = true_detector(uncertainty={"electron_height": 30.0})
    (verdict,) = estimated(scanned(5, (16, 64)).samples, detector, "icam", dose=5).verdicts
    assert "uncertain by 30%" in verdict.text
