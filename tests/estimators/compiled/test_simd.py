"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, and give what they give compiled."""

import os
import subprocess
import sys

import numpy as np

SCRIPT = """
import numpy as np
import estimators
from estimators.pulses.sharpen import apply_filters

rng = np.random.default_rng(0)
counts = rng.poisson(rng.poisson(0.4, (4, 12, 100)) * 9.0).astype("u1")
signal, taps = rng.normal(size=108).astype("f4"), rng.normal(size=(2, 9)).astype("f4")
filtered = np.empty((2, 100), "f4")
apply_filters(signal, taps, *filtered)
results = {
    "filtered": filtered,
    "eta": estimators.estimate(counts, method="ar-map", dose=40.0).eta,
    "totals beyond 16 bits": estimators.histogram(np.full((2, 2000), 90, "u2")).total,
}
"""


def test_a_debugger_can_enter_the_kernels(tmp_path, request):
    save = "import sys; np.savez(sys.argv[1], **results)"
    command = [sys.executable, "-c", SCRIPT + save, tmp_path / "plain.npz"]
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run(command, cwd=request.config.rootpath, env=env, check=True)
    compiled = {}
    exec(SCRIPT, compiled)
    with np.load(tmp_path / "plain.npz") as plain:
        for name, expected in compiled["results"].items():
            np.testing.assert_allclose(plain[name], expected, rtol=1e-5, atol=1e-5, err_msg=name)
