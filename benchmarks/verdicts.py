"""How often sound counts get a verdict against them, over yields, doses, n and sizes.

    python benchmarks/verdicts.py [--seeds N] [MICROGRAPH ...]

The counts are drawn from the model at a steady dose, which is not told to the judge.
"""

from __future__ import annotations

import argparse
import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np
from PIL import Image

import estimators
from estimators.health.counts import CountJudge
from estimators.health.thresholds import Thresholds

YIELDS = ((0.1, 0.3), (0.1, 1), (1, 3), (2, 8), (0.2, 20), (10, 30))
DOSES_AND_N = ((0.5, 2), (1.3, 4), (3, 8), (1.3, 200), (5, 25), (20, 50), (20, 200), (200, 500))
SIDES = (2, 5, 16, 40, 136)


def specimens(side: int, paths: list[str], rng: np.random.Generator) -> Iterator[np.ndarray]:
    """A ramp, two levels, and a part of each micrograph, all from 0 to 1."""
    yield np.linspace(0, 1, side * side)
    yield rng.integers(2, size=side * side).astype(float)
    for path in paths:
        with Image.open(path) as picture:
            yield np.asarray(picture.convert("L").crop((0, 0, side, side))).ravel() / 255


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("micrographs", nargs="*")
    parser.add_argument("--seeds", type=int, default=10, help="for each scan but the largest")
    args = parser.parse_args()
    rng, scans, raised = np.random.default_rng(0), 0, Counter[tuple[object, ...]]()
    for side, (low, high), (dose, n) in itertools.product(SIDES, YIELDS, DOSES_AND_N):
        for shade in specimens(side, args.micrographs, rng):
            for _ in range(1 if side == SIDES[-1] else args.seeds):
                particles = rng.poisson(dose / n, (side * side, n))
                counts = rng.poisson(particles * (low + (high - low) * shade[:, None]))
                judge = CountJudge(Thresholds(), n, None, estimators.Geometry(side, side, n))
                judge.push(estimators.histogram(counts.astype(np.uint16)))
                judge.finish()
                scans += 1
                raised.update((state, side, low, high, dose, n) for state in judge.latches.raised)
    print(f"{raised.total()} verdicts in {scans:,} scans")
    for case, times in sorted(raised.items()):
        print("{}: side {}, yield {} to {}, dose {}, n = {}".format(*case), f"({times})")


if __name__ == "__main__":
    main()
