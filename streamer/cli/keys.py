"""`beamtrack keys`: make CURVE key pairs."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from streamer.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="*",
        default=["service"],
        metavar="NAME",
        help="who each pair is for, such as: service instrument viewer (default: service)",
    )
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)"
    )


def run(args: argparse.Namespace) -> int:
    from streamer.transport.security import create_pair

    for name in args.names:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise UserError(
                f"{name!r} cannot name a key; use letters and digits, and --out for a folder"
            )
    for name in args.names:
        public, secret = create_pair(args.out, name)
        print(f"{public}  (public: give it to the other side)")
        print(f"{secret}  (secret: keep it on the machine that uses it)")
    return 0
