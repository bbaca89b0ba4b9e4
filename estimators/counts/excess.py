"""Learning the emission's excess from a scan's counts, and deciding when to correct for it."""

from __future__ import annotations

import functools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.counts import excess_fit
from estimators.counts.excess_fit import RUN, SUMS, UNEVENNESS, ExcessFit
from estimators.counts.excess_terms import excess_terms
from estimators.counts.histograms import Histograms
from estimators.emission import MOST_EXCESS, Excess, revised

# The excess is revised after fixed numbers of visits: `auto`'s own epochs.
_EPOCHS = (256, 4096)
# Visits of few samples come so fast that the epochs are longer while nothing is in doubt.
_FAST_SAMPLES, _LONG_EPOCH = 512, 16_384
# Epochs that a change is looked for in, and that the ones before those fade over.
_RECENT, _MEMORY = 64, 256.0
# A change must be so many standard deviations,
_CHANGE = 5.5
# and at least this much of b / (1 + b).
_LEAST_CHANGE = 0.04
# All of a scan's first visits are looked at, and more while the excess is in doubt. After that it
# is one run in so many visits: primes, so that the runs do not keep to some columns.
_FIRST_VISITS, _MOST_VISITS, _PERIODS = 2**14, 2**17, (127, 509)
# With this standard deviation, log(1 + b) is known well enough.
_PRECISE = 0.004
# So many standard deviations from Poisson emission are worth a closer look.
_HINT = 2.5
# Real emission is not exactly gamma-distributed, so the fit may miss by these amounts.
_DEPARTURE = 0.2  # of `ExcessFit.departure`
_SOME_DARK = 0.06  # of a positive `ExcessFit.dark`
_LONG_TAIL = 0.25  # of a negative one
_SURE = 4.5  # standard deviations, by which each is widened
# Within these limits, the ratio is taken to be off by this share of `ExcessFit.dark`.
_MODEL_ERROR = 0.4
# Limits on `ExcessFit.for_wide`, which is twice a log likelihood ratio.
_DARK = -12.0  # Below this, dark counts are taken for the cause,
_NOT_DARK = -2.0  # until it rises above this.
_RULED_OUT = 6.0  # Above this, they are ruled out.
_MOST_RATIO = MOST_EXCESS / (1 + MOST_EXCESS)


def _is_another_cause(fit: ExcessFit, *, so_far: bool) -> bool:
    """Whether the counts depart from Poisson emission in a way that wide emission does not."""
    if fit.ratio > _HINT * fit.sd and fit.for_wide < (_NOT_DARK if so_far else _DARK):
        return True
    levels = (
        abs(fit.departure) / math.hypot(_DEPARTURE, _SURE * fit.departure_sd),
        abs(fit.dark) / math.hypot(_SOME_DARK if fit.dark > 0 else _LONG_TAIL, _SURE * fit.dark_sd),
        -fit.ratio / math.hypot(_SOME_DARK, _SURE * fit.sd),
    )
    return max(levels) > (0.8 if so_far else 1.0) or fit.ratio > _MOST_RATIO + 2 * fit.sd


@functools.cache
def _chosen(epoch: int, period: int) -> Array:
    """The visits of an epoch that are looked at: one run in each period."""
    return (np.arange(0, epoch - RUN + 1, period)[:, None] + np.arange(RUN)).ravel()


class Findings(NamedTuple):
    """An `ExcessLearner`'s figures, as of the epoch that ended once so many visits were `seen`."""

    seen: int = 0
    excess: Excess | None = None
    applied: float = 0.0
    changed: int = 0
    may_be_dark: bool = False


