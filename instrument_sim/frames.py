"""Whole rows and frames of counts, in image orientation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.settings import check_whole
from instrument_sim.simulator import Block, Simulator


class Frames(NamedTuple):
    """Counts with their truth. `eta` and `lam` have the shape of `counts` less its last axis.

    Line repeats lie end to end along that axis, and `lam` is the sum over them.
    """

    counts: np.ndarray
    eta: np.ndarray
    lam: np.ndarray


def join_row(simulator: Simulator, blocks: Sequence[Block]) -> Frames:
    """One row of the image, from the blocks that cover exactly its sweeps."""
    order = np.argsort(np.concatenate([block.pixel for block in blocks]), kind="stable")
    joined = (np.concatenate([getattr(block, name) for block in blocks]) for name in Frames._fields)
    counts, eta, lam = (values[order].reshape(simulator.width, -1) for values in joined)
    return Frames(counts, eta.mean(axis=1), lam.sum(axis=1))


def image_rows(simulator: Simulator, frames: int) -> Iterator[Frames]:
    """Each row of the first `frames` frames of a new simulator. Arrays lose no blocks."""
    row_visits = simulator.width * simulator.settings.line_repeats
    for _ in range(frames * simulator.height):
        blocks, left = [], row_visits
        while left:
            blocks.append(simulator.read(left))
            left -= len(blocks[-1].lam)
        yield join_row(simulator, blocks)


def simulate(beam: str = "him", *, frames: int | None = None, **options: Any) -> Frames:
    """One frame of counts, (height, width, n), or `frames` of them, (frames, height, width, n).

    `options` are those of `Simulator`, which gives the same counts for the same seed.

    >>> counts, eta, lam = simulate("sem", size=16, frames=2, dose=100, seed=3)
    >>> counts.shape
    (2, 16, 16, 2000)
    """
    if frames is not None:
        check_whole("frames", frames, 1)
    simulator = Simulator(beam, **options)
    shape = simulator.eta.shape if frames is None else (frames, *simulator.eta.shape)
    samples = simulator.settings.n * simulator.settings.line_repeats
    whole = Frames(np.empty((*shape, samples), simulator.dtype), np.empty(shape), np.empty(shape))
    for place, row in zip(np.ndindex(shape[:-1]), image_rows(simulator, frames or 1), strict=True):
        for array, values in zip(whole, row, strict=True):
            array[place] = values
    return whole
