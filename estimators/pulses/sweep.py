"""The figures and the memory with which one scan's sweeps are sharpened."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses import baseline
from estimators.pulses.artefacts import Restorer
from estimators.pulses.health.sample import Sample
from estimators.pulses.passes import FOLLOW, SHARPEN, pass_over
from estimators.pulses.response import Response
from estimators.pulses.room import Room, Sharpened
from estimators.pulses.steps import Parts
from estimators.pulses.sums import Levels, Sums

# Pick-up is blanked for this many widths of the wide filter around where it stands out.
_BURST_WIDTHS = 4
# AC coupling moves the baseline during flyback too, unseen. So it counts as unknown once no gap has
# shown it for this share of the time constant, or for this many samples if that is longer.
_COUPLING_SHARE, _LEAST_UNSEEN = 0.5, 4096.0


class FrontEnd:
    """Sharpens one sweep after another, and carries the baseline between them."""

    def __init__(self, response: Response) -> None:
        self.response = response
        self.levels = Levels.of(response)
        detector = response.detector
        coupling = (detector.coupling_time_s or 0.0) * response.sample_rate_hz / response.decimation
        self.parts = Parts(
            zero=float(detector.baseline),
            scale=detector.polarity / detector.electron_height,
            decimation=response.decimation,
            area=response.area,
            delay=round(response.delay),
            burst_reach=round(_BURST_WIDTHS * response.wide.width),
            blank_reach=round(2 * response.width),
            coupling=coupling,
            most_unseen=max(_COUPLING_SHARE * coupling, _LEAST_UNSEEN) if coupling else math.inf,
            least_rail=10 * response.noise,  # A rail within the noise is a signal that has stopped.
            before=response.wide.before,
            taps=np.stack([response.wide.taps, response.narrow.taps]),
            levels=self.levels,
            restorer=Restorer.of(response),
            gaps=baseline.Gaps.after(response.wide),
            baseline=np.zeros(1, baseline.STATE),
            unseen=np.array([math.inf]),
        )
        self.free_room()

    def free_room(self) -> None:
        self._room = Room.new(0, 0, 1, 0)

    def room_for(self, slots: int, samples: int, visits: int) -> Room:
        """With so many slots, for sweeps of so many samples and visits."""
        if not self._room.holds(slots, samples, visits):
            self._room = Room.new(slots, samples, self.parts.decimation, visits)
        return self._room

    def sharpen(self, samples: Array) -> Sharpened:
        """`samples` are in the digitiser's units."""
        room = self.room_for(1, len(samples), 0)
        unused = Sample.new(self.response, 1), Sums.empty(0)
        run = pass_over([samples], 1, room, 1, 0, *unused)
        return room.sweep(run(self.parts, SHARPEN | FOLLOW, 0, 1))
