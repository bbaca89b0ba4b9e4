"""The images that the demo sets beside the service's: the conventional one and the oracle's."""

from __future__ import annotations

import numpy as np

import estimators
from estimators import registry
from instrument_sim import Analogue, Frames, Simulator, Waveforms, pulse_oracle


class CountReferences:
    """The conventional image and the oracle's, from rows of counts."""

    oracle = "oracle, told the true beam"

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._histograms: list[estimators.Histograms] = []

    def add(self, row: Frames) -> None:
        self._histograms.append(estimators.histogram(row.counts))

    def images(self, dose: float, lam: np.ndarray) -> dict[str, np.ndarray]:
        settings, counts = self._simulator.settings, estimators.concatenate(self._histograms)
        rows, width = lam.shape
        geometry = estimators.Geometry(width, rows, settings.n * settings.line_repeats)
        told = {
            "conventional": ("baseline", estimators.Options(dose=dose)),
            "oracle": ("dt-nominal", estimators.Options(lam=lam)),
        }
        return {
            name: registry.estimate_frame(counts, geometry, *how).eta for name, how in told.items()
        }


class WaveformReferences:
    """The same from rows of a waveform. The conventional image is told the true gain."""

    oracle = "oracle, told beam and pulses"

    def __init__(self, simulator: Simulator, detector: Analogue) -> None:
        self._level = detector.level
        self._electron = detector.polarity * detector.electron_height * simulator.chain.pulse_area
        self._rows: list[tuple[np.ndarray, ...]] = []

    def add(self, row: Waveforms) -> None:
        summed = row.samples.sum(axis=1, dtype=float) - self._level * row.samples.shape[1]
        self._rows.append((summed / self._electron, row.pulses, row.heights))

    def images(self, dose: float, lam: np.ndarray) -> dict[str, np.ndarray]:
        electrons, pulses, heights = np.swapaxes(self._rows, 0, 1)
        return {"conventional": electrons / dose, "oracle": pulse_oracle(pulses, heights, lam)}
