"""The flags that fill the estimators' options, shared by `serve` and `estimate`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from estimators.options import LIVE_GROUPS, Options, declared, help_on
from streamer.errors import UserError

NAMES = tuple(declared(*LIVE_GROUPS))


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
    """Add the flags of the live methods' options. One that is not given is None."""
    for title in LIVE_GROUPS:
        add_group(parser, title)


def add_group(parser: argparse.ArgumentParser, title: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group(title)
    for name, option in declared(title).items():
        keywords: dict[str, Any] = {"type": option.kind, "metavar": "X"}
        if option.kind is bool:
            keywords = {"action": argparse.BooleanOptionalAction}
        elif option.kind is tuple:
            keywords = {"action": Numbers, "nargs": "+", "metavar": "X"}
        group.add_argument(f"--{name.replace('_', '-')}", help=help_on(name), **keywords)
    return group


def checked_options(given: Mapping[str, Any]) -> Options:
    try:
        return Options(**given)
    except ValueError as error:
        raise UserError(str(error)) from None
