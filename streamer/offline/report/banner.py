"""A result's verdicts as a band across the top of its picture."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from streamer.offline.report.drawing import drawable

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

    from estimators.health.verdicts import Verdict

_POINTS = 10
_LINE_INCHES = 0.19
_LETTERS_PER_INCH = 12.5
_MOST_VERDICTS, _MOST_LINES = 5, 4


class Banner:
    def __init__(self, verdicts: Sequence[Verdict], width_inches: float) -> None:
        wrapper = textwrap.TextWrapper(
            int(_LETTERS_PER_INCH * width_inches),
            initial_indent="⚠ ",
            subsequent_indent="    ",
            break_on_hyphens=False,
            max_lines=_MOST_LINES,
        )
        texts = [verdict.text for verdict in verdicts[:_MOST_VERDICTS]]
        if (more := len(verdicts) - len(texts)) > 0:
            texts.append(f"{more} more in summary.json")
        self._lines = [drawable(line) for text in texts for line in wrapper.wrap(text)]
        self.inches = _LINE_INCHES * (len(self._lines) + 1.5)

    def draw(self, part: SubFigure) -> None:
        part.set_facecolor("#ffe9b8")
        text = "\n".join(self._lines)
        part.text(0.01, 0.5, text, fontsize=_POINTS, va="center", parse_math=False)
