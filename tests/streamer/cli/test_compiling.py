"""Every command says so when it compiles, and only then."""

import subprocess
import sys

import pytest

from streamer.common.compiling import NOTICE
from tests.support.service import ROOT

# The command's work is replaced by one small kernel, since the real ones take a minute.
SCRIPT = """
import importlib, sys
from streamer import cli
sys.path.insert(0, sys.argv[1])
command = importlib.import_module(f"streamer.cli.{sys.argv[2]}")
command.add_arguments = lambda parser: None
command.run = lambda args: importlib.import_module("tiny").nothing(0)
sys.exit(cli.main([sys.argv[2]]))
"""
ESTIMATORS = "from estimators.compiled.jit import kernel"
SIMULATOR = "from instrument_sim.kernels import _kernel as kernel"


@pytest.mark.parametrize(("command", "source"), [("estimate", ESTIMATORS), ("simulate", SIMULATOR)])
def test_the_first_run_has_a_notice_and_the_second_none(command, source, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tiny.py").write_text(f"{source}\n@kernel\ndef nothing(x):\n    return x\n")
    words = [sys.executable, "-c", SCRIPT, tmp_path, command]
    runs = [subprocess.run(words, capture_output=True, text=True, cwd=ROOT) for _ in range(2)]
    assert [(run.returncode, run.stderr) for run in runs] == [(0, f"{NOTICE}\n"), (0, "")]
