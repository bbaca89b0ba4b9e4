"""Error and bias of the single-pixel estimators beside their bounds, against eta and against n."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from estimators import bounds, continuous_time
from instrument_sim import draw_events
from reproduction.study import Frame, Study, panels, rms

# The paper's setting.
_DOSE, _ETA, _N = 200.0, 5.0, 2000
_ETAS = (0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6.5, 8)
_NS = (100, 200, 500, 1000, 2000, 5000, 10_000)
_COLOURS = {"DT": "C0", "CT": "C1", "DT|λ": "C2", "CT|λ": "C3"}


class Score(NamedTuple):
    """Each as a share of the true value."""

    rmse: float
    bias: float
    bound: float


def run(study: Study) -> None:
    figure, (against_eta, against_n) = panels(2, 4)
    _plot(against_eta, "η", _ETAS, [_measure(study, eta, _N) for eta in _ETAS])
    points = [_measure(study, _ETA, n) for n in _NS]
    _plot(against_n, "n", _NS, points)
    against_eta[0].legend(title="dots: measured\nlines: bound", fontsize=8, title_fontsize=8)
    study.save(figure, "single-pixel")
    study.table(
        f"One pixel at lam = {_DOSE:g}, eta = {_ETA:g}, n = {_N}; {study.trials:,} trials",
        ["estimator", "of", "RMSE", "bound", "ratio", "bias"],
        (
            [
                name.replace("|λ", " given lam"),
                {"η": "eta", "λ": "lam"}[of],
                f"{100 * score.rmse:.2f} %",
                f"{100 * score.bound:.2f} %",
                f"{score.rmse / score.bound:.3f}",
                f"{100 * score.bias:+.2f} %",
            ]
            for (of, name), score in points[_NS.index(_N)].items()
        ),
    )


def _measure(study: Study, eta: float, n: int) -> dict[tuple[str, str], Score]:
    yields = np.full((study.trials, 1), eta)
    frame = Frame("him", eta=yields, dose=_DOSE, n=n, current="steady", seed=study.seed)
    events = draw_events(yields, _DOSE, seed=study.seed)
    discrete = frame.estimate("dt-joint")
    ideal = continuous_time.joint(events.bursts, events.total, lam_max=discrete.info["lam_max"])
    ideal_given = continuous_time.eta_given_lam(events.bursts, events.total, lam=_DOSE)
    finite, limit = bounds.cramer_rao(eta, _DOSE, n=n), bounds.cramer_rao(eta, _DOSE)

    def score(found: np.ndarray, truth: float, variance: np.ndarray) -> Score:
        error = found / truth - 1
        return Score(rms(error), float(error.mean()), float(np.sqrt(variance)) / truth)

    return {
        ("η", "DT"): score(discrete.eta, eta, finite.eta),
        ("η", "CT"): score(ideal.eta, eta, limit.eta),
        ("η", "DT|λ"): score(frame.oracle.eta, eta, finite.eta_given_lam),
        ("η", "CT|λ"): score(ideal_given, eta, limit.eta_given_lam),
        ("λ", "DT"): score(discrete.lam, _DOSE, finite.lam),
        ("λ", "CT"): score(ideal.lam, _DOSE, limit.lam),
    }


def _plot(
    row: list[Axes],
    label: str,
    values: tuple[float, ...],
    points: list[dict[tuple[str, str], Score]],
) -> None:
    for of, name in points[0]:
        errors, biases = row[:2] if of == "η" else row[2:]
        rmse, bias, bound = 100 * np.array([point[of, name] for point in points]).T
        errors.plot(values, bound, color=_COLOURS[name], linewidth=1)
        errors.plot(values, rmse, "o", color=_COLOURS[name], markersize=4, label=name)
        biases.plot(values, bias, "o-", color=_COLOURS[name], markersize=4, linewidth=0.5)
        for axes, what in ((errors, "RMSE"), (biases, "bias")):
            axes.set(
                title=f"{what} of {of}, %", xlabel=label, xscale="log" if label == "n" else "linear"
            )
