import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from streamer.web import LivePage
from tests.support.streams import Collector, feed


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
