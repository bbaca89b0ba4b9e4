"""Describes what users can rely on, in a form that can be stored and compared with a later one."""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
from importlib import import_module

from estimators.health.states import STATES
from streamer import wire
from streamer.cli import main
from streamer.health import HealthMonitor, Thresholds
from streamer.health.metrics import Metrics
from streamer.pipeline.stats import StreamStats
from tests.support.service import fetch, live
from tests.support.streams import blocks, draw

ROUTES = ("/", "/healthz", "/readyz", "/metrics", "/api/status", "/frame.tif")


def parameters(function):
    """A signature without annotations, as in ["counts", "method='auto'", "*", "dose=None"]."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        text = str(each.replace(annotation=each.empty))
        found += [text, "*"] if each.kind is each.VAR_POSITIONAL else [text]
    return found


def members(kind):
    """The public methods, properties and fields of a class."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {name for name in (*dir(kind), *(each.name for each in fields)) if name[0] != "_"}


def arguments(command):
    """A command's arguments by flag, or by their place if they have none."""
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"streamer.cli.{command}").add_arguments(parser)
    found, place = {}, 0
    for action in parser._actions:
        default = action.default
        facts = {
            "values": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction),
            "required": action.required,
            "default": None if default is None else str(default),
            "choices": list(action.choices or ()),
        }
        found |= dict.fromkeys(action.option_strings or [str(place)], facts)
        place += not action.option_strings
    return found


def key_paths(value, prefix=""):
    """Every key of nested maps, as in "beam.mean"."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from key_paths(item, f"{prefix}{key}.")


def states():
    return {f"{name} {state.severity}" for name, state in STATES.items()}


class _AllKnown(HealthMonitor):
    """Metrics leave out the figures that are not known, so this monitor knows them all."""

    def report(self):
        report = super().report()
        for section in ("beam", "trust", "stream"):
            report[section] = {k: 1.0 if v is None else v for k, v in report[section].items()}
        return report


def metrics():
    """Each series, with its type and labels."""
    return {
        " ".join([sample.name, family.type, *(_label(*item) for item in sample.labels.items())])
        for family in Metrics(_AllKnown(Thresholds(), StreamStats())).collect()
        for sample in family.samples
    }


def _label(name, value):
    return name if name == "version" else f"{name}={value}"


def service():
    """The routes, topics, header keys and arrays of a service that is sent one scan."""
    settings = wire.ScanSettings("test", 32, 32, 50, 20.0, dwell_s=1e-6, pixel_size_m=1e-9)
    with live(estimators=("auto", "ar-map")) as running:
        outputs = running.run([*blocks(settings, draw(settings)), wire.encode_end("test")])
        outputs.append(running.subscribe("health").receive())
        found = {f"GET {path} {fetch(running.url + path)[0]}" for path in ROUTES}
        status = json.loads(running.get("/api/status"))
    found |= {f"/api/status has {key}" for key in key_paths(status)}
    for output in outputs:
        found |= {f"{output.topic} has {key}" for key in key_paths(output.header)}
        found |= {f"{output.topic} has the array {name}" for name in output.arrays}
    return found


def results(recording, folder):
    """The files and keys that `estimate` and `inspect` give for a recording."""
    assert main(["estimate", str(recording), "--method", "auto", "--out", str(folder)]) == 0
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["inspect", str(recording), "--json"]) == 0
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    columns = (folder / "beam.csv").read_text(encoding="utf-8").splitlines()[0].split(",")
    return (
        {f"estimate writes {path.name}" for path in folder.iterdir()}
        | {f"summary.json has {key}" for key in key_paths(summary)}
        | {f"beam.csv has {name} in column {k}" for k, name in enumerate(columns)}
        | {f"inspect has {key}" for key in key_paths(json.loads(printed.getvalue()))}
    )
