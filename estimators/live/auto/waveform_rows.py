"""Which rows of a waveform get a beam figure, and how far it can be trusted.

The beam is only as certain as the detector's figures allow. Where those leave it too uncertain,
a row has no beam figure, and its image is the conventional one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.band import Band
from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import load, spread, total
from estimators.pulses.campbell import Campbell, rough_figures
from estimators.pulses.equations import Table, errors_of
from estimators.pulses.evidence import USUAL_YIELD, highest_dose
from estimators.pulses.response import Response
from estimators.pulses.rounding import rounding_error
from estimators.pulses.sums import SAMPLES, Sums

# Relative errors above which the beam figure is withheld, and below which it is given again.
_GIVE_UP, _RESUME = 0.3, 0.25
# A dark patch of fewer visits keeps its figure, with that error in its error bars. Otherwise a
# narrow frame, whose rows are short, would be judged more harshly.
_PATCH_VISITS = 512
_HOPELESS = 0.5  # the relative error above which not even such a patch does
# Rates above which the figure is withheld and below which it is given again, as shares of the
# table's highest. Its equations read low near that.
_THICK, _THIN_AGAIN = 0.45, 0.36
# Above this share, Campbell's rate is sure enough to overrule a tracker that reads half as much.
_CROWDED = 0.025
_TABLE_ERROR = 0.01  # the table's own, from simulating a finite number of pulses
# A further error grows with the rate, and reaches this size at this share of the highest.
_THICK_ERROR, _FULLY_THICK = 0.045, 0.125
_LEAST_YIELD = 0.02  # Under this there is as good as no signal.
# A yield far below 1 shows only in rare pairs of electrons, and simulations read it this much too
# high.
_LOW_YIELD_ERROR = 0.06
# That error grows where the rate is below this share of the highest, as noise outweighs pulses.
_SPARSE = 2.5e-4
# It comes of fitting a yield to each visit, so above this dose it falls as 1/dose, to this share.
_FEW_PARTICLES, _LEAST_SHARE = 20.0, 0.1
# A row's yield is averaged with that of the rows before until it rests on so many particles, and
# Campbell's until it rests on so many electrons. The error of that is about one over their root.
_PARTICLES, _ELECTRONS = 100.0, 2000.0

WAITING = "no row has been finished yet"
_ALL_BLANKED = "their samples are all clipped, spoiled by pick-up, or too few to hold a pulse"
_NO_BASELINE = (
    "the amplifier is AC coupled and the pulses leave no gap that shows the baseline; couple it "
    "directly, or lower the current"
)
_SOUND, _WAITING, _NO_PULSES, _UNUSABLE, _TOO_THICK, _TOO_FAINT = range(6)
_REASONS = {
    _WAITING: WAITING,
    _NO_PULSES: "no pulses were seen",
    _TOO_THICK: "the pulses lie so thick that the signal is smooth; lower the current",
    _TOO_FAINT: (
        "the yield is too low to tell particles from their electrons, with the detector known only "
        "this well; a better calibration or a lower current helps"
    ),
}

# `reason` and `relative_sd` are those of the latest row, and `faint_visits` came in succession.
# Rows without a beam are divided by the dose `assumed`: the last one measured, if none is given.
# Each yield is a recent mean, followed by its weight.
_STATE = np.dtype(
    [(name, "i8") for name in ("reason", "rows", "faint_visits")]
    + [("withheld", "i8", _TOO_FAINT + 1), ("relative_sd", "f8"), ("assumed", "f8")]
    + [("eta", "f8", 2), ("rough_eta", "f8", 2)]
)


class _Known(NamedTuple):
    """What holds for the whole scan. A `dose` of 0 is not given. `rough` is room for Campbell's."""

    dose: float
    highest: float
    visit_samples: float
    model_error: float
    errors: Array
    campbell: Campbell
    rough: Array


class _Row(NamedTuple):
    """`lam` is the tracker's mean. The dose `least` and `rough_eta` are Campbell's."""

    exposure: float
    relative_sd: float
    lam: float
    least: float
    rough_eta: float
    visits: int
    electrons: float
    is_usable: bool


class RowJudge:
    """`relative_sd` and `no_beam` are the latest row's. `withheld` counts rows by their reason."""

    def __init__(self, response: Response, table: Table, dose: float | None) -> None:
        detector = response.detector
        self._known = _Known(
            float(dose or 0),
            highest_dose(table),
            table.visit_samples,
            math.hypot(_TABLE_ERROR, rounding_error(detector)),
            errors_of(detector),
            Campbell.of(response, table.visit_samples),
            np.empty((2, 1)),
        )
        unusable = _NO_BASELINE if detector.coupling_time_s else _ALL_BLANKED
        self._reasons = _REASONS | {_UNUSABLE: unusable}
        self._state = np.zeros(1, _STATE)
        self._state["reason"], self._state["assumed"] = _WAITING, self._known.dose
        self.relative_sd, self.rows = 0.0, 0
        self.no_beam: str | None = WAITING

    @property
    def withheld(self) -> dict[str, int]:
        counts = self._state["withheld"][0].tolist()
        return {text: counts[reason] for reason, text in self._reasons.items() if counts[reason]}

    def judge(self, band: Band, lam: Array, unit: float) -> Array:
        """Return for each row the beam's relative error, and the dose to assume or else 0.

        One of the units of `lam` stands for `unit` particles.
        """
        out, notes = np.zeros((band.rows, 2)), (band.notes["tracker"], band.notes["detector"])
        reason, self.relative_sd, self.rows = _judge_rows(
            *notes, lam, unit, band.row_starts(), band.pooled, self._known, self._state, out
        )
        self.no_beam = self._reasons.get(reason)
        return out


