"""Everything the page can show of one scan."""

from __future__ import annotations

import math
import secrets
from typing import TYPE_CHECKING, Any

from streamer.web.charts import RecentBeam, measured_lam
from streamer.web.layer import Grid, Layer, Pixels

if TYPE_CHECKING:
    from estimators import Rows
    from streamer.pipeline.scan import Scan

CONVENTIONAL = "conventional"
_TOTALS = ("total", "total_denoised")


class Picture:
    """The layers of a scan, named like the output topics ("rows.auto"), and its beam traces.

    The conventional layer holds electrons per visit, to be divided by `dose` when it is shown:
    where the stream states no dose, the best figure for it changes as the scan goes on.
    """

    def __init__(self, scan: Scan) -> None:
        # The scan itself is not kept: its estimators would stay in memory after it ended.
        self.settings = scan.settings
        self.primary = scan.primary
        self.dose = self._nominal_dose = scan.options.dose
        self.ended: str | None = None
        # Names may repeat, and the service may restart; a browser must notice either.
        self.key = secrets.token_hex(8)
        self.grid = Grid.of(scan.settings.width, scan.settings.height)
        self.layers: dict[str, Layer] = {}
        self.traces = {name: RecentBeam(scan.settings) for name in scan.estimators}
        self._unavailable = dict(scan.unavailable)

    def paint(self, estimator: str, rows: Rows) -> None:
        self._paint(f"{rows.kind}.{estimator}", rows, rows.arrays["eta"])
        if rows.kind != "rows":
            return
        # These two are kept only for the values under the cursor.
        arrays = rows.arrays
        if "eta_sd" in arrays:
            self._paint(f"eta_sd.{estimator}", rows, arrays["eta_sd"])
        if "lam" in arrays:
            self._paint(f"lam.{estimator}", rows, measured_lam(arrays))
        if estimator == self.primary and (band := rows.band) is not None:
            is_counts = self.settings.signal == "counts"  # whose sums need no limit
            electrons = band.image(band.histograms.total) if is_counts else band.mean_electrons()
            self._paint(CONVENTIONAL, rows, electrons)

    def begin_field(self, estimator: str, frame: int) -> None:
        for kind in _TOTALS:
            if layer := self.layers.get(f"{kind}.{estimator}"):
                layer.afresh_at = frame

    def describe(self) -> dict[str, Any]:
        settings = self.settings
        # Copied first: the worker may add a layer at any moment.
        layers = self.layers.copy()
        return {
            "key": self.key,
            "name": settings.scan,
            "width": settings.width,
            "height": settings.height,
            "n": settings.n,
            "dwell_s": settings.dwell_s,
            "pixel_size_m": settings.pixel_size_m,
            "dose": self.dose,
            "nominal_dose": self._nominal_dose,
            "ended": self.ended,
            "unavailable": self._unavailable,
            **self.grid._asdict(),
            "layers": {
                name: {"frame": position[0], "row": position[1]}
                for name, layer in layers.items()
                if (position := layer.position)
            },
        }

    def probe(self, estimator: str, kind: str, x: int, y: int) -> dict[str, float]:
        """The known values at a pixel of the grid, and its position in the frame."""

        def value(name: str) -> float:
            return self.layers[name].value(x, y) if name in self.layers else math.nan

        values = {
            "x": x * self.grid.reduction,
            "y": y * self.grid.reduction,
            "conventional": value(CONVENTIONAL) / (self.dose or math.nan),
            "eta": value(f"{kind}.{estimator}"),
            "eta_sd": value(f"eta_sd.{estimator}") if kind == "rows" else math.nan,
            "lam": value(f"lam.{estimator}"),
        }
        return {name: number for name, number in values.items() if math.isfinite(number)}

    def _paint(self, name: str, rows: Rows, pixels: Pixels) -> None:
        if name not in self.layers:
            self.layers[name] = Layer(self.grid, cumulative=rows.kind in _TOTALS)
        self.layers[name].paint(rows.frame, rows.row, pixels)
