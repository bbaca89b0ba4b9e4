"""Whole rows and frames of counts, in image orientation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.analogue.detector import Analogue
from instrument_sim.settings import check_whole
from instrument_sim.simulator import Block, Simulator, Visits


class Frames(NamedTuple):
    """Counts with their truth. `eta` and `lam` have the shape of `counts` less its last axis.

    Line repeats lie end to end along that axis, and `lam` is the sum over them.
    """

    counts: np.ndarray
    eta: np.ndarray
    lam: np.ndarray


class Waveforms(NamedTuple):
    """An analogue detector's samples with their truth, which is as in `Frames` and `Block`."""

    samples: np.ndarray
    eta: np.ndarray
    lam: np.ndarray
    pulses: np.ndarray
    heights: np.ndarray
    electrons: np.ndarray


def by_pixel(width: int, blocks: Sequence[Block | Visits], name: str) -> np.ndarray:
    """A field of the blocks that cover exactly one row's sweeps, as (width, values of a pixel)."""
    order = np.argsort(np.concatenate([block.pixel for block in blocks]), kind="stable")
    return np.concatenate([getattr(block, name) for block in blocks])[order].reshape(width, -1)


def join_row(simulator: Simulator, blocks: Sequence[Block]) -> Frames:
    """One row of the image, from the blocks that cover exactly its sweeps."""
    counts, eta, lam = (by_pixel(simulator.width, blocks, name) for name in Frames._fields)
    return Frames(counts, eta.mean(axis=1), lam.sum(axis=1))


def _row_blocks(simulator: Simulator, frames: int) -> Iterator[list[Block]]:
    row_visits = simulator.width * simulator.settings.line_repeats
    for _ in range(frames * simulator.height):
        blocks, left = [], row_visits
        while left:
            blocks.append(simulator.read(left))
            left -= len(blocks[-1].lam)
        yield blocks


def image_rows(simulator: Simulator, frames: int) -> Iterator[Frames]:
    """Each row of the first `frames` frames of a new simulator. Arrays lose no blocks."""
    return (join_row(simulator, blocks) for blocks in _row_blocks(simulator, frames))


def _waveform_rows(simulator: Simulator, frames: int) -> Iterator[tuple[np.ndarray, ...]]:
    for blocks in _row_blocks(simulator, frames):
        sums = (by_pixel(simulator.width, blocks, name) for name in Waveforms._fields[3:])
        yield *join_row(simulator, blocks), *(values.sum(axis=1) for values in sums)


def _stack(
    simulator: Simulator,
    frames: int | None,
    rows: Callable[[Simulator, int], Iterator[tuple[np.ndarray, ...]]],
) -> list[np.ndarray]:
    if frames is not None:
        check_whole("frames", frames, 1)
    shape = (simulator.height,) if frames is None else (frames, simulator.height)
    whole: list[np.ndarray] = []
    for place, row in zip(np.ndindex(shape), rows(simulator, frames or 1), strict=True):
        whole = whole or [np.empty(shape + values.shape, values.dtype) for values in row]
        for array, values in zip(whole, row, strict=True):
            array[place] = values
    return whole


def simulate(beam: str = "him", *, frames: int | None = None, **options: Any) -> Frames:
    """One frame of counts, (height, width, n), or `frames` of them, (frames, height, width, n).

    `options` are those of `Simulator`, which gives the same counts for the same seed.

    >>> counts, eta, lam = simulate("sem", size=16, frames=2, dose=100, seed=3)
    >>> counts.shape
    (2, 16, 16, 2000)
    """
    return Frames(*_stack(Simulator(beam, **options), frames, image_rows))


def simulate_waveforms(
    beam: str = "him",
    *,
    frames: int | None = None,
    detector: Analogue | None = None,
    **options: Any,
) -> Waveforms:
    """As `simulate`, with the samples of an analogue `detector` in place of counts.

    >>> scan = simulate_waveforms(size=16, current_pa=0.4, detector=Analogue(polarity=-1))
    >>> scan.samples.shape, scan.samples.dtype.name, scan.pulses.shape
    ((16, 16, 200), 'int16', (16, 16))
    """
    simulator = Simulator(beam, detector=detector or Analogue(), **options)
    return Waveforms(*_stack(simulator, frames, _waveform_rows))
