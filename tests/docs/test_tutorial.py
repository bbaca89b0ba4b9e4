"""The tutorial as printed, from a wheel and outside the checkout."""

import os
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import beamtrack
from tests.support.manual import MANUAL, code_blocks

# One process runs all the steps, since each would otherwise load the kernels again.
SCRIPT = """
import sys
import beamtrack, estimators, instrument_sim, streamer
from streamer.cli import main
wheel, example, *commands = sys.argv[1:]
assert all(p.__file__.startswith(wheel) for p in (beamtrack, estimators, instrument_sim, streamer))
for command in commands:
    assert main(command.split()[1:]) == 0, command
exec(example)
"""


def test_the_wheel_runs_the_tutorial(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=MANUAL.parent, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed := tmp_path / "installed")
    assert len(list(installed.glob("*/py.typed"))) == 4
    assert (installed / "beamtrack" / "__init__.pyi").is_file()

    commands = "".join(code_blocks("tutorial.md", "sh")).splitlines()
    examples = code_blocks("../README.md")[0] + code_blocks("guides/python.md")[0]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, installed, examples, *commands],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "--channel 0 --line-sync 1" in done.stdout.partition("suggested")[2]
    assert re.search(r"clipped: auto, 1 frame, no beam figure", done.stdout)

    result, clipped = (beamtrack.Result(tmp_path / name) for name in ("results", "clipped"))
    assert result.warnings == ()
    truth = result.images["true_lam"]
    assert np.sqrt(np.mean((result.lam - truth) ** 2)) < 0.06 * truth.mean()
    assert "saturated" in [verdict.state for verdict in clipped.verdicts]
    np.testing.assert_array_equal(beamtrack.Result(tmp_path / "from-python").eta, result.eta)
    quoted = re.search(r"`beam (\S+) \+/- (\S+) ", (MANUAL / "tutorial.md").read_text("utf-8"))
    beam = result.summary["beam"]
    assert beam["mean"] == pytest.approx(float(quoted[1]), rel=0.02)
    assert beam["sd"] == pytest.approx(float(quoted[2]), rel=0.1)


def test_the_readmes_commands_are_the_tutorials_first():
    assert "".join(code_blocks("tutorial.md", "sh")).startswith(*code_blocks("../README.md", "sh"))
