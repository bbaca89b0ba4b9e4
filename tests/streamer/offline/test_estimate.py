import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import estimators
from estimators.registry import METHODS
from streamer.recording import Manifest
from tests.support.faulty_counts import sound
from tests.support.recordings import FORMAT_1, record, scan
from tests.support.streams import SMALL, draw

pytestmark = pytest.mark.usefixtures("no_overview")

COUNTS = draw(frames=2).reshape(2, 8, 16, 20)
FRAME = COUNTS[0]
AR_MAP = ("--method", "ar-map", "--dose", 20)


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def image(name, folder="out"):
    return tifffile.imread(Path(folder, f"{name}.tif"))


@pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_writes_the_bits_of_the_python_function(beamtrack, method):
    np.save("a.npy", FRAME)
    record(Path("b.mcap"), scan(COUNTS.reshape(2, -1, 20), visits=7))
    beamtrack(
        "estimate", "a.npy", "b.mcap", "--method", method, "--dose", 20, "--jobs", 1, "--out", "out"
    )
    for folder, counts, suffix in (("out/a", FRAME, ""), ("out/b", COUNTS, "-000001")):
        expected = estimators.estimate(counts, method=method, dose=20)
        assert Path(folder, f"lam{suffix}.tif").exists() == (expected.lam is not None)
        assert Path(folder, "beam.csv").exists() == (expected.lam is not None)
        for name, values in ({"eta": expected.eta, "lam": expected.lam} | expected.extras).items():
            if values is not None:
                last = values.reshape(-1, 8, 16)[-1].astype(np.float32)
                np.testing.assert_array_equal(image(name + suffix, folder), last, strict=True)


def test_every_kind_of_file_gives_the_same_bits(beamtrack):
    np.save("bytes.npy", FRAME)
    np.save("fortran.npy", np.asfortranarray(FRAME.astype(">i8")))
    np.savez_compressed("zipped.npz", anything=FRAME.astype("u2"), dose=20)
    scipy.io.savemat("doubles.MAT", {"Y": FRAME.astype(float)}, appendmat=False)
    tifffile.imwrite("stack.TIF", FRAME.astype("f4"), photometric="minisblack")
    with h5py.File("nested.h5", "w") as file:
        file["entry/data"] = FRAME
    record(Path("recorded.MCAP"), scan(FRAME.reshape(1, -1, 20)))
    printed = beamtrack(
        "estimate", "*.*", "--dose", 20, "--beam", "him", "--jobs", 1, "--out", "out"
    )
    assert (len(printed.out.splitlines()), printed.err) == (7, "")
    assert len({image("eta", folder).tobytes() for folder in Path("out").iterdir()}) == 1


def test_other_axes_get_a_warning_until_they_are_stated(beamtrack):
    square = FRAME[:, :8]
    np.save("a.npy", square.transpose(2, 0, 1))
    assert "pass --axes nhw" in beamtrack("estimate", "a.npy", *AR_MAP, "--out", "wrong").err
    assert not beamtrack("estimate", "a.npy", *AR_MAP, "--axes", "nhw", "--out", "out").err
    np.testing.assert_array_equal(image("eta"), estimators.estimate(square, "ar-map", dose=20).eta)


def test_the_trace_summary_and_scale_agree_with_the_images(beamtrack):
    np.save("a.npy", FRAME)
    beamtrack("estimate", "a.npy", *AR_MAP, "--dwell", 2e-6, "--pixel-size", 4e-9, "--out", "out")
    lam, found = image("lam"), summary()
    trace = np.genfromtxt("out/beam.csv", delimiter=",", names=True)
    assert trace["lam"] == pytest.approx(lam.ravel())
    assert trace["time_s"][-1] == pytest.approx(127 * 2e-6)
    assert found["settings"] == {"dose": 20, "correlation": 0.999, "variation": 0.2, "align": True}
    assert found["beam"]["mean"] == pytest.approx(lam.mean(dtype=float))
    assert found["beam"]["sd"] == pytest.approx(lam.std(dtype=float))
    assert found["beam"]["current_a"] * 1e12 == pytest.approx(lam.mean() * 0.0801088, 1e-5)
    assert (found["visits"], found["errors"], found["warnings"]) == (128, None, [])
    with tifffile.TiffFile("out/eta.tif") as tiff:
        assert (tiff.pages.first.resolution, tiff.imagej_metadata["unit"]) == ((0.25, 0.25), "nm")


