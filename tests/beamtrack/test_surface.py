"""The package's names, what importing them costs, and the types that it ships."""

import inspect
import os
import subprocess
import sys
import tomllib
from importlib.metadata import version

import pytest

import beamtrack
import estimators
from streamer import client
from streamer.cli import main
from tests.released import surface
from tests.support.service import ROOT


def test_the_public_names():
    assert beamtrack.__all__ == [
        *("Result", "ScanSettings", "Sender", "Subscriber", "VerdictWarning"),
        *("calibrate", "estimate", "simulate"),
    ]
    assert surface.members(beamtrack.Result) == {
        *("eta", "lam", "images", "units", "frames", "summary", "verdicts", "warnings"),
        *("save", "to_xarray", "to_hyperspy"),
    }
    assert (beamtrack.Sender, beamtrack.Subscriber) == (client.Sender, client.Subscriber)
    assert beamtrack.VerdictWarning is estimators.VerdictWarning
    assert beamtrack.__version__ == version("beamtrack")


@pytest.mark.parametrize(
    ("name", "leading"),
    [("estimate", ["source", "method=None", "*"]), ("calibrate", ["source", "*"])],
)
def test_every_flag_is_a_keyword_with_its_help(name, leading):
    function = getattr(beamtrack, name)
    assert surface.parameters(function)[: len(leading)] == leading
    flags = (flag for flag in surface.arguments(name) if flag.startswith("--"))
    keywords = {flag[2:].removeprefix("no-").replace("-", "_") for flag in flags}
    assert set(inspect.signature(function).parameters) == {"source", *keywords}
    assert "sample_rate (HZ): samples per second" in function.__doc__


def test_importing_loads_nothing_heavy_and_writes_no_file(tmp_path):
    script = """
import sys
import beamtrack
assert not {"numpy", "estimators", "streamer"} & sys.modules.keys()
from beamtrack import Result, calibrate, estimate, simulate
assert not {"numpy", "zmq"} & sys.modules.keys()
from beamtrack import *
assert not {"numba", "scipy", "matplotlib", "xarray", "hyperspy"} & sys.modules.keys()
"""
    places = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "TMPDIR")
    environment = os.environ | dict.fromkeys(places, str(tmp_path)) | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-B", "-c", script], check=True, env=environment)
    assert list(tmp_path.iterdir()) == []


def test_the_module_is_the_command(capsys):
    words = ["inspect", "absent.npy"]
    done = subprocess.run(
        [sys.executable, "-m", "beamtrack", *words],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert (done.returncode, done.stderr) == (main(words), capsys.readouterr().err)
    assert "absent.npy does not exist" in done.stderr


def test_every_package_says_that_it_is_typed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert "beamtrack" in packages
    assert [name for name in packages if not (ROOT / name / "py.typed").is_file()] == []
