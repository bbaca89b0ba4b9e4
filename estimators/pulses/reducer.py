"""Stretches of a waveform in, sums per visit out. The detector is learned if none is given."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np
from scipy.ndimage import uniform_filter1d

import estimators
from estimators.compiled.jit import Array
from estimators.pulses.detector import Detector
from estimators.pulses.equations import Table
from estimators.pulses.excerpt import Excerpt, excerpt_of, raw_excerpt
from estimators.pulses.groups import reduce_group
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.passes import MOST_STRETCHES
from estimators.pulses.peaks import add_peaks
from estimators.pulses.pixel_clock import PixelClock
from estimators.pulses.rounding import rounding_error
from estimators.pulses.stretches import Stretch
from estimators.pulses.sums import Sums
from estimators.pulses.sweep import FrontEnd
from estimators.pulses.table import response_of, table_of
from estimators.pulses.wide_table import Refit, wide_table_of

# Samples on which learning the detector is tried. They double from one attempt to the next.
_FIRST_ATTEMPT, _LAST_ATTEMPT = 2**22, 2**25
# A stretch costs as much to keep as this many samples, however short it is.
_LEAST_COST = 256
# Seconds of signal from one excerpt to the next.
_EXCERPT_S = 0.05
# Noise and pulse shape change with the sample rate, so a file suits only rates this near its own.
_RATE_TOLERANCE = 0.05
# A calibration that is less sure of the electron height than this had a poor record.
_VAGUE_SCALE = 0.15
# An unresolved visit's variance comes from the scatter of this many parts, in this many visits.
_PARTS, _NEIGHBOURS = 4, 9
_UNLEARNED = "no detector could be learned from the scan"


class Reducer:
    """Reduces one scan. Its results depend only on the stretches and their order.

    Until it is `ready`, stretches are held back. Then it has a `detector`, or else `unresolved`
    says why no pulses could be found. Before the first stretch, estimators say whether they
    `want_table` and `want_peaks`.

    An estimator may need further tables later. If there is an `executor`, it submits that work and
    sets `pending` to its future. Visits that are pushed before that is done have to wait for it.
    """

    def __init__(self, n: int, sample_rate_hz: float, detector: Detector | None) -> None:
        if not 0 < sample_rate_hz < math.inf:
            raise ValueError(f"the sample rate is {sample_rate_hz:g} a second; check the dwell")
        self.n, self.sample_rate_hz = n, sample_rate_hz
        self.detector, self.learned = detector, detector is None
        self.want_table = self.want_peaks = False
        self.ready = False
        self.executor: Executor | None = None
        self.pending: Future[float] | None = None
        self.table: Table | None = None
        self.refits: dict[float, Refit | None] = {}  # by the excess that they were fitted with
        self.unresolved: str | None = None
        self._excerpt: Excerpt | None = None
        self._excerpt_is_read = True
        self.watch: DetectorWatch | None = None
        self._clock: PixelClock | None = None
        self._front_end = FrontEnd(response_of(detector, sample_rate_hz)) if detector else None
        self._held: list[Stretch] = []
        self._held_samples, self._attempt = 0, _FIRST_ATTEMPT
        self._polarity, self._floor = 1, 0.0
        self._until_excerpt = 0.0

    @classmethod
    def without_pulses(cls, n: int, reason: str) -> Reducer:
        """For a scan whose settings or detector are at fault: it only averages the samples."""
        reducer = cls(n, 1.0, None)
        reducer.unresolved, reducer.learned = reason, False
        return reducer

    @property
    def excerpt(self) -> Excerpt | None:
        """A recent one. The next is made only once this has been read."""
        self._excerpt_is_read = True
        return self._excerpt

    @property
    def caveats(self) -> list[str]:
        """What a user of the results must be told about the detector."""
        found = self._calibration_caveats + (self.watch.caveats if self.watch else [])
        return [*found, self._clock.warning] if self._clock and self._clock.warning else found

    @property
    def _calibration_caveats(self) -> list[str]:
        if (detector := self.detector) is None:
            return []
        found, rate = [], detector.sample_rate_hz
        if self.learned:
            found.append(
                "the detector was learned from the scan itself, so the scale of the yield is "
                f"uncertain by about {detector.scale_error:.0%}; `beamtrack calibrate` on a dim "
                "specimen fixes it"
            )
        elif rate and abs(self.sample_rate_hz / rate - 1) > _RATE_TOLERANCE:
            found.append(
                f"the detector was calibrated at {rate:.4g} samples a second, and the scan has "
                f"{self.sample_rate_hz:.4g}: check the dwell, or calibrate at this rate"
            )
        if not self.learned and detector.scale_error > _VAGUE_SCALE:
            found.append(
                "the detector file leaves the scale of the yield uncertain by "
                f"{detector.scale_error:.0%}; its comments say how to calibrate better"
            )
        if error := rounding_error(detector):
            found.append(
                f"an electron is only {detector.electron_height / detector.resolution:.1f} steps "
                "of the digitiser, with too little noise to even them out, so beam and yield may "
                f"be off by {error:.0%} or more; choose a finer range, or raise the gain"
            )
        return found

    def table_for(self, excess: float) -> Table | None:
        """The table for emission with this excess. A new one can take seconds."""
        if not excess or self.table is None or self.detector is None:
            return self.table
        refit = self.refits.get(excess)
        return wide_table_of(self.detector, self.sample_rate_hz, self.n, excess, refit)

    def reduce(self, stretches: list[Stretch], *, last: bool = False) -> list[tuple[Stretch, Sums]]:
        """Take the next stretches, and return those that can be reduced by now, with their sums.

        Some that follow on one another may come back as one.
        """
        if self._front_end is None or self.want_peaks or not self.ready:
            stretches = [sweep for stretch in stretches for sweep in stretch.singly()]
        for stretch in stretches:
            self._held.append(stretch)
            self._held_samples += max(stretch.visits * self.n, _LEAST_COST)
            if self._is_learning and self._held_samples >= self._attempt:
                self._attempt *= 2
                self._learn(final=self._attempt > _LAST_ATTEMPT)
        if self._is_learning and last and self._held:
            self._learn(final=True)
        if self._is_learning:
            return []
        if self._held and not self.ready:
            if self.detector and self.want_table:
                self._tabulate(self.detector)
            self.ready = True
        held, self._held = self._held, []
        reduced = [self._sums(group) for group in self._groups(held)]
        if last and self._front_end:
            self._front_end.free_buffers()
        if last and self.watch:
            self.watch.finish()
        if last and self._clock:
            self._clock.judge()
        return reduced

    @property
    def _is_learning(self) -> bool:
        return self.detector is None and self.unresolved is None

    def _learn(self, *, final: bool) -> None:
        from estimators.pulses.calibration.measure import calibrate

        records = [stretch.samples() for stretch in self._held]
        try:
            detector = calibrate(records, self.sample_rate_hz).detector
            self._front_end = FrontEnd(response_of(detector, self.sample_rate_hz))
        except estimators.Unresolved as error:
            if final or not error.more_data_may_help:
                self._give_up(f"{_UNLEARNED}: {error}", error.polarity, self._held)
        except ValueError as error:
            self._give_up(f"{_UNLEARNED}: {error}", 1, self._held)
        else:
            self.detector = detector

    def _tabulate(self, detector: Detector) -> None:
        try:
            self.table = table_of(detector, self.sample_rate_hz, self.n)
        except ValueError as error:
            # How many more are held by now depends on how the stream was cut.
            self._give_up(str(error), detector.polarity, self._held[:1])

    def _give_up(self, reason: str, polarity: int, seen: list[Stretch]) -> None:
        """Go on with the samples' means, measured from the lowest that were `seen`."""
        self._polarity, self.unresolved = polarity, reason.rstrip(".")
        self._floor = min(self._lowest(stretch.samples()) for stretch in seen)
        self._front_end = None

    def _lowest(self, samples: Array) -> float:
        signal = self._polarity * samples
        return float(signal.min(initial=0.0, where=np.isfinite(signal)))

    def _groups(self, stretches: list[Stretch]) -> Iterator[list[Stretch]]:
        """Stretches that follow on one another."""
        most = MOST_STRETCHES if self._front_end and not self.want_peaks else 1
        group: list[Stretch] = []
        for stretch in stretches:
            if group and not stretch.follows(group[-1]):
                yield group
                group = []
            group.append(stretch)
            if len(group) == most:
                yield group
                group = []
        if group:
            yield group

    def _sums(self, group: list[Stretch]) -> tuple[Stretch, Sums]:
        front_end, visits = self._front_end, sum(stretch.visits for stretch in group)
        samples = [stretch.raw() for stretch in group]
        for stretch in group:
            stretch.parts = []
        first, arrival = group[0], group[-1].arrival
        whole = Stretch(first.frame, first.index, first.pause, first.missed, arrival, visits)
        self._until_excerpt -= visits * self.n / self.sample_rate_hz
        if show := self._until_excerpt < 0 and self._excerpt_is_read:
            self._until_excerpt, self._excerpt_is_read = _EXCERPT_S, False
        if front_end is None:
            signal = samples[0][0].astype(np.float32)
            if show:
                self._excerpt = raw_excerpt(signal, self.sample_rate_hz)
            return whole, self._plain_sums(signal.reshape(-1, self.n))
        self.watch = self.watch or DetectorWatch(
            front_end.response, self.n, scored=self.table is not None, learned=self.learned
        )
        detector = front_end.response.detector
        self._clock = self._clock or PixelClock(detector, self.n, self.sample_rate_hz)
        if self._clock.is_open:
            for sweep in itertools.chain(*samples):
                self._clock.add(sweep)
        sums, last = reduce_group(front_end, self.watch, samples, self.n)
        if self.want_peaks:
            add_peaks(front_end.response, last, self.n, sums)
        if show:
            self._excerpt = excerpt_of(front_end, last)
        return whole, sums

    def _plain_sums(self, samples: Array) -> Sums:
        out = Sums.zeros(len(samples))
        sound = np.isfinite(samples.sum(axis=1, dtype=float))
        signal = self._polarity * np.where(sound[:, None], samples, 0).astype(float) - self._floor
        parts = [part.mean(axis=1) for part in np.array_split(signal, min(_PARTS, self.n), axis=1)]
        scatter = np.var(parts, axis=0, ddof=1) / len(parts)
        out.total[:] = np.where(sound, signal.mean(axis=1), np.nan)
        out.variance[:] = np.maximum(uniform_filter1d(scatter, _NEIGHBOURS), 0)
        out.samples[:], out.blanked[:], out.baseline[:] = self.n, ~sound, np.nan
        return out
