"""Any method on an array of counts, or on a waveform that is cut into visits."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from estimators.api.judged import JudgedLive, estimate_frames, with_faults_of_input, with_verdicts
from estimators.band import Statistics
from estimators.beam.spectrum.analyser import SpectrumAnalyser
from estimators.beam.spectrum.result import BeamSpectrum, why_not
from estimators.checks import check_unmasked, checked_counts
from estimators.compiled.jit import Array
from estimators.counts.histograms import Histograms, concatenate, histogram
from estimators.counts.order import OrderWatch
from estimators.counts.repeats import RepeatWatch
from estimators.counts.scan_lines import BEAM_SAMPLES, BEAM_SIDE, lines_run_across, middle
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.pulses.detector import Detector
from estimators.pulses.stretches import Gatherer
from estimators.registry import (
    DEFAULT_METHOD,
    LIVE_METHODS,
    check_takes_waveforms,
    method_named,
)
from estimators.results import Assembly, Estimate, Rows
from estimators.text import decoded

if TYPE_CHECKING:
    from estimators.pulses.reducer import Reducer

# Samples converted at a time, so that an array of doubles is never copied whole.
_PIECE_SAMPLES = 2**22
_TRANSPOSED = (
    "the beam changes far less down the columns than along the rows. If the scan lines run that "
    "way, the image is transposed and the beam is lost: swap the array's height and width."
)


def estimate(
    counts: npt.ArrayLike,
    method: str = DEFAULT_METHOD,
    *,
    detector: Detector | str | os.PathLike[str] | None = None,
    dwell_s: float | None = None,
    flyback_s: float | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the yield `eta` and the dose `lam` of every pixel from time-resolved counts.

    `counts` is (height, width, n) or (frames, height, width, n), raster scanned, of any type that
    holds whole numbers. `options` are the fields of `Options`, such as `dose`. Live methods carry
    the beam from frame to frame, and give the same bits as the service.

    With a `detector`, which is a `Detector`, the path of its file or "auto", the array holds a
    digitiser's samples instead, and `dwell_s` is needed.

    With `dwell_s` and `flyback_s`, the time between lines, `auto` gives `info["spectrum"]`.

    Whatever speaks against the result is given as a `VerdictWarning`, and kept in `verdicts`.

    >>> rng = np.random.default_rng(0)
    >>> counts = rng.poisson(3 * rng.poisson(0.2, (4, 8, 100)))
    >>> result = estimate(counts, method="ar-map", dose=20)
    >>> result.eta.shape, result.lam.shape
    ((4, 8), (4, 8))
    """
    facts = method_named(method)
    check_unmasked(counts)
    counts, settings = np.asarray(counts), Options(**options).at_dwell(dwell_s)
    _check_cup_reading(method, settings, dwell_s)
    if settings.lam is not None and not facts.takes_lam:
        raise ValueError(f"{method} cannot use a known beam: leave out `lam`, or use dt-nominal")
    if counts.ndim not in (3, 4) or not counts.size or counts.shape[-1] < 2:
        raise ValueError(
            "counts must be time-resolved, (height, width, n) or (frames, height, width, n) with "
            f"n >= 2 sub-acquisitions per pixel, not of shape {counts.shape}: one total per pixel "
            "cannot tell the yield from the beam"
        )
    height, width, n = counts.shape[-3:]
    geometry = Geometry(width, height, n, flyback=_flyback(dwell_s, flyback_s))
    timing = dwell_s, flyback_s is not None
    if detector is not None:
        check_takes_waveforms(method)
        reducer = _reducer(counts, detector, dwell_s)
        result = _run_live(counts, geometry, method, settings, reducer, *timing)
        return with_faults_of_input(result, _faults_of_repeats(counts, waveform=True))
    if method in LIVE_METHODS:
        result = _run_live(counts, geometry, method, settings, None, *timing)
    else:
        result = _run_frames(counts, geometry, method, settings)
    faults = _faults_of_layout(counts[0] if counts.ndim == 4 else counts)
    return with_faults_of_input(result, faults + _faults_of_repeats(counts, waveform=False))


def _flyback(dwell_s: float | None, flyback_s: float | None) -> float:
    if flyback_s is None:
        return 0.0
    if dwell_s is None or not dwell_s > 0:
        raise ValueError(f"flyback_s needs dwell_s, the seconds spent on a pixel, not {dwell_s}")
    return flyback_s / dwell_s


def _check_cup_reading(method: str, options: Options, dwell_s: float | None) -> None:
    if not method_named(method).learns_beam and (options.current_pa or options.mean_dose):
        raise ValueError(
            "only auto pins its scale to a cup's reading; give it to the others as dose"
        )
    if options.current_pa and dwell_s is None:
        raise ValueError("current_pa needs dwell_s; or give mean_dose, in particles per visit")


def _faults_of_repeats(samples: Array, *, waveform: bool) -> list[str]:
    """The fault of an acquisition that delivered the same samples again, if it did."""
    width = samples.shape[-2]
    watch = RepeatWatch(width, waveform=waveform)
    for number, frame in enumerate(np.ndindex(samples.shape[:-3])):
        for row, line in enumerate(samples[frame]):
            watch.add(line, number, row * width)
    return [watch.fault] if watch.fault else []


def _faults_of_layout(frame: Array) -> list[str]:
    """Faults that histograms would hide: a transposed image, or samples out of order."""
    height, width, n = frame.shape
    part = frame[middle(height, BEAM_SIDE), middle(width, BEAM_SIDE), :BEAM_SAMPLES]
    faults = [_TRANSPOSED] if lines_run_across(part, waveform=False) is False else []
    order = OrderWatch(n)
    for row in frame:
        if order.is_open:
            order.add(row)
    order.finish()
    return [*faults, order.fault] if order.fault else faults


