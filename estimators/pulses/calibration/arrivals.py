"""The pulses' heights and rate, taken so that overlap biases neither.

How close two pulses can be and still be told apart depends on their heights. So all pulses within
a fixed gate after the first are added up, which makes pile-up Poisson and easy to allow for. A
gate opens only after a stretch without pulses, and the time spent waiting gives the rate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.calibration.finder import Finder, Fitted
from estimators.pulses.calibration.shape import LONGEST_WIDTHS, Singles

# In pulse widths, and one sample more: the gate, and the stretch without pulses before it.
_GATE, _CLEAR = 0.6, 1.8
# A pulse shows its shape if it is this many standard deviations of its height tall.
_TALL = 12.0
_MOST_SINGLES = 1500
_PAUSE = 7.0  # A wait this many times the usual one is a pause.
# Chance and a drifting beam make such waits too, but for less than this share of the time.
_LEAST_PAUSED = 0.04


class Arrivals(NamedTuple):
    """Times are in working samples, and the first four fields have one entry for each gate.

    `time` counts from the start of the gate's `row`. For each row, `waited` is the time during
    which a gate could have opened, and `usable` the time in all. `clock` is the time waited so far.
    """

    height: Array
    time: Array
    row: Array
    clock: Array
    waited: Array
    usable: Array

    @classmethod
    def join(cls, parts: list[Arrivals]) -> Arrivals:
        first = np.cumsum([0] + [len(part.waited) for part in parts])
        start = np.cumsum([0] + [part.waited.sum() for part in parts])
        moved = (
            part._replace(row=part.row + row, clock=part.clock + clock)
            for part, row, clock in zip(parts, first, start, strict=False)
        )
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def only(self, least: float) -> Arrivals:
        """Return the gates whose heights are at least `least`."""
        kept = self.height >= least
        height, time, row, clock = (column[kept] for column in self[:4])
        return self._replace(height=height, time=time, row=row, clock=clock)

    def without_pauses(self) -> tuple[Arrivals, float]:
        """Leave out the time during which the beam was off, and return its share too.

        A wait is a pause if it is far longer than chance allows at the rate of the others.
        """
        ends = np.concatenate([[0], self.clock, [self.waited.sum()]])
        waits = np.diff(ends)
        usual = float(np.median(waits)) / math.log(2)
        # A pause lies between two usual waits.
        paused = np.where(waits > _PAUSE * usual, waits - 2 * usual, 0.0)
        edges = np.append(0, np.cumsum(self.waited))
        off = np.diff(np.interp(edges, ends, np.append(0, np.cumsum(paused))))
        share = float(off.sum() / self.usable.sum())
        if share < _LEAST_PAUSED + _PAUSE * 3 / len(waits):
            return self, 0.0
        return self._replace(waited=self.waited - off, usable=self.usable - off), share

    def pairs(self, width: float) -> tuple[Array, Array]:
        """Return the numbers of neighbouring gates in one row.

        A gate can follow soon after another only if that held a single pulse. So those are passed
        over, or the time between the two would depend on the first one's height.
        """
        soonest = gate_of(width) + _clear_of(width)
        time = self.time + self.row * (self.time.max() + 1)
        second = np.searchsorted(time, time + soonest)
        first = np.flatnonzero(np.append(self.row, -1)[second] == self.row)
        return first, second[first]

    def are_regular(self) -> bool:
        """Whether the taller pulses come like clockwork, as particles never do."""
        lags = np.diff(self.only(0.5 * np.quantile(self.height, 0.9)).clock)
        # Triggered records have one pulse to a row, whatever made it.
        if len(lags) < 6 or math.isclose(np.median(lags), np.median(self.waited), rel_tol=0.1):
            return False
        return bool(np.ptp(np.quantile(lags, [0.2, 0.8])) < 0.1 * np.median(lags))

    def are_alike(self, noise: float) -> bool:
        """Whether the heights differ by little more than their noise."""
        low, usual, high = np.quantile(self.height, [0.02, 0.5, 0.98])
        return bool(high - low < min(0.1 * usual + 6 * noise, 0.3 * usual))

    def are_triggered(self, width: float) -> bool:
        """Whether many rows have a pulse at the same place."""
        counts = np.bincount((self.time / (4 * width + 4)).astype(int))
        usual = float(np.median(counts))
        return counts.max() > usual + 6 * math.sqrt(usual + 1) + 0.05 * len(self.waited)

    def rate(self) -> tuple[float, float]:
        """Return the mean rate of gates, and the rate that they see themselves.

        The second is the greater if the beam varies, as more pulses come when it is strong.
        """
        count = np.bincount(self.row, minlength=len(self.waited))
        # Rows are pooled until each pool fixes its own rate.
        pool = (np.cumsum(self.usable) - self.usable) * count.sum() / self.usable.sum() // 200
        pool = np.minimum(pool, max(count.sum() // 200 - 1, 0)).astype(int)
        count, waited, usable = (np.bincount(pool, x) for x in (count, self.waited, self.usable))
        rates = count / np.maximum(waited, 1)
        return float(np.average(rates, weights=usable)), float(np.average(rates, weights=count))


def gate_of(width: float) -> float:
    return _GATE * width + 1


def _clear_of(width: float) -> float:
    return _CLEAR * width + 1


def arrivals(finder: Finder, fit: Fitted) -> Arrivals:
    width, (time, height), columns = finder.template.width, fit.train, fit.signal.shape[1]
    gate, clear = gate_of(width), _clear_of(width)
    # A gate needs sound samples around it. They begin and end where `edges` alternate.
    sound = fit.weight.ravel() > 0
    edges = np.flatnonzero(np.diff(sound, prepend=False, append=False)).astype(float)
    begin, end = edges[::2] + clear, edges[1::2] - gate - 2 * width
    bounds = np.stack([begin, end], axis=1)[end > begin].ravel()
    if not len(bounds):
        none = np.empty(0)
        return Arrivals(none, none, none.astype(int), none, *np.zeros((2, len(fit.rows))))
    elapsed = np.append(0, np.cumsum(np.diff(bounds) * (np.arange(1, len(bounds)) % 2)))

    opens = (np.diff(time, prepend=-np.inf) > clear) & (np.searchsorted(bounds, time) % 2 == 1)
    first = np.flatnonzero(opens)
    total = np.append(0, np.cumsum(height))
    heights = total[np.searchsorted(time, time[first] + gate)] - total[first]
    row, place = np.divmod(time[first], columns)

    usable = np.diff(np.interp(np.arange(len(fit.rows) + 1) * columns, bounds, elapsed))
    shut = np.minimum(time + clear, np.append(time[1:], np.inf))
    dead = np.interp(shut, bounds, elapsed) - np.interp(time, bounds, elapsed)
    waited = usable - np.bincount((time // columns).astype(int), dead, len(usable))
    clock = np.interp(time[first], bounds, elapsed) - (np.cumsum(dead) - dead)[first]
    return Arrivals(heights, place, row.astype(int), clock, waited, usable)


def singles(finder: Finder, fit: Fitted, share: float = 1.0) -> Singles:
    """Return the tall pulses that no other comes close to, up to a `share` of what is enough."""
    template, (time, height) = finder.template, fit.train
    width = template.width
    before, after = np.diff(time, prepend=-np.inf), np.diff(time, append=np.inf)
    lone = (before > 2 * width + 1) & (after > 1.5 * width + 1)
    least = min(_TALL * finder.height_error, np.median(height) if len(height) else 0)
    chosen = np.flatnonzero(lone & (height >= least))
    chosen = chosen[:: int(len(chosen) / (share * 4 * _MOST_SINGLES)) + 1]
    # The window is longer than the shape so far, so that a tail which it lacks can be found.
    lead = template.lead + round(0.5 * width) + 1
    length = min(template.length + round(3 * width), round((LONGEST_WIDTHS + 2) * width)) + 2
    place = np.floor(time[chosen]).astype(int)[:, None] + np.arange(-lead, length - lead)
    times = place - time[chosen, None]
    weight, values = (np.take(x, place, mode="clip") for x in (fit.weight, fit.residual))
    first = lead - template.lead
    own = template.table[template.place(fit.train.only(chosen))[1], 0, : length - first]
    values[:, first : first + own.shape[1]] += height[chosen, None] * own
    used = (weight == 1) & (times < after[chosen, None] - 0.25 * width)
    whole = (used | (times > 1.25 * width)).all(axis=1)
    return Singles(times, values, used, height[chosen]).only(whole)