@kernel
def _judge_rows(
    notes: Array,
    own: Array,
    lam: Array,
    unit: float,
    bounds: Array,
    sums: Sums,
    known: _Known,
    states: Array,
    out: Array,
) -> tuple[int, float, int]:
    state, width = states[0], len(sums.total) // len(out)
    for r in range(len(out)):
        exposure, beam, errors = 0.0, 0.0, spread(0)
        for k in range(bounds[r], bounds[r + 1]):
            exposure += notes[k]["exposure"]
            beam += lam[k]
            errors += load(own[k]["sensitivity"], 0)
        electrons, is_usable = 0.0, False
        for k in range(r * width, (r + 1) * width):
            electrons += sums.total[k]
            is_usable |= sums.statistics[k, SAMPLES] != 0
        visits, (eta, rate) = bounds[r + 1] - bounds[r], (known.rough[0], known.rough[1])
        if math.isnan(beam / visits):
            continue
        rough_figures(known.campbell, sums.statistics[r * width : (r + 1) * width], eta, rate)
        errors = errors * load(known.errors, 0) / exposure
        relative_sd, least = math.sqrt(float(total(errors * errors))), rate[0] * known.visit_samples
        mean = unit * beam / visits
        _judge(
            _Row(exposure, relative_sd, mean, least, eta[0], visits, electrons, is_usable),
            known,
            state,
        )
        out[r, 0] = state["relative_sd"]
        if state["reason"] != _SOUND:
            state["withheld"][state["reason"]] += 1
            out[r, 1] = state["assumed"] if state["assumed"] else 1.0
    return state["reason"], state["relative_sd"], state["rows"]


@kernel(inline=True)
def _judge(row: _Row, known: _Known, state: Any) -> None:
    _average(state["eta"], row.electrons, row.lam * row.visits, _PARTICLES)
    state["relative_sd"], state["rows"] = 0.0, state["rows"] + 1
    if not (row.exposure > 0 and state["eta"][0] > _LEAST_YIELD):
        state["reason"] = _NO_PULSES if row.is_usable else _UNUSABLE
    else:
        thick = _THICK_ERROR * min(row.lam / (_FULLY_THICK * known.highest), 1.0)
        low = _low_yield_error(row, known.highest, state)
        state["relative_sd"] = math.sqrt(
            row.relative_sd**2 + known.model_error**2 + thick**2 + low**2
        )
        state["reason"] = _reason_to_withhold(row, known.highest, state)
    if state["reason"] == _SOUND:
        state["assumed"] = known.dose if known.dose else row.lam
    elif not state["assumed"]:
        # A first guess keeps conventional rows near the right brightness, if they are not dark.
        guess = row.electrons / row.visits / USUAL_YIELD
        state["assumed"] = max(row.lam, row.least) if row.exposure > 0 else guess * (guess > 1)


@kernel(inline=True)
def _average(recent: Array, total: float, weight: float, enough: float) -> None:
    """Take a weighted mean of the latest value and as many before it as make up `enough` weight."""
    before = min(recent[1], max(enough - weight, 0.0))
    recent[0], recent[1] = (total + before * recent[0]) / (weight + before), weight + before


@kernel(inline=True)
def _low_yield_error(row: _Row, highest: float, state: Any) -> float:
    """There the tracker is slow to rise from too low a guess, which Campbell's yield shows."""
    eta, rough = state["eta"][0], state["rough_eta"]
    if row.electrons > 0 and not math.isnan(row.rough_eta):
        _average(rough, row.electrons * row.rough_eta, row.electrons, _ELECTRONS)
    if rough[1]:
        eta = min(eta, max(rough[0] + 1 / math.sqrt(rough[1]), _LEAST_YIELD))
    error = _LOW_YIELD_ERROR * math.sqrt(max(_SPARSE * highest / row.lam, 1.0))
    error *= min(max(_FEW_PARTICLES / row.lam, _LEAST_SHARE), 1.0)
    return float(math.hypot(error, min(state["eta"][0] - eta, eta)) * math.exp(-eta) / eta)


@kernel(inline=True)
def _reason_to_withhold(row: _Row, highest: float, state: Any) -> int:
    most = (_THIN_AGAIN if state["reason"] == _TOO_THICK else _THICK) * highest
    if max(row.lam, row.least) > most or row.least > max(2 * row.lam, _CROWDED * highest):
        return _TOO_THICK
    was_faint = state["reason"] == _TOO_FAINT
    limit = _RESUME if was_faint else _GIVE_UP
    state["faint_visits"] = (
        state["faint_visits"] + row.visits if state["relative_sd"] > limit else 0
    )
    lasts = was_faint or state["faint_visits"] >= _PATCH_VISITS
    return _TOO_FAINT if state["relative_sd"] > (limit if lasts else _HOPELESS) else _SOUND
