import asyncio
import json
import re
import signal
import socket
import subprocess
import sys

import aiohttp
import numpy as np
import pytest
from PIL import Image

import estimators
from instrument_sim import (
    ANALOGUE_FAULTS,
    FAULTS,
    Analogue,
    Fault,
    Simulator,
    pulse_oracle,
    simulate,
    simulate_waveforms,
)
from streamer import defaults
from streamer.cli import demo, main
from streamer.cli.demo.faults import fault_toggles
from streamer.cli.demo.score import Scorer
from streamer.client import Output
from tests.support.scoring import rms
from tests.support.service import ANY_PORT, PATIENCE_S, ROOT, fetch, wait_until

FREE_PORTS = ["--http", "127.0.0.1:0", "--output", ANY_PORT]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The demo in this process, without its settings for a process of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamer.cli.demo.session.tune_interpreter", lambda: None)
    monkeypatch.setattr(demo, "start_logging", lambda _: None)
    return lambda flags, ports=FREE_PORTS: main(["demo", "--rate", "max", *ports, *flags.split()])


def errors(text, frame):
    """A printed table, as {label: [eta, lam]}."""
    table = text.split(f"RMS error, frame {frame}")[1].split("Picture")[0].splitlines()[1:]
    table = [line for line in table if line.startswith(" ")]
    return {line[:32].strip(): [float(word) for word in line[32:].split()] for line in table}


def test_a_bounded_demo_prints_the_true_errors_and_saves_its_picture(run, tmp_path, capsys):
    assert run("--size 64 --frames 3 --seed 2 --pause 9 --pause-every 100 --estimator ar-map") == 0
    text = capsys.readouterr().out
    counts, eta, lam = simulate(size=64, frames=3, seed=2, pause=9, pause_every=100)
    for frame in (0, 2):
        table = errors(text, frame)
        oracle = estimators.estimate(counts[frame], method="dt-nominal", lam=lam[frame]).eta
        conventional = [rms(counts[frame].sum(-1) / 20 - eta[frame]), rms(20 - lam[frame])]
        assert table["conventional"] == pytest.approx(conventional, abs=0.006)
        assert table["oracle, told the true beam"] == pytest.approx(
            [rms(oracle - eta[frame])], abs=0.001
        )
        assert table["rows.ar-map"][0] == pytest.approx(rms(oracle - eta[frame]), rel=0.02)
        assert table["rows.ar-map"][1] < 1.2
    with Image.open(tmp_path / "demo-output" / "demo.png") as picture:
        assert np.std(picture.convert("L")) > 20


def test_the_analogue_demo_calibrates_and_then_scores_what_the_service_made(run, tmp_path, capsys):
    assert run("--detector analogue --polarity -1 --size 64 --frames 1 --seed 2") == 0
    table = errors(capsys.readouterr().out, 0)
    saved = (tmp_path / "demo-output" / "demo-detector.toml").read_text("utf-8")
    detector = estimators.Detector.from_toml(saved)
    assert (detector.polarity, detector.electron_height) == (-1, pytest.approx(100, rel=0.1))
    scan = simulate_waveforms(size=64, seed=2, detector=Analogue(polarity=-1))
    offline = estimators.estimate(scan.samples, detector=detector, dwell_s=2e-6)
    oracle = pulse_oracle(scan.pulses, scan.heights, scan.lam)
    expected = [rms(offline.eta - scan.eta), rms(offline.lam - scan.lam)]
    assert table["rows.auto"] == pytest.approx(expected, abs=0.006)
    assert table["oracle, told beam and pulses"] == pytest.approx(
        [rms(oracle - scan.eta)], abs=0.001
    )
    assert table["conventional"][0] == pytest.approx(rms(scan.heights / 20 - scan.eta), rel=0.05)
    assert table["denoised.auto"][0] < table["rows.auto"][0] < table["conventional"][0]
    with Image.open(tmp_path / "demo-output" / "demo.png") as picture:
        assert np.std(picture.convert("L")) > 20


def test_the_total_is_scored_in_the_first_frame_of_its_field_and_without_lag(run, capsys):
    flags = "--size 96 --frames 6 --shift 1 -2 --new-field 2 --serpentine --lag 2 --seed 1"
    assert run(flags) == 0
    text = capsys.readouterr().out
    assert "total.auto" not in errors(text, 0)
    table = errors(text, 5)
    assert "since frame 2" in text
    for name, true in {"shift down": 3, "shift to the right": -6, "lag": 2}.items():
        assert table[name] == [pytest.approx(true, abs=0.2), true]
    assert table["total_denoised.auto"][0] < table["total.auto"][0] < 0.7 * table["rows.auto"][0]
    assert table["denoised.auto"][0] < table["rows.auto"][0]


