"""The flags that fill the estimators' options, shared by `serve` and `estimate`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from estimators.options import LIVE_GROUPS, Options, declared, help_on
from streamer.cli.flags.values import Numbers
from streamer.errors import UserError

NAMES = tuple(declared(*LIVE_GROUPS))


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
