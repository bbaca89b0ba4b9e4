"""Simulated scans, and running a live estimator over them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

import estimators
from estimators import registry
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.counts.histograms import pool
from instrument_sim import Simulator
from tests.support.scoring import rms


def specimen(height, width):
    """Shading, edges and a disc, from 0 to 1."""
    y, x = np.mgrid[:height, :width]
    disc = np.hypot(x % 64 - 32, y % 64 - 32) < 18
    return 0.2 + 0.2 * np.sin(x / 9) * np.cos(y / 13) + 0.6 * disc


class Scan(NamedTuple):
    """`counts` is (frames, visits, n), and `lam` and `pixel` are (frames, visits)."""

    geometry: estimators.Geometry
    counts: np.ndarray
    lam: np.ndarray
    pixel: np.ndarray
    eta: np.ndarray
    dose: float

    @property
    def lam_images(self):
        sums = np.array([np.bincount(*frame) for frame in zip(self.pixel, self.lam, strict=True)])
        return sums.reshape(-1, *self.eta.shape) / self.geometry.line_repeats

    def oracle_rmse(self, frames=slice(-1, None)):
        """The error on eta from the pooled counts of some frames, with the beam known."""
        pixel = self.pixel[frames].ravel()
        histograms = estimators.histogram(self.counts[frames].reshape(len(pixel), -1))
        dose = np.bincount(pixel, self.lam[frames].ravel())
        return rms(eta_given_lam(pool(histograms, pixel, len(dose)), dose)[0] - self.eta.ravel())


def simulate(beam, shape, frames=1, **options):
    if "eta" not in options:
        options["specimen"] = specimen(*shape)
    simulator = Simulator(beam, **options)
    given = simulator.settings
    blocks = [simulator.read(simulator.frame_visits) for _ in range(frames)]
    geometry = estimators.Geometry(
        shape[1], shape[0], given.n, given.serpentine, given.line_repeats, given.flyback
    )
    counts, lam, pixel = (
        np.array([getattr(block, name) for block in blocks]) for name in ("counts", "lam", "pixel")
    )
    return Scan(geometry, counts, lam, pixel, simulator.eta, given.dose)


def start(name, scan, **options):
    """`auto` is told nothing, and the others the nominal dose."""
    told = {} if name == "auto" else {"dose": scan.dose}
    return registry.live_estimator(name, scan.geometry, estimators.Options(**told | options))


def paint(scan, finished):
    """Images by name, such as `eta` or `total.dose`, each (frames, height, width)."""
    images = {}
    for rows in finished:
        for name, values in rows.arrays.items():
            key = name if rows.kind == "rows" else f"{rows.kind}.{name}"
            if key not in images:
                images[key] = np.full((len(scan.counts), *scan.eta.shape), np.nan, np.float32)
            images[key][rows.frame, rows.row : rows.row + rows.rows] = values
    return images


def run(estimator, scan, cuts=(), missed=range(0)):
    """Push every frame, cut at `cuts` and without the `missed` visits, and return the images."""
    if isinstance(estimator, str):
        estimator = start(estimator, scan)
    edges = sorted({0, *cuts, missed.start, missed.stop, scan.geometry.visits})
    finished = []
    for frame, counts in enumerate(scan.counts):
        for first, stop in pairwise(edges):
            if first not in missed:
                histograms = estimators.histogram(counts[first:stop])
                finished += estimator.push(histograms, frame=frame, index=first)
                finished += estimator.catch_up()
    return paint(scan, finished + estimator.finish())
