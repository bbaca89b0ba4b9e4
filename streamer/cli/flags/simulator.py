"""The flags that describe a simulated instrument, shared by `simulate` and `demo`."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import instrument_sim
from instrument_sim import ANALOGUE_FAULTS, CURRENTS, FAULTS, PRESETS, Fault, Settings
from instrument_sim.analogue.detector import SAMPLE_TYPES
from streamer.cli.flags import analogue, effects
from streamer.cli.flags.values import Numbers, width_and_height
from streamer.errors import UserError

if TYPE_CHECKING:
    from instrument_sim import Simulator, Specimen


def _size(text: str) -> tuple[int, int]:
    """The height and the width, in the simulator's order."""
    if (size := width_and_height(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 512 or 1024x768")
    return size[1], size[0]


def _frames(text: str) -> int | None:
    if not (text.isdecimal() or text == "forever"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number of frames nor 'forever'")
    return None if text == "forever" else int(text) or None


def _rate(text: str) -> float:
    try:
        rate = math.inf if text == "max" else float(text)
    except ValueError:
        rate = 0.0
    if not rate > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a positive number nor 'max'")
    return rate


def _fault(text: str) -> Fault:
    schedule, _, size = text.partition("=")
    name, *times = schedule.split(":")
    try:
        start, stop = (
            float(time) if time else None for time in [*times, "", ""][: max(len(times), 2)]
        )
        amount = float(size) if size else None
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not NAME[:START[:STOP]][=SIZE], such as flicker:1:2.5"
        ) from None
    try:
        return Fault(name, start or 0.0, stop, amount)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_arguments(parser: argparse.ArgumentParser, *, frames: str, rate: str) -> None:
    """Add the flags, with the command's own defaults for how long and how fast it scans."""
    add = parser.add_argument_group("scan").add_argument
    add("--beam", choices=PRESETS, default="him", help="the instrument (default: him)")
    text = f"how many frames to scan; 0 or 'forever' never stops (default: {frames})"
    add("--frames", type=_frames, default=frames, metavar="N", help=text)
    text = f"visits per second, or 'max' for flat out (default: {rate})"
    add("--rate", type=_rate, default=rate, metavar="X", help=text)
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same counts")
    add("--serpentine", action="store_true", help="run every second sweep right to left")
    add("--line-repeats", type=int, metavar="N", help="sweeps of each row (default: 1)")
    add("--flyback", type=float, metavar="DWELLS", help="unmeasured time between sweeps")
    add("--pause", type=float, metavar="DWELLS", help="further unmeasured time between frames")
    add("--pause-every", type=int, metavar="VISITS", help="take that pause this often instead")
    text = "time per visit (default: n samples of 10 ns)"
    add("--dwell", "--dwell-s", dest="dwell_s", type=float, metavar="SECONDS", help=text)
    add("--n", type=int, help="sub-acquisitions per visit (default: the preset's)")
    text = "of counts, u1 or u2 (default: the smaller that fits), or of a waveform (default: i2)"
    add("--dtype", choices=SAMPLE_TYPES, help=text)

    add = parser.add_argument_group("specimen").add_argument
    add("--image", type=Path, metavar="FILE", help="any image (default: the built-in pollen)")
    add("--crop-bottom", type=int, metavar="ROWS", help="a data bar that its tags do not state")
    add("--size", type=_size, metavar="W[xH]", help="in pixels (default: the image's own, or 512)")
    text = "yields of the darkest and brightest pixel (default: the preset's)"
    add("--eta-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=text)

    add = parser.add_argument_group("beam (defaults: the preset's)").add_argument
    add("--dose", type=float, metavar="X", help="mean particles per visit")
    add("--current-pa", type=float, metavar="X", help="the mean current, instead of the dose")
    text = f"how the current varies: one of {', '.join(CURRENTS)}"
    add("--current-model", "--current", dest="current", choices=CURRENTS, metavar="KIND", help=text)
    add("--correlation", type=float, metavar="X", help="of a drift, from one visit to the next")
    add("--variation", type=float, metavar="X", help="standard deviation over mean")
    add("--states", nargs="+", action=Numbers, metavar="X", help="doses to jump between, as 20,30")
    text = "chance per visit of leaving a state: one for all, or one for each"
    add("--switch", nargs="+", action=Numbers, metavar="X", help=text)
    add("--no-hints", action="store_true", help="tell the service neither dose nor beam")
    add(
        "--fault",
        type=_fault,
        action="append",
        default=[],
        metavar="NAME[:START[:STOP]][=SIZE]",
        help=f"stage a fault, with times in frames; may be repeated: {', '.join(FAULTS)}; "
        f"with the analogue detector also {', '.join(ANALOGUE_FAULTS)}",
    )
    effects.add_arguments(parser)
    analogue.add_arguments(parser)


def instrument(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `Simulator` other than the specimen. Bad values raise ValueError."""
    if args.pause_every is not None and not args.pause:
        raise UserError("--pause-every needs the length of the pause: add --pause DWELLS")
    effects.check(args)
    given = {field.name: getattr(args, field.name) for field in fields(Settings)}
    given |= {"seed": args.seed, "faults": args.fault, "current_pa": args.current_pa}
    if (detector := analogue.detector(args)) is not None:
        given |= {"detector": detector, "dtype": None}
    return given


def simulator(args: argparse.Namespace) -> Simulator:
    """The instrument that the flags describe."""
    try:
        given = instrument(args)
        return instrument_sim.Simulator(specimen=_specimen(args), size=args.size, **given)
    except ValueError as error:
        raise UserError(str(error)) from None


def _specimen(args: argparse.Namespace) -> Specimen | None:
    if args.image is None:
        if args.crop_bottom is not None:
            raise UserError("--crop-bottom crops an image file: add --image FILE")
        return None
    from instrument_sim.specimen import likely_data_bar, load_specimen

    specimen = load_specimen(args.image, crop_bottom=args.crop_bottom)
    height, width = specimen.image.shape
    scale = f" of {specimen.pixel_size_m * 1e9:.4g} nm" if specimen.pixel_size_m else ""
    print(f"Specimen {args.image}: {width} x {height} pixels{scale}", file=sys.stderr)
    if args.crop_bottom is None and (rows := likely_data_bar(specimen.image)):
        hint = f"Its last {rows} rows look like a data bar; --crop-bottom {rows} removes them"
        print(hint, file=sys.stderr)
    return specimen
