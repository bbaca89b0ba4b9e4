"""The accuracy of the live estimators through real sockets, against their targets.

    python benchmarks/accuracy.py [IMAGE...] [--only SECTION...] [--seed S]

Each image is the true yield of a simulated scan; without any, the built-in specimen is. The service
runs with default settings. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import arguments
import numpy as np
from reproduction.study import rms

import estimators
from estimators.bounds import filter_bound
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.counts.histograms import pool
from instrument_sim import Simulator
from streamer.client import ScanSettings, Sender, Subscriber
from streamer.config import Config
from streamer.service import BackgroundService

ANY_PORT = "tcp://127.0.0.1:*"
LAST, FIRST_FROM_ROW_32 = np.s_[-1], np.s_[0, 32:]


class Scan:
    """A simulated scan and what the service made of it, as (frames, height, width) images."""

    def __init__(self, beam: str, frames: int, **options: Any) -> None:
        simulator = Simulator(beam, **options)
        self.settings, self.eta = simulator.settings, simulator.eta
        self.blocks = list(simulator.blocks(frames, visits=2**20 // self.settings.n))
        self.lam = np.concatenate([b.lam for b in self.blocks]).reshape(frames, *self.eta.shape)
        self.histograms = estimators.concatenate(
            [estimators.histogram(block.counts) for block in self.blocks]
        )
        self.images: dict[tuple[str, str], np.ndarray] = {}

    def serve(self, *names: str, dose: float | None) -> Scan:
        """Send the counts, with a nominal `dose` or with nothing about the beam."""
        height, width = self.eta.shape
        header = ScanSettings("accuracy", width, height, self.settings.n, dose=dose)
        with Sender(ANY_PORT, timeout=600) as sender:
            config = Config(
                input=sender.endpoint, output=ANY_PORT, http="127.0.0.1:0", estimators=names
            )
            with (
                BackgroundService(config) as service,
                Subscriber(service.output, ("rows", "denoised", "total", "total_")) as subscriber,
                ThreadPoolExecutor(1) as reader,
            ):
                subscriber.wait()
                frames = reader.submit(list, subscriber.frames())
                for block in self.blocks:
                    sender.send(header, block.counts, frame=block.frame, index=block.index)
                sender.end(header.scan)
                for frame in frames.result():
                    for name, image in frame.arrays.items():
                        blank = np.full(self.lam.shape, np.nan, np.float32)
                        self.images.setdefault((frame.topic, name), blank)[frame.frame] = image
        return self

    def eta_error(self, topic: str, pooled_frames: int = 1) -> float:
        """The last frame's RMSE over that of the oracle, which knows the beam."""
        pixels, visits = self.eta.size, self.histograms.visits
        counts = self.histograms.cut(visits - pooled_frames * pixels, visits)
        counts = pool(counts, np.tile(np.arange(pixels), pooled_frames), pixels)
        oracle = eta_given_lam(counts, self.lam[-pooled_frames:].sum(axis=0))[0]
        return rms(self.images[topic, "eta"][-1] - self.eta) / rms(oracle - self.eta.ravel())

    def lam_rmse(self, topic: str, part: Any = LAST) -> float:
        return rms((self.images[topic, "lam"] - self.lam)[part])

    def lam_error(self, topic: str, part: Any = LAST) -> float:
        """RMSE over the filter bound."""
        eta, given = np.broadcast_to(self.eta, self.lam.shape), self.settings
        bound = filter_bound(
            eta[part], self.lam[part], dose=given.dose, correlation=given.correlation
        )
        return self.lam_rmse(topic, part) / bound

    def wrong_states(self, topic: str, part: Any = LAST) -> float:
        """Per cent of pixels whose estimate is nearer to the other level."""
        middle = np.mean(self.settings.states)
        return 100 * float(
            np.mean(((self.images[topic, "lam"] > middle) != (self.lam > middle))[part])
        )

    def coverage(self, name: str) -> float:
        """Per cent of pixels whose truth is inside the 95 % band of `auto`."""
        error = self.images["rows.auto", name][-1] - (self.eta if name == "eta" else self.lam[-1])
        return 100 * float(np.mean(abs(error) <= 1.96 * self.images["rows.auto", f"{name}_sd"][-1]))


class Figure(NamedTuple):
    """One image's value, the limits for each image, and the limit for the mean of several."""

    name: str
    value: float
    most: float
    least: float = -math.inf
    most_mean: float = math.inf


