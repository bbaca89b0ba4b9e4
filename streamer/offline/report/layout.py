"""The layout of a result's picture, for `estimate` and `demo`: rows of images, above plots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.offline.report.banner import Banner
from streamer.offline.report.drawing import in_units, new_figure
from streamer.saving.report.units import round_down

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

    from estimators.health.verdicts import Verdict

_HEADING_INCHES, _TITLE_INCHES, _PLOT_INCHES, _COLOUR_BAR_INCHES = 0.5, 0.2, 2.4, 1.0


class Panel(NamedTuple):
    """An image, which may be a thinned copy of the frame. With a pixel size it gets a scale bar."""

    title: str
    image: NDArray[Any]
    note: str = ""
    pixel_size_m: float | None = None


class Subplot(NamedTuple):
    """`width` is relative to that of the other plots beneath the images."""

    draw: Callable[[Axes], None]
    width: float = 1


class Greys(NamedTuple):
    """The values of black and white in every panel. With a `label` there is a colour bar."""

    low: float
    high: float
    label: str | None = None
    has_numbers: bool = True


class Style(NamedTuple):
    """`missed` is the colour of NaN. `rc` holds matplotlib's settings."""

    panel_inches: float
    dpi: int
    missed: str
    framed: bool
    rc: dict[Any, Any]


def write_result_picture(
    path: Path,
    rows: Sequence[Sequence[Panel | Subplot | None]],
    plots: Sequence[Subplot],
    *,
    shape: tuple[int, ...],
    greys: Greys,
    style: Style,
    title: str | None = None,
    verdicts: Sequence[Verdict] = (),
) -> None:
    """From the top: the title, the verdicts, the `rows` of frames of `shape`, and the `plots`.

    None leaves a place in a row empty.
    """
    from matplotlib import rc_context

    width = style.panel_inches * max(2, *map(len, rows)) + _COLOUR_BAR_INCHES * bool(greys.label)
    aspect = min(max(shape[0] / shape[1], 0.3), 1.5)  # An extreme frame does not fill its panel.
    banner = Banner(verdicts, width)
    heights = [style.panel_inches * aspect + _HEADING_INCHES] * len(rows)
    heights[0] += _TITLE_INCHES * (title is not None)
    heights = [banner.inches] * bool(verdicts) + heights + [_PLOT_INCHES] * bool(plots)

    with rc_context(style.rc):
        figure = new_figure((width, sum(heights)), style.dpi, title)
        parts = iter(figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat)
        if verdicts:
            banner.draw(next(parts))
        for row in rows:
            _draw_row(next(parts), row, shape, greys, style)
        if plots:
            widths = [plot.width for plot in plots]
            places = next(parts).subplots(1, len(plots), width_ratios=widths, squeeze=False)
            for axes, plot in zip(places.flat, plots, strict=True):
                plot.draw(axes)
        figure.savefig(path)


def _draw_row(
    part: SubFigure,
    row: Sequence[Panel | Subplot | None],
    shape: tuple[int, ...],
    greys: Greys,
    style: Style,
) -> None:
    if all(isinstance(cell, Panel) for cell in row):
        places = list(part.subplots(1, len(row), squeeze=False).flat)
    else:  # On a shared grid, the labels of a plot would shrink the images beside it.
        places = [each.subplots() for each in part.subfigures(1, len(row), squeeze=False).flat]
    for axes, cell in zip(places, row, strict=True):
        if isinstance(cell, Panel):
            _draw_panel(axes, cell, shape, greys, style)
        elif cell is None:
            axes.set_axis_off()
        else:
            cell.draw(axes)
    if greys.label:
        shown, *others = (image for axes in places for image in axes.images)
        bar = part.colorbar(shown, ax=places, label=greys.label, pad=0.01, shrink=0.9)
        for image in others:  # The colour bar widens a range in which black equals white.
            image.set_clim(shown.get_clim())
        if not greys.has_numbers:
            bar.set_ticks([])
        if len(places) == 1:
            places[0].set_anchor("C")  # The colour bar has drawn it to the right.


def _draw_panel(
    axes: Axes, panel: Panel, shape: tuple[int, ...], greys: Greys, style: Style
) -> None:
    from matplotlib import colormaps, rcParams

    low, high = greys.low, greys.high
    bounded = np.clip(panel.image, low - 1, high + 1)  # A huge value overflows the colour map.
    colours = colormaps["gray"].with_extremes(bad=style.missed)
    axes.imshow(bounded, colours, vmin=low, vmax=high, extent=(0, shape[1], shape[0], 0))
    axes.set(title=panel.title, xticks=[], yticks=[], frame_on=style.framed)
    if panel.note:
        colour = rcParams["axes.labelcolor"]
        axes.set_title(panel.note, loc="right", color=colour, size="medium", weight="normal")
    if panel.pixel_size_m:
        _add_scale_bar(axes, shape[1], panel.pixel_size_m)


def _add_scale_bar(axes: Axes, width: int, pixel_size_m: float) -> None:
    """A round length of up to a quarter of the image, unless the scale is absurd."""
    from matplotlib import rcParams
    from mpl_toolkits.axes_grid1 import anchored_artists  # type: ignore[import-untyped]

    quarter = width * pixel_size_m / 4
    if not 1e-15 < quarter < 1e3:
        return
    length = round_down(quarter)
    bar = anchored_artists.AnchoredSizeBar(
        axes.transData,
        length / pixel_size_m,
        in_units("m")(length),
        "lower left",
        pad=0.4,
        borderpad=0.5,
        sep=4,
        size_vertical=width / 120,
        color=rcParams["text.color"],
        label_top=True,
    )
    bar.patch.set(facecolor=rcParams["figure.facecolor"], alpha=0.8, linewidth=0)
    axes.add_artist(bar)
