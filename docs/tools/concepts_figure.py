"""Draw docs/images/concepts.png: a sketch of one pixel's signal, without noise."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DWELL_US, PULSE_US = 2.0, 0.02
TIMES_US = np.array([0.2, 0.62, 1.15, 1.6, 0.42, 0.88, 1.38, 1.82])
ELECTRONS = np.array([3, 2, 4, 3, 2, 4, 3, 3])
CASES = {
    "One pixel": (TIMES_US[:4], ELECTRONS[:4]),
    "Twice the beam λ: more pulses": (TIMES_US, ELECTRONS),
    "Twice the yield η: taller pulses": (TIMES_US[:4], np.array([6, 5, 7, 6])),
}

figure = Figure((10, 2.8), dpi=110, layout="constrained")
time = np.linspace(0, DWELL_US, 1000)
panels = figure.subplots(1, len(CASES), sharey=True)
for axes, (title, (arrivals, heights)) in zip(panels, CASES.items(), strict=True):
    signal = heights @ np.exp(-0.5 * ((time - arrivals[:, None]) / PULSE_US) ** 2)
    axes.fill_between(time, signal, alpha=0.3)
    axes.plot(time, signal)
    axes.set(title=title, xlabel="time within the visit (µs)", xlim=(0, DWELL_US), ylim=(0, 9))
    text = f"{len(arrivals)} particles, sum = {heights.sum()} electrons"
    axes.text(0.5, 0.9, text, ha="center", transform=axes.transAxes)
panels[0].set_ylabel("signal (electrons)")
figure.savefig(Path(__file__).parents[1] / "images" / "concepts.png")
