import subprocess
import sys

SCRIPT = """
import numpy as np
from numba.core import event

import estimators
from estimators.registry import LIVE_METHODS
from tests.estimators.scans import run, simulate, start

scans = [
    simulate("neon", (64, 256), frames=2),
    simulate("sem", (9, 33), serpentine=True, flyback=3.0, dtype="u2"),
    simulate("him", (5, 1), line_repeats=3, dose=1.3, n=16),
]
estimators.warm_up(LIVE_METHODS)
with event.install_recorder("numba:compiler_lock") as compiling:
    for name in LIVE_METHODS:
        for scan in scans:
            estimator = start(name, scan)
            run(estimator, scan, cuts=(1, 2, 14), missed=range(5, 9))
            estimator.reading, estimator.model
assert not compiling.buffer
"""


def test_nothing_is_compiled_or_loaded_after_warming_up(request):
    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
