"""Any method on an array of counts."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from estimators.checks import checked_counts
from estimators.compiled.jit import Array
from estimators.counts.histograms import Histograms, concatenate, histogram
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.registry import (
    DEFAULT_METHOD,
    LIVE_METHODS,
    METHODS,
    estimate_frame,
    live_estimator,
)
from estimators.results import Estimate, Rows

# Samples converted at a time, so that an array of doubles is never copied whole.
_PIECE_SAMPLES = 2**22


def estimate(counts: npt.ArrayLike, method: str = DEFAULT_METHOD, **options: Any) -> Estimate:
    """Estimate the yield `eta` and the dose `lam` of every pixel from time-resolved counts.

    `counts` is (height, width, n) or (frames, height, width, n), raster scanned, of any type that
    holds whole numbers. `options` are the fields of `Options`, such as `dose`. Live methods carry
    the beam from frame to frame, and give the same bits as the service.

    >>> result = estimate(np.ones((4, 8, 100), int), method="ar-map", dose=200)
    >>> result.eta.shape, result.lam.shape
    ((4, 8), (4, 8))
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    counts, settings = np.asarray(counts), Options(**options)
    if settings.lam is not None and method != "dt-nominal":
        raise ValueError(f"{method} cannot use a known beam: leave out `lam`, or use dt-nominal")
    if counts.ndim not in (3, 4) or not counts.size or counts.shape[-1] < 2:
        raise ValueError(
            "counts must be time-resolved, (height, width, n) or (frames, height, width, n) with "
            f"n >= 2 sub-acquisitions per pixel, not of shape {counts.shape}: one total per pixel "
            "cannot tell the yield from the beam"
        )
    height, width, n = counts.shape[-3:]
    run = _run_live if method in LIVE_METHODS else _run_frames
    return run(counts, Geometry(width, height, n), method, settings)


def _pieces(counts: Array, frame: tuple[int, ...]) -> Iterator[tuple[int, Histograms]]:
    height, width, n = counts.shape[-3:]
    rows = max(_PIECE_SAMPLES // (width * n), 1)
    for row in range(0, height, rows):
        piece = checked_counts(counts[frame][row : row + rows], (*frame, row))
        yield row * width, histogram(piece.reshape(-1, n))


def _run_live(counts: Array, geometry: Geometry, method: str, options: Options) -> Estimate:
    estimator = live_estimator(method, geometry, options)
    images: dict[str, Array] = {}

    def keep(finished: list[Rows]) -> None:
        for rows in finished:
            for name, values in rows.arrays.items():
                if rows.kind != "rows":
                    name = rows.kind if name == "eta" else f"{rows.kind}_{name}"
                if name not in images:
                    images[name] = np.full(counts.shape[:-1], np.nan, np.float32)
                image = images[name][rows.frame] if counts.ndim == 4 else images[name]
                image[rows.row : rows.row + rows.rows] = values

    for number, frame in enumerate(np.ndindex(counts.shape[:-3])):
        for index, histograms in _pieces(counts, frame):
            keep(estimator.push(histograms, frame=number, index=index))
            keep(estimator.catch_up())
    keep(estimator.finish())
    info = {} if estimator.model is None else {"beam_model": dataclasses.asdict(estimator.model)}
    return Estimate(images.pop("eta"), images.pop("lam"), images, info)


def _run_frames(counts: Array, geometry: Geometry, method: str, options: Options) -> Estimate:
    results = []
    for frame in np.ndindex(counts.shape[:-3]):
        own = options
        if np.ndim(options.lam) == 3 and np.shape(options.lam) == counts.shape[:-1]:
            own = dataclasses.replace(options, lam=np.asarray(options.lam)[frame])
        histograms = concatenate([piece for _, piece in _pieces(counts, frame)])
        results.append(estimate_frame(histograms, geometry, method, own))
    first = results[0]
    if counts.ndim == 3:
        return first
    info: dict[str, Any] = {"frames": [result.info for result in results]}
    if "converged" in first.info:
        info["converged"] = all(result.info["converged"] for result in results)
    return Estimate(
        np.stack([result.eta for result in results]),
        None if first.lam is None else np.array([result.lam for result in results]),
        {name: np.stack([result.extras[name] for result in results]) for name in first.extras},
        info,
    )
