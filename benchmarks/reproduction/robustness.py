"""How much the estimates depend on beta and a, and what the paper's printed weights give."""

from __future__ import annotations

import numpy as np

from reproduction.study import Frame, Study, panels, rms

# The weights that the beam model implies for the helium example, held while a is varied.
_DERIVED_BETA = {"ar-map": 0.6, "noncausal": 0.5}
_BETAS = np.geomspace(0.01, 1000, 11)
_CORRELATIONS = 1 - np.geomspace(1e-1, 1e-5, 9)
# From the captions of the paper's two example figures.
_PRINTED = {
    "him": {
        "ar-map": {"beta": 10},
        "causal-tv": {"tv": 1e-4},
        "noncausal": {"beta": 200},
        "noncausal-tv": {"tv": 1},
    },
    "sem": {
        "ar-map": {"beta": 100},
        "causal-tv": {"tv": 3e-4},
        "noncausal": {"beta": 2000},
        "noncausal-tv": {"tv": 8},
    },
}


def run(study: Study) -> None:
    frames = {beam: next(study.frames(beam)) for beam in _PRINTED}
    figure, (lam_beta, eta_beta, lam_a, eta_a) = panels(1, 4)
    for method, beta in _DERIVED_BETA.items():
        by_beta = [_errors(frames["him"], method, beta=value) for value in _BETAS]
        by_a = [_errors(frames["him"], method, beta=beta, correlation=a) for a in _CORRELATIONS]
        for values, label, errors, pair in (
            (_BETAS, "β", by_beta, (eta_beta, lam_beta)),
            (1 - _CORRELATIONS, "assumed 1 − a", by_a, (eta_a, lam_a)),
        ):
            for axes, title, found in zip(
                pair, ("η error", "RMSE(λ)"), np.transpose(errors), strict=True
            ):
                axes.semilogx(values, found, "o-", markersize=4, label=method)
                axes.set(title=title, xlabel=label)
    eta_beta.legend()
    study.save(figure, "robustness")
    rows = []
    for beam, methods in _PRINTED.items():
        for method, weights in methods.items():
            printed, default = (
                _errors(frames[beam], method, **weights),
                _errors(frames[beam], method),
            )
            rows.append(
                [
                    beam.upper(),
                    method,
                    ", ".join(f"{name} = {value:g}" for name, value in weights.items()),
                    f"{printed[0]:.3f} ({default[0]:.3f})",
                    f"{printed[1]:#.3g} ({default[1]:#.3g})",
                ]
            )
    study.table(
        f"The paper's printed weights (our defaults), on {study.names[0]}",
        ["beam", "method", "weight", "eta error", "RMSE(lam)"],
        rows,
    )


def _errors(frame: Frame, method: str, **options: float) -> tuple[float, float]:
    result = frame.estimate(method, **options)
    return frame.eta_error(result.eta), rms(result.lam - frame.lam)
