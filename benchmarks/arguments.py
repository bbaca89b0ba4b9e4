"""The command line that the benchmarks on images share."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterable
from pathlib import Path


def parse(
    description: str | None, sections: Iterable[str], **numbers: int | None
) -> argparse.Namespace:
    """Read `images`, `--only`, `--seed` and a flag for each of `numbers`, which are their defaults.

    Without any image, `images` holds None, which stands for the built-in specimen.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("images", nargs="*", type=Path, default=[None])
    parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    for name, default in {"seed": 1, **numbers}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
    logging.disable(logging.WARNING)  # Some simulated beams raise verdicts, as they should.
    return args
