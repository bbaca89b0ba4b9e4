import argparse
from importlib import import_module

import pytest

from estimators.options import OPTIONS, WHOLE_FRAME
from streamer.cli import estimate


def parsed(command, line):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"streamer.cli.{command}").add_arguments(parser)
    return vars(parser.parse_args(line.split()))


@pytest.mark.parametrize(
    ("command", "rest", "name", "alias"),
    [
        ("simulate", "", "--dwell 3e-6", "--dwell-s 3e-6"),
        ("bounds", "--eta 3", "--dwell 1.7e-6", "--dwell-us 1.7"),
        ("demo", "", "--current-model pink", "--current pink"),
        ("simulate", "", "--coupling-time 1e-3", "--coupling-s 1e-3"),
        ("replay", "scan.mcap", "--frame-range 2-4", "--frames 2-4"),
    ],
)
def test_a_flag_and_its_alias_mean_the_same(command, rest, name, alias):
    assert parsed(command, f"{rest} {name}") == parsed(command, f"{rest} {alias}")
    assert parsed(command, f"{rest} {name}") != parsed(command, rest)


def test_an_option_has_a_flag_in_each_command_that_can_use_it():
    live, offline = parsed("serve", ""), parsed("estimate", "scan.mcap --out results")
    groups = {name: option.group for name, option in OPTIONS.items() if option.group}
    assert groups.keys() <= offline.keys()
    assert groups.keys() & live.keys() == {k for k in groups if groups[k] != WHOLE_FRAME}


def test_a_container_gets_no_more_processes_than_its_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("estimators.compiled.cores.usable_cores", lambda: 3)
    monkeypatch.setattr("streamer.offline.parallel.on_processes", lambda *given: given[-1])
    args = argparse.Namespace(jobs=None, scheduler=None)
    assert estimate.outcomes(args, [None] * 20, print) == 3
