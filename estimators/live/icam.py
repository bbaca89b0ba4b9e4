"""`icam`: ion count-aided microscopy, the published pulse-counting method, for comparison.

Agarwal et al., PNAS 2024, doi:10.1073/pnas.2401246121. It must be told the dose, and takes the
beam to be steady. With M peaks whose heights sum to U electrons, it solves

    eta = U / (M / exp(-rate (1 - exp(-eta)) dead_time) + lam exp(-eta)).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from estimators.band import POOR_FIT, Band, Exposure, Statistics, Visits
from estimators.compiled.jit import Array, kernel
from estimators.counts.dose_range import checked_dose
from estimators.counts.histograms import ETA_MAX
from estimators.emission import Correction
from estimators.geometry import Geometry
from estimators.live.base import LiveEstimator
from estimators.options import Options
from estimators.pulses.peaks import DEAD_WIDTHS
from estimators.pulses.stated_dose import StatedDose
from estimators.pulses.sums import Sums
from estimators.results import Rows

if TYPE_CHECKING:
    from estimators.pulses.reducer import Reducer

_BISECTIONS = 24


class Icam(LiveEstimator):
    """Its rows have no beam: `lam` is NaN. On counts, every sample that is not zero is a peak."""

    reading = model = None
    kind = np.dtype([(name, "f8") for name in ("peaks", "heights", "samples", "dose")])

    def __init__(
        self, geometry: Geometry, options: Options, reducer: Reducer | None = None
    ) -> None:
        super().__init__(geometry)
        self._dose = checked_dose(options.required_dose("icam"), geometry)
        self._reducer = reducer
        self._stated: StatedDose | None = None
        self.pooling = self
        if reducer is not None:
            reducer.want_peaks = True

    @property
    def no_beam(self) -> str:
        return "icam takes the beam to be steady at the nominal dose"

    @property
    def caveats(self) -> list[str]:
        return self._own_caveats() + super().caveats

    def _own_caveats(self) -> list[str]:
        watch = self._reducer and self._reducer.watch
        # A fault of the detector upsets that figure too.
        if watch and self._stated and self._stated.warning and not watch.faults:
            return [
                f"{self._stated.warning}. icam's yields are wrong then: correct the dose, or use "
                "auto. 1 pA is 6.24 particles per microsecond"
            ]
        why = self._reducer and self._reducer.unresolved
        return [f"icam has no pulses to count, so its image is empty: {why}"] if why else []

    def finish(self) -> list[Rows]:
        if self._stated:
            self._stated.judge()
        return super().finish()

    def add(self, new: Statistics, dose: Array, source: Array, pools: Array) -> None:
        """Pool a band's peaks, for `total`."""
        peaks = (new.peaks, new.peak_heights) if self._reducer else (new.hits, new.total)
        columns = (*(column[source] for column in (*peaks, new.samples)), dose)
        for name, values in zip(self.kind.names or (), columns, strict=True):
            pools[name] += np.where(dose > 0, values, 0)

    def fit(self, pools: Array, correction: Correction) -> dict[str, Array]:
        eta = np.full(len(pools), np.nan)
        # Two particles in one sample of counts are on average half a sample apart.
        dead_samples = 0.5
        if self._reducer is not None:
            if (detector := self._reducer.detector) is None:
                return {"eta": eta, "dose": eta}
            dead_samples = DEAD_WIDTHS * detector.pulse_width_s * self._reducer.sample_rate_hz
        _solve(pools, dead_samples, eta)
        return {"eta": eta, "dose": np.where(pools["samples"] > 0, pools["dose"], np.nan)}

    def _track(self, visits: Visits) -> None:
        """There is nothing to follow. The judge checks the dose of counts, but not a waveform's."""
        if (watch := self._reducer and self._reducer.watch) and isinstance(visits.histograms, Sums):
            self._stated = self._stated or StatedDose(self._dose, watch.response, self.geometry.n)
            self._stated.add(visits.histograms.statistics)

    def _rows(self, band: Band) -> list[Rows]:
        dose = band.pooled_dose(self._dose * band.dwell)
        pools = np.zeros(band.pixels, self.kind)
        self.add(band.pooled, dose, np.arange(band.pixels), pools)
        eta = band.shaped(self.fit(pools, Correction())["eta"])
        arrays = {"eta": eta, "lam": np.full_like(eta, np.nan)}
        band.exposure = Exposure(dose, band.notes["grade"])
        band.notes["grade"] = np.minimum(band.notes["grade"], POOR_FIT)
        return [Rows("rows", band.frame, band.row, arrays, band)]


@kernel
def _solve(pools: Array, dead_samples: float, eta: Array) -> None:
    for k in range(len(pools)):
        own = pools[k]
        if own["samples"] == 0:
            continue
        lost = min(own["dose"] / own["samples"] * dead_samples, 100.0)
        low, high = 0.0, min(own["heights"] / max(own["peaks"], 1.0), ETA_MAX)
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            unseen = math.exp(-middle)
            particles = own["peaks"] * math.exp(lost * (1.0 - unseen)) + own["dose"] * unseen
            low, high = (middle, high) if middle * particles < own["heights"] else (low, middle)
        eta[k] = 0.5 * (low + high)
