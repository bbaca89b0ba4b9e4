"""Keep what a judge finds in the course of a scan, as verdicts on its frames."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.emission import Remark
from estimators.health.counts import WIDE, CountJudge
from estimators.health.second_opinion import SecondOpinion
from estimators.health.side_effects import SideEffects, scattered_visits
from estimators.health.states import FAULTS
from estimators.health.thresholds import SEGMENT_VISITS
from estimators.health.verdicts import UNTRUSTED, Runs, Verdict, in_words, joined
from estimators.live.auto.withheld import Withheld
from estimators.results import Scatter

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.health.judge import Judge
    from estimators.health.protocols import Scan

_MOST_SPANS = 1000  # of one state; further ones are joined to the last
_MOST_GAPS = 4096
_NOTABLE_EXCESS = 0.1
_ROWS_LOST = "Some rows have no beam figure, and show the conventional image."

# The states' own advice is for an operator. Whoever holds a result has other causes to rule out.
_ADVICE = {
    "off_nominal": "Check the stated dose, then aperture, spot size and gas pressure. Methods that "
    "assume the dose give yields that are off by as much.",
    "poor_fit": "Beam and yield are biased there. Look for dark counts or stray light, and check "
    "that one count is one electron. An analogue signal needs --detector.",
}


class _Span(NamedTuple):
    """Some consecutive visits, and the frames of the first and the last."""

    first: int
    end: int
    frames: tuple[int, int]


@dataclass
class _Occurrence:
    level: float = 0.0
    reason: str = ""
    spans: list[_Span] = field(default_factory=list)

    @property
    def visits(self) -> int:
        return sum(span.end - span.first for span in self.spans)

    def add(self, span: _Span) -> None:
        while self.spans and (span.first <= self.spans[-1].end or len(self.spans) >= _MOST_SPANS):
            last = self.spans.pop()
            frames = (min(last.frames[0], span.frames[0]), max(last.frames[1], span.frames[1]))
            span = _Span(min(last.first, span.first), max(last.end, span.end), frames)
        self.spans.append(span)

    def explains(self, other: _Occurrence) -> bool:
        """Where a fault covers only part of a segment, it can look like another."""
        return other.visits <= 2 * self.visits and all(
            any(
                own.first - SEGMENT_VISITS <= span.first and span.end <= own.end + SEGMENT_VISITS
                for own in self.spans
            )
            for span in other.spans
        )


def _as_verdict(caveat: str) -> Verdict:
    frames = caveat.frames if isinstance(caveat, Remark) else None
    return Verdict("caveat", str(caveat), str(caveat), None, frames and (frames,))


class VerdictLog:
    """Listens to `judge`. It must be told the `place` of all the visits that the judge is given."""

    def __init__(self, scan: Scan, judge: Judge[Any] | None) -> None:
        self.judged = 0  # visits
        self.ended = False  # the owner says so once the judge has finished
        self._scan = scan
        self._counts = judge if isinstance(judge, CountJudge) else None
        self._opinion = SecondOpinion(scan.geometry.n)
        self._findings: dict[str, _Occurrence] = {}
        self._unplaced: list[tuple[_Occurrence, int, int]] = []
        self._placed = 0
        self._missed = _Occurrence()
        # From which received visit on how many visits of the scan have been skipped.
        self._gaps: deque[tuple[int, int]] = deque(maxlen=_MOST_GAPS)
        self._untrusted = judge.untrusted if judge else ()
        if judge:
            judge.on_judged = partial(self._note, judge)

    def place(self, frame: int, index: int, visits: int) -> None:
        size = self._scan.geometry.visits
        skipped = frame * size + index - self._placed
        if not self._gaps or self._gaps[-1][1] != skipped:
            due = self._placed + self._gaps[-1][1] if self._gaps else frame * size
            if (end := self._placed + skipped) > due:
                self._missed.add(_Span(due, end, (due // size, (end - 1) // size)))
            self._gaps.append((self._placed, skipped))
        self._placed += visits
        if self._unplaced:
            self._find_frames()

    def take_images(self, images: Mapping[str, Array]) -> None:
        """See what a method has made of the visits."""
        if self._counts:
            self._opinion.add(images)

    def short_frames(self) -> Runs:
        """The frames that lack visits so far, from the first that has any to the latest."""
        due = self._placed + self._gaps[-1][1] if self._gaps else 0
        frame, index = divmod(due, self._scan.geometry.visits)
        return joined([span.frames for span in self._missed.spans] + [(frame, frame)] * (index > 0))

    def level(self, state: str) -> float:
        """The worst that a state has been, as a multiple of its limit."""
        return self._findings.get(state, _Occurrence()).level

    @property
    def notes(self) -> list[str]:
        """The caveats that hold of sound data too, such as that a detector was learned."""
        reducer = self._scan.reducer
        learned = reducer.caveats[:1] if reducer and reducer.learned and reducer.detector else []
        caveats = (text for each in self._scan.estimators.values() for text in each.caveats)
        return learned + [str(text) for text in caveats if isinstance(text, Remark) and text.minor]

    def verdicts(self, caveats: Iterable[str] = ()) -> list[Verdict]:
        """The findings so far, worst first, and then the `caveats` that do not repeat them."""
        self._find_frames()
        notes, findings = self.notes, self._causes()
        left = [caveat for caveat in caveats if caveat not in notes] + self._uncorrected()
        effects, verdicts = self._side_effects(findings), list[Verdict]()
        has_withheld = any(isinstance(text, Withheld) for text in left)
        states = self._states_of(left)
        for state in FAULTS:
            texts = [t for t in left if states.get(t) == state and not effects.include(t, ())]
            if state in findings:
                verdicts += [self._verdict(state, findings[state], text) for text in texts or [""]]
            else:
                verdicts += [Verdict.general(state, text) for text in texts]
            if has_withheld and state == effects.hides_beam and verdicts:
                text = f"{verdicts[-1].text.rstrip('.')}. {_ROWS_LOST}"
                verdicts[-1] = verdicts[-1]._replace(text=text)
        if self.ended and self._counts and findings.keys().isdisjoint(self._untrusted):
            emissions = (each.emission for each in self._scan.estimators.values())
            pinned = any(found and found.scale not in (None, 1) for found in emissions)
            too_fast = any(isinstance(t, Scatter) and not effects.include(t, ()) for t in left)
            closely = not (verdicts or too_fast)
            verdicts += self._opinion.verdicts(self._counts.moments, closely=closely, pinned=pinned)
        left = [text for text in left if text not in states and not effects.include(text, verdicts)]
        return verdicts + [_as_verdict(text) for text in left]

    def _states_of(self, caveats: list[str]) -> dict[str, str]:
        """The state that each caveat is about, for those that are about one."""
        watch = self._scan.reducer and self._scan.reducer.watch
        states = {text: state for state, text in watch.faults.items()} if watch else {}
        return states | {text: "no_beam_figure" for text in caveats if isinstance(text, Withheld)}

    def _side_effects(self, findings: Mapping[str, _Occurrence]) -> SideEffects:
        watch = self._scan.reducer and self._scan.reducer.watch
        visits = (watch.visits if watch else {}) | {s: each.visits for s, each in findings.items()}
        scattered = self.judged if "unstable" in findings else scattered_visits(visits)
        cause = next((state for state in (*self._untrusted, "no_signal") if state in visits), None)
        return SideEffects(scattered, None if "no_beam_figure" in findings else cause)

    def _uncorrected(self) -> list[str]:
        """The judge speaks of the first estimator, and the others assume Poisson emission."""
        others, judge = list(self._scan.estimators)[1:], self._counts
        if not (others and judge and judge.is_corrected and judge.excess > _NOTABLE_EXCESS):
            return []
        return [
            f"the emission is wider than Poisson's (excess {judge.excess:.2f}), which only auto "
            f"corrects for. The results of {' and '.join(others)} are biased"
        ]

    def _note(self, judge: Judge[Any], first: int, end: int) -> None:
        self.judged = end
        for state, level in judge.latches.levels.items():
            finding = self._findings.setdefault(state, _Occurrence())
            # A figure from the first few visits is the least sure, however large it is.
            if level >= finding.level or not first:
                finding.level, finding.reason = level, judge.latches.reasons[state]
            self._unplaced.append((finding, *(judge.extent(state) or (first, end))))

    def _find_frames(self) -> None:
        unplaced, self._unplaced = self._unplaced, []
        for finding, first, end in unplaced:
            if end > self._placed:
                self._unplaced.append((finding, first, end))
            else:
                finding.add(_Span(first, end, (self._frame_of(first), self._frame_of(end - 1))))

    def _frame_of(self, visit: int) -> int:
        start, skipped = self._gaps[max(bisect_right(self._gaps, visit, key=lambda g: g[0]) - 1, 0)]
        return (max(visit, start) + skipped) // self._scan.geometry.visits

    def _causes(self) -> dict[str, _Occurrence]:
        """The findings that are no side effect of a worse one."""
        kept: dict[str, _Occurrence] = {}
        for state in FAULTS:
            if (finding := self._findings.get(state)) is None or not finding.spans:
                continue
            worse = self._untrusted
            cause = next((s for s in kept if s in worse and kept[s].explains(finding)), None)
            if cause is None:
                kept[state] = finding
            elif state in UNTRUSTED:
                spans = sorted(kept[cause].spans + finding.spans)
                kept[cause] = _Occurrence(reason=kept[cause].reason)
                for span in spans:
                    kept[cause].add(span)
        return kept

    def _verdict(self, state: str, finding: _Occurrence, caveat: str) -> Verdict:
        """A `caveat` on the same state has its own figures and cure, and replaces the judge's."""
        advice = _ADVICE.get(state, FAULTS[state].advice)
        if finding.reason.startswith(WIDE):
            advice = "Beam and yield are biased there. Use auto."
        frames = joined(span.frames for span in finding.spans)
        where = f"{state} in {in_words(frames)}"
        text = f"{caveat} ({where})" if caveat else f"{where}: {finding.reason} {advice}"
        return Verdict(state, text, finding.reason, advice, frames, finding.visits)
