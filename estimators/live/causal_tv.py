"""`causal-tv`: `ar-map` with total variation towards the pixels beside and above.

The cost gains beta_h |eta - eta_h| + beta_v |eta - eta_v|. Unless the user sets them, both
weights are 0.5 over the Cramér-Rao standard deviation of eta at the recent mean yield.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.band import Band, Visits
from estimators.beam.autoregressive import Belief
from estimators.compiled.jit import Array, kernel
from estimators.counts.fit_joint import Neighbours, fit_joint
from estimators.counts.histograms import ETA_MAX, Histograms
from estimators.counts.likelihood import touchard_table
from estimators.geometry import Geometry
from estimators.live.ar_kernels import BeamPrior, filter_visit
from estimators.live.ar_map import ArMap
from estimators.live.base import Track, new_track
from estimators.options import Options

# Two neighbours that agree then pull a pixel by at most its own standard deviation.
_STRENGTH = 0.5
# The mean yield is taken over about this many non-empty pixels, and the weight renewed at
# every sixteenth.
_MEMORY, _RENEWAL = 512, 16

_RECENT = np.dtype([("pixels", "i8"), ("electrons", "f8"), ("dose", "f8"), ("weight", "f8")])


class TvMemory(NamedTuple):
    """What the TV term remembers.

    `eta` and `row` hold the latest yield in each column and the row it came from. `beta_h` and
    `beta_v` are NaN where the weight in `recent` applies.
    """

    eta: Array
    row: Array
    recent: Array
    beta_h: float
    beta_v: float


class Places(NamedTuple):
    """The row and column of each pixel to estimate."""

    row: Array
    column: Array


class CausalTv(ArMap):
    """The causal MAP estimator with total variation.

    Line repeats are tracked without the TV term, which then applies once to the pooled row.
    """

    name = "causal-tv"

    def __init__(self, geometry: Geometry, options: Options) -> None:
        super().__init__(geometry, options)
        both = math.nan if options.tv is None else options.tv
        self._memory = TvMemory(
            np.zeros(geometry.width),
            np.empty(geometry.width, np.int64),
            np.zeros(1, _RECENT),
            both if options.tv_horizontal is None else options.tv_horizontal,
            both if options.tv_vertical is None else options.tv_vertical,
        )
        self._memory_frame = -1

    def _track(self, visits: Visits) -> None:
        if self.geometry.line_repeats > 1:
            super()._track(visits)
            return
        places = Places(*self.geometry.sweeps_and_columns(visits.index))
        self._belief = _filter(
            touchard_table(),
            visits.histograms,
            self._prior,
            self._belief,
            new_track(visits),
            self._memory_for(self._frame),
            places,
        )

    def _pooled_eta(self, band: Band, dose: Array) -> Array:
        row, column = np.divmod(np.arange(band.pixels), self.geometry.width)
        eta = np.full(band.pixels, np.nan)
        places = Places(row + band.row, column)
        _fit_pooled(touchard_table(), band.pooled, dose, self._memory_for(band.frame), places, eta)
        return eta

    def _memory_for(self, frame: int) -> TvMemory:
        if frame != self._memory_frame:
            self._memory_frame = frame
            self._memory.row[:] = -2  # Neither the first row nor the one above it.
        return self._memory


@kernel(inline=True)
def _neighbours(memory: TvMemory, row: int, column: int) -> Neighbours:
    weight = memory.recent[0]["weight"]
    eta_h = beta_h = eta_v = beta_v = 0.0
    # Only the side that the sweep came from has been visited in this row.
    for side in (column - 1, column + 1):
        if 0 <= side < len(memory.row) and memory.row[side] == row:
            eta_h, beta_h = memory.eta[side], weight if math.isnan(memory.beta_h) else memory.beta_h
    if memory.row[column] == row - 1:
        eta_v, beta_v = memory.eta[column], weight if math.isnan(memory.beta_v) else memory.beta_v
    return Neighbours(eta_h, beta_h, eta_v, beta_v)


@kernel(inline=True)
def _remember(
    memory: TvMemory, row: int, column: int, eta: float, total: float, dose: float
) -> None:
    # A hole or a saturated pixel would bias its neighbours' yields, and with them the beam.
    if not 0.0 < eta < ETA_MAX:
        return
    memory.eta[column], memory.row[column] = eta, row
    if total == 0:
        return
    recent = memory.recent[0]
    recent["electrons"] += min(total, 2.0 * (eta + 1.0) * dose) - recent["electrons"] / _MEMORY
    recent["dose"] += dose - recent["dose"] / _MEMORY
    if recent["pixels"] % _RENEWAL == 0:
        mean_eta = recent["electrons"] / recent["dose"]
        mean_dose = recent["dose"] / (
            _MEMORY * (1.0 - (1 - 1 / _MEMORY) ** (recent["pixels"] + 1.0))
        )
        recent["weight"] = _STRENGTH * math.sqrt(mean_dose * (1.0 / mean_eta - math.exp(-mean_eta)))
    recent["pixels"] += 1


@kernel
def _filter(
    table: Array,
    histograms: Histograms,
    prior: BeamPrior,
    belief: Belief,
    track: Track,
    memory: TvMemory,
    places: Places,
) -> Belief:
    for k in range(len(track.eta)):
        row, column = places.row[k], places.column[k]
        tv = _neighbours(memory, row, column)
        belief = filter_visit(table, histograms, k, prior, belief, track, tv)
        _remember(memory, row, column, track.eta[k], histograms.total[k], track.lam[k])
    return belief


@kernel
def _fit_pooled(
    table: Array, histograms: Histograms, dose: Array, memory: TvMemory, places: Places, eta: Array
) -> None:
    for k in range(len(eta)):
        if histograms.samples[k] > 0:
            row, column = places.row[k], places.column[k]
            tv = _neighbours(memory, row, column)
            eta[k] = fit_joint(table, histograms, k, dose[k], 1e-12 * dose[k] ** 2, tv).eta
            _remember(memory, row, column, eta[k], histograms.total[k], dose[k])
