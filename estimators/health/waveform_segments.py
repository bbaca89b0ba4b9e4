"""Measure the beam in a waveform, from the evidence that `auto` has taken from each visit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.counts.pairs import GROUP_VISITS, Trace
from estimators.health.hidden_flicker import BRIEFER, hidden_flicker, may_hide_flicker
from estimators.health.segments import Segment, Segmenter
from estimators.health.thresholds import SEGMENT_VISITS
from estimators.pulses.sums import PEAKS

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.pulses.health.look import Look
    from estimators.pulses.reducer import Reducer
    from estimators.pulses.sums import Sums

# As for counts, a bin closes once it gives lam to about 8 %: as if so many particles were counted.
_BIN_PARTICLES = 150
# A visit holds a pulse if its sum exceeds this many standard deviations of the noise, and what a
# baseline that is off by so many electron heights would add.
_NOISE, _BASELINE = 4.5, 0.02
# Of visits that are blanked to this share, nobody can say that no electrons came.
_BLIND = 0.9


class TrackedVisits(NamedTuple):
    """Consecutive visits, with the tracker's `notes` and whether each has a beam figure.

    One of the tracker's units stands for `unit` particles.
    """

    sums: Sums
    notes: Array | None = None
    shown: Array | None = None
    unit: float = 1.0

    @property
    def visits(self) -> int:
        return self.sums.visits


@dataclass(frozen=True)
class WaveformSegment(Segment):
    """`withheld` is the share of the visits outside drop-outs that have no beam figure.

    `look` is the one taken at the detector over the same visits.
    """

    withheld: float
    look: Look | None


class WaveformSegmenter(Segmenter[WaveformSegment]):
    """A visit's count over its exposure measures lam, free of the tracker's model of the beam."""

    def __init__(self, reducer: Reducer) -> None:
        self._reducer = reducer
        self._columns = np.zeros((7, SEGMENT_VISITS))
        self._unit = 1.0
        super().__init__()

    def _take(self, h: TrackedVisits, visits: range, dwell_scale: float) -> None:
        own = slice(visits.start, visits.stop)
        columns = self._columns[:, self._filled : self._filled + len(visits)]
        total, peaks, blanked, count, exposure, lam, shown = columns
        total[:], peaks[:] = h.sums.total[own], h.sums.statistics[own, PEAKS]
        blanked[:] = h.sums.blanked[own]
        if h.notes is not None and h.shown is not None:
            notes, shown[:] = h.notes[own], h.shown[own]
            count[:], exposure[:], lam[:] = notes["count"], notes["exposure"], notes["predicted"]
            self._unit = h.unit

    def _measure(self) -> WaveformSegment:
        filled = self._filled - self._filled % GROUP_VISITS
        total, peaks, blanked, count, exposure, lam, shown = self._columns[:, :filled]
        exposure, lam = exposure / self._unit, lam * self._unit
        watch = self._reducer.watch
        look = watch.look_at(self._seen) if watch else None
        self._glitches = look.glitches if look else 0
        if watch is None:
            # Without a detector there is no telling a dark visit from a lit one.
            self._searched = filled // GROUP_VISITS
            lit, dark_run = np.ones(self._searched, bool), 0
            self._dark = ~lit
        else:
            response = watch.response
            samples = self._reducer.n / response.decimation
            noise = math.sqrt(response.noise_spectrum[0] * samples)
            least = (_NOISE * noise + _BASELINE * samples) / response.area
            hits = _by_group(np.maximum(peaks, 1) * (total > least))
            blind = _by_group(blanked) >= _BLIND * GROUP_VISITS
            hits[blind] = self._usual_hits or GROUP_VISITS
            lit, dark_run = self._find_lit(hits)
        used = lit & (_by_group(shown) == GROUP_VISITS)
        counts, exposures, particles = map(_by_group, (count, exposure, exposure * lam))
        trace = _trace(counts, exposures, particles, used)
        segment = self._segment(trace, used, float(_by_group(total)[used].sum()), dark_run)
        if segment.mean and may_hide_flicker(trace):
            brief = _trace(counts, exposures, BRIEFER * particles, used)
            if hidden := hidden_flicker(trace, brief):
                segment = replace(segment, variance=hidden.variance)
        if segment.mean is None and len(trace.lam):
            # A dim specimen fills too few bins to show how the beam varies, but gives its mean.
            mean = float(counts[used].sum() / exposures[used].sum())
            segment = replace(segment, mean=mean if mean > 0 else None)
        withheld = np.count_nonzero(lit & ~used) / len(lit)
        return WaveformSegment(**vars(segment), withheld=withheld, look=look)


def _by_group(values: Array) -> Array:
    return np.einsum("ij->i", values.reshape(-1, GROUP_VISITS))


def _trace(count: Array, exposure: Array, particles: Array, used: Array) -> Trace:
    """Join the `used` groups into bins that have each counted enough `particles`."""
    groups = np.flatnonzero(used)
    counted = np.cumsum(particles[groups]) // _BIN_PARTICLES
    ends = np.flatnonzero(np.diff(counted, prepend=0)) + 1
    lengths = np.diff(ends, prepend=0)
    counts, exposures = (
        np.diff(np.cumsum(column[groups])[ends - 1], prepend=0) for column in (count, exposure)
    )
    centre = groups[ends - 1] + 1 - lengths / 2
    return Trace(counts / exposures, lengths * float(GROUP_VISITS), centre * GROUP_VISITS)
