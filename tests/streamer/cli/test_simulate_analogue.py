import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from instrument_sim import (
    Analogue,
    Capture,
    Fault,
    Simulator,
    Sync,
    calibration_record,
    read_records,
    simulate_waveforms,
)
from streamer import wire
from streamer.cli import main
from streamer.cli.simulate import files as simulated_files
from streamer.recording import Recording


@pytest.fixture
def run(tmp_path, monkeypatch):
    def simulate(flags, detector="analogue"):
        try:
            return main(["simulate", "--detector", detector, *flags.split()])
        except SystemExit as refusal:
            return refusal.code

    monkeypatch.chdir(tmp_path)
    return simulate


def test_an_array_holds_what_the_library_simulates_with_every_detector_flag(run):
    flags = (
        "--pulse-width-s 5e-8 --gain 3 --spread 0.4 --noise 0.2 --baseline 200 --wander 0.5 "
        "--wander-s 1e-5 --coupling-s 1e-4 --clip 9 --pickup-hz 1e4 --pickup 4 --polarity -1 "
        "--blanking --dtype u1 --sample-rate 2.5e8 --flyback 2 --fault gain-step:1"
    )
    assert run(f"{flags} --size 8 --frames 2 --current-pa 0.4 --out a.npy") == 0
    detector = Analogue(
        **{"pulse_width_s": 5e-8, "gain": 3, "spread": 0.4, "noise": 0.2, "baseline": 200},
        **{"wander": 0.5, "wander_s": 1e-5, "coupling_s": 1e-4, "clip": 9, "pickup_hz": 1e4},
        **{"pickup": 4, "polarity": -1, "blanking": True, "dtype": "u1", "sample_rate_hz": 2.5e8},
    )
    faults = [Fault("gain-step", 1)]
    expected = simulate_waveforms(
        size=8, frames=2, current_pa=0.4, flyback=2, detector=detector, faults=faults
    )
    assert expected.samples.shape == (2, 8, 8, 500)
    assert_array_equal(np.load("a.npy"), expected.samples, strict=True)
    with np.load("a.truth.npz") as truth:
        for name in expected._fields[1:]:
            assert_allclose(truth[name], getattr(expected, name), rtol=1e-6)
        assert (truth["electron_height"], truth["noise"]) == pytest.approx((3, 0.6))


def test_pulses_and_noise_come_from_a_file_of_records(run):
    time, rng = np.arange(1500), np.random.default_rng(0)
    pulses = rng.uniform(50, 90, (30, 1)) * np.exp(-(((time - 100) / 8) ** 2))
    np.save("records.npy", pulses + rng.standard_normal(pulses.shape))
    flags = "--measured-pulses records.npy --measured-noise records.npy --raw-pulses"
    assert run(f"{flags} --records-rate 2e8 --size 4 --out a.npy") == 0
    records = read_records("records.npy", 5e-9, raw=True)
    detector = Analogue(measured_pulses=records, measured_noise=records)
    assert_array_equal(np.load("a.npy"), simulate_waveforms(size=4, detector=detector).samples)


def test_a_recording_holds_waveforms_and_the_true_detector(run):
    assert run("--size 8 --block 20 --dtype f4 --out a.mcap") == 0
    recording, reader = Recording("a.mcap"), wire.Reader()
    *blocks, _ = (reader.read(entry.frames) for entry in recording)
    expected = simulate_waveforms(size=8, detector=Analogue(dtype="f4")).samples
    assert (blocks[0].settings.signal, blocks[0].settings.dwell_s) == ("waveform", 2e-6)
    assert_array_equal(np.concatenate([block.counts for block in blocks]), expected.reshape(64, -1))
    assert recording.manifest.source["analogue"]["electron_height"] == 0.163


