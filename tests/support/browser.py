"""What the tests of the page in a browser share. Its fixtures are in their conftest.py."""

from contextlib import contextmanager

from tests.support.service import live

HAS_LINE = """(id) => {
    const shown = document.getElementById(id);
    const copy = new OffscreenCanvas(shown.width, shown.height).getContext("2d");
    copy.drawImage(shown, 0, 0);
    const rgba = copy.getImageData(0, 0, shown.width, shown.height).data;
    return rgba.some((red, i) => i % 4 === 0 && red < 110 && rgba[i + 2] > 240);
}"""


@contextmanager
def visited(page, **settings):
    """A service that the page leaves before it stops, and so never fails to reach."""
    with live(**settings) as service:
        yield service
        page.goto("about:blank")
