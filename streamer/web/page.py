"""The page's parts, put together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from aiohttp import web

from streamer.pipeline.stats import StreamStats
from streamer.web.assets import Assets
from streamer.web.browsers import Browsers
from streamer.web.download import Downloads
from streamer.web.origins import origin_guard
from streamer.web.past_scans import PastScans
from streamer.web.sink import PageSink
from streamer.web.toggles import Toggle, ToggleStates


class LivePage:
    """Give `sink` to the pipeline and `mount` the routes on the service's application.

    `health` returns the health report, and is called on several threads. `hosts` are further names
    by which browsers reach the service, such as that of a proxy. With `check_host`, other names
    are refused on every interface. `saved` is the folder of `--save`.
    """

    def __init__(
        self,
        *,
        estimators: Sequence[str],
        stats: StreamStats,
        health: Callable[[], dict[str, Any]],
        toggles: Iterable[Toggle] = (),
        hosts: Iterable[str] = (),
        check_host: bool = False,
        saved: Path | None = None,
    ) -> None:
        self.sink = PageSink(estimators, stats)
        self._assets = Assets()
        self._browsers = Browsers(self.sink, health, ToggleStates(toggles), self._assets.edition)
        self._past = PastScans(saved)
        self._guard = origin_guard(hosts, everywhere=check_host)

    def mount(self, app: web.Application) -> None:
        """Add the routes, and refuse other sites on every route of `app`."""
        app.middlewares.insert(0, self._guard)
        app.router.add_get("/", self._assets.serve)
        app.router.add_get("/static/{name}", self._assets.serve)
        app.router.add_get("/ws", self._browsers.serve, allow_head=False)
        app.router.add_get("/frame.tif", Downloads(self.sink).serve, allow_head=False)
        app.router.add_get("/api/scans", self._past.serve_list)
        app.router.add_get("/scans/{folder}/report.html", self._past.serve_report, allow_head=False)
        app.on_shutdown.append(self._browsers.close)
