"""What the commands that read captures share: the channels, and where the sweeps lie."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING

from streamer.cli.flags.values import count, number, positive, width_and_height

if TYPE_CHECKING:
    from streamer.offline.captures import CaptureOptions


def _size(text: str) -> tuple[int, int]:
    if (size := width_and_height(text)) is None or 0 in size:
        raise argparse.ArgumentTypeError(f"{text!r} is not a width and a height, such as 512x512")
    return size


def _delay(text: str) -> float:
    return number(text, math.isfinite, "a time in seconds, such as 1.5e-5")


def add_arguments(parser: argparse.ArgumentParser, *, scan: bool = True) -> argparse._ArgumentGroup:
    """Add the flags for reading a capture and, with `scan`, those for cutting it into visits."""
    group = parser.add_argument_group("captures", "C is a channel's name, or its number from 0")
    group.add_argument("--channel", metavar="C", help="the detector")
    text = "samples per second, where the file does not say"
    group.add_argument("--sample-rate", type=positive, metavar="HZ", help=text)
    text = "the input is headerless samples of this type, such as i2, u1 or f4"
    group.add_argument("--raw", metavar="DTYPE", help=text)
    text = "with --raw: how many channels are interleaved (default: 1)"
    group.add_argument("--channels", type=count, metavar="K", help=text)
    if scan:
        group.add_argument("--size", type=_size, metavar="WxH", help="the scan, in pixels")
        text = "a line trigger or the line ramp: a sweep starts at the leading edge, or at the foot"
        group.add_argument("--line-sync", metavar="C", help=text)
        text = "seconds from there to the first pixel (default: 0)"
        group.add_argument("--line-delay", type=_delay, default=0.0, metavar="S", help=text)
        text = "a frame trigger or the frame ramp (default: the first whole sweep is row 0)"
        group.add_argument("--frame-sync", metavar="C", help=text)
        text = "seconds from sweep to sweep, where there is only a frame signal"
        group.add_argument("--line-period", type=positive, metavar="S", help=text)
        for name in ("line", "frame"):
            text = f"the leading edge of a {name} trigger or gate (default: learned from it)"
            group.add_argument(f"--{name}-edge", choices=("rising", "falling"), help=text)
    return group


def capture_options(args: argparse.Namespace) -> CaptureOptions:
    """The flags above, and --variable if the command has it."""
    from streamer.offline.captures import CaptureOptions

    given = vars(args).get
    return CaptureOptions(
        channel=args.channel,
        sample_rate_hz=args.sample_rate,
        raw=args.raw,
        raw_channels=args.channels,
        variable=given("variable"),
        size=given("size"),
        line_sync=given("line_sync"),
        line_delay_s=given("line_delay", 0.0),
        frame_sync=given("frame_sync"),
        line_period_s=given("line_period"),
        line_edge=given("line_edge"),
        frame_edge=given("frame_edge"),
    )
