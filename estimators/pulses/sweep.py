"""The figures and the memory with which one scan's sweeps are sharpened."""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses import baseline
from estimators.pulses.artefacts import Restorer
from estimators.pulses.buffers import Sharpened, SweepBuffers
from estimators.pulses.health.sample import LookSample
from estimators.pulses.passes import FOLLOW, SHARPEN, pass_over
from estimators.pulses.response import Response
from estimators.pulses.steps import SweepSetup
from estimators.pulses.sums import FilterFigures, Sums

# Pick-up is blanked for this many widths of the wide filter around where it stands out.
_BURST_WIDTHS = 4
# AC coupling moves the baseline during flyback too, unseen. So it counts as unknown once no gap has
# shown it for this share of the time constant, or for this many samples if that is longer.
_COUPLING_SHARE, _LEAST_UNSEEN = 0.5, 4096.0


class FrontEnd:
    """Sharpens one sweep after another, and carries the baseline between them."""

    def __init__(self, response: Response) -> None:
        self.response = response
        self.filtering = FilterFigures.of(response)
        detector = response.detector
        coupling = (detector.coupling_time_s or 0.0) * response.sample_rate_hz / response.decimation
        self.setup = SweepSetup(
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
            filtering=self.filtering,
            restorer=Restorer.of(response),
            gaps=baseline.GapTest.after(response.wide),
            baseline=np.zeros(1, baseline.STATE),
            unseen=np.array([math.inf]),
        )
        self.free_buffers()

    def free_buffers(self) -> None:
        self._buffers = SweepBuffers.new(0, 0, 1, 0)

    def buffers_for(self, slots: int, samples: int, visits: int) -> SweepBuffers:
        """With so many slots, for sweeps of so many samples and visits."""
        if not self._buffers.holds(slots, samples, visits):
            self._buffers = SweepBuffers.new(slots, samples, self.setup.decimation, visits)
        return self._buffers

    def sharpen(self, samples: Array) -> Sharpened:
        """`samples` are in the digitiser's units."""
        buffers = self.buffers_for(1, len(samples), 0)
        unused = LookSample.new(self.response, 1), Sums.empty(0)
        run = pass_over([samples], 1, buffers, 1, 0, *unused)
        return buffers.sweep(run(self.setup, SHARPEN | FOLLOW, 0, 1))