class ExcessLearner:
    """Gives the same figures however the visits are cut.

    `excess` is None while the counts say too little, or say something else than wide emission.
    `applied` is what to correct for. `changed` is the number of visits before the latest change of
    the emission, or 0. `may_be_dark` is whether dark counts would explain the counts as well.
    """

    def __init__(self) -> None:
        self.excess: Excess | None = None
        self.applied, self.may_be_dark = 0.0, False
        self.seen = self.changed = 0
        self._epoch = self._due = _EPOCHS[0]
        self._period, self._since = RUN, 0
        self._waiting: list[Histograms] = []
        self._recent, self._starts = np.zeros((0, SUMS)), [0]  # newest first
        self._earlier = np.zeros(SUMS)
        self._is_rejected, self._spread = False, 0.0
        self._findings = deque([Findings()], maxlen=_RECENT)

    def after(self, seen: int) -> Findings:
        """What was known after so many visits, for a reader that follows a little behind."""
        findings = [each for each in self._findings.copy() if each.seen <= seen]
        if seen > self.seen or not findings:
            raise ValueError(f"visit {seen} is not among the latest of the {self.seen} seen")
        return findings[-1]

    def add(self, histograms: Histograms) -> None:
        """Take the next visits."""
        while histograms.visits >= (room := self._due - self.seen):
            self._waiting.append(histograms.cut(0, room))
            histograms, self.seen = histograms.cut(room, histograms.visits), self._due
            is_fast = self._waiting[-1].samples[-1] <= _FAST_SAMPLES
            self._learn()
            self._epoch = min(self.seen, _EPOCHS[1])
            if is_fast and self._period == _PERIODS[1] and self.seen % _LONG_EPOCH == 0:
                self._epoch = _LONG_EPOCH
            self._due += self._epoch
        if histograms.visits:
            self._waiting.append(histograms)
            self.seen += histograms.visits

    def _learn(self) -> None:
        waiting, self._waiting = self._waiting, []
        _, terms, electrons, sums = excess_terms(waiting, _chosen(self._epoch, self._period))
        if len(self._recent) == _RECENT:
            self._earlier = self._earlier * (1 - 1 / _MEMORY) + self._recent[-1]
        self._recent = np.concatenate([np.zeros((1, SUMS)), self._recent[: _RECENT - 1]])
        self._recent[0, : len(sums)] = sums
        self._starts = [self.seen, *self._starts[:_RECENT]]
        self._since += len(terms)
        suspicion = self._find_change()
        fit = excess_fit.fit(self._earlier + self._recent.sum(axis=0))
        if fit and fit.ratio > _HINT * fit.sd:
            excess_fit.add_unevenness(terms, electrons, fit.ratio, self._recent[0])
        self._decide(fit)
        self._period = self._next_period(suspicion)
        figures = self.excess, self.applied, self.changed, self.may_be_dark
        self._findings.append(Findings(self.seen, *figures))

    def _find_change(self) -> float:
        """Forget what came before a change. Return the largest sign of one that is left."""
        whole = self._earlier + self._recent.sum(axis=0)
        if not whole[excess_fit.IF_WIDE] > 0:
            return 0.0
        least = max(_LEAST_CHANGE, self._spread)
        last, evidence = excess_fit.likeliest_change(self._recent, whole, least)
        if evidence < _CHANGE:
            return evidence
        # The first epoch after the change may hold some of what was before.
        self._recent, self._earlier = self._recent[: max(last, 1)], np.zeros(SUMS)
        self._recent[:, UNEVENNESS] = 0.0
        self.changed, self._since = self._starts[last + 1], 0
        return 0.0

    def _decide(self, fit: ExcessFit | None) -> None:
        if fit is None:
            self.excess = None
            return
        self._spread = fit.spread
        self._is_rejected = _is_another_cause(fit, so_far=self._is_rejected)
        if self._is_rejected:
            self.excess, self.applied, self.may_be_dark = None, 0.0, False
            return
        rest = 1 - min(fit.ratio, _MOST_RATIO)
        plain = math.sqrt(max(fit.dark**2 - (_HINT * fit.dark_sd) ** 2, 0.0))
        sd = math.hypot(fit.sd, _MODEL_ERROR * plain)
        self.excess = Excess(-math.log(rest), sd / rest, fit.spread / rest, fit.ratio / fit.sd)
        self.applied = revised(self.applied, self.excess)
        self.may_be_dark = self.applied > 0 and fit.for_wide < _RULED_OUT

    def _next_period(self, suspicion: float) -> int:
        excess = self.excess
        if self._since < _FIRST_VISITS or suspicion > _HINT + 1:
            return RUN
        if excess is None or excess.sd < _PRECISE or excess.evidence < _HINT:
            return _PERIODS[1]
        return RUN if self._since < _MOST_VISITS else _PERIODS[0]
