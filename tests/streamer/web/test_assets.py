import re
from importlib.resources import files

import pytest

STATIC = files("streamer.web") / "static"


@pytest.mark.parametrize(
    ("path", "content_type"),
    [
        ("/", "text/html"),
        ("/static/main.js", "text/javascript"),
        ("/static/layout.css", "text/css"),
    ],
)
async def test_files_have_their_type_and_allow_only_our_own_scripts(site, path, content_type):
    response = await site.http.get(path)
    assert response.content_type == content_type
    assert "script-src 'self';" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/static/missing.js", "/static/..%2Fpage.py"])
async def test_nothing_else_is_served(site, path):
    assert (await site.http.get(path)).status == 404


def test_the_page_needs_no_internet_and_never_parses_text_as_markup():
    sources = {file.name: file.read_text("utf-8") for file in STATIC.iterdir()}
    del sources["favicon.svg"]  # names its XML namespace by an address
    assert "main.js" in sources
    forbidden = re.compile(r"https?://|innerHTML|outerHTML|insertAdjacentHTML")
    assert [name for name, text in sources.items() if forbidden.search(text)] == []
