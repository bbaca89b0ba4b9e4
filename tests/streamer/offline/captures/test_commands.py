"""`estimate`, `ingest` and `replay` on waveforms, from the simulator's files to images."""

import io
import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from estimators import Detector
from tests.support.service import free_endpoint, live, stacked, until_end

pytestmark = pytest.mark.usefixtures("no_overview")

SCAN = ("--detector", "analogue", "--size", "48x32", "--current-pa", 0.8, "--flyback", 5.303)
CUT = ("--dwell", 2e-6)
UNCUT = (*CUT, "--size", "48x32", "--sample-rate", 1e8, "--line-sync", 1)
KNOWN = ("--detector", "true.toml")
TRUE = {
    "polarity": 1,
    "baseline": -16384,
    "noise": 9,
    "electron_height": 100,
    "height_spread": 0.6,
    "pulse_width_s": 1.6e-7,
}


@pytest.fixture
def simulate(beamtrack):
    Path("true.toml").write_text(Detector(**TRUE).to_toml(), encoding="utf-8")
    return lambda name, *flags: beamtrack("simulate", *SCAN, "--seed", 1, *flags, "--out", name)


@pytest.fixture
def estimate(beamtrack):
    def run(*words):
        shutil.rmtree("out", ignore_errors=True)
        printed = beamtrack("estimate", *words, "--out", "out")
        eta = np.concatenate([tifffile.imread(p) for p in sorted(Path("out").glob("eta[.-]*"))])
        summary = json.loads(Path("out/summary.json").read_text(encoding="ascii"))
        return SimpleNamespace(**summary | {"eta": eta, "err": printed.err})

    return run


def connecting(**settings):
    return live(input=free_endpoint(), input_bind=False, estimators=("auto",), **settings)


def test_an_uncut_capture_has_the_error_of_the_cut_one(simulate, estimate):
    simulate("cut.npy")
    cut = estimate("cut.npy", *KNOWN, *CUT)
    assert Detector.from_toml(Path("out/detector.toml").read_text("utf-8")) == Detector(**TRUE)
    assert (cut.detector["electron_height"], cut.detector["learned"]) == (100, False)
    assert abs(cut.errors["eta_bias"]) < 0.5
    for kind in ("trigger", "ramp"):
        simulate(f"{kind}.npy", "--capture", "--line-sync", kind)
        uncut = estimate(f"{kind}.npy", *KNOWN, *UNCUT)
        assert uncut.errors["eta_rmse"] == pytest.approx(cut.errors["eta_rmse"], rel=0.03)
        assert uncut.warnings == cut.warnings


def test_bad_triggers_cost_one_row_and_are_reported(simulate, estimate):
    simulate("good.npy", "--capture")
    simulate("bad.npy", "--capture", "--missed-trigger", 9, "--doubled-trigger", 20)
    good, bad = (estimate(name, *KNOWN, *UNCUT) for name in ("good.npy", "bad.npy"))
    assert np.flatnonzero(np.isnan(bad.eta).any(axis=1)).tolist() == [9]
    assert np.corrcoef(good.eta[10:].ravel(), bad.eta[10:].ravel())[0, 1] > 0.99
    for words in ("were missed, and their rows are left empty: frame 0 row 9", "1 doubled"):
        assert words in bad.err
        assert any(words in warning for warning in bad.warnings)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (KNOWN, "Give --dwell"),
        (CUT, "to `estimate` also --detector"),
        ((*KNOWN, *CUT, "--size", "9x9"), "already cut into 48x32"),
        ((*KNOWN, *CUT, "--sample-rate", 5e7), "Correct --dwell or --sample-rate"),
        ((*KNOWN, *CUT, "--channel", 0), "already cut into pixels"),
        (("--detector", "absent.toml", *CUT), "absent.toml"),
    ],
)
def test_a_cut_waveform_is_refused_with_flags_that_do_not_fit(beamtrack, simulate, flags, message):
    simulate("cut.npy")
    assert message in beamtrack("estimate", "cut.npy", *flags, "--out", "out", status=1).err
    assert not Path("out").exists()


def test_ingest_its_recording_and_the_replay_give_the_bits_of_estimate(
    beamtrack, simulate, estimate, tmp_path
):
    simulate("a.npy", "--capture", "--frames", 2)
    expected = estimate("a.npy", *KNOWN, *UNCUT).eta
    with connecting(record=tmp_path / "rec") as service:
        subscriber = service.subscriber
        beamtrack("ingest", "a.npy", *KNOWN, *UNCUT, "--bind", service.input)
        np.testing.assert_array_equal(stacked(until_end(subscriber), "rows.auto"), expected)
    np.testing.assert_array_equal(estimate("rec/*.mcap").eta, expected)
    with connecting() as service:
        subscriber = service.subscriber
        beamtrack("replay", "rec/*.mcap", "--speed", "max", "--bind", service.input)
        np.testing.assert_array_equal(stacked(until_end(subscriber), "rows.auto"), expected)

    other = Detector(**TRUE | {"electron_height": 125})
    Path("other.toml").write_text(other.to_toml(), encoding="utf-8")
    again = estimate("rec/*.mcap", "--detector", "other.toml")
    assert again.detector["electron_height"] == 125
    assert 0.7 < again.eta.mean() / expected.mean() < 0.9
    refused = beamtrack("estimate", "rec/*.mcap", "--dwell", 4e-6, "--out", "no", status=1)
    assert "dwell of 2e-06 s sets its sample rate" in refused.err


