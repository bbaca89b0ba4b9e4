import re

import numpy as np
import pytest
from PIL import Image

from estimators import Detector
from instrument_sim import Analogue, Capture, Simulator, Sync, calibration_record
from streamer.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def calibrate(flags):
        try:
            status = main(["calibrate", *flags.split()])
        except SystemExit as refusal:
            status = refusal.code
        return status, *(" ".join(text.split()) for text in capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    return calibrate


def test_a_capture_gives_a_file_a_picture_and_a_report(run, tmp_path):
    simulated = Analogue(polarity=-1)
    record = calibration_record(simulated, seconds=0.012, current="steady", seed=2)
    np.save("dim.npy", np.column_stack([np.zeros_like(record), record]))
    status, out, err = run("dim.npy --channel 1 --sample-rate 1e8 --current-pa 0.04 --out d/d.toml")
    assert status == 0
    assert sorted(path.name for path in (tmp_path / "d").iterdir()) == ["d.png", "d.toml"]

    text = (tmp_path / "d/d.toml").read_text("utf-8")
    detector = Detector.from_toml(text)
    assert detector.polarity == -1
    assert detector.electron_height == pytest.approx(simulated.electron_height, rel=0.1)
    height, error = map(float, re.search(r"electron height (\S+) ± (\S+)", out).groups())
    assert (height, error) == (detector.electron_height, detector.uncertainty["electron_height"])
    assert re.search(r"pulse width 1(59|60)\.\d+ ± 0\.\d+ ns \(16\.0 samples\)", out)
    # This detector keeps about a fifth of the information at 4.8 pA, and so a tenth at twice that.
    assert 7 < float(re.search(r"useful up to about (\S+) pA", out)[1]) < 15
    assert re.search(r"cannot show AC coupling slower than \S+ [mµ]s.* give --coupling-time", out)
    # A doubt is both said and kept with the figures.
    assert "pulses were measured" in err
    assert "pulses were measured" in text.replace("\n# ", " ")

    with Image.open(tmp_path / "d/d.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    curves = (pixels == (255, 127, 14)).all(axis=2)
    assert all(panel.any(axis=0).mean() > 0.4 for panel in np.array_split(curves, 3, axis=1))


def test_coupling_too_slow_to_show_can_be_stated(run, tmp_path):
    np.save("dim.npy", calibration_record(Analogue(coupling_s=0.016), seconds=0.005))
    status, out, _ = run("dim.npy --sample-rate 1e8 --coupling-time 0.016 --out d.toml")
    assert status == 0
    assert "AC coupling 16.0 ± 1.8 ms" in out
    assert Detector.from_toml((tmp_path / "d.toml").read_text("utf-8")).coupling_time_s == 0.016


def test_a_refusal_gives_the_cure_and_writes_nothing(run, tmp_path):
    np.save("bright.npy", calibration_record(Analogue(), seconds=0.003, current_pa=1.6, eta=5))
    status, _, err = run("bright.npy --sample-rate 1e8 --out d.toml")
    assert status != 0
    assert "bright.npy gives no calibration" in err
    assert "0.04 pA" in err
    assert [path.name for path in tmp_path.iterdir()] == ["bright.npy"]


def test_the_scan_signal_is_not_taken_for_the_detector(run):
    simulator = Simulator(size=32, flyback=5, detector=Analogue(), current_pa=0.1)
    np.save("scan.npy", Capture(simulator, Sync(line="ramp")).read())
    status, _, err = run("scan.npy --channel 1 --sample-rate 1e8 --out d.toml")
    assert status != 0
    assert "not like a detector; try --channel 0" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("dim.npy --out d.toml", "--sample-rate"),
        ("gone.npy --sample-rate 1e8 --out d.toml", "gone.npy"),
        ("dim.npy --sample-rate 1e8 --out d.png", "must name the detector file"),
        ("dim.npy --sample-rate 1e8 --out old.toml", "add --overwrite"),
        ("dim.npy --sample-rate 1e8 --out dim.npy --overwrite", "is the capture"),
        ("dim.npy --sample-rate 1e8 --out d.toml --current-pa -1", "--current-pa"),
    ],
)
def test_a_wrong_flag_is_named_and_nothing_is_lost(run, tmp_path, flags, message):
    np.save("dim.npy", calibration_record(Analogue(), seconds=1e-4))
    (tmp_path / "old.toml").write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, err = run(flags)
    assert status != 0
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