def test_a_simulation_is_scored_against_its_truth_in_either_format(beamtrack):
    found = []
    for name in ("a.mcap", "b.npy"):
        beamtrack("simulate", "--size", "32x16", "--seed", 3, "--out", name)
        beamtrack("estimate", name, *AR_MAP, "--out", "out", "--overwrite")
        error = image("eta") - image("true_eta")
        found.append(summary()["errors"])
        assert found[-1]["eta_rmse"] == pytest.approx(np.sqrt(np.mean(error**2)), 1e-5)
        assert found[-1]["eta_rmse"] < found[-1]["conventional_rmse"]
    assert found[0] == found[1]


@pytest.mark.parametrize("lam", ["truth", "a.truth.npz"])
def test_dt_nominal_takes_a_known_beam(beamtrack, lam):
    beamtrack("simulate", "--size", 16, "--frames", 2, "--out", "a.npy")
    beamtrack("estimate", "a.npy", "--method", "dt-nominal", "--lam", lam, "--out", "out")
    with np.load("a.truth.npz") as truth:
        expected = estimators.estimate(np.load("a.npy"), "dt-nominal", lam=truth["lam"])
    np.testing.assert_array_equal(image("eta-000001"), expected.eta[1].astype("f4"))


@pytest.mark.parametrize("method", ["auto", "dt-nominal", "noncausal", "hmm-smooth"])
@pytest.mark.parametrize("repeats", [1, 2])
def test_serpentine_scans_and_line_repeats_come_out_the_right_way(beamtrack, method, repeats):
    pattern = ("--serpentine", "--line-repeats", repeats, "--block", 25, "--variation", 0.05)
    beamtrack("simulate", "--size", 32, "--dose", 80, "--seed", 1, *pattern, "--out", "a.mcap")
    beamtrack("estimate", "a.mcap", "--method", method, "--out", "out")
    assert np.corrcoef(image("eta").ravel(), image("true_eta").ravel())[0, 1] > 0.85


def test_recorded_settings_hold_unless_a_flag_overrides_them(beamtrack):
    beamtrack("estimate", FORMAT_1, "--correlation", 0.9, "--out", "out")
    settings = {"dose": 20, "correlation": 0.9, "variation": 0.1, "beam": "him", "align": True}
    assert (summary()["method"], summary()["settings"]) == ("ar-map", settings)
    record(Path("a.mcap"), scan(draw()), Manifest(("ar-map",), {"beta": 7.0}))
    beamtrack("estimate", "a.mcap", "--method", "noncausal", "--no-debias", "--out", "other")
    assert "beta" not in summary("other")["settings"]
    assert summary("other")["settings"]["debias"] is False


@pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_damaged_recording_gives_what_is_left_and_a_warning(beamtrack, method):
    messages = scan(draw(), visits=8)
    path = record(Path("a.mcap"), [*messages[2:5], *messages[8:14]])
    path.write_bytes(path.read_bytes()[:-9])
    printed = beamtrack("estimate", "a.mcap", "--method", method, "--out", "out")
    assert "a.mcap: truncated" in printed.err
    assert "56 visits are missing" in printed.err
    missing = np.isin(np.arange(128) // 8, [0, 1, 5, 6, 7, 14, 15])
    np.testing.assert_array_equal(np.isnan(image("eta")).ravel(), missing)
    assert summary()["status"] == "unfinished"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.npy", "absent.npy does not exist"),
        ("folder", "folder is a folder"),
        ("empty.mcap", "empty.mcap is empty"),
        ("notes.txt", "notes.txt is text, but holds no columns of numbers"),
        ("notes.doc", "notes.doc is not in a format"),
        ("photo.png", "needs time-resolved counts"),
        ("negative.npy", "(7, 15, 19)"),
        ("two.npz", "Pick one with --variable"),
        ("a.npy --method ar-map", "--dose"),
        ("a.npy --method ar-map --dose 1e30", "dose must be"),
        ("a.npy two.npz --correlation 2", "error: correlation must be"),
        ("a.npy --axes hw", "not an axis order"),
        ("a.npy --lam truth", "add --method dt-nominal"),
        ("a.npy --method dt-nominal --lam truth", "has no truth"),
        ("a.npy --method dt-nominal --lam a.npy", "must hold one array of shape (8, 16)"),
        ("a.npy --jobs 0", "at least 1"),
        ("serpentine.mcap --method noncausal-tv", "needs a raster scan"),
        ("huge.mcap", "with the settings in the recording"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(beamtrack, words, message):
    Path("folder").mkdir()
    Path("empty.mcap").touch()
    Path("notes.txt").write_text("Tip changed on Monday")
    Path("notes.doc").write_bytes(bytes(range(64)))
    Image.new("L", (8, 8)).save("photo.png")
    np.save("a.npy", FRAME)
    np.save("negative.npy", np.append(FRAME.ravel()[:-1], -1).reshape(FRAME.shape))
    np.savez("two.npz", one=FRAME, other=FRAME)
    record(Path("serpentine.mcap"), scan(draw(), replace(SMALL, order="serpentine")))
    record(Path("huge.mcap"), scan(draw()), Manifest(options={"dose": 10**400}))
    [line] = beamtrack("estimate", *words.split(), "--out", "out", status=1).err.splitlines()
    assert message in line
    assert not Path("out").exists()


def test_results_replace_earlier_ones_only_when_asked_and_never_an_input(beamtrack):
    np.save("a.npy", COUNTS)
    beamtrack("estimate", "a.npy", *AR_MAP, "--out", "out")
    Path("out/notes.txt").touch()
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "--overwrite" in beamtrack("estimate", "a.npy", "--out", "out", status=1).err
    beamtrack("estimate", "a.npy", "--method", "hmm", "--out", "out", "--overwrite", status=1)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before

    np.save("a.npy", FRAME)
    beamtrack(
        "estimate", "a.npy", "--method", "baseline", "--dose", 20, "--out", "out", "--overwrite"
    )
    names = {path.name for path in Path("out").iterdir()}
    written = {"eta.tif", "electrons.tif", "shifts.csv", "summary.json", "report.html"}
    assert names == {*written, "notes.txt"}

    tifffile.imwrite("electrons.tif", FRAME, photometric="minisblack")
    printed = beamtrack("estimate", "electrons.tif", "--out", ".", "--overwrite", status=1)
    assert "would replace the input" in printed.err


def test_a_truth_beyond_single_precision_is_not_scored(beamtrack):
    np.save("a.npy", FRAME)
    eta = np.full(FRAME.shape[:2], 5.0)
    eta[0, 0] = 1e300
    np.savez("a.truth.npz", eta=eta, lam=np.full_like(eta, 20))
    beamtrack("estimate", "a.npy", *AR_MAP, "--out", "out")
    assert np.isnan(tifffile.imread("out/true_eta.tif")).sum() == 1


def test_the_pooled_yield_is_true_where_many_pixels_get_no_particle(beamtrack):
    np.save("a.npy", sound(96, yields=(4, 4), dose=1.3))
    beamtrack("estimate", "a.npy", "--out", "out")
    eta = summary()["eta"]
    assert (eta["pooled"], eta["mean"] < 3.2) == (pytest.approx(4, rel=0.05), True)


def test_a_known_dose_in_another_unit_is_unsupported(beamtrack):
    np.save("a.npy", counts := sound())
    for dose, states in ((10.0, []), (0.8, ["unsupported"]), (125.0, ["unsupported"])):
        np.save("lam.npy", np.full((32, 32), dose))
        flags = ("--method", "dt-nominal", "--lam", "lam.npy", "--overwrite")
        beamtrack("estimate", "a.npy", *flags, "--out", "out")
        assert [each["state"] for each in summary()["verdicts"]] == states
        assert summary()["eta"]["trusted"] == (not states)
    with pytest.warns(estimators.VerdictWarning, match="known dose is 1[23] times"):
        estimators.estimate(counts, "dt-nominal", lam=125.0)