@pytest.mark.parametrize(
    ("recorded", "flags", "method"),
    [
        (("hmm",), (), "auto"),
        (("hmm", "icam"), (), "auto"),
        (("hmm", "icam"), ("--dose", 9), "icam"),
    ],
)
def test_a_recording_is_estimated_by_a_method_that_can_take_it(
    beamtrack, simulate, estimate, tmp_path, recorded, flags, method
):
    simulate("cut.npy")
    settings = {"input": free_endpoint(), "input_bind": False, "record": tmp_path / "rec"}
    with live(estimators=recorded, **settings) as service:
        subscriber = service.subscriber
        beamtrack("ingest", "cut.npy", *KNOWN, *CUT, "--bind", service.input)
        until_end(subscriber)
    assert estimate("rec/*.mcap", *flags).method == method
    refused = beamtrack("estimate", "rec/*.mcap", "--method", "hmm", "--out", "no", status=1)
    assert "use auto or icam" in refused.err


def test_ingest_sends_the_detector_that_a_recording_keeps(beamtrack, simulate, estimate, tmp_path):
    simulate("cut.npy")
    with connecting(record=tmp_path / "rec", detector=Path("true.toml")) as service:
        subscriber = service.subscriber
        beamtrack("ingest", "cut.npy", *CUT, "--bind", service.input)
        expected = stacked(until_end(subscriber), "rows.auto")
    with connecting() as service:
        subscriber = service.subscriber
        beamtrack("ingest", "rec/*.mcap", "--bind", service.input)
        np.testing.assert_array_equal(stacked(until_end(subscriber), "rows.auto"), expected)


def test_unsigned_samples_that_are_read_as_counts_get_a_warning(simulate, estimate):
    simulate("cut.npy")
    np.save("unsigned.npy", (np.load("cut.npy").astype(int) + 2**14 + 100).astype("u2")[:8, :8])
    *_, hint, verdict = estimate("unsigned.npy", *CUT).warnings
    assert "to `estimate` also --detector" in hint
    assert verdict.startswith("not_counts in frame 0")


def test_ingest_from_a_pipe(beamtrack, simulate, estimate, monkeypatch):
    simulate("a.bin", "--capture")
    flags = (*KNOWN, *UNCUT, "--raw", "i2", "--channels", 2)
    expected = estimate("a.bin", *flags).eta
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("a.bin").read_bytes())))
    with connecting() as service:
        subscriber = service.subscriber
        beamtrack("ingest", "-", *flags, "--bind", service.input)
        np.testing.assert_array_equal(stacked(until_end(subscriber), "rows.auto"), expected)


@pytest.mark.parametrize("inputs", [("saved/*.npy",), ("saved", "--settle", 0.05, "--idle", 0.3)])
def test_files_become_frames_and_a_bad_one_costs_only_itself(beamtrack, simulate, inputs):
    Path("saved").mkdir()
    simulate("saved/1.npy", "--capture")
    Path("saved/2.npy").write_bytes(Path("saved/1.npy").read_bytes()[:9999])
    shutil.copy("saved/1.npy", "saved/3.npy")
    with connecting() as service:
        subscriber = service.subscriber
        printed = beamtrack("ingest", *inputs, *KNOWN, *UNCUT, "--bind", service.input, status=1)
        outputs = until_end(subscriber)
    assert "2.npy cannot be read" in printed.err
    assert "3.npy as frame 1" in printed.out
    assert (outputs[-1].header["status"], outputs[-1].header["missed"]) == ("complete", 0)
    assert stacked(outputs, "rows.auto").shape == (64, 48)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("-", *UNCUT), "--raw i2"),
        ((".", *CUT), "needs --size"),
        ((".", "-", *UNCUT), "must be the only input"),
        (("absent.npy", *UNCUT), "does not exist"),
    ],
)
def test_ingest_refuses_without_waiting_for_a_service(beamtrack, monkeypatch, words, message):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO()))
    assert message in beamtrack("ingest", *words, "--bind", free_endpoint(), status=1).err


@pytest.mark.parametrize("height", [45, 48, 49])
def test_a_wrong_height_is_named_where_no_frame_signal_shows_it(simulate, estimate, height):
    simulate("a.npy", "--size", "64x48", "--frames", 4, "--current-pa", 1.6, "--capture")
    found = estimate("a.npy", *KNOWN, *UNCUT, "--size", f"64x{height}")
    told = [line for line in found.warnings if "as if a frame had 48 sweeps" in line]
    assert len(told) == (height != 48)
    assert height != 48 or not found.warnings
