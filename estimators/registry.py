"""Every method by name. Nothing is imported until it is used, so listing them is instant."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from estimators.errors import SettingError

if TYPE_CHECKING:
    from estimators.counts.histograms import Histograms
    from estimators.geometry import Geometry
    from estimators.live.base import LiveEstimator
    from estimators.options import Options
    from estimators.pulses.reducer import Reducer
    from estimators.results import Estimate

DEFAULT_METHOD = "auto"

# Subclasses of LiveEstimator.
_LIVE = {
    "auto": "live.auto.estimator:Auto",
    "ar-map": "live.ar_map:ArMap",
    "causal-tv": "live.causal_tv:CausalTv",
    "hmm": "live.hmm:Hmm",
    "icam": "live.icam:Icam",
}
# Functions of (histograms, geometry, options) that estimate one whole frame.
_FRAME = {
    "baseline": "frame.baseline:estimate",
    "fdf": "frame.fdf:estimate",
    "dt-nominal": "frame.dt_nominal:estimate",
    "dt-joint": "frame.dt_joint:estimate",
    "linear-filter": "frame.linear_filter:estimate",
    "noncausal": "frame.noncausal:estimate",
    "noncausal-tv": "frame.noncausal_tv:estimate",
    "hmm-smooth": "frame.hmm_smooth:estimate",
}

LIVE_METHODS = tuple(_LIVE)
FRAME_METHODS = tuple(_FRAME)
METHODS = LIVE_METHODS + FRAME_METHODS
# These take a digitiser's waveform as well as counts.
WAVEFORM_METHODS = ("auto", "icam")
_ALIKE = 8  # visits


def live_estimator(
    name: str, geometry: Geometry, options: Options, reducer: Reducer | None = None
) -> LiveEstimator:
    """Start the live estimator `name` on a new scan: of counts, or of a `reducer`'s waveform."""
    kind = _load(_LIVE, name, "live estimator")
    if reducer is not None:
        check_takes_waveforms(name)
    estimator = kind(geometry, options) if reducer is None else kind(geometry, options, reducer)
    if estimator.pooling is not None:
        from estimators.image.stages import Stages

        estimator.stages = Stages(
            geometry, estimator.pooling, align=options.align, denoise=estimator.has_error_bars
        )
    return estimator


def check_takes_waveforms(method: str) -> None:
    if method not in WAVEFORM_METHODS:
        raise SettingError(
            f"{method} needs electron counts, and these samples are a detector's waveform: "
            f"use {' or '.join(WAVEFORM_METHODS)}"
        )


def check_n(histograms: Histograms, geometry: Geometry) -> None:
    """Refuse histograms that were made with another `n`. Glitches take at most half of a visit."""
    most = int(histograms.samples.max(initial=0))
    # Nor do they take the same number from one visit after another.
    alike = histograms.samples[histograms.samples > 0] == most if 0 < most < geometry.n else ()
    if most > geometry.n or 0 < 2 * most < geometry.n or (len(alike) >= _ALIKE and all(alike)):
        raise SettingError(
            f"the geometry has n = {geometry.n}, but the histograms are of {most} samples a visit: "
            "give it the length of the counts' last axis, and cut off any marker that each visit "
            "has"
        )


def estimate_frame(
    histograms: Histograms, geometry: Geometry, method: str, options: Options
) -> Estimate:
    """Run a method that is not live on the histograms of one whole raster frame."""
    if geometry.serpentine or geometry.line_repeats > 1:
        raise ValueError(
            f"{method} takes a raster frame without line repeats here. For other patterns use "
            "`beamtrack estimate`, or a live estimator"
        )
    if histograms.visits != geometry.width * geometry.height:
        raise ValueError(
            f"a frame of {geometry.width} x {geometry.height} needs one histogram per pixel, "
            f"not {histograms.visits}"
        )
    return _load(_FRAME, method, "whole-frame method")(histograms, geometry, options)


def _load(entries: dict[str, str], name: str, kind: str) -> Any:
    if name not in entries:
        raise SettingError(f"unknown {kind} {name!r}: choose from {', '.join(entries)}")
    module, attribute = entries[name].split(":")
    return getattr(importlib.import_module(f"estimators.{module}"), attribute)
