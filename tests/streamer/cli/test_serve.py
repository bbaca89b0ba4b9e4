"""`beamtrack serve` as a process: signals, kills, failures and start-up."""

import gc
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from estimators.compiled.cache import KernelCache, cache_root
from streamer import wire
from streamer.cli import COMMANDS, main
from streamer.client import Sender, Subscriber
from streamer.service import kernels
from tests.support.recordings import recorded, scan
from tests.support.service import (
    ANY_PORT,
    PATIENCE_S,
    ROOT,
    Running,
    free_endpoint,
    live,
    serve,
    stacked,
    until_end,
    wait_until,
)
from tests.support.streams import SMALL, blocks, draw

ROWS = blocks(SMALL, draw())
PIXELS = "beamtrack_pixels_total"
HELP = """
import contextlib, sys
from streamer.cli import COMMANDS, main
for command in ([], *([name] for name in COMMANDS)):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
    assert not {"numpy", "numba", "zmq", "aiohttp"} & sys.modules.keys(), command
"""
WITH_TEMPORARY_FOLDER = """
import sys, tempfile
from streamer.cli import main
tempfile.mkdtemp = lambda prefix: {!r}
sys.exit(main())
"""
BROKEN = """
import sys
from streamer.cli import main
from streamer.service.publisher import Publisher
Publisher.rows = lambda *_: 1 / 0
sys.exit(main())
"""


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_the_scan_and_exits_cleanly(log, number):
    with serve(log) as service:
        subscriber = service.subscriber
        service.sender.send(SMALL, draw()[0, :20], frame=0, index=0)
        wait_until(lambda: service.metric(PIXELS))
        service.process.send_signal(number)
        outputs = until_end(subscriber)
        assert service.process.wait(PATIENCE_S) == 0
    for topic in ("rows.auto", "denoised.auto"):
        assert np.isfinite(stacked(outputs, topic)).sum() == 20
    assert outputs[-1].header["status"] == "shutdown"
    assert "Stopped: 20 visits received" in log.read_text()
    assert "Traceback" not in log.read_text()


@pytest.mark.skipif(os.name == "nt", reason="needs a Unix terminal")
def test_neither_a_paused_terminal_nor_a_closed_one_stops_it(tmp_path):
    import termios

    screen, terminal = os.openpty()
    termios.tcflow(terminal, termios.TCOOFF)  # Ctrl-S, before its first line
    output = free_endpoint()
    with Sender(ANY_PORT, timeout=PATIENCE_S) as sender, ExitStack() as stack:
        command = [sys.executable, "-m", "streamer", "serve", "--estimator", "ar-map"]
        command += ["--input", sender.endpoint, "--output", output, "--http", "127.0.0.1:0"]
        command += ["--record", tmp_path]
        process = subprocess.Popen(command, stdout=terminal, stderr=terminal, cwd=ROOT)
        stack.callback(process.wait)
        stack.callback(process.kill)
        os.close(terminal)
        service = Running(stack, sender.endpoint, output, None)
        service.sender = sender
        assert np.isfinite(stacked(service.run(scan(draw())))).sum() == SMALL.visits
        os.close(screen)
        process.send_signal(signal.SIGHUP)
        again = scan(draw(seed=1), replace(SMALL, scan="again"))
        assert np.isfinite(stacked(service.run(again))).sum() == SMALL.visits
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert [len(recorded(path)) for path in tmp_path.iterdir()] == [9, 9]


def test_a_killed_service_is_replaced_in_mid_frame(log):
    with Sender(ANY_PORT, timeout=PATIENCE_S) as sender, ExitStack() as stack:
        with serve(log, "--input", sender.endpoint, "--estimator", "ar-map") as first:
            watcher = stack.enter_context(Subscriber(first.output, "health", timeout=PATIENCE_S))
            assert watcher.wait(PATIENCE_S)
            for message in ROWS[:3]:
                sender.forward(message)
            wait_until(lambda: first.metric(PIXELS) == 48)
            first.process.kill()
        wait_until(lambda: not sender.wait(0))
        with live(input=sender.endpoint, input_bind=False, output=first.output) as second:
            second.sender = sender
            outputs = second.run([*ROWS[3:], wire.encode_end("test")])
            wait_until(lambda: watcher.receive().header.get("stream", {}).get("pixels") == 80)
    assert next(output.header["row"] for output in outputs if output.arrays) == 3
    assert np.isfinite(stacked(outputs)).sum() == 80
    assert (outputs[-1].header["received"], outputs[-1].header["missed"]) == (80, 48)


def test_a_failed_worker_ends_the_process_with_an_error(log):
    with serve(log, "--estimator", "ar-map", launcher=("-c", BROKEN)) as service:
        service.sender.forward(ROWS[0])
        assert service.process.wait(PATIENCE_S) == 1
    assert "error: the worker failed (ZeroDivisionError" in log.read_text().splitlines()[-1]


def test_it_compiles_and_runs_where_the_kernel_cache_cannot_be_written(log, tmp_path):
    # Compiling everything takes minutes on a busy machine, so its temporary folder lacks only one.
    kernels.warm_up(["ar-map"], waveforms=False)
    spare = tmp_path / "spare"
    for folder in {Path(each.cache_path) for each in gc.get_objects() if type(each) is KernelCache}:
        if folder.is_relative_to(cache_root()) and folder.is_dir():
            copy = spare / folder.relative_to(cache_root())
            shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("_fill-*", "*.part"))
    (tmp_path / "file").touch()  # not even an administrator can make a folder inside a file
    nowhere = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    launcher = ("-c", WITH_TEMPORARY_FOLDER.format(str(spare)))
    with serve(log, "--estimator", "ar-map", env=nowhere, launcher=launcher) as service:
        assert np.isfinite(stacked(service.run([*ROWS, wire.encode_end("test")]))).all()
    assert "Compiling the kernels" in log.read_text()
    assert list(spare.rglob("_fill-*"))


def test_help_loads_nothing_heavy():
    done = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("usage: beamtrack") == len(COMMANDS) + 1


@pytest.mark.parametrize("flags", [["--estimator", "fdf"], ["--states", "x"], ["--inptu"]])
def test_bad_use_gets_one_line(capsys, flags):
    with pytest.raises(SystemExit, match="2"):
        main(["serve", *flags])
    (line,) = capsys.readouterr().err.splitlines()
    assert flags[0] in line
