"""`beamtrack simulate`: counts from a simulated instrument, to a socket or a file."""

from __future__ import annotations

import argparse
import sys
import threading
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, TypeVar

from streamer import defaults
from streamer.cli.flags import simulator as simulator_flags
from streamer.errors import UserError

if TYPE_CHECKING:
    from instrument_sim import Block, Frames
    from streamer.cli.simulate.scan import SimulatedScan

Part = TypeVar("Part", "Block", "Frames")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("destination")
    where = group.add_mutually_exclusive_group()
    text = f"wait here for the service (default: {defaults.INPUT})"
    where.add_argument("--bind", default=defaults.INPUT, metavar="EP", help=text)
    text = "write a recording (.mcap) or an array (.npy), with the truth, instead"
    where.add_argument("--out", type=Path, metavar="FILE", help=text)
    group.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    group.add_argument("--scan", metavar="NAME", help="the scan's name (default: a new one)")
    text = "visits per message (default: one sweep)"
    group.add_argument("--block", type=int, metavar="VISITS", help=text)
    simulator_flags.add_arguments(parser, frames="1", rate="max")


def run(args: argparse.Namespace) -> int:
    from streamer.cli.simulate.scan import SimulatedScan
    from streamer.cli.stopping import stop_on_signals

    if args.out is not None:
        _check_destination(args)
    scan = SimulatedScan(simulator_flags.simulator(args), name=args.scan, hints=not args.no_hints)
    if (
        args.block is not None
        and not 1 <= min(args.block, scan.settings.visits) <= scan.largest_block
    ):
        raise UserError(f"--block is {args.block}; give it from 1 to {scan.largest_block} visits")
    with stop_on_signals() as stop:
        (_send if args.out is None else _write)(args, scan, stop)
    return 130 if stop.is_set() and args.frames is not None else 0


def _send(args: argparse.Namespace, scan: SimulatedScan, stop: threading.Event) -> None:
    from streamer.cli.stopping import PATIENCE_S
    from streamer.client import Sender

    with Sender(args.bind, timeout=PATIENCE_S) as sender:
        print(f"Waiting for a service at {sender.endpoint}", file=sys.stderr, flush=True)
        while not sender.wait(PATIENCE_S):
            if stop.is_set():
                return
        blocks = _with_progress(scan.blocks(args.frames, args.block), scan, args.frames)
        scan.send(sender, blocks, args.rate, stop)
        if not stop.is_set():
            sender.timeout = None  # however slow the service is, it gets the last blocks
    print(f"{'Stopped' if stop.is_set() else 'Sent'} scan {scan.settings.scan}")


def _check_destination(args: argparse.Namespace) -> None:
    from streamer.offline.truth import truth_file

    kind = args.out.suffix.lower()
    if kind not in (".mcap", ".npy"):
        raise UserError(f"cannot tell what to write to {args.out}: end its name in .mcap or .npy")
    if args.frames is None:
        raise UserError("a file cannot hold an endless scan: give --frames a number above 0")
    if kind == ".npy" and any(fault.name == "lost-blocks" for fault in args.fault):
        raise UserError("an array has no blocks to lose: write a .mcap recording instead")
    for path in [args.out, truth_file(args.out)] if kind == ".npy" else [args.out]:
        if path.is_dir():
            raise UserError(f"{path} is a folder: choose another name")
        if path.exists() and not args.overwrite:
            raise UserError(f"{path} already exists: choose another name, or add --overwrite")


def _write(args: argparse.Namespace, scan: SimulatedScan, stop: threading.Event) -> None:
    from instrument_sim.frames import image_rows
    from streamer.cli.simulate.files import write_array, write_recording

    folder = args.out.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Files appear only when whole, so a failed run leaves what was there before.
        drafts = TemporaryDirectory(prefix=".simulating-", dir=folder)
    except OSError as error:
        raise UserError(
            f"cannot write in {folder}: {error.strerror}; choose a folder that you may write to"
        ) from None
    with drafts as name:
        draft = Path(name, args.out.name)
        if draft.suffix.lower() == ".mcap":
            blocks = _with_progress(scan.blocks(args.frames, args.block), scan, args.frames)
            write_recording(draft, scan, blocks, args.rate, stop)
        else:
            rows = _with_progress(image_rows(scan.simulator, args.frames), scan, args.frames)
            write_array(
                draft, scan.simulator, args.frames, takewhile(lambda _: not stop.is_set(), rows)
            )
        if stop.is_set():
            print("Stopped; nothing was written")
            return
        for file in sorted(draft.parent.iterdir()):
            size = file.stat().st_size
            print(f"Wrote {file.replace(folder / file.name)} ({size / 1e6:,.1f} MB)")


def _with_progress(
    parts: Iterable[Part], scan: SimulatedScan, frames: int | None
) -> Iterator[Part]:
    from tqdm import tqdm

    total = frames and frames * scan.settings.visits
    with tqdm(total=total, unit=" visits", unit_scale=True, disable=None, leave=False) as bar:
        for part in parts:
            yield part
            bar.update(part.counts.size // scan.settings.n)
