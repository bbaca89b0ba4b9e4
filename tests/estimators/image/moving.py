"""Scans of a specimen that moves, and what the stages make of them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import estimators
from estimators import registry
from instrument_sim import Simulator
from tests.support.scoring import rms

SPEED = (0.42, 0.56)  # 0.7 pixels a frame


@cache
def texture(height=96, width=96, seed=0):
    """Grains a few pixels across, with yields from 2 to 8."""
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(height, width)), 2.0)
    return 5 + 3 * np.tanh(field / field.std())


class Outcome(NamedTuple):
    """`images` are (frames, height, width), and `truth` is the first frame without lag."""

    shifts: list[estimators.Shift]
    images: dict[str, np.ndarray]
    truth: np.ndarray
    true_shifts: np.ndarray
    caveats: list[str]

    @property
    def path(self):
        return np.array([(shift.dy, shift.dx) for shift in self.shifts])

    def error(self, name="total.eta", margin=0, frame=-1):
        inner = slice(margin, -margin or None)
        return rms((self.images[name][frame] - self.truth)[inner, inner])


def scanned(frames, *, method="auto", align=True, edit=None, pieces=None, dwells=(1,), **options):
    """`edit` may change a frame's counts, and `pieces` gives the ranges of its visits that come.

    The frames take the scales of `dwells` in turn.
    """
    simulator = Simulator("him", **{"eta": texture(), "dose": 1.3, "n": 16, "seed": 1} | options)
    given = simulator.settings
    geometry = estimators.Geometry(
        simulator.width, simulator.height, given.n, given.serpentine, given.line_repeats
    )
    told = estimators.Options(align=align, dose=None if method == "auto" else given.dose)
    estimator, finished = registry.live_estimator(method, geometry, told), []
    truth = np.empty((geometry.height, geometry.width))
    for frame in range(frames):
        simulator.dwell_scale = scale = dwells[frame % len(dwells)]
        block = simulator.read(simulator.frame_visits)
        if not frame:
            truth.flat[block.pixel] = block.eta if block.eta_aimed is None else block.eta_aimed
        counts = edit(frame, block.counts) if edit else block.counts
        for first, stop in pieces(frame) if pieces else [(0, len(counts))]:
            histograms = estimators.histogram(counts[first:stop])
            finished += estimator.push(histograms, frame=frame, index=first, dwell_scale=scale)
        finished += estimator.catch_up()
    finished += estimator.finish()
    images = {}
    for rows in finished:
        for name, values in rows.arrays.items():
            if (key := f"{rows.kind}.{name}") not in images:
                images[key] = np.full((frames, *truth.shape), np.nan, np.float32)
            images[key][rows.frame, rows.row : rows.row + rows.rows] = values
    shifts = [rows.shift for rows in finished if rows.shift]
    return Outcome(shifts, images, truth, simulator.shifts(frames), estimator.caveats)
