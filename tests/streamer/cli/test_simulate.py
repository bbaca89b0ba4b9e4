import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import estimators
from instrument_sim import Fault, Simulator, simulate
from streamer import wire
from streamer.cli import main
from streamer.cli.simulate import files as simulated_files
from streamer.cli.simulate import scan as simulated_scan
from streamer.client import pacing
from streamer.recording import Recording
from tests.support.service import PATIENCE_S, ROOT, free_endpoint, live, until_end, wait_until


def run(flags, *more):
    try:
        return main(["simulate", *flags.split(), *map(str, more)])
    except SystemExit as refusal:
        return refusal.code


def recorded(path):
    """The blocks of a recording, their entries, and its end."""
    entries, reader = list(Recording(path)), wire.Reader()
    *blocks, end = (reader.read(entry.frames) for entry in entries)
    return blocks, entries[:-1], end


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--beam sem --size 12x5", {"beam": "sem", "size": (5, 12)}),
        (
            "--size 8 --frames 3 --seed 4 --serpentine --line-repeats 2 --dtype u2",
            {"size": 8, "frames": 3, "seed": 4, "serpentine": True, "line_repeats": 2},
        ),
        (
            "--size 8 --states 5,15 --switch 0.1 --fault current-step:0.25:0.5=3",
            {"size": 8, "states": (5, 15), "switch": 0.1}
            | {"faults": [Fault("current-step", 0.25, 0.5, 3)]},
        ),
        (
            "--size 8 --frames 2 --shift 0.5 -1 --shift-turn 9 --new-field 1.5 --lag 1 --excess 1",
            {"size": 8, "frames": 2, "shift": (0.5, -1), "shift_turn": 9, "new_field": 1.5}
            | {"lag": 1, "excess": 1},
        ),
        (
            "--size 8 --hum 0.1,0.2 --hum-hz 60 --vibration 0.1 --vibration-hz 900 --pink 0.1",
            {"size": 8, "hum": (0.1, 0.2), "hum_hz": 60, "vibration": 0.1, "vibration_hz": 900}
            | {"pink": 0.1},
        ),
    ],
)
def test_an_array_holds_what_the_library_simulates(tmp_path, flags, options):
    assert run(flags, "--out", tmp_path / "new" / "scan.NPY") == 0
    expected = simulate(**options)
    assert_array_equal(np.load(tmp_path / "new" / "scan.NPY"), expected.counts)
    with np.load(tmp_path / "new" / "scan.truth.npz") as truth:
        assert_allclose(truth["eta"], expected.eta, rtol=1e-6)
        assert_allclose(truth["lam"], expected.lam, rtol=1e-6)
    assert len(list((tmp_path / "new").iterdir())) == 2


def test_a_recording_holds_the_scan_pattern_the_clock_and_the_truth(tmp_path):
    flags = "--size 8 --frames 2 --serpentine --line-repeats 2 --flyback 5 --pause 70 --block 24"
    assert run(flags, "--scan", "µ/1", "--dwell-s", 1e-6, "--out", tmp_path / "a.mcap") == 0
    blocks, entries, end = recorded(tmp_path / "a.mcap")
    twin = Simulator(size=8, serpentine=True, line_repeats=2, flyback=5, pause=70, dwell_s=1e-6)
    for block, entry, expected in zip(blocks, entries, twin.blocks(2, visits=24), strict=True):
        assert (block.frame, block.index) == (expected.frame, expected.index)
        assert block.time_s == expected.time_s
        assert_array_equal(block.counts, expected.counts)
        assert_allclose(entry.truth, (expected.eta, expected.lam), rtol=1e-6)
    settings = blocks[0].settings
    assert (settings.scan, settings.order, settings.line_repeats) == ("µ/1", "serpentine", 2)
    assert (settings.dose, settings.beam, settings.flyback_s) == (20, "him", pytest.approx(5e-6))
    assert entries[-1].arrival_ns - entries[0].arrival_ns == round(blocks[-1].time_s * 1e9)
    assert (end.status, end.frame_count) == ("complete", 2)


def test_hints_and_lost_blocks_are_left_out(tmp_path):
    assert run("--size 8 --no-hints --fault lost-blocks:0.5=1 --out", tmp_path / "a.mcap") == 0
    blocks, _, _ = recorded(tmp_path / "a.mcap")
    assert [block.index for block in blocks] == [0, 8, 16, 24]
    assert blocks[0].settings.dose is blocks[0].settings.beam is None


def test_an_image_gives_the_yields_and_the_scale(tmp_path):
    grey = np.arange(60, dtype=np.uint16).reshape(6, 10) * 1000
    tags = {"imagej": True, "resolution": (0.5, 0.5), "metadata": {"unit": "nm"}}
    tifffile.imwrite(tmp_path / "a.tif", grey, **tags)
    assert run("--eta-range 1 3 --image", tmp_path / "a.tif", "--out", tmp_path / "a.mcap") == 0
    blocks, entries, _ = recorded(tmp_path / "a.mcap")
    assert_allclose([entry.truth.eta for entry in entries], 1 + grey / 59_000 * 2, rtol=1e-6)
    assert blocks[0].settings.pixel_size_m == pytest.approx(2e-9)


