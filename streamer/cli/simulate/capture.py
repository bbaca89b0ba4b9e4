"""The flags of an uncut capture, and what its reader has to be told."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

import instrument_sim
from instrument_sim.analogue.sync import SYNC_KINDS
from instrument_sim.settings import DIM_CURRENT_PA, DIM_ETA, DIM_SECONDS
from streamer.cli.flags import analogue
from streamer.cli.flags import simulator as simulator_flags
from streamer.errors import UserError

if TYPE_CHECKING:
    from instrument_sim import Capture

RAW_SUFFIXES = (".bin", ".raw")

# The field of `Sync` that each flag sets.
_SYNC = {
    "line_sync": "line",
    "frame_sync": "frame",
    "line_delay": "delay_s",
    "sync_noise": "noise",
    "sync_polarity": "polarity",
    "missed_trigger": "missed",
    "doubled_trigger": "doubled",
}
_FLAGS = (*_SYNC, "start", "stop")
_NOT_DIM = (
    *("image", "crop_bottom", "size", "eta_range", "line_repeats", "flyback", "pause"),
    *("shift", "shift_turn", "new_field", "lag"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("uncut capture (with --detector analogue and --out)")
    either, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    text = "write (samples, channels), as an oscilloscope would: .npy, or headerless .bin"
    either("--capture", action="store_true", default=None, help=text)
    text = (
        f"write the detector's signal from an even specimen (eta {DIM_ETA:g}, {DIM_CURRENT_PA:g} "
        f"pA) for `beamtrack calibrate` (default: {DIM_SECONDS:g} s)"
    )
    either("--dim", type=float, nargs="?", const=DIM_SECONDS, metavar="SECONDS", help=text)
    kinds = (*SYNC_KINDS, "none")
    add("--line-sync", choices=kinds, help="the line signal (default: trigger)")
    add("--frame-sync", choices=kinds, help="the frame signal (default: none)")
    text = "from a trigger or a ramp's foot to the first pixel, within the flyback (default: 0)"
    add("--line-delay", type=float, metavar="S", help=text)
    add("--sync-noise", type=float, metavar="X", help="over the signals' swing (default: 0.02)")
    add("--sync-polarity", type=int, choices=(1, -1), help="-1 turns the signals upside down")
    for name, text in (("missed", "no line trigger"), ("doubled", "a second one")):
        text = f"sweeps that have {text}, counted from the scan's start"
        add(f"--{name}-trigger", type=int, nargs="+", action="extend", metavar="SWEEP", help=text)
    add("--start", type=float, metavar="FRAMES", help="begin this far into the scan")
    add("--stop", type=float, metavar="FRAMES", help="end there, instead of after --frames")


def is_wanted(args: argparse.Namespace) -> bool:
    """Whether the flags ask for a capture. Those that only a capture heeds are refused if not."""
    if not args.capture:
        analogue.refuse(args, _FLAGS, "needs --capture")
        if args.dim is None:
            return False
    if args.detector != "analogue" or args.out is None:
        flag = "--capture" if args.capture else "--dim"
        raise UserError(f"{flag} needs --detector analogue and --out FILE")
    return True


def capture(args: argparse.Namespace) -> Capture:
    try:
        return _of_scan(args) if args.capture else _dim(args)
    except ValueError as error:
        raise UserError(str(error)) from None


def _of_scan(args: argparse.Namespace) -> Capture:
    given = {field: getattr(args, flag) for flag, field in _SYNC.items()}
    given = {field: value for field, value in given.items() if value is not None}
    given |= {field: None for field, value in given.items() if value == "none"}
    given |= {field: tuple(value) for field, value in given.items() if isinstance(value, list)}
    sync, simulator = instrument_sim.Sync(**given), simulator_flags.simulator(args)
    return instrument_sim.Capture(
        simulator, sync, frames=args.frames, start=args.start or 0.0, stop=args.stop
    )


def _dim(args: argparse.Namespace) -> Capture:
    from instrument_sim.capture import dim_capture

    analogue.refuse(args, _NOT_DIM, "does not apply to --dim, which has a specimen of its own")
    if args.frames != 1:
        raise UserError("--frames does not apply to --dim: give its length as --dim SECONDS")
    return dim_capture(seconds=args.dim, **simulator_flags.instrument(args))


def reading_flags(capture: Capture, *, raw: bool, dim: bool) -> str:
    """The flags with which the other commands read this capture, which states nothing itself."""
    simulator, sync = capture.simulator, capture.sync
    flags = [f"--sample-rate {simulator.sample_rate_hz:.12g}"]
    if raw:
        flags.append(f"--raw {simulator.dtype.str[1:]} --channels {len(capture.channels)}")
    if dim:
        return " ".join([*flags, f"--current-pa {simulator.current_pa:.6g}"])
    flags.append(f"--size {simulator.width}x{simulator.height} --dwell {simulator.dwell_s:.12g}")
    for number, name in enumerate(capture.channels):
        flags.append(f"--{name}-sync {number}" if number else "--channel 0")
    if sync.delay_s:
        flags.append(f"--line-delay {sync.delay_s:.12g}")
    if sync.line is None:
        flags.append(f"--line-period {capture.line_period_s:.12g}")
    return " ".join(flags)