def test_a_capture_holds_the_sync_signals_and_says_how_to_read_it(run, capsys):
    flags = (
        "--capture --size 8x4 --frames 2 --dwell-s 1.003e-6 --flyback 2.5 --frame-sync ramp "
        "--line-delay 1e-6 --sync-noise 0.05 --sync-polarity -1 --missed-trigger 1 3 "
        "--doubled-trigger 5"
    )
    assert run(f"{flags} --out a.npy") == run(f"{flags} --out b.bin") == 0
    sync = Sync(frame="ramp", delay_s=1e-6, noise=0.05, polarity=-1, missed=(1, 3), doubled=(5,))
    scan = {"size": (4, 8), "dwell_s": 1.003e-6, "flyback": 2.5, "detector": Analogue()}
    capture = Capture(Simulator(**scan), sync, frames=2)
    assert_array_equal(np.load("a.npy"), capture.read(), strict=True)
    assert_array_equal(np.fromfile("b.bin", "<i2").reshape(-1, 3), np.load("a.npy"))
    with np.load("b.truth.npz") as truth:
        assert_array_equal(truth["sweep_starts"], capture.sweep_start(np.arange(8)))
        assert_array_equal(truth["pulses"], simulate_waveforms(frames=2, **scan).pulses)
    assert capsys.readouterr().out.endswith(
        "--sample-rate 100000000 --raw i2 --channels 3 --size 8x4 --dwell 1.003e-06 --channel 0 "
        "--line-sync 1 --frame-sync 2 --line-delay 1e-06\n"
    )


def test_part_of_a_scan_leaves_no_truth_that_its_images_would_be_scored_against(run, tmp_path):
    assert run("--capture --size 8 --out a.npy") == 0
    assert run("--capture --size 8 --start 0.3 --stop 1.45 --out a.npy --overwrite") == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "a.scan.npz"]
    with np.load("a.scan.npz") as truth:
        assert_array_equal(np.isfinite(truth["lam"]).all(axis=2).ravel(), np.arange(16) < 12)
        assert_array_equal(truth["sweep_starts"] < 0, np.arange(16) < 3)


def test_the_dim_record_is_the_librarys(run, capsys):
    assert run("--dim 0.002 --seed 3 --polarity -1 --out dim.npy") == 0
    expected = calibration_record(Analogue(polarity=-1), seconds=0.002, seed=3)
    assert_array_equal(np.load("dim.npy"), expected, strict=True)
    assert "--current-pa 0.04\n" in capsys.readouterr().out


def test_an_interrupted_capture_writes_nothing(run, tmp_path, monkeypatch):
    write = simulated_files.write_capture

    def interrupted(*args, **options):
        signal.raise_signal(signal.SIGINT)
        write(*args, **options)

    monkeypatch.setattr(simulated_files, "write_capture", interrupted)
    assert run("--capture --size 8 --frames 3 --out a.bin") == 130
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("detector", "flags", "message"),
    [
        ("counting", "--noise 0", "--noise needs --detector analogue"),
        ("counting", "--dtype i2", "needs --detector analogue"),
        ("counting", "--fault wide-pulses", "needs the analogue detector"),
        ("counting", "--capture", "needs --detector analogue"),
        ("analogue", "--start 0", "--start needs --capture"),
        ("analogue", "--dwell-s 1.003e-6", "the dwell is 100.3 samples"),
        ("analogue", "--line-repeats 2", "not one waveform"),
        ("analogue", "--dose 3 --current-pa 1", "only one of them"),
        ("analogue", "--spread -1", "spread must be"),
        ("analogue", "--raw-pulses", "needs --measured-pulses"),
        ("analogue", "--measured-noise none.npz", "none.npz"),
        ("analogue", "--measured-pulses a.npz --pulse-width-s 1e-7", "keep their width"),
        ("analogue", "--out a.bin", "add --capture"),
        ("analogue", "--capture --out a.mcap", ".npy or .bin"),
        ("analogue", "--capture --line-delay 1e-6", "flyback of at least 0.5 dwells"),
        ("analogue", "--capture --start 2", "stop must be"),
        ("analogue", "--dim", "--size does not apply to --dim"),
    ],
)
def test_bad_use_gets_one_line_and_writes_nothing(run, tmp_path, capsys, detector, flags, message):
    assert run(f"--size 8 --out a.npy {flags}", detector) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())
