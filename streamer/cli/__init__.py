"""The `beamtrack` command.

Each command is a module of this package with `add_arguments(parser)` and `run(args) -> int`. Only
the chosen one is imported, and it imports numpy and the like inside `run`, so help is instant.
"""

from __future__ import annotations

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any, NoReturn

from streamer.cli.stopping import Interrupted, interrupt_on_signals
from streamer.common import compiling, console
from streamer.errors import UserError

COMMANDS = {
    "demo": "run the simulator, the service and the live page together",
    "serve": "estimate yield and beam live from a stream of counts",
    "simulate": "send simulated counts, or write them to a file",
    "replay": "send recordings or array files to a service",
    "ingest": "cut a digitiser's captures into visits and send them to a service",
    "calibrate": "measure an analogue detector from its signal, and write a detector file",
    "estimate": "run any method on recordings, array files or captures",
    "inspect": "describe a recording, an array file or a capture",
    "bounds": "Cramer-Rao bounds and dose planning",
    "keys": "make a key pair for encrypted connections",
}
# A blocked console never holds up these commands, and they may exit with text unwritten.
_LIVE_COMMANDS = ("demo", "serve", "simulate", "replay", "ingest")
# Nor does it hold up the work of these, but at the end they wait until all is printed.
_REPORTING_COMMANDS = ("calibrate", "estimate")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    """Like argparse's own, but looks the version up only when asked, since that is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"beamtrack {version('beamtrack')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    argv = sys.argv[1:] if argv is None else list(argv)
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:  # closed, or under pythonw.exe
            descriptor = os.open(os.devnull, os.O_WRONLY)
            setattr(sys, name, open(descriptor, "w", encoding="utf-8", closefd=False))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for consoles short of characters
    parser = _build_parser(argv[0] if argv else None)
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        if args.command not in (*_LIVE_COMMANDS, *_REPORTING_COMMANDS):
            return _run(args)
        with console.never_blocking(patient=args.command in _REPORTING_COMMANDS):
            return _run(args)
    except KeyboardInterrupt:
        return 130


def _run(args: argparse.Namespace) -> int:
    # The service says in its log when it compiles.
    notice = nullcontext() if args.command == "serve" else compiling.notice()
    try:
        with interrupt_on_signals(), notice:
            status: int = import_module(f"{__name__}.{args.command}").run(args)
            sys.stdout.flush()  # now, while a closed pipe can still be dealt with
            return status
    except UserError as error:
        message = str(error)
    except BrokenPipeError:
        # The reader (`head`, say) has gone. Keep the interpreter's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except Interrupted as signal:
        return signal.status
    print(f"beamtrack {args.command}: error: {message}", file=sys.stderr)
    return 1


def start_logging(level: str = "info") -> None:
    """Send this program's log to standard error, for commands that run until stopped."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("streamer").setLevel(level.upper())


def _build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="beamtrack",
        description="Stripe-free images and beam current from time-resolved electron counts.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name == chosen:
            import_module(f"{__name__}.{name}").add_arguments(command)
    return parser
