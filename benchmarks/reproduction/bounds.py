"""The paper's plots of alpha(eta) and of the bounds against dose, and their limit in n."""

from __future__ import annotations

import numpy as np

from estimators import bounds
from reproduction.study import Study, panels


def run(study: Study) -> None:
    figure, (factor, on_eta, on_lam) = panels(1, 3)
    etas, doses = np.geomspace(0.1, 10, 200), np.geomspace(1, 1e4, 50)
    factor.loglog(etas, bounds.alpha(etas))
    factor.set(xlabel="η", ylabel="α(η)")
    for eta in (0.25, 0.5, 1, 2, 4):
        bound = bounds.cramer_rao(eta, doses)
        on_eta.loglog(doses, np.sqrt(bound.eta) / eta, label=f"η = {eta}")
        on_lam.loglog(doses, np.sqrt(bound.lam) / doses)
    on_eta.set(xlabel="λ", ylabel="√CRB(η) / η")
    on_lam.set(xlabel="λ", ylabel="√CRB(λ) / λ")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    study.save(figure, "bounds")
    ns = (200, 2_000, 20_000, 200_000)
    discrete, continuous = bounds.cramer_rao(5, 200, n=ns), bounds.cramer_rao(5, 200)
    study.table(
        "Discrete over continuous bound (variances), at lam = 200 and eta = 5",
        ["bound", *(f"n = {n:,}" for n in ns)],
        (
            [name, *(f"{ratio:.4f}" for ratio in finite / limit)]
            for name, finite, limit in zip(discrete._fields, discrete, continuous, strict=True)
        ),
    )
