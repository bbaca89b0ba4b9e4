"""The accuracy of `auto` on an analogue detector's waveforms, against its targets.

    python benchmarks/detectors.py [IMAGE|FOLDER...] [--records FILE] [--only SECTION...]
    python benchmarks/detectors.py --only table --rows 3 --crop 64 --true-detector   # a quick look

Each image is the true yield of a simulated scan; without any, the built-in specimen is. For each,
the detector is calibrated afresh from 0.2 s on a dim specimen. The yield's errors are over that of
the pulse oracle, which knows the beam and every true pulse, after scaling each image to the true
mean. A cell has the mean over the images, and the worst in brackets. The exit status is 1 if a
target is missed.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from waveforms import trial
from waveforms.cases import SECTIONS, WITH_TARGETS, Case, Targets

from instrument_sim import Simulator

SWEEP_CROP = 192  # enough for errors good to 1 %, in a seventh of the time
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg")
# The title, format and ideal value of each figure. The worst is the furthest from that.
COLUMNS = {
    "auto": ("η error", ".3f", 0),
    "icam": ("`icam`", ".2f", 0),
    "summed": ("Summed", ".2f", 0),
    "over_icam": ("Over `icam` %", "+.1f", -100),
    "lam_rmse": ("RMSE(λ) %", ".1f", 0),
    "lam_bias": ("λ bias %", "+.1f", 0),
    "lam_given": ("λ given %", ".0f", 100),
    "eta_band": ("η in band %", ".1f", 95),
    "unscaled_band": ("Unscaled %", ".1f", 95),
    "lam_band": ("λ in band %", ".1f", 95),
    "scale": ("η scale %", "+.1f", 0),
    "height": ("Electron height %", "+.1f", 0),
    "warnings": ("Warnings", ".1f", 0),
}


def image_files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
        elif found := sorted(p for p in path.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES):
            yield from found
        else:
            raise ValueError(f"{path} holds no images")


def yields(image: Path | None, beam: str, crop: int | None) -> np.ndarray:
    """The centre of the image, at its own resolution and with the whole image's range of yields."""
    eta = Simulator(beam, specimen=image).eta
    top, left = (max(side - (crop or side), 0) // 2 for side in eta.shape)
    return eta[top:, left:][:crop, :crop]


def cell(name: str, scores: Sequence[trial.Score], targets: Targets) -> tuple[str, bool]:
    """The text, and whether every image met the target. NaN meets none."""
    _, style, ideal = COLUMNS[name]
    values = np.array([getattr(score, name) for score in scores])
    least, most = targets.get(name, (-math.inf, math.inf))
    met = name not in targets or bool(((least <= values) & (values <= most)).all())
    text = "–" if np.isnan(values).all() else f"{values.mean():{style}}"
    if len(values) > 1 and text != "–":
        text += f" ({values[abs(values - ideal).argmax()]:{style}})"
    return text + ("" if met else " MISSED"), met


def measure(case: Case, args: argparse.Namespace, crop: int | None) -> Iterator[dict[str, Any]]:
    """Print a line for each exposure, and give its figures."""
    knowledge = "true" if args.true_detector and case.knowledge != "auto" else case.knowledge
    specimens = [yields(image, case.beam, crop) for image in args.images]
    seeds = 1000 * args.seed + 10 * np.arange(len(specimens))
    detectors: list[Any] = []
    for row in args.rows:
        exposure, line = case.exposures[row - 1], f"| {case.name} | {case.exposures[row - 1]} |"
        targets = case.targets[row - 1] if row <= len(case.targets) else {}
        try:
            detectors = detectors or [
                trial.known_detector(case.detector, knowledge, seed) for seed in seeds
            ]
            scores = [
                trial.score(trial.scan(eta, case.detector, exposure, seed), case.detector, told)
                for eta, seed, told in zip(specimens, seeds + row, detectors, strict=True)
            ]
        except ValueError as refusal:  # the product's answer to a detector that it cannot use
            print(f"{line} Refused: {refusal} |{' MISSED' if targets else ''}")
            figures: dict[str, Any] = {"refused": str(refusal), "met": not targets}
        else:
            texts, met = zip(*(cell(name, scores, targets) for name in COLUMNS), strict=True)
            print(line, " | ".join(texts), "|")
            figures = {"images": [score._asdict() for score in scores], "met": all(met)}
        yield {"case": case.name, "exposure": str(exposure), **figures}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("images", nargs="*", type=Path, help="micrographs, or folders of them")
    add("--records", type=Path, metavar="FILE", help="a real detector's records, as .npz with dt")
    text = f"from {', '.join(SECTIONS)} (default: all; `measured` only with --records)"
    add("--only", nargs="+", choices=SECTIONS, metavar="SECTION", help=text)
    rows = [1, 2, 3, 4]
    add("--rows", nargs="+", type=int, choices=rows, default=rows, help="the lowest current is 1")
    text = f"use the central N x N pixels (default: all, and {SWEEP_CROP} in the sweeps)"
    add("--crop", type=int, metavar="N", help=text)
    add("--first", type=int, metavar="N", help="use only so many of the images")
    add("--seed", type=int, default=1)
    add("--true-detector", action="store_true", help="tell its figures instead of calibrating")
    add("--json", type=Path, metavar="FILE", help="also save each image's figures")
    args = parser.parse_args()
    if any(value is not None and value < 1 for value in (args.crop, args.first)):
        parser.error("--crop and --first must be at least 1")
    return args


def main() -> int:
    args = arguments()
    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
    warnings.simplefilter("ignore", UserWarning)  # They are counted in a column.
    args.images = list(image_files(args.images))[: args.first] or [None]
    sections = args.only or [name for name in SECTIONS if name != "measured" or args.records]
    cases = {section: list(SECTIONS[section](args.records)) for section in sections}
    titles = [title for title, *_ in COLUMNS.values()]
    results = []
    for section in sections:
        print(f"\n| {section} | Current, dose × frames | {' | '.join(titles)} |")
        print("|---" * (len(titles) + 2) + "|")
        crop = args.crop or (None if section in WITH_TARGETS else SWEEP_CROP)
        for case in cases[section]:
            results += measure(case, args, crop)
            if args.json:
                args.json.write_text(json.dumps(results, indent=1, default=float), "utf-8")
    return int(not all(result["met"] for result in results))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, ValueError) as error:
        sys.exit(f"detectors.py: {error}")
