"""`beamtrack simulate`: a simulated instrument's counts or waveforms, to a socket or a file."""

from __future__ import annotations

import argparse
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from streamer import defaults
from streamer.cli.flags import simulator as simulator_flags
from streamer.cli.simulate import capture as capture_flags
from streamer.common import disk
from streamer.errors import UserError

if TYPE_CHECKING:
    import numpy as np

    from instrument_sim import Block, Simulator
    from streamer.cli.simulate.scan import SimulatedScan

Part = TypeVar("Part")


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
    capture_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from streamer.cli.simulate.scan import SimulatedScan
    from streamer.cli.stopping import stop_on_signals

    uncut = capture_flags.is_wanted(args)
    if args.out is not None:
        _check_destination(args, uncut)
    if uncut:
        return _write_capture(args)
    scan = SimulatedScan(simulator_flags.simulator(args), name=args.scan, hints=not args.no_hints)
    if (
        args.block is not None
        and not 1 <= min(args.block, scan.settings.visits) <= scan.largest_block
    ):
        raise UserError(f"--block is {args.block}; give it from 1 to {scan.largest_block} visits")
    with stop_on_signals() as stop:
        (_send if args.out is None else _write_scan)(args, scan, stop)
    return 130 if stop.is_set() and args.frames is not None else 0


def _send(args: argparse.Namespace, scan: SimulatedScan, stop: threading.Event) -> None:
    from streamer.cli.stopping import POLL_S, deliver_the_rest
    from streamer.client import Sender

    with Sender(args.bind, timeout=POLL_S) as sender:
        print(f"Waiting for a service at {sender.endpoint}", file=sys.stderr, flush=True)
        while not sender.wait(POLL_S):
            if stop.is_set():
                return
        scan.send(sender, _blocks(args, scan), args.rate, stop)
        deliver_the_rest(sender, stop)
    print(f"{'Stopped' if stop.is_set() else 'Sent'} scan {scan.settings.scan}")


def _destinations(args: argparse.Namespace) -> list[Path]:
    """The files that a run writes, or that would be taken for its truth."""
    from streamer.cli.simulate.files import part_truth_file
    from streamer.offline.truth import truth_file

    if args.out.suffix.lower() == ".mcap":
        return [args.out]
    return [args.out, truth_file(args.out), *([part_truth_file(args.out)] if args.capture else [])]


def _check_destination(args: argparse.Namespace, uncut: bool) -> None:
    kind = args.out.suffix.lower()
    if kind not in ((".npy", *capture_flags.RAW_SUFFIXES) if uncut else (".mcap", ".npy")):
        cure = "end its name in .npy or .bin" if uncut else "end its name in .mcap or .npy"
        if kind in capture_flags.RAW_SUFFIXES and args.detector == "analogue":
            cure += ", or add --capture"
        raise UserError(f"cannot tell what to write to {args.out}: {cure}")
    if args.frames is None:
        raise UserError("a file cannot hold an endless scan: give --frames a number above 0")
    if kind != ".mcap" and any(fault.name == "lost-blocks" for fault in args.fault):
        raise UserError("an array has no blocks to lose: write a .mcap recording instead")
    if (
        kind == ".npy"
        and not uncut
        and args.detector == "analogue"
        and (args.line_repeats or 1) > 1
    ):
        raise UserError(
            "an array would join a pixel's repeated sweeps, which are not one waveform: "
            "write a .mcap recording instead"
        )
    for path in _destinations(args):
        if path.is_dir():
            raise UserError(f"{path} is a folder: choose another name")
        if path.exists() and not args.overwrite:
            raise UserError(f"{path} already exists: choose another name, or add --overwrite")


