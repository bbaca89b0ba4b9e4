"""A kernel that the warm-up misses would stall the first scan while it compiles."""

import subprocess
import sys

from tests.support.service import ROOT

# In a process of its own, since other tests load kernels into this one.
SCRIPT = """
import gc, random
from numba.core.dispatcher import Dispatcher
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
assert before and loaded() == before, loaded() - before
"""


def test_no_kernel_is_first_needed_in_mid_stream():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr.splitlines()[-1]
