"""`beamtrack.estimate`, `calibrate` and `simulate`, against the commands."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import beamtrack
import estimators
from instrument_sim import Analogue, calibration_record
from streamer.cli import main

pytestmark = pytest.mark.usefixtures("no_pictures")


def by_command(path, flags=""):
    main(["estimate", path, *flags.split(), "--out", "command", "--overwrite"])
    return beamtrack.Result("command")


def assert_same(found, expected):
    assert found.images.keys() == expected.images.keys()
    for name, image in expected.images.items():
        np.testing.assert_array_equal(found.images[name], image, name)
    assert found.summary | {"inputs": None} == expected.summary | {"inputs": None}


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--dwell 1e-6 --no-align", {"dwell": 1e-6, "align": False, "dose": None}),
        (
            "--method hmm --states 15,25 --switch .99 .01 .02 .98 --order serpentine",
            {
                "method": "hmm",
                "states": np.array([15, 25]),
                "switch": [[0.99, 0.01], [0.02, 0.98]],
                "order": "serpentine",
            },
        ),
        ("--method noncausal-tv --no-debias", {"method": "noncausal-tv", "debias": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::beamtrack.VerdictWarning")
def test_an_array_and_its_file_give_what_the_command_gives(scan, flags, keywords):
    np.save("array.npy", scan.counts)
    expected = by_command("array.npy", flags)
    assert_same(beamtrack.estimate(Path("array.npy"), **keywords), expected)
    assert_same(beamtrack.estimate(scan.counts, **keywords), expected)


def test_the_images_are_those_of_the_maths_in_any_order_of_axes(scan):
    expected = estimators.estimate(scan.counts)
    found = beamtrack.estimate(scan.counts.transpose(3, 1, 2, 0), axes="nhwf")
    np.testing.assert_array_equal(found.eta, expected.eta)
    np.testing.assert_array_equal(found.lam, expected.lam)
    assert found.frames == (0, 1)


def test_a_capture_with_a_calibration_gives_what_the_commands_give(capsys):
    dim = calibration_record(Analogue(), seed=1)[:4_000_000]
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = beamtrack.calibrate(dim, sample_rate=1e8, current_pa=0.04, out="detector.toml")
    assert [str(each.message) for each in caught] == list(found.advice)
    assert found.detector.electron_height == pytest.approx(Analogue().electron_height, rel=0.1)
    assert estimators.Detector.from_toml(Path("detector.toml").read_text("utf-8")) == found.detector
    with pytest.raises(ValueError, match=r"detector\.toml exists"):
        beamtrack.calibrate(dim, sample_rate=1e8, out="detector.toml")

    simulated = "--detector analogue --capture --size 48x32 --current-pa 0.8 --flyback 5.3"
    assert main(["simulate", *simulated.split(), "--out", "array.npy"]) == 0
    Path("array.truth.npz").unlink()
    flags = "--size 48x32 --dwell 2e-6 --sample-rate 1e8 --channel 0 --line-sync 1"
    expected = by_command("array.npy", f"{flags} --detector detector.toml")
    keywords = {"size": "48x32", "dwell": 2e-6, "sample_rate": 1e8, "channel": 0, "line_sync": 1}
    result = beamtrack.estimate(np.load("array.npy"), detector=found, **keywords)
    assert result.eta.shape == (32, 48)
    assert_same(result, expected)


def test_a_simulated_scan_is_scored_and_a_known_beam_may_be_an_array(scan, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    handlers = list(logging.getLogger("streamer").handlers)
    result = beamtrack.estimate(scan, "dt-nominal", lam=scan.lam)
    error = np.sqrt(np.mean((result.eta - scan.eta) ** 2))
    assert result.summary["errors"]["eta_rmse"] == pytest.approx(error, rel=1e-4)
    assert result.lam is None
    assert result.summary["inputs"] == ["array in memory"]
    assert str(temporary) not in str(result.summary)
    assert list(temporary.iterdir()) == []
    assert logging.getLogger("streamer").handlers == handlers


def test_verdicts_are_those_of_the_command_and_warn_every_time(scan):
    np.save("array.npy", scan.counts + 5)
    expected = by_command("array.npy")
    with warnings.catch_warnings(record=True, action="default") as caught:
        results = [beamtrack.estimate(scan.counts + 5) for _ in range(2)]
    assert_same(results[0], expected)
    assert [str(each.message) for each in caught] == [*expected.warnings] * 2
    assert {(each.category, each.filename) for each in caught} == {
        (beamtrack.VerdictWarning, __file__)
    }
    verdict = next(each for each in results[0].verdicts if each.state == "not_counts")
    assert verdict.frames == ((0, 1),)
    assert verdict.text in repr(results[0])
    assert results[0].units["eta"] == "no unit of yield"
    with pytest.raises(beamtrack.VerdictWarning), warnings.catch_warnings(action="ignore"):
        beamtrack.estimate(scan.counts + 5, strict=True)


def test_a_list_gives_a_result_for_each_scan_and_a_bad_file_stops_no_other(scan):
    for name, counts in zip("ab", scan.counts, strict=True):
        np.save(f"{name}.npy", counts)
    results = beamtrack.estimate(["*.npy"], "baseline", dose=20)
    for result, counts in zip(results, scan.counts, strict=True):
        np.testing.assert_allclose(result.eta, counts.sum(axis=-1) / 20, rtol=1e-6)
    with pytest.raises(ValueError, match="names 2 scans"):
        beamtrack.estimate("*.npy")
    with pytest.raises(ValueError, match=r"1 of 2 inputs failed:\nabsent\.npy does not exist"):
        beamtrack.estimate(["absent.npy", "b.npy"], "baseline", dose=20, out="all")
    np.testing.assert_array_equal(beamtrack.Result("all/b").eta, results[1].eta)


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        (np.ones((64, 64)), {}, "^the array holds only a 2-D image"),
        (np.full((4, 4, 8), 0.5), {}, "^the array: the count at index .* is fractional"),
        (np.ma.masked_equal(np.ones((4, 4, 8)), 1), {}, "masked values"),
        (None, {}, "a path or an array of real numbers, not NoneType"),
        ([], {}, "required: FILE"),
        ("-absent.npy", {}, "-absent.npy does not exist"),
        (np.ones((4, 4, 8)), {"method": "dt-nominal", "lam": 20}, "^lam must hold one array"),
        ("a.npy", {"method": "best"}, "invalid choice: 'best'"),
        ("a.npy", {"dwell": -1}, "is not a number above 0"),
        ("a.npy", {"dose": True}, "--dose: invalid float"),
        ("a.npy", {"align": "no"}, "align must be True or False"),
        ("a.npy", {"size": (48, 32)}, "either order"),
        ("a.npy", {"detector": 3}, "detector must be"),
        ("a.npy", {"scheduler": "tcp://127.0.0.1:1"}, "need paths to read, and --out"),
        (np.ones((4, 4, 8)), {"detector": "auto"}, "(?s)Give --dwell.*--dwell is dwell="),
    ],
)
def test_bad_input_is_explained(source, keywords, message):
    with pytest.raises(ValueError, match=message):
        beamtrack.estimate(source, **keywords)


def test_a_misspelt_keyword_gets_the_right_one():
    with pytest.raises(TypeError, match=r"no keyword 'dwell_s'\. Did you mean 'dwell'"):
        beamtrack.estimate("a.npy", dwell_s=1e-6)


def test_simulate_gives_samples_for_an_analogue_detector():
    scan = beamtrack.simulate(size=8, detector="analogue", current_pa=0.4)
    assert (scan.samples.shape, scan.samples.dtype) == ((8, 8, 200), np.int16)
    with pytest.raises(ValueError, match="not 'digital'"):
        beamtrack.simulate(detector="digital")
