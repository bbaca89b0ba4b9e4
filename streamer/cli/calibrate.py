"""`beamtrack calibrate`: from a stretch of an analogue detector's signal to a detector file."""

from __future__ import annotations

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from streamer.cli.flags import capture as capture_flags
from streamer.cli.flags.files import say, silence_stream_log
from streamer.cli.flags.values import positive
from streamer.common import disk
from streamer.common.text import printable
from streamer.errors import UserError

if TYPE_CHECKING:
    from estimators import Calibration
    from streamer.offline.calibration.samples import Samples

_COLUMNS = 96


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Record 0.2 s of a dim, even specimen (yield below 1) at about 0.04 pA, without a trigger, "
        "and read the current from a Faraday cup."
    )
    text = "an oscilloscope's capture, an array of samples, or a recording of waveforms"
    parser.add_argument("capture", type=Path, metavar="CAPTURE", help=text)
    text = "the detector file to write; a picture goes beside it, as .png"
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=text)
    text = "a Faraday cup's reading of the mean current, in picoamperes"
    parser.add_argument("--current-pa", type=positive, metavar="X", help=text)
    text = "the amplifier's time constant, if it is AC coupled too slowly for the record to show"
    parser.add_argument("--coupling-time", type=positive, metavar="SECONDS", help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace the file and its picture")
    capture_flags.add_arguments(parser, scan=False)
    group = parser.add_argument_group("array files")
    group.add_argument("--variable", metavar="NAME", help="which array, if a file holds several")
    text = "if it is cut into visits: the axis order, such as nhw (default: hwn or fhwn)"
    group.add_argument("--axes", metavar="ORDER", help=text)
    text = "if it is cut into visits: the time per visit"
    group.add_argument("--dwell", type=positive, metavar="SECONDS", help=text)


def run(args: argparse.Namespace) -> int:
    from streamer.offline.calibration import report

    picture = checked_picture_path(args)
    samples = read(args)
    for warning in samples.warnings:
        say("calibrate", "warning", printable(warning))
    found, rate = measure(args, samples), samples.sample_rate_hz
    print(_origin(args, samples, found))
    for label, text in report.figures(found, rate):
        print(f"  {label:<16} {text}")
    print("Heights are in the units of the samples, and each ± is one standard deviation.")
    for remark in (*report.remarks(found), report.usefulness(found, rate)):
        print(textwrap.fill(remark, _COLUMNS, break_on_hyphens=False), flush=True)
    for sentence in found.advice:
        say("calibrate", "warning", sentence)
    write(args, samples, found)
    print(f"Wrote {args.out} and {picture}")
    return 0


def _origin(args: argparse.Namespace, samples: Samples, found: Calibration) -> str:
    from streamer.offline.calibration.report import evidence

    channel = f", channel {samples.channel}" * (samples.channel is not None)
    return printable(f"{args.capture.name}{channel}: {evidence(found, samples.sample_rate_hz)}")


def write(args: argparse.Namespace, samples: Samples, found: Calibration) -> None:
    """Write the detector file, and its picture beside it."""
    from streamer.offline.calibration import report
    from streamer.offline.calibration.picture import write_picture

    origin, picture = _origin(args, samples, found), _picture_beside(args.out)
    # The advice stays with the figures, for whoever opens the file later.
    current = f"--current-pa {args.current_pa:g}" if args.current_pa else "no current"
    notes = [f"From {origin}, given {current}.", *report.remarks(found), *found.advice]
    lines = (textwrap.wrap(note, _COLUMNS, break_on_hyphens=False) for note in notes)
    comments = "".join(f"# {line}\n" for note in lines for line in note)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    with disk.scratch_folder(args.out.parent) as folder:
        text_file, picture_file = folder / args.out.name, folder / picture.name
        text_file.write_text(f"{comments}\n{found.detector.to_toml()}", "utf-8")
        write_picture(picture_file, origin, found, samples.sample_rate_hz)
        checked_picture_path(args)
        disk.put_in_place(folder, {text_file: args.out, picture_file: picture})


def _picture_beside(out: Path) -> Path:
    if out.is_dir() or out.suffix.lower() == ".png":
        raise UserError(f"--out {out} must name the detector file, as in --out detector.toml")
    return out.with_suffix(".png") if out.suffix.lower() == ".toml" else Path(f"{out}.png")


def checked_picture_path(args: argparse.Namespace) -> Path:
    """The picture's path, or a refusal if it or the detector file may not be written."""
    picture = _picture_beside(args.out)
    for path in filter(Path.exists, (args.out, picture)):
        if path.is_dir() or (args.capture.exists() and path.samefile(args.capture)):
            raise UserError(f"{path} is the capture or a folder. Choose another --out.")
        if not args.overwrite:
            raise UserError(f"{path} exists. Choose another --out, or add --overwrite.")
    return picture


def read(args: argparse.Namespace) -> Samples:
    from streamer.offline.calibration.samples import read_samples
    from streamer.offline.readers.axes import parse_axes
    from streamer.offline.readers.items import ArrayOptions

    silence_stream_log()
    axes = None if args.axes is None else parse_axes(args.axes)
    flags = capture_flags.capture_options(args)
    return read_samples(
        args.capture, ArrayOptions(args.variable, axes, dwell_s=args.dwell, capture=flags)
    )


def measure(args: argparse.Namespace, samples: Samples) -> Calibration:
    import estimators
    from estimators.pulses.calibration.measure import calibrate
    from streamer.offline.calibration.samples import wrong_channel

    current_a = args.current_pa and args.current_pa * 1e-12
    try:
        return calibrate(
            samples.records, samples.sample_rate_hz, current_a, coupling_time_s=args.coupling_time
        )
    except estimators.Unresolved as error:
        flags = capture_flags.capture_options(args)
        reason = samples.channel and wrong_channel(args.capture, flags, samples.channel)
        raise UserError(f"{args.capture} gives no calibration: {reason or error}") from None
    except ValueError as error:
        raise UserError(f"{error}; check --sample-rate, --current-pa and --coupling-time") from None
