"""The flags that describe a simulated analogue detector, shared by `simulate` and `demo`."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from instrument_sim import Analogue
from streamer.errors import UserError

COUNT_TYPES = ("u1", "u2")

# Each sets the field of `Analogue` that has its name.
_NUMBERS = {
    "pulse_width_s": ("S", "full width at half height"),
    "gain": ("X", "an electron's mean height, in the samples' units (default: by --dtype)"),
    "spread": ("X", "the standard deviation of that height, over its mean"),
    "noise": ("X", "its standard deviation"),
    "baseline": ("X", "in the samples' units (default: by --dtype)"),
    "wander": ("X", "the standard deviation of the baseline's drift"),
    "wander_s": ("S", "the correlation time of that drift"),
    "coupling_s": ("S", "the time constant of AC coupling (default: DC coupling)"),
    "clip": ("X", "the height at which the signal clips (default: the end of the range)"),
    "pickup_hz": ("HZ", "the mean rate of bursts of ringing"),
    "pickup": ("X", "their mean amplitude"),
}
_FIELDS = (*_NUMBERS, "polarity", "blanking")
_RECORDS = ("measured_pulses", "measured_noise", "raw_pulses", "records_rate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("detector (heights are in electrons)").add_argument
    text = "counts of electrons, or a voltage with a pulse for each particle (default: counting)"
    add("--detector", choices=("counting", "analogue"), default="counting", help=text)
    add("--sample-rate", type=float, metavar="HZ", help="of the digitiser (default: 1e8)")
    add("--polarity", type=int, choices=(1, -1), help="-1 for pulses that go down (default: 1)")
    for name, (unit, text) in _NUMBERS.items():
        default = getattr(Analogue, name)
        text += "" if default is None else f" (default: {default:g})"
        add(*_flags(name), dest=name, type=float, metavar=unit, help=text)
    text = "turn the beam off during flyback and pauses"
    add("--blanking", action="store_true", default=None, help=text)
    text = "draw each pulse from a real detector's triggered records (.npy or .npz)"
    add("--measured-pulses", type=Path, metavar="FILE", help=text)
    text = "keep their double pulses and pick-up"
    add("--raw-pulses", action="store_true", default=None, help=text)
    text = "take the noise from such records, scaled to --noise"
    add("--measured-noise", type=Path, metavar="FILE", help=text)
    text = "the records' sample rate, if the file has no dt"
    add("--records-rate", type=float, metavar="HZ", help=text)


def _flags(name: str) -> list[str]:
    """The flag that sets `name`, and then any alias. `calibrate` has --coupling-time too."""
    own = "--" + name.replace("_", "-")
    return ["--coupling-time", own] if name == "coupling_s" else [own]


def refuse(args: argparse.Namespace, names: Iterable[str], why: str) -> None:
    """A flag that would have no effect is an error, since its user expects one."""
    for name in names:
        if getattr(args, name) is not None:
            raise UserError(f"{_flags(name)[0]} {why}")


def detector(args: argparse.Namespace) -> Analogue | None:
    """The detector that the flags describe, or None for counts. Bad values raise ValueError."""
    if args.detector != "analogue":
        refuse(args, ("sample_rate", *_FIELDS, *_RECORDS), "needs --detector analogue")
        if args.dtype not in (None, *COUNT_TYPES):
            raise UserError(f"counts are u1 or u2: --dtype {args.dtype} needs --detector analogue")
        return None
    given = {name: getattr(args, name) for name in (*_FIELDS, "dtype")}
    given |= {"sample_rate_hz": args.sample_rate, **_measured(args)}
    return Analogue(**{name: value for name, value in given.items() if value is not None})


def _measured(args: argparse.Namespace) -> dict[str, Any]:
    from instrument_sim import read_records

    if args.measured_pulses is not None:
        refuse(args, ["pulse_width_s"], "is for the built-in pulse: measured ones keep their width")
    else:
        refuse(args, ["raw_pulses"], "needs --measured-pulses FILE")
        if args.measured_noise is None:
            refuse(args, ["records_rate"], "needs --measured-pulses or --measured-noise")
    if args.records_rate is not None and not args.records_rate > 0:
        raise UserError(f"--records-rate must be above 0, not {args.records_rate:g}")
    sample_s = args.records_rate and 1 / args.records_rate
    paths = {name: path for name in _RECORDS[:2] if (path := getattr(args, name)) is not None}
    records = {
        path: read_records(path, sample_s, raw=bool(args.raw_pulses)) for path in {*paths.values()}
    }
    return {name: records[path] for name, path in paths.items()}
