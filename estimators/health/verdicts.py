"""What is held against a result: the finding, the frames concerned, and the cure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

# In these states neither beam nor yield is a measurement.
UNTRUSTED = (
    *("not_counts", "saturated", "detector_mismatch", "noise_changed"),
    *("poor_fit", "unsupported"),
)
# The levels of `not_counts`: the samples may yet be counts of many particles each; they cannot be
# counts; they are counts that something has altered, which can be undone.
SUSPECTED, CERTAIN, ALTERED = 1.0, 2.0, 3.0
_NAMED_RUNS = 6

Runs = tuple[tuple[int, int], ...]


class VerdictWarning(UserWarning):
    """The data do not fully support a result. The text names the frames, the cause and the cure."""


class Verdict(NamedTuple):
    """`frames` are runs of frames, each as its first and last, and `visits` how many are concerned.

    Both are None for a verdict on the scan as a whole. `text` says it all in one line.
    """

    state: str
    text: str
    reason: str
    advice: str | None = None
    frames: Runs | None = None
    visits: int | None = None

    @classmethod
    def general(cls, state: str, text: str) -> Verdict:
        return cls(state, text, text)

    def concerns(self, frame: int) -> bool:
        return self.frames is None or any(first <= frame <= last for first, last in self.frames)

    def as_dict(self) -> dict[str, Any]:
        return self._asdict() | {"frames": self.frames and [list(run) for run in self.frames]}


def joined(runs: Iterable[tuple[int, int]]) -> Runs:
    """Runs of frames in order, with those that touch made one."""
    found: list[tuple[int, int]] = []
    for first, last in sorted(runs):
        if found and first <= found[-1][1] + 1:
            found[-1] = (found[-1][0], max(last, found[-1][1]))
        else:
            found.append((first, last))
    return tuple(found)


def in_words(runs: Runs) -> str:
    """As in "frame 2" and "frames 0 to 3, 7"."""
    parts = [f"{first}" + f" to {last}" * (last > first) for first, last in runs[:_NAMED_RUNS]]
    several = len(runs) > 1 or runs[0][1] > runs[0][0]
    more = f" and others up to {runs[-1][1]}" * (len(runs) > _NAMED_RUNS)
    return f"frame{'s' * several} {', '.join(parts)}{more}"


def on_convergence(method: str, infos: Mapping[int, Mapping[str, Any]]) -> list[Verdict]:
    """The verdict on a whole-frame method that gave up, from its `info` by frame."""
    stuck = [frame for frame, info in infos.items() if info.get("converged") is False]
    if not stuck:
        return []
    trouble = infos[stuck[0]]["trouble"]
    text = (
        f"{method} did not converge in {len(stuck)} frame(s), whose images are its last "
        f"iterate. In frame {stuck[0]}, {trouble}"
    )
    return [Verdict("not_converged", text, trouble, None, joined((each, each) for each in stuck))]


def listed(verdicts: Sequence[Verdict], notes: Sequence[str]) -> dict[str, Any]:
    """The keys that every kind of result has. `notes` are warnings that hold nothing against it."""
    return {
        "verdicts": [verdict.as_dict() for verdict in verdicts],
        "warnings": [*(verdict.text for verdict in verdicts), *notes],
    }
