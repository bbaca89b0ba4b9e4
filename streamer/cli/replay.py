"""`beamtrack replay`: recordings and array files through the live path."""

from __future__ import annotations

import argparse
import math
import re
import sys
import threading
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from streamer import defaults
from streamer.cli.flags import files as file_flags
from streamer.cli.flags.values import positive, speed
from streamer.cli.stopping import POLL_S, deliver_the_rest, stop_on_signals
from streamer.errors import UserError

if TYPE_CHECKING:
    from streamer.offline.player import Player


def _frames(text: str) -> range:
    if match := re.fullmatch(r"(\d*):(\d*)", text):
        frames = range(int(match[1] or 0), int(match[2] or sys.maxsize))
    elif match := re.fullmatch(r"(\d+)(?:-(\d+))?", text):
        frames = range(int(match[1]), int(match[2] or match[1]) + 1)
    if not match or frames.start >= frames.stop:
        raise argparse.ArgumentTypeError(
            f"{text!r} names no frames; write 3 for one, 2-4 or 2:5 for three, or 2: for the rest"
        )
    return frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"wait here for the service (default: {defaults.INPUT})"
    parser.add_argument("--bind", default=defaults.INPUT, metavar="EP", help=text)
    text = "a multiple of the recorded pace, or max (default: 1); an array's pace is its --dwell"
    parser.add_argument("--speed", type=speed, default=1.0, metavar="X|max", help=text)
    parser.add_argument("--loop", action="store_true", help="start over until stopped")
    text = "only these frames, counted from 0: 3, or 2-4, or 2:5 (the same three), or 2:"
    parser.add_argument(
        "--frame-range", "--frames", dest="frames", type=_frames, metavar="RANGE", help=text
    )
    text = (
        "with it, an array holds a digitiser's samples. A file is sent with the scan, in place of "
        "a recording's own; auto sends none"
    )
    parser.add_argument("--detector", metavar="FILE|auto", help=text)
    arrays = file_flags.add_arguments(parser)
    text = "nominal mean particles per visit"
    arrays.add_argument("--dose", type=positive, metavar="X", help=text)


def run(args: argparse.Namespace) -> int:
    from streamer.client import Sender
    from streamer.config.detector import read_detector
    from streamer.offline.player import Player
    from streamer.offline.sources import open_source

    waveform = args.detector is not None
    args.detector_text = read_detector(args.detector) if waveform else None
    args.array = file_flags.array_options(args, args.dose, waveform=waveform)
    scans = file_flags.scans(args.files)
    for paths in scans:  # a bad name or file should show now, not after the wait for a service
        with open_source(paths, args.array) as source:
            for warning in source.warnings:  # doubts about an array's axes
                file_flags.say("replay", "warning", warning)
    with stop_on_signals() as stop, Sender(args.bind, timeout=POLL_S) as sender:
        print(f"Waiting for a service at {sender.endpoint}", file=sys.stderr, flush=True)
        player = Player(sender, args.speed, stop)
        _play_all(args, scans, player, stop, first=True)
        while args.loop and not stop.is_set():
            _play_all(args, scans, player, stop, first=False)
        deliver_the_rest(sender, stop)
    return 130 if stop.is_set() and not args.loop else 0


def _play_all(
    args: argparse.Namespace,
    scans: list[list[Path]],
    player: Player,
    stop: threading.Event,
    *,
    first: bool,
) -> None:
    from streamer.offline.player import with_detector
    from streamer.offline.sources import ArraySource, open_source

    total = 0
    for paths in scans:
        with open_source(paths, args.array) as source:
            told = source.warnings if isinstance(source, ArraySource) else []
            if isinstance(source, ArraySource) and args.dwell and math.isfinite(args.speed):
                items = source.items(args.frames, source.settings.width)
            else:
                items = source.items(args.frames)
            warn = partial(file_flags.say, "replay", "warning")
            detector = args.detector_text if args.detector else source.manifest.detector
            visits = player.play(with_detector(items, detector, warn))
            findings = [warning for warning in source.warnings if warning not in told]
        total += visits
        if first:
            for warning in findings:
                file_flags.say("replay", "warning", warning)
            print(f"Sent {visits:,} visits of {paths[0]}", flush=True)
        if stop.is_set():
            return
    if not total:
        raise UserError(
            "there was nothing to send. `beamtrack inspect` shows which frames a file has."
        )
