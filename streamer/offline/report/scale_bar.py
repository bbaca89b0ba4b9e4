"""The scale bar of a picture."""

from __future__ import annotations

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter
from mpl_toolkits.axes_grid1 import anchored_artists  # type: ignore[import-untyped]


def add_scale_bar(axes: Axes, width: int, pixel_size_m: float, **style: Any) -> Any:
    """Add and return a round length of up to a quarter of the image, unless the scale is absurd."""
    quarter = width * pixel_size_m / 4
    if not 1e-15 < quarter < 1e3:
        return None
    decade = 10 ** math.floor(math.log10(quarter))
    length = max((k for k in (1, 2, 5) if k * decade <= quarter), default=1) * decade
    bar = anchored_artists.AnchoredSizeBar(
        axes.transData, length / pixel_size_m, EngFormatter("m")(length), "lower left", **style
    )
    return axes.add_artist(bar)
