"""beamtrack beside what users can do without it: the tables of the README.

    python benchmarks/comparison.py [IMAGE...] [--only CASE...] [--rows N] [--seed S]

The middle rows of each image are the true yield of a simulated scan; without any image, those of
the built-in specimen are. Rows keep their length, since destriping gains from long ones. `auto`
runs with its defaults. Its rivals are told the true mean current, and are tuned on the truth.

An image's error is its RMSE over the mean yield, once it has been scaled to that mean. The beam's
is its RMSE over the mean beam, with no scaling. Both are in per cent, and averaged over the images.
This needs `pip install ".[benchmarks]"`, and also tries BM3D if the package bm3d is installed.
"""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import arguments
import numpy as np
import rivals
from reproduction.study import rms
from waveforms import trial

import estimators
from instrument_sim import Analogue, Simulator, pulse_oracle, simulate


class Scan(NamedTuple):
    """The true beam, and what each method makes of one set of samples."""

    lam: np.ndarray
    conventional: np.ndarray
    untracked: np.ndarray
    oracle: np.ndarray
    ours: estimators.Estimate


def counts(eta: np.ndarray, beam: str, seed: int) -> Scan:
    samples, _, lam = simulate(beam, eta=eta, seed=seed)
    return Scan(
        lam,
        samples.sum(axis=-1, dtype=float),
        estimators.estimate(samples, "dt-nominal", dose=lam.mean()).eta,
        estimators.estimate(samples, "dt-nominal", lam=lam).eta,
        estimators.estimate(samples),
    )


# One calibration serves all currents of an image, as it would on an instrument.
_calibrated = functools.cache(lambda each, seed: trial.known_detector(each, "calibrated", seed))


def waveform(eta: np.ndarray, detector: Analogue, exposure: trial.Exposure, seed: int) -> Scan:
    truth = trial.scan(eta, detector, exposure, seed + 1)
    told = {"detector": _calibrated(detector, seed), "dwell_s": trial.DWELL_S}
    published = estimators.estimate(truth.samples, "icam", dose=truth.lam.mean(), **told)
    return Scan(
        truth.lam,
        truth.samples.mean(axis=(0, -1), dtype=float) - detector.level,
        _last(published.extras["total"]),
        pulse_oracle(*(each.sum(axis=0) for each in (truth.pulses, truth.heights, truth.lam))),
        estimators.estimate(truth.samples, **told),
    )


class Case(NamedTuple):
    """A column. Without a detector, it is of ideal counts with the beam's preset."""

    title: str
    beam: str
    detector: Analogue | None = None
    exposure: trial.Exposure | None = None

    def scan(self, eta: np.ndarray, seed: int) -> Scan:
        if self.detector is None or self.exposure is None:
            return counts(eta, self.beam, seed)
        return waveform(eta, self.detector, self.exposure, seed)


CASES = {
    "0.1pA": Case("Helium, 0.1 pA", "him", Analogue(), trial.Exposure(1.3, 16)),
    "0.4pA": Case("0.4 pA", "him", Analogue(), trial.Exposure(5, 4)),
    "1.6pA": Case("1.6 pA", "him", Analogue(), trial.Exposure(20, 1)),
    "4.8pA": Case("4.8 pA", "him", Analogue(), trial.Exposure(60, 1)),
    "16pA": Case("Electrons, 16 pA", "sem", Analogue(pulse_width_s=15e-9), trial.Exposure(200, 1)),
    "helium": Case("Helium", "him"),
    "neon": Case("Neon", "neon"),
    "electrons": Case("Electrons", "sem"),
}


def _last(images: np.ndarray) -> np.ndarray:
    return images.reshape(-1, *images.shape[-2:])[-1]


def errors(case: Case, eta: np.ndarray, seed: int) -> dict[str, float]:
    """One image's column, by the titles of the rows."""
    scan = case.scan(eta, seed)
    (destriped, cleaned), (untracked_destriped, untracked_cleaned) = (
        rivals.clean(image * (eta.mean() / image.mean(dtype=float)), eta)
        for image in (scan.conventional, scan.untracked)
    )
    untracked = "Published pulse counting" if case.detector else "Time-resolved counting"
    images = {
        "Conventional image": scan.conventional,
        "Conventional, destriped": destriped,
        f"{untracked}, beam not tracked": scan.untracked,
        f"{untracked}, destriped": untracked_destriped,
        "**beamtrack**": _last(scan.ours.extras["total"]),
        "Oracle, which knows the beam": scan.oracle,
        "Denoised: conventional": cleaned,
        f"Denoised: {untracked.lower()}": untracked_cleaned,
        "Denoised: **beamtrack**": _last(scan.ours.extras["total_denoised"]),
    }
    found = {title: trial.scaled_error(image, eta) / eta.mean() for title, image in images.items()}
    mean = scan.lam.mean()
    found["Beam current: taken as steady"] = rms(scan.lam - mean) / mean
    found["Beam current: **beamtrack**"] = rms(scan.ours.lam - scan.lam) / mean
    return found


def middle_rows(image: Path | None, beam: str, rows: int) -> np.ndarray:
    eta = Simulator(beam, specimen=image).eta
    return eta[max(len(eta) - rows, 0) // 2 :][:rows]


def table(corner: str, columns: dict[str, list[dict[str, float]]]) -> Iterable[str]:
    yield f"\n| {' | '.join([corner, *columns])} |\n|---{'|--:' * len(columns)}|"
    for row in next(iter(columns.values()))[0]:
        means = (np.mean([image[row] for image in column]) for column in columns.values())
        yield f"| {row} | {' | '.join(f'{100 * mean:.1f}' for mean in means)} |"


def main() -> None:
    args = arguments.parse(__doc__, CASES, rows=128)
    warnings.simplefilter("once")
    warnings.filterwarnings("ignore", module="pywt")  # of levels that the tuning then rejects
    print(f"BM3D is {'' if rivals.WITH_BM3D else 'not '}among the denoisers.")
    for corner, analogue in (("Waveforms: error, %", True), ("Counts: error, %", False)):
        cases = [CASES[name] for name in args.only if bool(CASES[name].detector) == analogue]
        columns = {
            case.title: [
                errors(case, middle_rows(image, case.beam, args.rows), seed)
                for seed, image in zip(itertools.count(1000 * args.seed, 10), args.images)
            ]
            for case in cases
        }
        if columns:
            print(*table(corner, columns), sep="\n")


if __name__ == "__main__":
    main()
