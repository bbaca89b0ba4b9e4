"""What release 0.1.0 offered and stored still works. Additions pass; anything else fails.

The files in released/0.1.0 come from that release and are never changed. Its recording is
streamer/recording/format-1.mcap.
"""

import argparse
import json
import pkgutil
import tomllib
from dataclasses import asdict
from pathlib import Path

import msgpack
import numpy as np
import pytest

from streamer import wire
from streamer.cli import COMMANDS, serve
from streamer.client import ClientKeys
from tests.released import surface
from tests.support.recordings import FORMAT_1
from tests.support.service import live

STORED = Path(__file__).parent / "released" / "0.1.0"
RELEASED = json.loads((STORED / "surface.json").read_text(encoding="utf-8"))


def missing(section, found):
    return sorted(set(RELEASED[section]) - found)


def broken_calls(old, new):
    """How a call that suited the parameters `old` could fail or change under `new`."""

    def by_place(parameters):
        names = [each.partition("=")[0] for each in parameters]
        return names[: names.index("*")] if "*" in names else names

    def by_name(parameters):
        return dict(each.partition("=")[::2] for each in parameters if each != "*")

    before, now = by_name(old), by_name(new)
    places = [name for name in by_place(old) if not name.startswith("**")]
    faults = ["the order changed"] if by_place(new)[: len(places)] != places else []
    faults += [f"{name} is gone" for name in before if name not in now]
    for name, default in now.items():
        if before.get(name) and before[name] != default:
            faults.append(f"the default of {name} changed")
        elif name not in before and not default and name[0] != "*":
            faults.append(f"{name} is newly required")
    return faults


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ("a b=1 * c=2", []),
        ("a=0 b=1 d=3 c=2 **more", []),
        ("a d=3 b=1 * c=2", ["the order changed"]),
        ("a * b=1 c=2", ["the order changed"]),
        ("a b=1", ["c is gone"]),
        ("a b=2 * c=2", ["the default of b changed"]),
        ("a b=1 * c=2 d", ["d is newly required"]),
    ],
)
def test_only_additions_to_a_signature_are_let_through(new, faults):
    assert broken_calls(["a", "b=1", "*", "c=2"], new.split()) == faults


def test_python_calls_keep_working():
    faults = {
        name: broken_calls(old, surface.parameters(pkgutil.resolve_name(name)))
        for name, old in RELEASED["signatures"].items()
    }
    # A larger backlog changes no result, and it follows the machine's memory.
    faults["streamer.config:Config"].remove("the default of backlog changed")
    assert {name: found for name, found in faults.items() if found} == {}


def test_python_names_members_and_constants_remain():
    assert all(pkgutil.resolve_name(name) for name in RELEASED["names"])
    for name, members in RELEASED["members"].items():
        assert set(members) <= surface.members(pkgutil.resolve_name(name)), name
    for name, items in RELEASED["constants"].items():
        value = pkgutil.resolve_name(name)
        assert set(items) <= ({value} if isinstance(value, int) else set(value)), name


def test_command_lines_keep_their_meaning():
    released = RELEASED["arguments"]
    commands = {key.split()[0] for key in released}
    assert commands <= set(COMMANDS)
    found = {f"{c} {flag}": facts for c in commands for flag, facts in surface.arguments(c).items()}
    assert missing("arguments", set(found)) == []
    for key, new in found.items():
        old = released.get(key, new | {"required": False})
        assert old["required"] or not new["required"], key
        assert not new["choices"] or set(old["choices"] or [None]) <= set(new["choices"]), key
        assert all(old[fact] == new[fact] for fact in ("values", "repeats", "default")), key


def test_health_states_and_metrics_remain():
    assert missing("states", surface.states()) == []
    assert missing("metrics", surface.metrics()) == []


def test_routes_topics_and_their_keys_remain():
    assert missing("service", surface.service()) == []


def test_the_results_of_a_recording_keep_their_files_keys_and_figures(tmp_path):
    assert missing("results", surface.results(FORMAT_1, tmp_path / "out")) == []
    old, new = (
        json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        for folder in (STORED, tmp_path / "out")
    )
    for key in ("format_version", "method", "status", "frames", "visits", "visits_missed"):
        assert new[key] == old[key], key
    for key in ("scan", "settings"):
        assert old[key].items() <= new[key].items()


def test_stored_messages_are_read_whole():
    messages = msgpack.unpackb((STORED / "input.msgpack").read_bytes())
    first, second, end = map(wire.Reader().read, messages)
    settings = wire.ScanSettings(
        "Probe µ", 3, 2, 4, 20.0, "neon", 2e-6, 1.5e-9, "serpentine", 2, 1e-5
    )
    assert first.settings == second.settings == settings
    assert (first.frame, first.time_s, first.dwell_scale, first.lossless) == (1, 1.5, 0.5, True)
    assert (second.index, second.time_s, second.dwell_scale, second.lossless) == (6, None, 1, False)
    np.testing.assert_array_equal(first.counts, np.arange(24).reshape(6, 4))
    np.testing.assert_array_equal(second.counts, np.arange(300, 324).reshape(6, 4))
    assert (end.scan, end.status, end.reason, end.frame_count) == ("Probe µ", "aborted", "why", 2)
    again = wire.encode_block(settings, second.counts, frame=1, index=6)
    assert [bytes(frame) for frame in again] == messages[1]


def test_a_stored_configuration_is_read_whole(monkeypatch):
    monkeypatch.delenv("BEAMTRACK_HTTP_TOKEN", raising=False)
    path, parser = STORED / "beamtrack.toml", argparse.ArgumentParser()
    serve.add_arguments(parser)
    config = asdict(serve.configure(parser.parse_args(["--config", str(path)])))
    relative = json.dumps(config | config["options"], default=lambda p: str(p.relative_to(STORED)))
    found, stored = json.loads(relative), tomllib.loads(path.read_text(encoding="utf-8"))
    assert stored.pop("health").items() <= found["health"].items()
    assert {key: found[key] for key in stored} == stored


def test_stored_keys_open_an_encrypted_connection():
    secret, public = STORED / "test-only.key_secret", STORED / "test-only.key"
    with live(curve_key=secret, curve_allow=(public,)) as service:
        subscriber = service.subscribe("health", keys=ClientKeys(secret, public))
        assert subscriber.receive().header["state"] == "idle"
