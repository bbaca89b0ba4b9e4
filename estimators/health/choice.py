"""The judge that suits a scan's samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from estimators.health.counts import CountJudge
from estimators.registry import beam_learner

if TYPE_CHECKING:
    from estimators.health.judge import Judge
    from estimators.health.protocols import Scan
    from estimators.health.thresholds import Thresholds


def judge_for(scan: Scan, limits: Thresholds) -> Judge[Any]:
    if scan.reducer is None:
        name = beam_learner(scan.estimators)
        learner = getattr(scan.estimators[name], "excess_learner", None) if name else None
        judge = CountJudge(limits, scan.geometry.n, scan.options.dose, scan.geometry, learner)
        judge.is_corrected = name is not None and name == next(iter(scan.estimators))
        return judge
    # Imported here because it needs much of scipy, which counts do without.
    from estimators.health.waveforms import WaveformJudge

    return WaveformJudge(limits, scan)
