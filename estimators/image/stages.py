"""The stages that follow an estimator: denoising, and integration over frames."""

from __future__ import annotations

from collections.abc import MutableMapping
from dataclasses import replace

import numpy as np

from estimators.band import Band
from estimators.compiled.jit import Array
from estimators.geometry import Geometry
from estimators.image.dct_denoiser import Denoiser
from estimators.image.integration import Share, Total
from estimators.image.pooling import Pooling
from estimators.results import Rows

_MOST_WAITING = 64  # Rows, for a caller who never catches up.


class Stages:
    """Takes one scan's raw rows in order, and makes the other kinds from them."""

    def __init__(self, geometry: Geometry, pooling: Pooling, *, align: bool, denoise: bool) -> None:
        self.caveats: list[str] = []
        self._width = geometry.width
        self._total = Total(geometry, pooling)
        self._denoisers = (Denoiser(geometry), Denoiser(geometry)) if denoise else None
        self._waiting: list[Band] = []

    def keep_in(self, store: MutableMapping[int, Array]) -> None:
        self._total.store = store

    def add(self, rows: Rows) -> list[Rows]:
        """Queue raw rows. Those that can wait no longer are returned."""
        band, results = rows.band, []
        assert band is not None
        if self._denoisers:
            self._denoisers[0].add(rows)
        if self._waiting:
            last = self._waiting[-1]
            follows = (last.frame, last.row + last.rows, last.exposure.correction)
            if follows != (band.frame, band.row, band.exposure.correction):
                results = self._pool()
        self._waiting.append(band)
        if band.row + band.rows - self._waiting[0].row >= min(self._total.tile_rows, _MOST_WAITING):
            results += self._pool()
        return results

    def run(self, *, denoise: bool = True) -> list[Rows]:
        """Return the rows that are due."""
        results = self._pool()
        if denoise and self._denoisers:
            results += self._denoisers[0].run() + _of_total(self._denoisers[1].run())
        return results

    def finish(self) -> list[Rows]:
        results = self.run()
        if self._denoisers:
            results += self._denoisers[0].flush() + _of_total(self._denoisers[1].flush())
        return results

    def _pool(self) -> list[Rows]:
        if not self._waiting:
            return []
        bands, self._waiting, results = self._waiting, [], []
        frame, first = bands[0].frame, bands[0].row
        new = bands[0].pooled.join([band.pooled for band in bands])
        dose = np.concatenate([band.exposure.dose for band in bands])
        grade = np.concatenate([band.least(band.exposure.grade) for band in bands])
        for span in self._total.spans(first, bands[-1].row + bands[-1].rows):
            own = slice(*((row - first) * self._width for row in span))
            share = Share(new, dose[own], grade[own], np.arange(own.start, own.stop))
            if images := self._total.add(frame, span, [share], bands[0].exposure.correction):
                if self._denoisers:
                    self._denoisers[1].add(Rows("total", frame, span[0], images))
                arrays = {name: images[name] for name in ("eta", "dose")}
                results.append(Rows("total", frame, span[0], arrays))
        return results


def _of_total(denoised: list[Rows]) -> list[Rows]:
    return [replace(rows, kind="total_denoised") for rows in denoised]
