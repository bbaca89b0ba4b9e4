"""Whole rows and frames of counts, in image orientation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from instrument_sim.analogue.detector import Analogue
from instrument_sim.blocks import PULSE_TRUTH, Block
from instrument_sim.checks import check_whole
from instrument_sim.simulator import Simulator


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


def by_pixel(width: int, parts: Sequence[Mapping[str, Any]], name: str) -> np.ndarray:
    """A field of the blocks that cover exactly one row's sweeps, as (width, values of a pixel)."""
    order = np.argsort(np.concatenate([part["pixel"] for part in parts]), kind="stable")
    return np.concatenate([part[name] for part in parts])[order].reshape(width, -1)


def row_truth(width: int, parts: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Each pixel's mean yields, and its sums of the other truth, from the fields of such blocks."""
    summed = [name for name in ("lam", *PULSE_TRUTH) if parts[0][name] is not None]
    truth = {name: by_pixel(width, parts, name).sum(axis=1) for name in summed}
    averaged = [name for name in ("eta", "eta_aimed") if parts[0][name] is not None]
    return {name: by_pixel(width, parts, name).mean(axis=1) for name in averaged} | truth


def join_row(simulator: Simulator, blocks: Sequence[Block]) -> Frames | Waveforms:
    """One row of the image, from the blocks that cover exactly its sweeps."""
    parts = [vars(block) for block in blocks]
    kind = Frames if simulator.detector is None else Waveforms
    truth = row_truth(simulator.width, parts)
    counts = by_pixel(simulator.width, parts, "counts")
    return kind(counts, *(truth[name] for name in kind._fields[1:]))


def row_blocks(simulator: Simulator, frames: int) -> Iterator[list[Block]]:
    """The blocks of each row of a new simulator's first `frames` frames. None is lost."""
    row_visits = simulator.width * simulator.settings.line_repeats
    for _ in range(frames * simulator.height):
        blocks, left = [], row_visits
        while left:
            blocks.append(simulator.read(left))
            left -= len(blocks[-1].lam)
        yield blocks


def _stack(simulator: Simulator, frames: int | None) -> list[np.ndarray]:
    if frames is not None:
        check_whole("frames", frames, 1)
    shape = (simulator.height,) if frames is None else (frames, simulator.height)
    whole: list[np.ndarray] = []
    for place, blocks in zip(np.ndindex(shape), row_blocks(simulator, frames or 1), strict=True):
        row = join_row(simulator, blocks)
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
    if options.get("detector") is not None:
        raise ValueError("simulate gives counts: use simulate_waveforms for an analogue detector")
    return Frames(*_stack(Simulator(beam, **options), frames))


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
    return Waveforms(*_stack(simulator, frames))
