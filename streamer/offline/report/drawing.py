"""What the PNG pictures of `estimate`, `calibrate` and `demo` share.

Matplotlib is imported only when something is drawn, since its import writes a cache of fonts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from streamer.saving.report.units import round_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage


def new_figure(inches: tuple[float, float], dpi: int, title: str | None = None) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(inches, dpi, layout="constrained")
    if title is not None:
        figure.suptitle(drawable(title), parse_math=False)
    return figure


def drawable(text: str) -> str:
    """With "?" for what the font lacks, of which matplotlib would warn."""
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(c if c.isprintable() and font.get_char_index(ord(c)) else "?" for c in text)


def in_units(unit: str, places: int | None = None) -> Any:
    """A function that writes a value with an SI prefix. It can also label an axis."""
    from matplotlib.ticker import EngFormatter

    return EngFormatter(unit, places)


def panel_aspect(shape: tuple[int, ...]) -> float:
    """A panel's height over its width. An extreme frame leaves part of its panel empty."""
    return min(max(shape[0] / shape[1], 0.3), 1.5)


def show_image(
    axes: Axes, image: NDArray[Any], shape: tuple[int, ...], span: tuple[float, float], missed: str
) -> AxesImage:
    """Draw a frame of `shape`, which `image` may be a thinned copy of, with NaN in `missed`."""
    from matplotlib import colormaps

    low, high = span
    bounded = np.clip(image, low - 1, high + 1)  # a huge value overflows the colour map
    greys = colormaps["gray"].with_extremes(bad=missed)
    return axes.imshow(bounded, greys, vmin=low, vmax=high, extent=(0, shape[1], shape[0], 0))


def add_scale_bar(axes: Axes, width: int, pixel_size_m: float, **style: Any) -> Any:
    """Add and return a round length of up to a quarter of the image, unless the scale is absurd."""
    from mpl_toolkits.axes_grid1 import anchored_artists  # type: ignore[import-untyped]

    quarter = width * pixel_size_m / 4
    if not 1e-15 < quarter < 1e3:
        return None
    length = round_down(quarter)
    bar = anchored_artists.AnchoredSizeBar(
        axes.transData, length / pixel_size_m, in_units("m")(length), "lower left", **style
    )
    return axes.add_artist(bar)
