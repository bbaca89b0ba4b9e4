"""Charts as the coordinates of SVG shapes, which the template draws.

Matplotlib would hold the interpreter for a second beside a running scan, and its labels would
shrink with the page. Here shapes lie in a square that stretches, and labels keep their size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.saving.report.units import exact, round_down

SIDE = 10_000
_MOST_TICKS = 5
# About the width and height of a label, in per cent of a small chart.
_LABEL = (15, 8)


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    log: bool = False
    label: Callable[[float], str] = exact
    least_step: float = 0.0

    @classmethod
    def around(cls, title: str, values: ArrayLike, least_span: float) -> Axis:
        """With a margin beyond the finite `values`, of which there must be one."""
        known = np.asarray(values, float)[np.isfinite(values)]
        low, high = float(known.min()), float(known.max())
        half = 0.56 * (max(high - low, least_span) or 1.0)
        return cls(title, (low + high) / 2 - half, (low + high) / 2 + half)

    @classmethod
    def decades(cls, title: str, values: ArrayLike, label: Callable[[float], str]) -> Axis:
        """Logarithmic, around the positive `values`, of which there must be one."""
        every = np.asarray(values, float)
        known = every[np.isfinite(every) & (every > 0)]
        return cls(title, float(known.min()) / 1.5, float(known.max()) * 1.5, True, label)

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        """How far along the axis the values lie, from 0 to 1."""
        values = np.clip(np.asarray(values, float), self.low, self.high)
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each one's place in per cent, and its label."""
        if self.log:
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            few = self.high / self.low < 50
            every = math.ceil(math.log10(self.high / self.low) / _MOST_TICKS)
            factors = (1, 2, 5) if few else (1,)
            values = [k * 10.0**power for power in powers if power % every == 0 for k in factors]
        else:
            step = max(round_down((self.high - self.low) / (_MOST_TICKS / 2)), self.least_step)
            steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
            values = [k * step for k in steps]
        inside = [value for value in values if self.low <= value <= self.high]
        return [(round(100 * float(self.share(value)), 2), self.label(value)) for value in inside]


@dataclass
class Plot:
    """`shapes` are paths and `keys` the legend's entries, each with its style in the style sheet.

    `labels` are texts, at places in per cent from the top left corner.
    """

    title: str
    x: Axis
    y: Axis
    shapes: list[tuple[str, str]] = field(default_factory=list)
    keys: list[tuple[str, str]] = field(default_factory=list)
    labels: list[tuple[float, float, str]] = field(default_factory=list)

    def line(self, style: str, x: ArrayLike, y: ArrayLike, key: str = "") -> None:
        """With gaps where `y` is NaN. A lone point shows as a dot."""
        points = self._points(x, y)
        runs = (points[run] for run in _runs(np.isfinite(y)))
        self._add(style, "".join(f"M{' '.join(run)}h0" for run in runs), key)

    def dots(self, style: str, x: ArrayLike, y: ArrayLike, key: str = "") -> None:
        points = zip(self._points(x, y), np.isfinite(y), strict=True)
        self._add(f"{style} dots", "".join(f"M{point}h0" for point, known in points if known), key)

    def band(self, style: str, x: ArrayLike, low: Any, high: Any, key: str = "") -> None:
        below, above = self._points(x, low), self._points(x, high)
        runs = (below[run] + above[run][::-1] for run in _runs(np.isfinite(low + high)))
        self._add(f"{style} band", "".join(f"M{' '.join(run)}z" for run in runs), key)

    def stretches(self, style: str, edges: ArrayLike, marked: Any, key: str) -> None:
        """Shade the whole height between those `edges` that enclose a `marked` interval."""
        at = np.rint(SIDE * self.x.share(edges)).astype(int)
        path = "".join(
            f"M{at[r.start]} 0H{at[r.stop]}V{SIDE}H{at[r.start]}z" for r in _runs(marked)
        )
        self._add(f"{style} stretch", path, key)

    def label(self, x: float, y: float, text: str) -> None:
        """It is left out if it would cover an earlier one."""
        across, up = (100 * float(share) for share in (self.x.share(x), self.y.share(y)))
        across, down = min(max(across, _LABEL[0] / 2), 100 - _LABEL[0] / 2), 100 - up
        if all(abs(a - across) > _LABEL[0] or abs(d - down) > _LABEL[1] for a, d, _ in self.labels):
            self.labels.append((round(across, 2), round(down, 2), text))

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        shares = np.nan_to_num([self.x.share(x), 1 - self.y.share(y)])
        return [f"{a},{b}" for a, b in np.rint(SIDE * shares).astype(int).T.tolist()]

    def _add(self, style: str, path: str, key: str) -> None:
        if path:
            self.shapes.append((style, path))
            self.keys += [(style, key)] * bool(key)


def _runs(marked: Sequence[bool] | NDArray[np.bool_]) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], marked, [False]]))).tolist()
    return map(slice, edges[::2], edges[1::2])
