"""Emission that is wider than Poisson's: what `auto` makes of it, untold, against its targets.

    python benchmarks/emission.py [IMAGE...] [--only SECTION...] [--seed S] [--size PIXELS]

Each image is the true yield of a simulated scan of two frames; without any, the built-in specimen
is. Figures are of the second frame. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import functools
import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import arguments
import numpy as np
from accuracy import Figure, report_all
from reproduction.study import rms
from waveforms.trial import SAMPLE_RATE_HZ, known_detector

import estimators
from instrument_sim import Analogue, Fault, Simulator, Waveforms, simulate_waveforms

FRAMES, BAND = 2, 1.96
CALIBRATIONS, WAVEFORM_SIZE, CUP_SIZE = 3, 256, 512


class Scan:
    """A simulated scan of counts, and `auto`'s (frames, height, width) images of it."""

    def __init__(self, beam: str, options: estimators.Options | None = None, **scan: Any) -> None:
        simulator = Simulator(beam, **scan)
        self.eta, n = simulator.eta, simulator.settings.n
        geometry = estimators.Geometry(simulator.width, simulator.height, n)
        estimator = estimators.live_estimator("auto", geometry, options or estimators.Options())
        shape = (FRAMES, *self.eta.shape)
        self.images: dict[str, np.ndarray] = {}
        lam, electrons, finished = [], [], []
        for block in simulator.blocks(FRAMES, visits=2**20 // n):
            histograms = estimators.histogram(block.counts)
            lam.append(block.lam)
            electrons.append(histograms.total)
            finished += estimator.push(histograms, frame=block.frame, index=block.index)
            finished += estimator.catch_up(denoise=False)
        for rows in finished + estimator.finish():
            for name, values in rows.arrays.items():
                key = name if rows.kind == "rows" else f"{rows.kind}_{name}"
                image = self.images.setdefault(key, np.full(shape, np.nan))
                image[rows.frame, rows.row : rows.row + rows.rows] = values
        self.lam, self.electrons = (np.concatenate(x).reshape(shape) for x in (lam, electrons))
        self.emission, self.verdicts = estimator.emission, estimator.verdicts

    def figures(self, case: str, excess: float, *, lam_band: bool = True) -> Iterator[Figure]:
        images, truth = self.images, {"eta": self.eta, "lam": self.lam[-1]}
        bias = np.nanmean(images["lam"][-1]) / self.lam[-1].mean() - 1
        yield Figure(f"λ bias (%), {case}", 100 * bias, 5, -5)
        plain = rms(self.electrons[-1] / self.lam[-1] - self.eta)
        error = rms(images["eta"][-1] - self.eta) / plain
        yield Figure(f"η error over electrons ÷ true λ, {case}", error, 1.1)
        for name, letter in [("eta", "η"), ("lam", "λ")][: 1 + lam_band]:
            inside = abs(images[name][-1] - truth[name]) <= BAND * images[f"{name}_sd"][-1]
            yield Figure(f"{letter} in band (%), {case}", 100 * inside.mean(), 98, 90)
        plain = rms(self.electrons.sum(axis=0) / self.lam.sum(axis=0) - self.eta)
        error = rms(images["total_eta"][-1] - self.eta) / plain
        yield Figure(f"`total` error over the same, {case}", error, 1.1)
        found = math.nan if self.emission.excess is None else self.emission.excess
        yield Figure(f"b found, {case}", found, 1.1 * excess + 0.02, 0.9 * excess - 0.02)
        faults = sum(verdict.state != "caveat" for verdict in self.verdicts)
        yield Figure(f"faults named, {case}", faults, 0)


@functools.cache
def calibrated(number: int) -> Any:
    return known_detector(Analogue(), "calibrated", number)


def waveform(beam: str, *, size: int, **scan: Any) -> Waveforms:
    return simulate_waveforms(beam, frames=FRAMES, size=min(size, WAVEFORM_SIZE), **scan)


class WaveformScan(Scan):
    """The same for waveforms, with one of several calibrations made on Poisson emission."""

    def __init__(self, made: Waveforms, calibration: int, **options: Any) -> None:
        detector = calibrated(calibration % CALIBRATIONS)
        dwell_s = made.samples.shape[-1] / SAMPLE_RATE_HZ
        found = estimators.estimate(made.samples, detector=detector, dwell_s=dwell_s, **options)
        self.warnings = found.info.get("warnings", [])
        self.eta, self.lam, self.electrons = made.eta[-1], made.lam, made.heights
        self.images = {"eta": found.eta, "lam": found.lam, "total_eta": found.extras["total"]}
        self.images |= found.extras
        self.emission, self.verdicts = estimators.Emission(**found.info["emission"]), found.verdicts


def electrons(**image: Any) -> Iterator[Figure]:
    for excess in (0.25, 1):
        yield from Scan("sem", excess=excess, **image).figures(f"b = {excess}", excess)


def ions(**image: Any) -> Iterator[Figure]:
    for beam in ("him", "neon"):
        for excess in (0.25, 1):
            scan = Scan(beam, excess=excess, **image)
            # A jumping beam is either right or on the wrong level, so its band holds nearly all.
            yield from scan.figures(f"{beam}, b = {excess}", excess, lam_band=beam == "him")


def poisson(**image: Any) -> Iterator[Figure]:
    for beam in ("him", "sem", "neon"):
        scan = Scan(beam, **image)
        yield Figure(f"b corrected for, {beam}", scan.emission.applied, 0)
        yield Figure(f"verdicts, {beam}", len(scan.verdicts), 0)


def dark_counts(**image: Any) -> Iterator[Figure]:
    for beam in ("him", "sem"):
        for excess in (0, 0.25):
            scan = Scan(beam, excess=excess, faults=[Fault("dark-counts")], **image)
            named = any(verdict.state == "poor_fit" for verdict in scan.verdicts)
            yield Figure(f"named, {beam}, b = {excess}", named and not scan.emission.applied, 1, 1)


def cup(**image: Any) -> Iterator[Figure]:
    # A cup reads the beam's long-term mean, from which one scan's mean differs by chance: by 1.2 %
    # at this size. In a smaller scan, that alone would use up much of the 5 % allowed.
    image["size"] = max(image["size"], CUP_SIZE)
    for beam, excess, dose in (("him", 0, 20), ("sem", 1, 200)):
        for factor in (1, 1.2):
            options = estimators.Options(mean_dose=factor * dose)
            scan = Scan(beam, options, excess=excess, **image)
            off = 100 * (scan.images["lam"][-1].mean() / (factor * scan.lam[-1].mean()) - 1)
            yield Figure(f"λ off {factor} × the truth, as read (%), {beam}", off, 5, -5)


def waveforms(**image: Any) -> Iterator[Figure]:
    for dose in (20, 60):
        for excess in (0.25, 1):
            scan = WaveformScan(waveform("him", dose=dose, excess=excess, **image), image["seed"])
            # Without enough contrast nothing is corrected, and then a verdict has to say so.
            is_right = bool(scan.emission.applied) or bool(scan.verdicts)
            yield Figure(f"corrected or told, {dose} ions, b = {excess}", is_right, 1, 1)
            yield from scan.figures(f"{dose} ions, b = {excess}", excess)


def sem_waveforms(**image: Any) -> Iterator[Figure]:
    for excess in (0.25, 1):
        scan = WaveformScan(waveform("sem", excess=excess, **image), image["seed"])
        yield from scan.figures(f"b = {excess}", excess)


def poisson_waveforms(**image: Any) -> Iterator[Figure]:
    for beam in ("him", "sem"):
        made = waveform(beam, **image)
        scans = [WaveformScan(made, number) for number in range(CALIBRATIONS)]
        yield Figure(f"b corrected for, {beam}", max(scan.emission.applied for scan in scans), 0)
        yield Figure(f"warnings, {beam}", sum(len(scan.warnings) for scan in scans), 0)


def cup_waveforms(**image: Any) -> Iterator[Figure]:
    made = waveform("sem", excess=0.25, current="steady", **image)
    for factor in (1, 1.2):
        scan = WaveformScan(made, image["seed"], mean_dose=factor * made.lam.mean())
        off = 100 * (scan.images["lam"][-1].mean() / (factor * made.lam.mean()) - 1)
        yield Figure(f"λ off {factor} × the truth, as read (%), steady sem", off, 2, -2)


_COUNTS = (electrons, ions, poisson, dark_counts, cup)
_WAVEFORMS = (waveforms, sem_waveforms, poisson_waveforms, cup_waveforms)
SECTIONS = {each.__name__: each for each in (*_COUNTS, *_WAVEFORMS)}


def main() -> int:
    args = arguments.parse(__doc__, SECTIONS, size=512)
    warnings.simplefilter("ignore", UserWarning)  # Verdicts are counted instead.
    seeded = enumerate(args.images, 1000 * args.seed)
    scenes = [{"specimen": image, "seed": seed, "size": args.size} for seed, image in seeded]
    met = [report_all(name, (SECTIONS[name](**each) for each in scenes)) for name in args.only]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
