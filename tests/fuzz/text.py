"""The text files: a detector, the configuration, keys and the token."""

import argparse
import re
from functools import cache
from pathlib import Path

import zmq

from estimators.pulses.detector import Detector
from streamer.cli import serve
from streamer.config.detector import read_detector
from streamer.transport import security
from tests.fuzz.mutation import mutated

_TESTS = Path(__file__).parents[1]
_RELEASED = _TESTS / "released" / "0.1.0"


@cache
def _parser():
    serve.add_arguments(parser := argparse.ArgumentParser())
    return parser


def _configuration(path):
    serve.configure(_parser().parse_args(["--config", str(path)]))


def _detector(path):
    detector = Detector.from_toml(read_detector(path))
    assert Detector.from_toml(detector.to_toml()) == detector


def _keys(path):
    security.read_allowed([path])
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        security.ClientKeys(path, path).apply(socket)


def _token(path):
    assert security.read_token(None, path).isascii()


@cache
def _seeds():
    example = (_TESTS.parent / "deploy" / "beamtrack.toml").read_text("utf-8")
    settings = re.findall(r"(?m)^#? ?(\w+ = .*|\[\w+\])$", example)
    detector = (_TESTS / "estimators" / "pulses" / "detector_format_1.toml").read_text("utf-8")
    figures = re.findall(r"(?m)^\w+ = [^\[]*?$", detector.partition("[uncertainty]")[0])
    return (
        (_configuration, (_RELEASED / "beamtrack.toml").read_text("utf-8")),
        (_configuration, "\n".join(settings)),
        (_detector, detector),
        (_detector, "\n".join(figures)),
        (_keys, (_RELEASED / "test-only.key_secret").read_text("utf-8")),
        (_token, "made-up-token\n"),
    )


def case(rng, folder):
    read, text = rng.choice(_seeds())
    lines = text.splitlines()
    if rng.random() < 0.3:
        lines = [line for line in lines if rng.random() < 0.7]
    if lines and rng.random() < 0.5:  # a value of the right form for some other key
        at = rng.randrange(len(lines))
        lines[at] = "=".join((lines[at].partition("=")[0], rng.choice(lines).partition("=")[2]))
    encoding = rng.choice(("utf-8",) * 8 + ("utf-8-sig", "utf-16", "utf-16-be", "utf-32"))
    data = rng.choice(("\n", "\r\n")).join(lines).encode(encoding)
    (path := folder / "a.txt").write_bytes(mutated(rng, data) if rng.random() < 0.8 else data)
    read(path)
