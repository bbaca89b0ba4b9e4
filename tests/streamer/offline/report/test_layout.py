import numpy as np
import pytest
from matplotlib.figure import Figure

from streamer.offline.report.layout import Greys, Panel, Style, Subplot, write_result_picture

STYLE = Style(panel_inches=2, dpi=40, missed="red", framed=True, rc={})


@pytest.fixture
def drawn(monkeypatch):
    """Lay out a picture, and give its axes by their titles."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: figures.append(figure))

    def draw(rows, plots, greys):
        write_result_picture("unused", rows, plots, shape=(4, 4), greys=greys, style=STYLE)
        figures[-1].draw_without_rendering()
        return {axes.get_title(): axes for axes in figures[-1].axes}

    return draw


def panel(title):
    return Panel(title, np.zeros((4, 4)))


def plot(title, width=1):
    return Subplot(lambda axes: axes.set_title(title), width)


def test_an_empty_place_keeps_the_columns_and_the_plots_come_last(drawn):
    rows = [[panel("a"), panel("b"), panel("c")], [plot("d"), None, panel("e")]]
    found = drawn(rows, [plot("narrow"), plot("wide", 2)], Greys(0, 1))
    c, e, narrow, wide = (found[title].bbox for title in ("c", "e", "narrow", "wide"))
    assert e.x0 == pytest.approx(c.x0, abs=0.1 * c.width)
    assert wide.y1 < e.y0 < e.y1 < c.y0
    assert wide.width == pytest.approx(2 * narrow.width)


def test_even_images_have_the_same_grey_in_every_panel(drawn):
    found = drawn([[panel("a"), panel("b")]], [], Greys(0, 0, "unit"))
    assert found["a"].images[0].get_clim() == found["b"].images[0].get_clim()
