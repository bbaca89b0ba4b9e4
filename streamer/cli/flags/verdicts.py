"""`--strict`, for the commands that judge files."""

from __future__ import annotations

import argparse

_VERDICT_STATUS = 3  # exit status 1 is an error, and 2 a bad command line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"exit with status {_VERDICT_STATUS} if there is any verdict against an input"
    parser.add_argument("--strict", action="store_true", help=text)


def exit_status(args: argparse.Namespace, *, failed: bool, doubted: bool) -> int:
    return 1 if failed else _VERDICT_STATUS if args.strict and doubted else 0
