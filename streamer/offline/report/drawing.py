"""What the PNG pictures of `estimate`, `calibrate` and `demo` share.

Matplotlib is imported only when something is drawn, since its import writes a cache of fonts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