def _reducer(
    samples: Array, detector: Detector | str | os.PathLike[str], dwell_s: float | None
) -> Reducer:
    from estimators.pulses.reducer import Reducer

    if samples.dtype.kind not in "iuf":
        raise ValueError(f"a waveform must be real numbers, not {samples.dtype}")
    if dwell_s is None or not dwell_s > 0:
        raise ValueError(f"a waveform needs dwell_s, the seconds spent on a pixel, not {dwell_s}")
    n = samples.shape[-1]
    if isinstance(detector, Detector) or detector == "auto":
        return Reducer(n, n / dwell_s, detector if isinstance(detector, Detector) else None)
    try:
        known = Detector.from_toml(decoded(Path(detector).read_bytes()))
    except ValueError as error:
        raise ValueError(f"cannot use the detector file {detector}: {error}") from None
    return Reducer(n, n / dwell_s, known)


def _pieces(counts: Array, frame: tuple[int, ...]) -> Iterator[tuple[int, Histograms]]:
    height, width, n = counts.shape[-3:]
    rows = max(_PIECE_SAMPLES // (width * n), 1)
    for row in range(0, height, rows):
        piece = checked_counts(counts[frame][row : row + rows], (*frame, row))
        yield row * width, histogram(piece.reshape(-1, n))


def _statistics(
    counts: Array, geometry: Geometry, reducer: Reducer | None
) -> Iterator[tuple[int, int, Statistics]]:
    """Yield the frame, the first index and the statistics of one piece after another."""
    gatherer = Gatherer(geometry)
    for number, frame in enumerate(np.ndindex(counts.shape[:-3])):
        if reducer is None:
            yield from ((number, *piece) for piece in _pieces(counts, frame))
            continue
        for row, samples in enumerate(counts[frame]):
            stretches = gatherer.add(samples, number, row * geometry.width, 0.0, 0, 0.0)
            yield from ((own.frame, own.index, sums) for own, sums in reducer.reduce(stretches))
    if reducer is not None:
        yield from ((own.frame, own.index, sums) for own, sums in reducer.reduce([], last=True))


def _run_live(
    counts: Array,
    geometry: Geometry,
    method: str,
    options: Options,
    reducer: Reducer | None,
    dwell_s: float | None,
    flyback_is_known: bool,
) -> Estimate:
    estimator = JudgedLive(method, geometry, options, reducer, incremental=False)
    images = Assembly(counts.shape[:-1])
    shifts: list[dict[str, Any]] = []
    learns_beam = method_named(method).learns_beam
    why = why_not(dwell_s, auto=learns_beam)
    analyser = SpectrumAnalyser(dwell_s) if dwell_s and not why else None

    def keep(finished: list[Rows]) -> None:
        for rows in finished:
            if analyser and rows.kind == "rows" and rows.band:
                analyser.add_band(rows.band)
            if rows.shift is not None:
                shifts.append(dataclasses.asdict(rows.shift))
            images.add(rows.row, rows.images, rows.frame)

    for frame, index, statistics in _statistics(counts, geometry, reducer):
        keep(estimator.push(statistics, frame=frame, index=index))
        keep(estimator.catch_up())
    keep(estimator.finish())
    info: dict[str, Any] = {}
    if estimator.model is not None:
        info["beam_model"] = dataclasses.asdict(estimator.model)
    if estimator.emission is not None:
        info["emission"] = dataclasses.asdict(estimator.emission)
    if learns_beam:
        spectrum = (
            analyser.finish(estimator.model, timed=flyback_is_known)
            if analyser
            else BeamSpectrum(why)
        )
        info["spectrum"] = spectrum.as_dict()
    if shifts:
        info["shifts"] = shifts
    if reducer is not None:
        info["detector"] = reducer.detector
    if (caveats := estimator.caveats) or reducer is not None:
        info["warnings"] = caveats
    eta, lam = images.pop("eta"), images.pop("lam")
    if estimator.no_beam and np.isnan(lam).all():
        images.pop("lam_sd", None)
        return with_verdicts(Estimate(eta, None, dict(images), info), estimator.verdicts)
    return with_verdicts(Estimate(eta, lam, dict(images), info), estimator.verdicts)


def _run_frames(counts: Array, geometry: Geometry, method: str, options: Options) -> Estimate:
    def frames() -> Iterator[tuple[Histograms, Options]]:
        for frame in np.ndindex(counts.shape[:-3]):
            own = options
            if np.ndim(options.lam) == 3 and np.shape(options.lam) == counts.shape[:-1]:
                own = dataclasses.replace(options, lam=np.asarray(options.lam)[frame])
            yield concatenate([piece for _, piece in _pieces(counts, frame)]), own

    results, verdicts = estimate_frames(frames(), geometry, method, options)
    first = results[0]
    if counts.ndim == 3:
        return with_verdicts(first, verdicts)
    info: dict[str, Any] = {"frames": [result.info for result in results]}
    if "converged" in first.info:
        info["converged"] = all(result.info["converged"] for result in results)
    stacked = Estimate(
        np.stack([result.eta for result in results]),
        None if first.lam is None else np.array([result.lam for result in results]),
        {name: np.stack([result.extras[name] for result in results]) for name in first.extras},
        info,
    )
    return with_verdicts(stacked, verdicts)