def test_a_data_bar_without_tags_is_pointed_out(tmp_path, capsys):
    grey = np.random.default_rng(0).integers(50, 200, (40, 30), np.uint8)
    grey[-6:] = 255
    grey[-4:-2, 5:20] = 0
    Image.fromarray(grey).save(tmp_path / "a.png")
    files = ("--image", tmp_path / "a.png", "--out", tmp_path / "a.npy")
    assert run("", *files) == 0
    assert "--crop-bottom 6 " in capsys.readouterr().err
    assert run("--crop-bottom 6 --overwrite", *files) == 0
    assert "data bar" not in capsys.readouterr().err
    assert np.load(tmp_path / "a.npy").shape == (34, 30, 200)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out a.tif", "end its name in .mcap or .npy"),
        ("--out a.mcap --frames forever", "endless"),
        ("--out a.npy --fault lost-blocks", "write a .mcap"),
        ("--out old.npy", "old.truth.npz already exists"),
        ("--out old.truth.npz/a.npy", "cannot write in old.truth.npz"),
        ("--out a.npy --bind tcp://127.0.0.1:*", "not allowed with"),
        ("--out a.npy --image none.png", "no image file none.png"),
        ("--out a.npy --image old.truth.npz", "cannot read old.truth.npz"),
        ("--out a.npy --crop-bottom 3", "add --image"),
        ("--out a.npy --pause-every 3", "add --pause"),
        ("--out a.npy --dose nan", "dose must be"),
        ("--out a.npy --rate 0", "neither a positive number"),
        ("--out a.npy --frames -1", "neither a number of frames"),
        ("--out a.npy --size 8by8", "1024x768"),
        ("--out a.npy --fault flicker:1:2:3", "NAME[:START[:STOP]][=SIZE]"),
        ("--out a.npy --fault flicker:1e308", "the start of flicker"),
        ("--out a.npy --fault flutter", "choose from tip-decay"),
        ("--out a.mcap --block 0", "--block is 0"),
        ("--out a.mcap --size 64 --n 65536 --block 4096", "from 1 to 1024"),
        ("--out a.mcap --scan=", "1 to 128 characters"),
        ("--bind 127.0.0.1", "no port"),
    ],
)
def test_bad_use_gets_one_line_and_changes_nothing(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    old = tmp_path / "old.truth.npz"
    old.write_text("kept")
    assert run(f"--size 8 {flags}") in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "kept")


def test_an_interrupted_overwrite_keeps_the_old_file(tmp_path, monkeypatch):
    write = simulated_files.write_array

    def interrupted(*args):
        signal.raise_signal(signal.SIGINT)
        write(*args)

    monkeypatch.setattr(simulated_files, "write_array", interrupted)
    old = tmp_path / "a.npy"
    old.write_text("kept")
    assert run("--size 8 --overwrite --out", old) == 130
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "kept")


def test_blocks_leave_at_the_stated_rate_and_do_not_race_after_a_hold_up(monkeypatch):
    now, sent = [0.0], []

    def sleep(seconds):
        now[0] += seconds

    def forward(_):
        sent.append(now[0])
        sleep(10 if len(sent) == 3 else 0)

    monkeypatch.setattr(pacing, "clock", SimpleNamespace(now=lambda: now[0]))
    monkeypatch.setattr(pacing, "time", SimpleNamespace(sleep=sleep))
    scan = simulated_scan.SimulatedScan(Simulator(size=(3, 8)), name=None, hints=True)
    scan.send(SimpleNamespace(forward=forward), scan.blocks(2), 8.0, threading.Event())
    assert sent == pytest.approx([1, 2, 3, 13, 13.5, 14.5, 14.5])


def test_the_service_gets_every_count():
    endpoint = free_endpoint()
    with live(input=endpoint, input_bind=False) as running, ThreadPoolExecutor(1) as thread:
        subscriber = running.subscribe("rows")
        sending = thread.submit(run, "--size 24 --frames 2 --seed 5 --block 50 --bind", endpoint)
        eta = [frame.arrays["eta"] for frame in subscriber.frames()]
        assert sending.result() == 0
    counts = simulate(size=24, frames=2, seed=5).counts
    assert_array_equal(eta, estimators.estimate(counts, method="ar-map", dose=20).eta)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a Unix signal")
def test_an_endless_scan_waits_for_a_service_and_ends_on_ctrl_c(tmp_path):
    command = [sys.executable, "-m", "streamer", "simulate", "--bind", "tcp://127.0.0.1:*"]
    command += ["--size", "16", "--frames", "forever", "--rate", "5000"]
    log = tmp_path / "log"
    with log.open("w") as file, subprocess.Popen(command, stderr=file, cwd=ROOT) as process:
        try:
            wait_until(lambda: "\n" in log.read_text())
            with live(input=log.read_text().split()[-1], input_bind=False) as running:
                subscriber = running.subscribe("rows")
                first, _, third = islice(subscriber.frames(), 3)
                process.send_signal(signal.SIGINT)
                end = until_end(subscriber)[-1].header
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
    assert third.frame == first.frame + 2
    assert (end["status"], end["missed"]) == ("aborted", 0)
