"""Compiling the kernels for counts ahead of the stream."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from estimators.band import MEASURED
from estimators.beam.spectrum.analyser import compile_binning
from estimators.compiled.jit import Array
from estimators.counts.histograms import histogram, pool
from estimators.counts.likelihood import table_for
from estimators.counts.repeats import RepeatWatch
from estimators.geometry import Geometry
from estimators.health.trend import Course
from estimators.image.contrast import SHORTEST_SIDE, ContrastFrame, line_contrast
from estimators.image.count_pooling import compile_pooling
from estimators.image.denoiser import Denoiser
from estimators.image.lines import Lines, compile_gathering
from estimators.image.registration import compile_registration
from estimators.live.auto.levels import LevelFinder
from estimators.live.auto.tracker import FILTER_RECORD
from estimators.options import Options
from estimators.registry import beam_learner, live_estimator, method_named
from estimators.results import Rows

Step = Callable[[], object]

_N = 32
# The chance of a particle in each sample. The second beam jumps between two levels, for long enough
# that `auto` takes it for one.
_STEADY, _JUMPING = np.full(4800, 0.35), np.repeat(np.tile([0.15, 0.6], 24), 100)


def warm_up(names: Iterable[str]) -> None:
    """Compile, or load from the cache, every kernel that these live estimators can need."""
    names = list(names)
    import_ahead(names)
    for step in (*usual_steps(names), *rare_steps(names)):
        step()


def import_ahead(names: Sequence[str]) -> None:
    """What the spectrum's fits would otherwise import in mid-stream."""
    if beam_learner(names):
        importlib.import_module("scipy.optimize")


def usual_steps(names: Sequence[str]) -> list[Step]:
    """Calls that reach the kernels for 8-bit counts of a drifting beam, with Poisson emission.

    Those after the first overlap with it, so that another process can begin with them.
    None is for the fit of the yields, which costs least where the tracker has been compiled.
    """
    steps: list[Step] = [partial(_scan, name, _STEADY, repeats=1) for name in names]
    if beam_learner(names):
        steps += [_denoise, compile_binning, _search_levels]
    if any("total" in method_named(name).kinds for name in names):
        steps += [_take_contrast, compile_registration, compile_gathering]
    steps.append(lambda: Course(1.0).add(0.0))
    return [*steps, lambda: RepeatWatch(2, waveform=False).add(_counts(_STEADY)[:2], 0, 0)]


def rare_steps(names: Sequence[str]) -> list[Step]:
    """Calls that reach all the other kernels for counts."""
    steps: list[Step] = [partial(_scan, name, _JUMPING, repeats=1) for name in names]
    # So many repeats make `auto` pool its totals in wide integers.
    steps += [partial(_scan, name, _JUMPING[:256], repeats=4096) for name in names]
    if beam_learner(names):
        steps += [partial(table_for, 0.5), compile_pooling]
    return [*steps, lambda: histogram(_counts(_STEADY)[:2].astype(np.uint16))]


def _counts(rate: Array) -> Array:
    rng, shape = np.random.default_rng(0), (len(rate), _N)
    return ((rng.random(shape) < rate[:, None]) * rng.integers(2, 7, shape)).astype(np.uint8)


def _scan(name: str, rate: Array, repeats: int) -> None:
    geometry = Geometry(64, 128, _N, line_repeats=repeats)
    estimator = live_estimator(name, geometry, Options(dose=12.0))
    estimator.push(histogram(_counts(rate)), frame=0, index=1)
    estimator.finish()


def _denoise() -> None:
    denoiser, image = Denoiser(Geometry(8, 8, 2)), np.ones((8, 8), np.float32)
    denoiser.add(Rows("rows", 0, 0, {"eta": image, "eta_sd": image}))
    denoiser.run()


def _take_contrast() -> None:
    rows, pixels = np.arange(SHORTEST_SIDE), SHORTEST_SIDE**2
    pooled = pool(histogram(_counts(_STEADY[:pixels])), np.arange(pixels), pixels)
    lines = Lines(rows, pooled, np.ones(pixels), np.full(pixels, MEASURED, np.uint8))
    eta = np.ones((len(rows), len(rows)), np.float32)
    ContrastFrame(Geometry(*eta.shape, _N)).add(rows, line_contrast(eta, lines))


def _search_levels() -> None:
    finder = LevelFinder()
    finder.watch(np.ones(1024, FILTER_RECORD), np.ones(1024))
    next(finder.search(), None)
