"""The flags that fill the estimators' options, shared by `serve` and `estimate`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from streamer.errors import UserError

if TYPE_CHECKING:
    from estimators.options import Options

_NUMBERS = {
    "dose": "nominal mean particles per visit; overrides the stream's or the file's",
    "current_pa": "a Faraday cup's reading of the mean current in picoamperes, to which auto pins "
    "the beam's scale; it needs the dwell",
    "correlation": "the beam's correlation from one visit to the next (default: 0.999)",
    "variation": "the beam's standard deviation over its mean (default: 0.2)",
    "beta": "weight of the beam prior (default: derived from the beam model)",
    "tv": "weight of the total variation (default: derived from the data)",
    "tv_horizontal": "the same along a row only",
    "tv_vertical": "the same across rows only",
}
LISTS = {
    "states": "doses that a jumping beam switches between, as 20,30 (default: the neon levels, "
    "scaled to the dose)",
    "switch": "chance per visit of leaving a state: one for all, one per state, or a whole "
    "matrix row by row (default: the neon chain)",
}
SWITCHES = {"align": "let the total follow a specimen that moves (default: it does)"}
NAMES = (*_NUMBERS, *LISTS, *SWITCHES)


class Numbers(argparse.Action):
    """Takes `20 30` and `20,30` alike."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        try:
            numbers = tuple(map(float, " ".join(values).replace(",", " ").split()))
        except ValueError:
            message = f"{' '.join(values)!r} is not a list of numbers such as 20,30"
            raise argparse.ArgumentError(self, message) from None
        setattr(namespace, self.dest, numbers)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags. One that is not given is None."""
    beam = parser.add_argument_group("beam model (auto learns it; it takes --dose as a reference)")
    weights = parser.add_argument_group("weights")
    for name, text in _NUMBERS.items():
        group = weights if name.startswith(("beta", "tv")) else beam
        group.add_argument(f"--{name.replace('_', '-')}", type=float, metavar="X", help=text)
    for name, text in LISTS.items():
        beam.add_argument(f"--{name}", nargs="+", action=Numbers, metavar="X", help=text)
    total = parser.add_argument_group("the total of the frames")
    for name, text in SWITCHES.items():
        total.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=text)


def options(args: argparse.Namespace, **more: Any) -> Options:
    """The estimators' options from parsed flags, plus any further fields in `more`."""
    from estimators.options import Options

    given = {name: value for name in NAMES if (value := getattr(args, name)) is not None}
    try:
        return Options(**given, **more)
    except ValueError as error:
        raise UserError(str(error)) from None
