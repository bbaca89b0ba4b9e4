"""The half of `auto`'s kernels that can be compiled while another process does the first half."""

from __future__ import annotations

import numpy as np

from estimators.auto.denoiser import Denoiser
from estimators.auto.levels import LevelFinder, Levels
from estimators.auto.smoother import Hopping, Trace, smooth_levels
from estimators.auto.total import compile_pooling
from estimators.auto.tracker import NOTE
from estimators.chain import make_chain
from estimators.geometry import Geometry
from estimators.records import Rows


def warm_up_later_stages() -> None:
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
    compile_pooling()
