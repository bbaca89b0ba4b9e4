"""Every method by name. Nothing is imported until it is used, so listing them is instant."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from estimators.errors import SettingError

if TYPE_CHECKING:
    from estimators.counts.histograms import Histograms
    from estimators.geometry import Geometry
    from estimators.live.base import LiveEstimator
    from estimators.options import Options
    from estimators.pulses.reducer import Reducer
    from estimators.results import Estimate

DEFAULT_METHOD = "auto"


class Method(NamedTuple):
    """What other code needs to know of a method without importing it.

    `target` is "module:name" within this package: a subclass of `LiveEstimator`, or a function of
    (histograms, geometry, options) that estimates one whole frame.
    """

    target: str
    # The kinds of `Rows` that a live method gives.
    kinds: tuple[str, ...] = ("rows",)
    # Whether it takes a digitiser's waveform as well as counts.
    takes_waveforms: bool = False
    # Whether it can be given each pixel's dose, as the option `lam`.
    takes_lam: bool = False
    # Whether it finds the beam's level for itself, rather than relying on the nominal dose.
    finds_dose: bool = False
    # Whether it learns the beam's model. It then gives the spectrum, and takes a cup's reading.
    learns_beam: bool = False
    # The neighbours that a whole-frame method uses: none, those in time, or those in the image
    # too. The last needs a raster scan, in which they are the same.
    neighbours: Literal["none", "time", "image"] = "image"


_LIVE = {
    "auto": Method(
        "live.auto.estimator:Auto",
        kinds=("rows", "denoised", "total", "total_denoised"),
        takes_waveforms=True,
        finds_dose=True,
        learns_beam=True,
    ),
    "ar-map": Method("live.ar_map:ArMap"),
    "causal-tv": Method("live.causal_tv:CausalTv"),
    "hmm": Method("live.hmm:Hmm"),
    "icam": Method("live.icam:Icam", kinds=("rows", "total"), takes_waveforms=True),
}
_FRAME = {
    "baseline": Method("frame.baseline:estimate", neighbours="none"),
    "fdf": Method("frame.fdf:estimate", neighbours="none"),
    "dt-nominal": Method("frame.dt_nominal:estimate", takes_lam=True, neighbours="none"),
    "dt-joint": Method("frame.dt_joint:estimate", finds_dose=True, neighbours="none"),
    "linear-filter": Method("frame.linear_filter:estimate", neighbours="time"),
    "noncausal": Method("frame.noncausal:estimate", finds_dose=True, neighbours="time"),
    "noncausal-tv": Method("frame.noncausal_tv:estimate", finds_dose=True),
    "hmm-smooth": Method("frame.hmm_smooth:estimate", neighbours="time"),
}
_ALL = _LIVE | _FRAME

LIVE_METHODS = tuple(_LIVE)
FRAME_METHODS = tuple(_FRAME)
METHODS = tuple(_ALL)
WAVEFORM_METHODS = tuple(name for name, method in _ALL.items() if method.takes_waveforms)

# This many visits that are all short by the same number of samples were made with another `n`.
_EQUALLY_SHORT_VISITS = 8


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise ValueError(f"unknown method {name!r}: choose from {', '.join(METHODS)}")
    return _ALL[name]


def beam_learner(names: Iterable[str | None]) -> str | None:
    """The first of these methods that learns the beam's model, if any does."""
    return next((name for name in names if name in _ALL and _ALL[name].learns_beam), None)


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
    """Refuse histograms that were made with another `n`.

    A visit may be short of samples, since glitches are left out. But those take at most half of a
    visit, and not the same number from every visit.
    """
    samples = histograms.samples
    most = int(samples.max(initial=0))
    present = samples[samples > 0] if 0 < most < geometry.n else samples[:0]
    equally_short = len(present) >= _EQUALLY_SHORT_VISITS and present.min() == most
    if most > geometry.n or 0 < 2 * most < geometry.n or equally_short:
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


def _load(entries: dict[str, Method], name: str, kind: str) -> Any:
    if name not in entries:
        raise SettingError(f"unknown {kind} {name!r}: choose from {', '.join(entries)}")
    return pkgutil.resolve_name(f"estimators.{entries[name].target}")
