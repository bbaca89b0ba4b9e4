"""Running the whole-frame methods on scans that are serpentine, repeat lines or have gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import Estimate, Geometry, Options, concatenate
from estimators.band import Band
from estimators.counts.histograms import pool
from estimators.live.measured import SignalWatch, measured_image
from estimators.registry import estimate_frame, method_named
from streamer.errors import UserError
from streamer.pipeline.scan import Batch


class FrameResult(NamedTuple):
    """Images of the rows from `row` on, and the method's own figures."""

    row: int
    images: dict[str, NDArray[Any]]
    info: dict[str, Any]


def _is_plain_raster(geometry: Geometry) -> bool:
    return not geometry.serpentine and geometry.line_repeats == 1


def check_pattern(method: str, geometry: Geometry) -> None:
    if not _is_plain_raster(geometry) and method_named(method).neighbours == "image":
        raise UserError(
            f"{method} needs a raster scan without line repeats, in which neighbours in time are "
            "neighbours in the image. Use noncausal, or auto, which also writes a denoised image."
        )


def estimate_batches(
    batches: Sequence[Batch], geometry: Geometry, method: str, options: Options, *, poor_fit: bool
) -> FrameResult:
    """Estimate the rows from the first to the last visit of one frame; missed pixels are NaN.

    `options.lam`, if set, is an image of the whole frame in particles per visit.
    """
    index = np.concatenate([batch.index + np.arange(batch.histograms.visits) for batch in batches])
    histograms = concatenate([batch.histograms for batch in batches])
    band = Band.of(geometry, batches[0].frame, histograms, index)
    if options.lam is not None:
        known = options.lam[band.row : band.row + band.rows]
        missed = band.pooled.samples.reshape(known.shape) == 0
        options = replace(options, lam=np.where(missed, 0.0, known))
    if _is_plain_raster(geometry) or method_named(method).neighbours == "none":
        result = _on_pixels(band, method, options)
    else:
        result = _on_sweeps(band, method, options)
    images = {"eta": result.eta, "electrons": band.mean_electrons(), **result.extras}
    if result.lam is not None:
        images["lam"] = result.lam
        images["measured"] = measured_image(
            band, SignalWatch(geometry.row_visits), poor_fit=poor_fit
        )
    return FrameResult(band.row, images, result.info)


def _on_pixels(band: Band, method: str, options: Options) -> Estimate:
    """Pool each pixel's repeats into one longer visit."""
    repeats = band.geometry.line_repeats
    frame = replace(
        band.geometry,
        height=band.rows,
        n=band.geometry.n * repeats,
        serpentine=False,
        line_repeats=1,
    )
    doses: dict[str, Any] = {
        name: value * repeats
        for name in ("dose", "lam", "lam_max")
        if (value := getattr(options, name)) is not None
    }
    result = estimate_frame(band.pooled, frame, method, replace(options, **doses))
    return result if result.lam is None else replace(result, lam=result.lam / repeats)


def _on_sweeps(band: Band, method: str, options: Options) -> Estimate:
    """Follow the beam with each sweep as a row, then fit eta to each pixel's pooled counts."""
    geometry = band.geometry
    sweeps = replace(
        geometry, height=band.rows * geometry.line_repeats, serpentine=False, line_repeats=1
    )
    place = band.index - band.row * geometry.row_visits
    result = estimate_frame(pool(band.histograms, place, sweeps.visits), sweeps, method, options)
    assert result.lam is not None
    lam = band.image(result.lam.ravel()[place])
    if geometry.line_repeats == 1:
        return Estimate(band.image(result.eta.ravel()[place]), lam, info=result.info)
    eta = _on_pixels(band, "dt-nominal", replace(options, lam=np.nan_to_num(lam))).eta
    return Estimate(eta, lam, info=result.info)
