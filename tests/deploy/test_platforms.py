"""What the project's files say of systems other than Linux."""

import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

from tests.support.service import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [
        ("darwin", "x86_64", "0.62.1"),  # the last whose llvmlite has a wheel there
        ("darwin", "arm64", "0.68.0"),
        ("linux", "x86_64", "0.68.0"),
        ("win32", "AMD64", "0.68.0"),
    ],
)
def test_only_intel_macs_are_held_to_an_older_numba(system, machine, newest):
    environment = {"sys_platform": system, "platform_machine": machine}
    versions = ["0.62.1", "0.63.0", "0.68.0"]
    for each in map(Requirement, PROJECT["dependencies"]):
        if each.name == "numba" and (not each.marker or each.marker.evaluate(environment)):
            versions = list(each.specifier.filter(versions))
    assert versions[-1] == newest


def test_the_workflow_tests_the_oldest_python_on_all_three_systems():
    workflow = yaml.safe_load((ROOT / ".github/workflows/tests.yml").read_text("utf-8"))
    (job,) = workflow["jobs"].values()
    matrix = job["strategy"]["matrix"]
    assert {name.partition("-")[0] for name in matrix["os"]} == {"ubuntu", "windows", "macos"}
    assert PROJECT["requires-python"].removeprefix(">=") in matrix["python"]
    install, test = (step["run"] for step in job["steps"] if "run" in step)
    assert any(f'".[{extra}]"' in install for extra in PROJECT["optional-dependencies"])
    assert test.startswith("python -m pytest")
