"""The whole-frame methods at their defaults, over every image and several seeds."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from estimators import bounds
from reproduction.study import Frame, Study, rms

_BEAMS = ("him", "sem", "neon")


def run(study: Study) -> None:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for beam in _BEAMS:
        for repeat in range(study.repeats):
            for frame in study.frames(beam, repeat):
                for label, value in (_states if beam == "neon" else _errors)(frame).items():
                    found[label][beam].append(value)
    study.table(
        f"Mean (worst) over {len(study.images)} image(s) x {study.repeats} seed(s)",
        ["", "HIM", "SEM", "neon"],
        ([label, *(_summary(values[beam]) for beam in _BEAMS)] for label, values in found.items()),
    )


def _errors(frame: Frame) -> dict[str, float]:
    bound, errors = bounds.filter_bound(frame.eta, frame.lam, dose=frame.dose), {}
    for method in ("noncausal", "noncausal-tv"):
        result = frame.estimate(method)
        errors[f"{method}: eta error"] = frame.eta_error(result.eta)
        errors[f"{method}: RMSE(lam) / filter bound"] = rms(result.lam - frame.lam) / bound
        excess = result.info["mean_dose"] / frame.lam.mean() - 1
        errors[f"{method}: mean dose against the beam's, %"] = 100 * excess
    return errors


def _states(frame: Frame) -> dict[str, float]:
    wrong = abs(frame.estimate("hmm-smooth").lam - frame.lam) > 1
    return {"hmm-smooth: wrong states, %": 100 * wrong.mean()}


def _summary(values: list[float]) -> str:
    return f"{np.mean(values):.3f} ({max(values, key=abs):.3f})" if values else ""
