"""Reproduce the paper's tables and plots on any images.

    python benchmarks/paper.py IMAGE... [--out DIR] [--only SECTION...] [--seed S]

Tables are printed and saved as DIR/report.md, beside the plots. Without images the simulator's own
specimen is used. The peers and the timing need `pip install ".[benchmarks]"`.
"""

from __future__ import annotations

import argparse
import sys
from importlib import import_module
from pathlib import Path

from reproduction.study import Study

USUAL = ("table", "neon", "bounds", "single-pixel", "robustness")
# These are long, and the last two need a quiet machine.
ON_REQUEST = ("seeds", "timing", "growth")
SECTIONS = (*USUAL, "neyman", *ON_REQUEST)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("images", nargs="*", type=Path, help="micrographs to use as true yields")
    parser.add_argument("--out", type=Path, default=Path("paper-results"), metavar="DIR")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=SECTIONS,
        metavar="SECTION",
        help=f"from {', '.join(SECTIONS)} (default: {', '.join(USUAL)})",
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--repeats", type=_count, default=6, help="seeds in the seeds section")
    parser.add_argument("--size", type=int, help="resize the images to this many pixels a side")
    parser.add_argument(
        "--trials", type=_count, default=20_000, help="pixels per single-pixel point"
    )
    parser.add_argument(
        "--neyman",
        type=Path,
        metavar="DIR",
        help="check against the TSV files here: probabilities (columns lambda, eta, k, pmf) or "
        "frequency tables (count, group, frequency)",
    )
    args = parser.parse_args()
    sections = args.only or (*USUAL, *(["neyman"] if args.neyman else []))
    try:
        study = Study(args)
        # Import them all first, so that a missing package shows at once.
        modules = [import_module(f"reproduction.{name.replace('-', '_')}") for name in sections]
        for module in modules:
            module.run(study)
    except ModuleNotFoundError as error:
        print(f'{error}: run pip install ".[benchmarks]"', file=sys.stderr)
        return 1
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(f"The report and plots are in {args.out}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
