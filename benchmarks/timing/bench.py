"""What the sections share: samples made beforehand, and the form of a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamer.wire import ScanSettings

SIDE = 512
DIGITISER_HZ = 100e6


class Result(NamedTuple):
    """A row of the table. `met` is None for a figure that has no target."""

    figure: str
    measured: str
    target: str = ""
    met: bool | None = None


class Pool(NamedTuple):
    """A file of (visits, n) samples, which senders cycle through. Far larger than a CPU cache."""

    path: Path
    n: int
    dose: float
    visit_bytes: int
    signal: str = "counts"

    def settings(self, side: int = SIDE) -> ScanSettings:
        dwell_s = self.n / DIGITISER_HZ if self.signal == "waveform" else None
        return ScanSettings(
            "benchmark", side, side, self.n, dose=self.dose, dwell_s=dwell_s, signal=self.signal
        )

    @property
    def digitiser_rate(self) -> float:
        """Visits per second at 100 MS/s."""
        return DIGITISER_HZ / self.n

    @property
    def megabyte_block(self) -> int:
        """The power of two of visits that comes closest to 1 MB."""
        return 2 ** round(np.log2(2**20 / self.visit_bytes))


@dataclass
class Bench:
    folder: Path
    image: Path | None
    estimators: list[str]
    scale: float
    baseline: Path | None = None  # another checkout, to be measured in turn with this one
    _pools: dict[str, Pool] = field(default_factory=dict)

    def pool(self, beam: str) -> Pool:
        """One 512 x 512 frame of a preset, or for SEM's ten times longer visits a quarter."""
        if beam not in self._pools:
            from instrument_sim import Simulator

            simulator = Simulator(beam, specimen=self.image, size=SIDE, seed=1)
            rows = SIDE // 4 if beam == "sem" else SIDE
            counts = np.concatenate([simulator.read(SIDE).counts for _ in range(rows)])
            np.save(path := self.folder / f"{beam}.npy", counts)
            settings = simulator.settings
            self._pools[beam] = Pool(path, settings.n, settings.dose, counts[0].nbytes)
        return self._pools[beam]

    def waveform_pool(self, dose: float) -> Pool:
        """One 512 x 512 frame of helium, as 16-bit samples of the reference detector."""
        from instrument_sim import simulate_waveforms

        scan = simulate_waveforms(specimen=self.image, size=SIDE, dose=dose, seed=1)
        samples = scan.samples.reshape(SIDE * SIDE, -1)
        np.save(path := self.folder / f"waveform-{dose:g}.npy", samples)
        return Pool(path, samples.shape[1], dose, samples[0].nbytes, "waveform")

    def detector_file(self) -> Path:
        from waveforms.trial import known_detector

        from instrument_sim import Analogue

        path = self.folder / "detector.toml"
        path.write_text(known_detector(Analogue(), "calibrated", 1).to_toml(), encoding="utf-8")
        return path


def beam_for(estimator: str) -> str:
    """The n = 200 preset that an estimator is meant for."""
    return "neon" if estimator == "hmm" else "him"


def spread(values: Sequence[float], form: str = "{:.2f}", unit: str = "") -> str:
    """The median of some rounds, and their range."""
    middle, low, high = (form.format(pick(values)) for pick in (np.median, min, max))
    return f"{middle} {unit}".strip() + f" ({low} to {high})"


def mpx(rate: float) -> str:
    return f"{rate / 1e6:.2f} Mpx/s"
