"""The shape of the tree, and that importing any part of it is harmless."""

import os
import subprocess
import sys

import pytest

from tests.support.service import ROOT

PACKAGES = ("beamtrack", "estimators", "instrument_sim", "streamer")
HELPERS = ("fuzz", "released", "support")  # folders of tests that mirror nothing

IMPORT_ALL = """
import importlib, os, sys

def report_writing(event, arguments):
    opened = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if (opened and arguments[0] != os.devnull) or event == "os.mkdir":
        print(name, event, arguments[0])

sys.addaudithook(report_writing)
for name in sys.argv[1:]:
    importlib.import_module(name)
"""


def folders(top):
    return {path.parent.relative_to(top) for path in top.rglob("*.py")}


@pytest.mark.parametrize("package", ["estimators", "streamer"])
def test_few_modules_lie_loose(package):
    loose = {path.stem for path in (ROOT / package).glob("*.py")}
    assert len(loose - {"__init__"}) <= 15


def test_the_tests_mirror_the_tree():
    tests = ROOT / "tests"
    strays = [
        folder
        for folder in folders(tests)
        if folder.parts[:1] not in [(name,) for name in HELPERS] and not (ROOT / folder).is_dir()
    ]
    untested = [
        f"{package}/{folder}"
        for package in PACKAGES
        for folder in folders(ROOT / package)
        if len(folder.parts) < 2
        and not any((tests / package / folder).rglob("test_*.py"))
        and not (tests / package / f"test_{folder.name.lstrip('_')}.py").is_file()
    ]
    assert (strays, untested) == ([], [])


def test_importing_any_module_writes_no_file(tmp_path):
    paths = sorted(path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    names = [name.removesuffix(".__init__") for name in names]
    homes = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(homes, str(tmp_path)) | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", IMPORT_ALL, *names]
    written = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert (written, list(tmp_path.iterdir())) == ("", [])
