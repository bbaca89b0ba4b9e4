"""A kernel that the warm-up misses would stall the first scan while it compiles."""

import logging
import subprocess
import sys
import threading
from functools import partial
from types import SimpleNamespace

import zmq

from estimators.compiled.callee import Kernel
from streamer import wire
from streamer.service import kernels
from streamer.service.compilers import take_share
from tests.support.service import PATIENCE_S, ROOT, live, raw_socket, until_end, wait_until
from tests.support.streams import SMALL, blocks, draw
from tests.support.waveforms import scanned, settings_of, true_detector, visits_of

# In a process of its own, since other tests load kernels into this one.
SCRIPT = """
import gc, random
from numba.core.dispatcher import Dispatcher
from estimators.pulses.health import intercept
from estimators.registry import LIVE_METHODS
from streamer import wire
from streamer.service.kernels import warm_up
from tests.support.hostile import hostile_stream, survive
from tests.support.streams import blocks, draw
from tests.support.waveforms import scanned, settings_of, true_detector, visits_of

def loaded():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    kernels = [each for each in kernels if not each.__module__.startswith("instrument_sim")]
    return {(each.py_func, signature) for each in kernels for signature in each.signatures}

warm_up(LIVE_METHODS)
before = loaded()
assert intercept._weigh.signatures  # which none of the streams below reaches
settings = wire.ScanSettings("long", 256, 160, 64, 20.0)
survive(blocks(settings, draw(settings), 5000))
for seed in range(30):
    survive(hostile_stream(random.Random(seed).randbytes(60)))
samples = scanned(1.3, (96, 256)).samples
first, *rest = blocks(settings_of(samples, dose=1.3), visits_of(samples))
survive([first, *rest], "waveform")
survive([wire.with_detector(first, true_detector().to_toml()), *rest], "waveform")
for seed in range(4):
    survive(hostile_stream(random.Random(seed).randbytes(40), "waveform"), "waveform")
late = {f"{function.__module__}.{function.__qualname__}" for function, _ in loaded() - before}
assert before and not late, sorted(late)
"""


USUAL = """
from numba.core import event
from instrument_sim import Simulator
from streamer.cli.simulate.scan import SimulatedScan
from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline.stats import StreamStats
from streamer.service.compilers import KernelSet
from tests.support.streams import run_pipeline

scan = SimulatedScan(Simulator(size=192), name="demo", hints=True)
messages = [scan.encode(block) for block in scan.blocks(3)]
KernelSet(("auto",), usual=True).run()
with event.install_recorder("numba:compiler_lock") as compiling:
    run_pipeline(messages, ["auto"], [HealthMonitor(Thresholds(), StreamStats())])
assert not compiling.buffer
"""


def test_the_usual_kernels_are_enough_for_the_demo():
    done = subprocess.run([sys.executable, "-c", USUAL], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr.splitlines()[-1]


def test_no_kernel_is_first_needed_in_mid_stream():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr.splitlines()[-1]


def test_the_first_waveform_loads_its_kernels_while_its_samples_wait(monkeypatch):
    asked, loaded = threading.Event(), threading.Event()

    def load(_):
        asked.set()
        loaded.wait(PATIENCE_S)

    monkeypatch.setattr(kernels, "warm_up_waveforms", load)
    samples = scanned(1.3, (96, 256)).samples
    settings = settings_of(samples, dose=1.3)
    first, *rest = blocks(settings, visits_of(samples))
    with live(estimators=("icam",)) as service, raw_socket(zmq.XPUB, sndhwm=0) as lossy:
        service.run([*blocks(SMALL, draw()), wire.encode_end(SMALL.scan)])
        assert not asked.is_set()
        lossy.connect(service.input)
        lossy.recv()  # the subscription
        for frames in (wire.with_detector(first, true_detector().to_toml()), *rest):
            lossy.send_multipart(frames)
        wait_until(lambda: service.stats.backlog_bytes >= samples.nbytes > 4 * 2**20)
        loaded.set()
        lossy.send_multipart(wire.encode_end(settings.scan))
        end = until_end(service.subscriber)[-1].header
    assert (end["received"], end["missed"]) == (settings.visits, 0)


def test_kernels_are_compiled_ahead_only_until_they_are_known_to_be_cached(
    monkeypatch, tmp_path, caplog
):
    started = []

    def start(job, *_, **__):
        started.append(job)
        return SimpleNamespace(wait=lambda: True)

    caplog.set_level(logging.INFO, kernels.log.name)
    monkeypatch.setattr(kernels, "package_folder", lambda: tmp_path / "notes")
    monkeypatch.setattr(kernels, "Compilers", start)
    kernels.compile_ahead(["hmm"])
    kernels.compile_ahead(["hmm", "auto"])
    assert "Compiling for waveforms" in caplog.text
    wait_until(lambda: "waveforms are compiled" in caplog.text)
    kernels.compile_ahead(["auto"])
    assert [job.on_waveforms for job in started] == [("auto",)]


def test_a_kernel_that_another_process_has_claimed_is_left_to_it(tmp_path):
    def first(x):
        return x + 1

    def second(x):
        return x + 2

    theirs, ours, free = (Kernel(each, {"nopython": True}) for each in (first, first, second))
    take_share([partial(theirs, 1)], tmp_path)
    take_share([partial(ours, 1), partial(free, 1)], tmp_path)
    assert [len(each.signatures) for each in (theirs, ours, free)] == [1, 0, 1]
