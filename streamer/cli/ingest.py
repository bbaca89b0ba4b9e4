"""`beamtrack ingest`: uncut captures, from files, a folder or a pipe, to a service."""

from __future__ import annotations

import argparse
import math
import sys
from functools import partial
from pathlib import Path

from streamer import defaults
from streamer.cli.flags import capture as capture_flags
from streamer.cli.flags import files as file_flags
from streamer.cli.flags.values import positive, speed
from streamer.cli.stopping import POLL_S, deliver_the_rest, stop_on_signals
from streamer.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"wait here for the service (default: {defaults.INPUT})"
    parser.add_argument("--bind", default=defaults.INPUT, metavar="EP", help=text)
    text = "send this detector file with the scan, for a service that was given none"
    parser.add_argument("--detector", metavar="FILE", help=text)
    text = "a multiple of the capture's own pace, or max (default: max)"
    parser.add_argument("--speed", type=speed, default=math.inf, metavar="X", help=text)
    text = "captures, which become the frames of one scan; a folder to watch; or - for a pipe"
    arrays = file_flags.add_arguments(parser, text)
    text = "nominal mean particles per visit"
    arrays.add_argument("--dose", type=positive, metavar="X", help=text)
    capture_flags.add_arguments(parser)
    group = parser.add_argument_group("a folder")
    text = "a file is finished once it has not changed for this long (default: 2)"
    group.add_argument("--settle", type=positive, default=2.0, metavar="S", help=text)
    text = "end the scan after this long without a new file (default: at Ctrl-C)"
    group.add_argument("--idle", type=positive, default=math.inf, metavar="S", help=text)


def run(args: argparse.Namespace) -> int:
    from streamer.client import Sender
    from streamer.config.detector import read_detector
    from streamer.offline.feed import Feed
    from streamer.offline.player import Player, with_detector

    warn = partial(file_flags.say, "ingest", "warning")
    detector = None if args.detector is None else read_detector(args.detector)
    options = file_flags.array_options(args, args.dose, capture_flags.capture_options(args), True)
    paths = _inputs(args.files)
    watching = paths[0].is_dir()

    def fail(path: Path, error: Exception) -> None:
        file_flags.say("ingest", "error", file_flags.explain(path, error))

    with stop_on_signals() as stop:
        feed = Feed(options, stop, warn, fail, partial(print, flush=True))
        if args.files == ["-"]:
            # Python's own buffer would hold samples back, and its lock would hang the exit.
            items = feed.pipe(getattr(sys.stdin.buffer, "raw", sys.stdin.buffer))
        else:
            items = feed.folder(paths[0], args.settle, args.idle) if watching else feed.files(paths)
        with Sender(args.bind, timeout=POLL_S) as sender:
            print(f"Waiting for a service at {sender.endpoint}", file=sys.stderr, flush=True)
            player = Player(sender, args.speed, stop, "ingest")
            try:
                player.play(with_detector(items, detector, warn))
            finally:
                items.close()
            deliver_the_rest(sender, stop)
    return 130 if stop.is_set() and not watching else int(feed.failures > 0)


def _inputs(names: list[str]) -> list[Path]:
    if names == ["-"]:
        return [Path("-")]
    paths = [paths[0] for paths in file_flags.scans(names)]
    for path in paths:
        if len(paths) > 1 and (path.is_dir() or path == Path("-")):
            raise UserError(f"{path} must be the only input: give files, one folder, or -")
        if not path.exists():
            raise UserError(f"{path} does not exist. Check its name and folder.")
    return paths
