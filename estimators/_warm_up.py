"""Compiling ahead of the stream."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from estimators.beam.markov import make_chain
from estimators.beam.spectrum.analyser import compile_binning
from estimators.counts.histograms import histogram
from estimators.counts.likelihood import table_for
from estimators.counts.repeats import RepeatWatch
from estimators.geometry import Geometry
from estimators.image.count_pooling import compile_pooling
from estimators.image.denoiser import Denoiser
from estimators.image.lines import compile_gathering
from estimators.image.registration import compile_registration
from estimators.live.auto.levels import LevelFinder, Levels
from estimators.live.auto.smoother import Hopping, Trace, smooth_levels
from estimators.live.auto.tracker import NOTE
from estimators.options import Options
from estimators.registry import live_estimator
from estimators.results import Rows


def warm_up(names: Iterable[str]) -> None:
    """Compile, or load from the cache, every kernel that these live estimators can need."""
    # A beam that jumps between two levels, for long enough that `auto` takes it for one.
    rng = np.random.default_rng(0)
    rate = np.repeat(np.tile([0.15, 0.6], 24), 100)[:, None]
    counts = (rng.random((len(rate), 32)) < rate) * rng.integers(2, 7, (len(rate), 32))
    histogram(counts[:2].astype(np.uint16))
    RepeatWatch(2, waveform=False).add(counts[:2], 0, 0)
    histograms = histogram(counts.astype(np.uint8))
    for name in names:
        if name == "auto":
            compile_binning()
            table_for(0.5)
        # So many repeats also make `auto` pool its totals in wide integers.
        for repeats, visits in ((1, histograms.visits), (4096, 256)):
            geometry = Geometry(64, 128, 32, line_repeats=repeats)
            estimator = live_estimator(name, geometry, Options(dose=12.0))
            estimator.push(histograms.cut(0, visits), frame=0, index=1)
            estimator.finish()
        if estimator.stages:
            compile_gathering()
            compile_registration()


def warm_up_later_stages() -> None:
    """Compile the second half of `auto`'s kernels, while another process does the first."""
    notes, step = np.ones(1024, NOTE), np.ones(1024)
    finder = LevelFinder()
    finder.watch(notes, step)
    next(finder.search(), None)
    levels = Levels(make_chain(np.array([1.0, 2.0]), np.full((2, 2), 0.5)), np.ones(2))
    hopping = Hopping.over(levels, np.full(2, 0.5), len(notes))
    smooth_levels(notes, step, np.array([0, 8]), hopping, 0.0, Trace(step.copy(), step.copy()))
    denoiser, image = Denoiser(Geometry(8, 8, 2)), np.ones((8, 8), np.float32)
    denoiser.add(Rows("rows", 0, 0, {"eta": image, "eta_sd": image}))
    denoiser.run()
    table_for(0.5)
    compile_pooling()
    compile_gathering()
    compile_registration()
