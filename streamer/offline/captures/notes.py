"""What went wrong while a capture was cut, in a bounded number of lines."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable

_PLACES = 5
_MOST_KINDS = 100


class Notes:
    """Counts each kind of finding. `tell` is called when a kind first occurs."""

    def __init__(self, tell: Callable[[str], object] = lambda line: None) -> None:
        self._tell = tell
        self._counts: Counter[str] = Counter()
        self._places: dict[str, list[str]] = defaultdict(list)

    def add(self, text: str, place: str | None = None, count: int = 1) -> None:
        """`text` may hold the fields <count> and <places>."""
        new = text not in self._counts
        if new and len(self._counts) >= _MOST_KINDS:
            self._tell(text)
            return
        self._counts[text] += count
        if place is not None and len(self._places[text]) <= _PLACES:
            self._places[text].append(place)
        if new:
            self._tell(self._line(text))

    def lines(self) -> list[str]:
        return [self._line(text) for text in self._counts]

    def _line(self, text: str) -> str:
        places = self._places[text]
        shown = "; ".join(places[:_PLACES] + ["..."] * (len(places) > _PLACES))
        return text.replace("<count>", f"{self._counts[text]:,}").replace("<places>", shown)
