"""Health on waveforms at several currents: false alarms, and wrong detector files.

    python benchmarks/detector_health.py [IMAGE...] [--seeds 2] [--records FILE]

The reference detector is calibrated on 0.2 s of a dim specimen. The exit status is 1 if a healthy
scan raised anything, or if a wrong file passed. health.py stages the faults.
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import logging
import sys
from pathlib import Path
from typing import Any

from diagnoses.watched import Watched, calibrated, simulated

from estimators import Detector
from instrument_sim import Simulator

SIDE = 256
CURRENTS_PA = (0.1, 0.4, 1.6, 4.8)
# The factors that make a detector file wrong. Each name says how the detector then differs from it.
WRONG_FILES: dict[str, dict[str, float]] = {
    "gain x 2": {"electron_height": 0.5},
    "gain x 0.5": {"electron_height": 2},
    "width x 1.5": {"pulse_width_s": 1 / 1.5},
    "noise x 3": {"noise": 1 / 3},
    "polarity": {"polarity": -1},
    "other units": dict.fromkeys(("baseline", "noise", "electron_height", "resolution"), 1e-3),
}


def wrong_file(detector: Detector, name: str) -> Detector:
    factors = WRONG_FILES[name]
    errors = {key: abs(factors.get(key, 1)) * sd for key, sd in detector.uncertainty.items()}
    figures = {key: factor * getattr(detector, key) for key, factor in factors.items()}
    return dataclasses.replace(detector, uncertainty=errors, **figures)


def scanned(file: Detector | None, frames: int, records: Path | None, **options: Any) -> Watched:
    return Watched(Simulator(size=SIDE, detector=simulated(records), **options), file).run(frames)


def check_healthy(current: float, cases: list[dict[str, Any]], frames: int) -> bool:
    raised = []
    for case, learn in itertools.product(cases, (False, True) if current < 1 else (False,)):
        file = None if learn else calibrated(case["seed"] % 3, case["records"])
        watched = scanned(file, frames, current_pa=current, **case)
        if found := [
            *watched.alarms(),
            *(c for c in watched.caveats if "was learned from" not in c),
        ]:
            raised.append((case, learn, found))
    print(f"{current} pA healthy: {len(cases)} x {frames} frames raised {raised or 'nothing'}")
    return not raised


def check_file(name: str, cases: list[dict[str, Any]]) -> bool:
    passed, file = [], wrong_file(calibrated(0, cases[0]["records"]), name)
    for current, case in itertools.product(CURRENTS_PA, cases):
        watched = scanned(file, 1, current_pa=current, **case)
        named = watched.alarms().keys() & {"detector_mismatch", "noise_changed"}
        named_alone = len(named) == 1 and named == watched.alarms().keys() - {"no_beam_figure"}
        if not (named_alone and any("beamtrack calibrate" in each for each in watched.caveats)):
            passed.append((current, case, watched.alarms()))
    print(f"{name:12} unnoticed or misnamed: {passed or 'never'}")
    return not passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("images", nargs="*", type=Path, help="default: the built-in specimen")
    parser.add_argument("--seeds", type=int, default=1, help="runs for each image")
    parser.add_argument("--frames", type=int, default=16, help="of each healthy run")
    parser.add_argument("--currents", nargs="+", type=float, default=CURRENTS_PA, help="in pA")
    parser.add_argument("--yields", nargs=2, type=float, default=(2, 8), metavar=("LOW", "HIGH"))
    parser.add_argument("--records", type=Path, help="a real detector's pulses and noise")
    parts = ["healthy", "files"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    images = (args.images or [None]) * args.seeds
    cases = [
        {"specimen": image, "seed": seed, "eta_range": tuple(args.yields), "records": args.records}
        for seed, image in enumerate(images)
    ]
    logging.disable(logging.WARNING)
    passed = []
    if "healthy" in args.only:
        passed += [check_healthy(current, cases, args.frames) for current in args.currents]
    if "files" in args.only:
        passed += [check_file(name, cases) for name in WRONG_FILES]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
