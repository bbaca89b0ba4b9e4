"""What the sections share: simulated frames, their scores, and the report."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import estimators
from estimators.registry import FRAME_METHODS
from instrument_sim import Simulator, load_specimen

# Samples simulated at a time, so that no frame's counts are ever held whole.
_BLOCK_SAMPLES = 2**23


def rms(error: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(error, dtype=float))))


class Frame:
    """One simulated frame as histograms, with its truth. The arguments are `Simulator`'s."""

    def __init__(self, beam: str, **options: Any) -> None:
        simulator = Simulator(beam, **options)
        self.dose, self.eta = simulator.settings.dose, simulator.eta
        self.geometry = estimators.Geometry(simulator.width, simulator.height, simulator.settings.n)
        parts, doses = [], []
        for block in simulator.blocks(frames=1, visits=max(_BLOCK_SAMPLES // self.geometry.n, 1)):
            parts.append(estimators.histogram(block.counts))
            doses.append(block.lam)
        self.histograms = estimators.concatenate(parts)
        self.lam = np.concatenate(doses).reshape(self.eta.shape)
        self.oracle = self.estimate("dt-nominal", lam=self.lam)

    def estimate(self, method: str, **given: Any) -> estimators.Estimate:
        options = estimators.Options(**{"dose": self.dose, **given})
        if method in FRAME_METHODS:
            return estimators.estimate_frame(self.histograms, self.geometry, method, options)
        live = estimators.live_estimator(method, self.geometry, options)
        rows = live.push(self.histograms, frame=0, index=0) + live.finish()
        eta, lam = (np.concatenate([r.arrays[name] for r in rows]) for name in ("eta", "lam"))
        return estimators.Estimate(eta, lam)

    def eta_error(self, eta: np.ndarray) -> float:
        """RMSE over the oracle's."""
        return rms(eta - self.eta) / rms(self.oracle.eta - self.eta)


class Study:
    """The command's arguments, and the report so far."""

    def __init__(self, args: argparse.Namespace) -> None:
        for image in args.images:
            load_specimen(image)  # A bad file should not surface minutes into the run.
        self.images: Sequence[Path | None] = args.images or [None]
        self.names = [image.stem if image else "built-in" for image in self.images]
        self.out, self.neyman, self.size = args.out, args.neyman, args.size
        self.seed, self.repeats, self.trials = args.seed, args.repeats, args.trials
        self._report = ""
        self.out.mkdir(parents=True, exist_ok=True)

    def frames(self, beam: str, repeat: int = 0) -> Iterator[Frame]:
        """Each image under the paper's settings for `beam`, with a beam of its own."""
        first = 1000 * (self.seed + repeat)
        for number, image in enumerate(self.images):
            yield Frame(beam, specimen=image, size=self.size, seed=first + number)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
        text = "\n".join([f"## {title}", "", *lines, "", ""])
        print(text.encode("ascii", "backslashreplace").decode(), end="", flush=True)
        self._report += text
        (self.out / "report.md").write_text(self._report, encoding="utf-8")

    def save(self, figure: Figure, name: str) -> None:
        """Save a plot with a palette, which makes it a third of the size."""
        path = self.out / f"paper-{name}.png"
        figure.savefig(path, dpi=90)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2)
        small.save(path, optimize=True)


def panels(rows: int, columns: int, height: float = 2.8) -> tuple[Figure, Any]:
    figure = Figure(figsize=(11, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)