def test_taken_default_ports_are_passed_over_but_chosen_ones_are_not(run, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"127.0.0.1:{holder.getsockname()[1]}"
        monkeypatch.setattr(defaults, "HTTP", taken)
        monkeypatch.setattr(defaults, "OUTPUT", f"tcp://{taken}")
        flags = "--size 64x32 --frames 1 --serpentine --line-repeats 2 --fault lost-blocks=0.4"
        assert run(flags, ports=[]) == 0
        text = capsys.readouterr().out
        assert "Live page: http://127.0.0.1:" in text
        assert taken not in text
        table = errors(text, 0)
        assert table["denoised.auto"][0] < table["rows.auto"][0] < table["conventional"][0]
        assert run(f"--size 8 --http {taken}") == 1
        assert "already in use" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out file/folder", "give --out a folder"),
        ("--no-hints", "leave out --no-hints"),
        ("--detector analogue", "use auto or icam"),
    ],
)
def test_what_would_leave_no_result_is_refused_at_once(run, tmp_path, capsys, flags, message):
    (tmp_path / "file").touch()
    assert run(f"--size 8 --estimator ar-map {flags}") == 1
    assert message in capsys.readouterr().err


def test_a_scan_that_is_lost_whole_still_ends(run, capsys):
    assert run("--size 8 --frames 2 --estimator ar-map --fault lost-blocks=1") == 0
    assert "nothing to score" in capsys.readouterr().out


def test_a_scan_stopped_in_its_first_frame_is_scored_as_far_as_it_got():
    simulator = Simulator(size=8)
    scorer = Scorer(simulator, "ar-map")
    for row, block in zip(range(3), scorer.watch(simulator.blocks()), strict=False):
        header = {"frame": 0, "row": row, "rows": 1, "height": 8}
        scorer.take(Output("rows.ar-map", header, {"eta": block.eta + 1, "lam": block.lam - 2}))
    assert scorer.finished is None
    assert errors(scorer.last().table(), "0 to row 2")["rows.ar-map"] == [1, 2]


def test_a_method_without_a_beam_estimate_gets_no_figure_for_it():
    simulator = Simulator(size=(1, 8), detector=Analogue())
    scorer = Scorer(simulator, "icam")
    (block,) = scorer.watch(simulator.blocks())
    header = {"frame": 0, "row": 0, "rows": 1, "height": 1}
    scorer.take(Output("rows.icam", header, {"eta": block.eta + 1, "lam": block.lam * np.nan}))
    table = errors(scorer.last().table(), 0)
    assert table["rows.icam"] == [1]
    assert table["conventional"][1] == pytest.approx(rms(20 - block.lam), abs=0.006)


@pytest.mark.parametrize(
    ("detector", "faults"), [(None, FAULTS), (Analogue(), FAULTS | ANALOGUE_FAULTS)]
)
def test_every_fault_has_a_toggle_that_switches_it(detector, faults):
    simulator = Simulator(size=8, faults=[Fault("hole")], detector=detector)
    toggles = fault_toggles(simulator)
    assert [toggle.name for toggle in toggles] == list(faults)
    for toggle in toggles:
        toggle.callback(not toggle.on)
    assert simulator.faults.active == set(faults) - {"hole"}


async def click(url, name, on):
    async with aiohttp.ClientSession() as session, session.ws_connect(f"{url}ws") as page:
        await page.receive()
        await page.send_json({"toggles": {name: on}})
        await page.receive()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a Unix signal")
def test_the_endless_demo_stages_a_fault_from_the_page_and_ends_on_ctrl_c(tmp_path):
    command = [sys.executable, "-m", "streamer", "demo", *FREE_PORTS]
    command += ["--size", "64", "--out", str(tmp_path)]
    log = tmp_path / "log"
    with (
        log.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=file, cwd=ROOT) as process,
    ):
        try:
            wait_until(lambda: "Picture" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            url = re.search(r"Live page: (\S+)", log.read_text())[1]
            for on, state in ((True, "no_signal"), (False, "ok")):
                asyncio.run(click(url, "drop-out", on))
                wait_until(lambda s=state: json.loads(fetch(f"{url}api/status")[1])["state"] == s)
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
    assert log.read_text().count("RMS error") == 2
    assert "Traceback" not in log.read_text()
