"""`beamtrack demo`: the simulator and the service over real sockets, with the live page."""

from __future__ import annotations

import argparse
import gc
from pathlib import Path

from estimators.registry import DEFAULT_METHOD, LIVE_METHODS
from streamer import defaults
from streamer.cli import start_logging
from streamer.cli.flags import simulator as simulator_flags

_RATE = "75000"  # a 512 x 512 frame in 3.5 s, slow enough to watch it being painted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("service").add_argument
    text = "where to save the picture and any detector file (default: demo-output)"
    add("--out", type=Path, default=Path("demo-output"), metavar="DIR", help=text)
    text = f"repeat to run several, of which the first is scored (default: {DEFAULT_METHOD})"
    add("--estimator", action="append", choices=LIVE_METHODS, help=text)
    text = f"the live page (default: {defaults.HTTP}, or any free port if that is taken)"
    add("--http", metavar="HOST:PORT", help=text)
    text = f"where results are published (default: {defaults.OUTPUT}, or any free port)"
    add("--output", metavar="EP", help=text)
    simulator_flags.add_arguments(parser, frames="forever", rate=_RATE)


def run(args: argparse.Namespace) -> int:
    print("Setting up the simulated microscope", flush=True)
    start_logging("error")  # the demo reports changes of health itself
    gc.disable()  # until the scan begins: it would take a sixth of the time and find little
    try:
        from streamer.service import kernels

        names = tuple(args.estimator or [DEFAULT_METHOD])
        kernels.begin(names)  # before the rest is imported, which takes seconds
        import matplotlib.figure  # noqa: F401 (now, rather than in the middle of the scan)

        from streamer.cli.demo.session import run_demo

        return run_demo(args, names)
    finally:
        gc.enable()