def told(**image: Any) -> Iterator[Figure]:
    for beam, (eta, lam, tv) in {"him": (1.005, 1.06, 0.75), "sem": (1.07, 1.2, 0.95)}.items():
        scan = Scan(beam, 1, **image)
        scan.serve("ar-map", "causal-tv", dose=scan.settings.dose)
        yield Figure(f"`ar-map` η error, {beam}", scan.eta_error("rows.ar-map"), eta)
        yield Figure(f"`ar-map` λ error, {beam}", scan.lam_error("rows.ar-map"), lam)
        yield Figure(f"`causal-tv` η error, {beam}", scan.eta_error("rows.causal-tv"), tv)
    scan = Scan("neon", 1, **image).serve("hmm", dose=24)
    yield Figure("`hmm` η error, neon", scan.eta_error("rows.hmm"), 1.005)
    yield Figure("`hmm` wrong states (%), neon", scan.wrong_states("rows.hmm"), 1.0)


def auto(**image: Any) -> Iterator[Figure]:
    for beam, correlation, eta, lam, denoised_mean, denoised in (
        ("him", 0.999, 1.005, 0.80, 0.351, 0.58),
        ("him", 0.99, 1.005, 0.80, 0.351, 0.58),
        ("sem", 0.999, 1.035, 0.88, 0.434, 0.72),
    ):
        scan = Scan(beam, 2, correlation=correlation, **image).serve("auto", dose=None)
        case = f"{beam}, a = {correlation}"
        yield Figure(f"η error, {case}", scan.eta_error("rows.auto"), eta)
        yield Figure(f"λ error, {case}", scan.lam_error("rows.auto"), lam)
        first = scan.lam_error("rows.auto", FIRST_FROM_ROW_32)
        yield Figure(f"λ error in the first frame, {case}", first, 1.25 * lam)
        yield Figure(f"η inside its band (%), {case}", scan.coverage("eta"), 98, 92)
        yield Figure(f"λ inside its band (%), {case}", scan.coverage("lam"), 98, 92)
        error = scan.eta_error("denoised.auto")
        yield Figure(f"denoised η error, {case}", error, denoised, most_mean=denoised_mean)
    scan = Scan("neon", 2, **image).serve("auto", dose=None)
    yield Figure("η error, neon", scan.eta_error("rows.auto"), 1.005)
    yield Figure("wrong states (%), neon", scan.wrong_states("rows.auto"), 0.3)
    first = scan.wrong_states("rows.auto", FIRST_FROM_ROW_32)
    yield Figure("wrong states in the first frame (%), neon", first, 0.375)
    yield Figure("denoised η error, neon", scan.eta_error("denoised.auto"), 0.65)


def low_dose(**image: Any) -> Iterator[Figure]:
    scan = Scan("him", 16, dose=1.3, n=16, **image).serve("auto", dose=None)
    bias = scan.images["rows.auto", "lam"][1:].mean(dtype=float) / scan.lam[1:].mean() - 1
    yield Figure("λ bias (%)", 100 * bias, 4, -4)
    yield Figure("`total.auto` η error", scan.eta_error("total.auto", 16), 1.03)


def other_beams(**image: Any) -> Iterator[Figure]:
    for current in ("ramp", "sine", "pink", "drift-jumps", "three-levels"):
        scan = Scan("him", 2, current=current, **image)
        scan.serve("auto", dose=None).serve("ar-map", dose=float(scan.lam.mean()))
        ratio = scan.lam_rmse("rows.auto") / scan.lam_rmse("rows.ar-map")
        yield Figure(f"RMSE(λ) over `ar-map`'s, {current}", ratio, 1)


SECTIONS = {"told": told, "auto": auto, "low-dose": low_dose, "other-beams": other_beams}


def report(figures: Sequence[Figure]) -> bool:
    """Print one figure over all images as a table row, and return whether it met its target."""
    name, _, most, least, most_mean = figures[0]
    values = np.array([figure.value for figure in figures])
    most_mean = most_mean if len(values) > 1 else math.inf
    met = bool(least <= values.min() and values.max() <= most and values.mean() <= most_mean)
    target = f"{least:g} to {most:g}" if least > -math.inf else f"≤ {most:g}"
    target += f", mean ≤ {most_mean:g}" if most_mean < math.inf else ""
    digits = 1 if most > 2 else 3
    spread = f"{values.min():.{digits}f} to {values.max():.{digits}f}"
    print(
        f"| {name} | {values.mean():.{digits}f} | {spread} | {target} |{'' if met else ' MISSED'}"
    )
    return met


def report_all(title: str, per_image: Iterable[Iterable[Figure]]) -> bool:
    """Print a table of the figures of all images, and return whether all met their targets."""
    print(f"\n| {title} | Mean | Range | Target |\n|---|---|---|---|")
    met = [report(figures) for figures in zip(*map(list, per_image), strict=True)]
    return all(met)


def main() -> int:
    args = arguments.parse(__doc__, SECTIONS)
    seeded = list(enumerate(args.images, 1000 * args.seed))
    met = [
        report_all(name, (SECTIONS[name](specimen=image, seed=seed) for seed, image in seeded))
        for name in args.only
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
