"""Takes one look after another at a scan's detector, and sums them up as caveats."""

from __future__ import annotations

import math
import threading
from collections import Counter, deque

import numpy as np

from estimators.compiled.jit import Array
from estimators.emission import Correction
from estimators.pulses.health.faults import STATES, DetectorJudge, Finding
from estimators.pulses.health.limits import LOOK_VISITS, Limits, next_look
from estimators.pulses.health.look import SCORES, Gauge, Look, add_scores
from estimators.pulses.health.sample import LookSample
from estimators.pulses.health.spectrum import UNKNOWN
from estimators.pulses.response import Response

# Looks are kept for a reader that lags by up to so many.
_KEPT = 4096


class DetectorWatch:
    """The signal may be added on one thread and the scores on another, each in order.

    If the scan is `scored`, a look is complete once `auto` has added its scores too. Looks end at
    fixed numbers of visits, so they do not depend on how the stream is cut. A kernel is to `take`
    visits into the `sample`, and `advance` is then told of them.
    """

    def __init__(self, response: Response, n: int, *, scored: bool, learned: bool) -> None:
        self.response = response
        self._gauge, self._scored, self._learned = Gauge(response, n), scored, learned
        self._judge = self.judge_with(Limits())
        self._lock = threading.Lock()
        self._looks: dict[int, Look] = {}
        self._visits: Counter[str] = Counter()
        self._worst: dict[str, Finding] = {}
        self._judged = 0

        self.seen, self.sample = 0, LookSample.new(response, n)
        self._unscored: deque[tuple[Look, bool]] = deque()
        self._scores_seen = 0
        self._scores = np.zeros(1, SCORES)
        self._used, self._pending, self._beam_error = Correction(), False, 0.0

    def judge_with(self, limits: Limits) -> DetectorJudge:
        """Return a new judge of these looks. The caveats come from one with the default limits."""
        return DetectorJudge(limits, self.response.detector.polarity, learned=self._learned)

    def look_at(self, end: int) -> Look | None:
        """The look that ends after `end` visits, if it is complete."""
        return self._looks.get(end)

    @property
    def caveats(self) -> list[str]:
        return list(self.faults.values())

    @property
    def visits(self) -> dict[str, int]:
        """How many visits each fault has covered so far."""
        with self._lock:
            return dict(self._visits)

    @property
    def faults(self) -> dict[str, str]:
        """Each fault so far by its state, with its figure where that was worst."""
        with self._lock:
            return {
                state: f"in {self._visits[state]:,} of {self._judged:,} visits"
                f"{' (the worst is given)' * (self._visits[state] > LOOK_VISITS)}, "
                f"{found.reason}. {found.cure}"
                for state in STATES
                if (found := self._worst.get(state))
            }

    def advance(self, visits: int) -> None:
        """Count visits that were taken into the `sample`. They must not pass a look."""
        due, self.seen = next_look(self.seen), self.seen + visits
        if self.seen == due:
            self._look(last=False)

    def finish(self) -> None:
        """Call after the last of the signal."""
        if self.sample.totals["visits"][0]:
            self._look(last=True)

    def add_scores(
        self,
        tracker: Array,
        detector: Array,
        used: Correction | None = None,
        *,
        pending: bool = False,
        beam_error: float = 0.0,
    ) -> None:
        """Take `auto`'s notes on the next visits, for which it `used` this correction.

        While its decision on the emission is `pending`, a gain that reads high is not judged.
        The correction leaves the beam this relative `beam_error`.
        """
        used = used or Correction()
        with self._lock:
            if used.excess != self._used.excess:
                self._scores["scores"] = self._scores["information"] = 0.0
            self._used, self._pending, self._beam_error = used, pending, beam_error
            while len(tracker):
                room = next_look(self._scores_seen) - self._scores_seen
                add_scores(tracker[:room], detector[:room], self._scores)
                self._scores_seen += min(room, len(tracker))
                tracker, detector = tracker[room:], detector[room:]
                self._complete()

    def _look(self, *, last: bool) -> None:
        look = self._gauge.of_signal(self.seen, self.sample)
        if last or look.visits == LOOK_VISITS:
            self.sample.totals[:] = 0
        with self._lock:
            self._unscored.append((look, last))
            self._complete()

    def _complete(self) -> None:
        while self._unscored:
            look, last = self._unscored[0]
            if self._scored:
                if self._scores_seen != look.end:
                    return
                look = self._with_scores(look)
            self._unscored.popleft()
            self._looks[look.end] = look
            if len(self._looks) > _KEPT:
                del self._looks[next(iter(self._looks))]
            if last or look.visits == LOOK_VISITS:
                self._scores = np.zeros(1, SCORES)
                self._judge_look(look, last)

    def _with_scores(self, look: Look) -> Look:
        if self._used.excess:
            look = look._replace(gain=UNKNOWN)  # Pairs of pulses assume Poisson emission.
        scores = self._scores.copy()
        scores["lam"] *= self._used.unit
        scores["exposure"] /= self._used.unit
        scores["sensitivity"] /= self._used.unit
        look = self._gauge.with_scores(look, scores)._replace(may_be_wide=self._pending)
        if self._used.excess:
            look = look._replace(beam_error=math.hypot(look.beam_error, self._beam_error))
        return look

    def _judge_look(self, look: Look, last: bool) -> None:
        self._judged = look.end
        for state, found in self._judge.judge(look, last=last).items():
            if found.level >= 1:
                self._visits[state] += look.visits
                worst = self._worst.setdefault(state, found)
                self._worst[state] = found if found.level > worst.level else worst
