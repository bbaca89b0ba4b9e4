"""The PMF and `dt-joint` against Neyman Type A data from outside microscopy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.stats import poisson

import estimators
from reproduction.study import Study


def run(study: Study) -> None:
    paths = sorted(study.neyman.glob("*.tsv")) if study.neyman else []
    if not paths:
        raise ValueError("the neyman section needs --neyman DIR, a folder with TSV files")
    for path in paths:
        header, *rows = (line.split() for line in path.read_text("utf-8").strip().splitlines())
        if header == ["lambda", "eta", "k", "pmf"]:
            lam, eta, y, expected = np.array(rows, float).T
            worst = np.abs(np.exp(estimators.log_pmf(y, eta, lam)) / expected - 1).max()
            columns = ["values", "largest relative difference"]
            study.table(path.name, columns, [[str(len(rows)), f"{worst:.1e}"]])
        elif len(header) == 3:
            columns = ["group", "n", "lam / n", "by direct summation", "eta", "by direct summation"]
            study.table(path.name, columns, _fits(rows))
        else:
            raise ValueError(f"{path} has the columns {header}: see --help for those expected")


def _fits(rows: list[list[str]]) -> Iterator[list[str]]:
    """Fit each group as one pixel."""
    for group in sorted({row[1] for row in rows}):
        counts = np.concatenate([[int(y)] * int(times) for y, name, times in rows if name == group])
        result = estimators.estimate(counts[None, None], method="dt-joint")
        rate, eta = _direct_fit(counts)
        found = (result.lam.item() / len(counts), rate, result.eta.item(), eta)
        yield [group, str(len(counts)), *(f"{value:.5f}" for value in found)]


def _direct_fit(counts: np.ndarray) -> np.ndarray:
    particles = np.arange(200)[:, None]

    def cost(logs: np.ndarray) -> float:
        rate, eta = np.exp(logs)
        mixed = poisson.pmf(particles, rate) * poisson.pmf(counts, particles * eta)
        return -np.log(mixed.sum(axis=0)).sum()

    options = {"xatol": 1e-8, "fatol": 1e-12}
    return np.exp(minimize(cost, [0.0, 0.0], method="Nelder-Mead", options=options).x)
