"""The simulator's flags for a specimen that moves, scan lag, wide emission and a noisy beam."""

from __future__ import annotations

import argparse

from instrument_sim.effects import Effects
from streamer.cli.flags.values import Numbers
from streamer.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "real specimens and beams (default: none of these)"
    ).add_argument
    text = "the specimen moves by so many pixels a frame, down and to the right"
    add("--shift", type=float, nargs=2, metavar=("DY", "DX"), help=text)
    add("--shift-turn", type=float, metavar="DEGREES", help="its path turns by this much a frame")
    text = "jump to another field at these times, in frames"
    add("--new-field", nargs="+", action=Numbers, metavar="FRAME", help=text)
    add("--lag", type=float, metavar="PIXELS", help="the beam trails its command along the sweep")
    text = "each particle's yield has the variance B * eta^2, so emission is wider than Poisson"
    add("--excess", type=float, metavar="B", help=text)
    text = "amplitudes of mains hum and its harmonics over the current, as 0.05,0,0.02"
    add("--hum", nargs="+", action=Numbers, metavar="X", help=text)
    add("--hum-hz", type=float, metavar="HZ", help=f"of the mains (default: {Effects.hum_hz:g})")
    add("--vibration", type=float, metavar="X", help="amplitude of another line, over the current")
    text = f"its frequency (default: {Effects.vibration_hz:g})"
    add("--vibration-hz", type=float, metavar="HZ", help=text)
    add("--pink", type=float, metavar="X", help="standard deviation of 1/f noise, over the current")


def check(args: argparse.Namespace) -> None:
    """Refuse a frequency that would stage nothing."""
    for line in ("hum", "vibration"):
        if getattr(args, f"{line}_hz") is not None and getattr(args, line) is None:
            raise UserError(f"--{line}-hz needs the line's amplitude: add --{line} X, such as 0.05")
