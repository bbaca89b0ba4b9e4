import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from playwright.sync_api import expect, sync_playwright

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from streamer.web import LivePage
from tests.support.service import PATIENCE_S
from tests.support.streams import Collector, feed
from tests.support.tools import program

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


class Site:
    """The page on a real HTTP port, fed by a pipeline that the test drives."""

    def __init__(self, names, options, **page_options):
        self.stats, self.collector = StreamStats(), Collector()
        page = LivePage(
            estimators=names, stats=self.stats, health=lambda: {"state": "ok"}, **page_options
        )
        self.sink = page.sink
        self.pipeline = Pipeline(names, options, [page.sink, self.collector], stats=self.stats)
        app = web.Application()
        page.mount(app)
        self.http = TestClient(TestServer(app))

    def feed(self, messages):
        feed(self.pipeline, messages)
        self.pipeline.flush()


@pytest.fixture
async def open_site():
    sites = []

    async def start(names=("ar-map",), options=None, **page_options):
        sites.append(Site(names, options or Options(), **page_options))
        await sites[-1].http.start_server()
        return sites[-1]

    yield start
    for site in sites:
        await site.http.close()


@pytest.fixture
async def site(open_site):
    return await open_site()


@pytest.fixture(scope="module")
def chromium():
    path = program("chromium", "chromium-browser")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def page(chromium):
    """A new page, which must log no warning or error."""
    page = chromium.new_page(viewport={"width": 1280, "height": 800})
    page.set_default_timeout(1000 * PATIENCE_S)
    complaints = page.complaints = []
    page.on("console", lambda m: m.type in ("warning", "error") and complaints.append(m.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    yield page
    page.close()
    assert complaints == []
