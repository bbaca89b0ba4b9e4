"""Following the beam through a waveform's visits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.beam.autoregressive import RelativeBeam
from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import LANES, Lanes, lane, load, store
from estimators.live.auto.tracker import correct, predict, start
from estimators.pulses.equations import CHECKS, STEP, Table
from estimators.pulses.evidence import (
    Memory,
    begin_batch,
    end_batch,
    highest_dose,
    is_dark,
    is_lost,
    node_of,
    rough_rate,
    weigh,
)
from estimators.pulses.simulation import DEPARTURES

# What is noted about a visit besides the tracker's notes. Summed over many visits, `scores` over
# `information` is the relative departure from the detector's figures in each of CHECKS.
# `sensitivity` is how far the beam is misread for each of DEPARTURES, times the visit's exposure.
DETECTOR_NOTE = np.dtype(
    [
        ("scores", "f4", len(CHECKS)),
        ("information", "f4", len(CHECKS)),
        ("sensitivity", "f4", len(DEPARTURES)),
    ]
)
_CHECKS, _DEPARTURES = len(CHECKS), len(DEPARTURES)
# Above this share of the table's highest rate, its equations have false roots at faint yields.
_CROWDED = 0.08
# A guess of the rate is dropped once the tracker is this far from it: relatively, or in standard
# deviations of what one visit says.
_MOST_OFF, _MOST_SIGMAS = STEP, 0.5


@kernel
def track(
    table: Table,
    statistics: Array,
    step: Array,
    unit: float,
    beam: RelativeBeam,
    states: Array,
    memory: Memory,
    notes: Array,
    own: Array,
) -> None:
    """The memory carries a guess from call to call, so a cut ends a batch without any effect."""
    state, guess, samples = states[0], memory.guess[0], table.visit_samples / unit
    lam, variance = state["lam"], state["variance"]
    lowest, highest = math.exp(table.first_rate) * samples, highest_dose(table) / unit
    first = stop = 0  # of the batch
    for k in range(len(notes)):
        note, row, recent = notes[k], statistics[k], memory.recent[k - first]
        lam, variance = predict(lam, variance, beam, step[k], note)
        if lam > _CROWDED * highest and is_lost(table, lam / samples, recent):
            state["started"] = 0
        if not state["started"] and rough_rate(table, row) > 0:
            lam, variance = start(state, lam, rough_rate(table, row) * samples, note)
        lam = min(max(lam, lowest), highest)
        note["count"] = note["exposure"] = 0.0
        if not state["started"]:
            end_batch(memory, k - first)
            first, stop, guess["left"] = k + 1, k + 1, 0
        else:
            if _is_stale(guess, lam / samples):
                guess["rate"], guess["left"], stop = lam / samples, LANES, k
            rate = guess["rate"]
            if k == stop:
                end_batch(memory, k - first)
                first, stop = k, min(k + guess["left"], len(notes))
                begin_batch(table, statistics[first:stop], rate, memory)
            node = node_of(table, memory, k - first)
            scores, information = weigh(table, node, row, rate)
            guess["left"], guess["information"] = guess["left"] - 1, lane(information, 0)
            if not is_dark(table, rate, memory.recent[k - first + 1]):
                note["count"] = lane(scores, 0) + guess["information"]
                note["exposure"] = guess["information"] / (rate * samples)
                _note_detector(node, scores, information, note["exposure"], own[k])
        lam, variance = correct(state, lam, variance, note)
    end_batch(memory, len(notes) - first)
    state["lam"], state["variance"] = lam, variance


@kernel(inline=True)
def _is_stale(guess: Any, rate: float) -> bool:
    weight = max(guess["information"] / _MOST_SIGMAS**2, _MOST_OFF**-2)
    return bool(guess["left"] == 0 or weight * (rate - guess["rate"]) ** 2 > guess["rate"] ** 2)


@kernel(inline=True)
def _note_detector(
    node: Any, scores: Lanes, information: Lanes, exposure: float, note: Any
) -> None:
    for c in range(_CHECKS):
        note["scores"][c] = lane(scores, c + 1)
    for c in range(_CHECKS):
        note["information"][c] = lane(information, c + 1)
    store(note["sensitivity"], 0, exposure * load(node["sensitivity"], 0, _DEPARTURES), _DEPARTURES)


@kernel
def coast(step: Array, beam: RelativeBeam, states: Array, notes: Array) -> None:
    state = states[0]
    for k in range(len(notes)):
        lam, variance = predict(state["lam"], state["variance"], beam, step[k], notes[k])
        notes[k]["count"] = notes[k]["exposure"] = 0.0
        state["lam"], state["variance"] = correct(state, lam, variance, notes[k])
