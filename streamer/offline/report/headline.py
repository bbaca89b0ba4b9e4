"""A result in one line, with no figure that its verdicts hold back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def headline(summary: Mapping[str, Any]) -> str:
    facts = [summary["method"], f"{summary['frames']:,} frame{'s' * (summary['frames'] > 1)}"]
    if (beam := summary["beam"]) and beam.get("trusted", True):
        facts.append(f"beam {beam['mean']:.4g} +/- {beam['sd']:.2g} particles per visit")
        if left_out := beam.get("frames_left_out"):
            facts[-1] += f" (without {left_out:,} frame{'s' * (left_out > 1)})"
    elif beam or not summary["eta"]:
        facts.append("no beam figure")
    errors = summary["errors"] or {}
    if "eta_rmse" in errors:
        facts.append(f"eta RMSE {errors['eta_rmse']:.3g}")
    if "conventional_rmse" in errors:
        facts[-1] += f" (conventional {errors['conventional_rmse']:.3g})"
    if count := len(summary.get("verdicts", ())):
        facts.append(f"{count} verdict{'s' * (count > 1)}")
    return ", ".join(facts)