def _write_scan(args: argparse.Namespace, scan: SimulatedScan, stop: threading.Event) -> None:
    from instrument_sim.frames import row_blocks
    from streamer.cli.simulate import files

    simulator = scan.simulator

    def write(draft: Path) -> None:
        if draft.suffix.lower() == ".mcap":
            files.write_recording(draft, scan, _blocks(args, scan), args.rate, stop)
        else:
            total, rows = args.frames * simulator.height, row_blocks(simulator, args.frames)
            rows = _with_progress(rows, total, "rows", lambda _: 1)
            files.write_array(draft, simulator, args.frames, _until(stop, rows))

    if _write(args, write, stop):
        _describe(simulator, _array_flags(simulator) if args.out.suffix.lower() == ".npy" else "")


def _array_flags(simulator: Simulator) -> str:
    """What `estimate` must be told of an array to find its lag and the frequencies in its beam."""
    settings, flags = simulator.settings, []
    single = settings.line_repeats == 1  # otherwise the array has no sweeps of its own
    timed = single and (settings.flyback or settings.hum or settings.vibration or settings.pink)
    if timed or simulator.detector is not None:
        flags.append(f"--dwell {simulator.dwell_s:.12g}")
    if timed:
        flags.append(f"--flyback-s {settings.flyback * simulator.dwell_s:.12g}")
    if single and settings.serpentine:
        flags.append("--order serpentine-aligned")
    return " ".join(flags)


def _write_capture(args: argparse.Namespace) -> int:
    from streamer.cli.simulate import files
    from streamer.cli.stopping import stop_on_signals

    capture, dim = capture_flags.capture(args), not args.capture

    def watch(chunks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        return _until(stop, _with_progress(chunks, capture.samples, "samples", len))

    with stop_on_signals() as stop:
        write = partial(files.write_capture, capture=capture, watch=watch, with_truth=not dim)
        if not _write(args, write, stop):
            return 130
    raw = args.out.suffix.lower() in capture_flags.RAW_SUFFIXES
    _describe(capture.simulator, capture_flags.reading_flags(capture, raw=raw, dim=dim))
    return 0


def _write(args: argparse.Namespace, write: Callable[[Path], None], stop: threading.Event) -> bool:
    """Have `write` make the files, and put them in place unless it was stopped."""
    folder = args.out.parent
    try:
        disk.check_writable(folder)
    except OSError as error:
        raise UserError(
            f"cannot write in {folder}: {error.strerror}; choose a folder that you may write to"
        ) from None
    # Files appear only when whole, so a failed run leaves what was there before.
    with disk.scratch_folder(folder) as drafts:
        write(drafts / args.out.name)
        if stop.is_set():
            print("Stopped; nothing was written")
            return False
        paths = _destinations(args)
        moves = {drafts / path.name: path for path in paths if (drafts / path.name).exists()}
        # Any other is the truth of the file that is being replaced.
        disk.put_in_place(drafts, moves, obsolete=paths)
    for path in moves.values():
        print(f"Wrote {path} ({path.stat().st_size / 1e6:,.1f} MB)")
    return True


def _describe(simulator: Simulator, flags: str) -> None:
    from streamer.cli.simulate.files import detector_truth

    if figures := [f"{name} {value:g}" for name, value in detector_truth(simulator).items()]:
        print(f"The true detector: {', '.join(figures)}")
    if flags:
        print(f"Read it with: {flags}")


def _blocks(args: argparse.Namespace, scan: SimulatedScan) -> Iterator[Block]:
    blocks = scan.blocks(args.frames, args.block)
    total = args.frames and args.frames * scan.settings.visits
    return _with_progress(blocks, total, "visits", lambda block: len(block.counts))


def _until(stop: threading.Event, parts: Iterable[Part]) -> Iterator[Part]:
    return takewhile(lambda _: not stop.is_set(), parts)


def _with_progress(
    parts: Iterable[Part], total: int | None, unit: str, size: Callable[[Part], int]
) -> Iterator[Part]:
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", unit_scale=True, disable=None, leave=False) as bar:
        for part in parts:
            yield part
            bar.update(size(part))
