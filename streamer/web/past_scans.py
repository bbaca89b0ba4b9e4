"""The list of saved scans, and their reports."""

from __future__ import annotations

import asyncio
import json
import math
from pathlib import Path

from aiohttp import web

from streamer.common import clock
from streamer.saving.catalogue import Catalogue
from streamer.web.assets import HEADERS
from streamer.web.download import MAX_DOWNLOADS, send

# However many browsers ask, the folder is read no more often.
FRESH_S = 1.0
# A report is one file with its styles and pictures inside. Whatever is in it, no script runs.
_REPORT_HEADERS = HEADERS | {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
}


class PastScans:
    """The disk is read on other threads, of which one that hangs can hold only a few."""

    def __init__(self, folder: Path | None) -> None:
        self._catalogue = None if folder is None else Catalogue(folder)
        self._listing, self._turn = asyncio.Lock(), asyncio.Semaphore(MAX_DOWNLOADS)
        self._list, self._listed = "", -math.inf

    async def serve_list(self, _: web.Request) -> web.Response:
        async with self._listing:
            if clock.now() - self._listed >= FRESH_S:
                self._list = await asyncio.to_thread(self._read_list)
                self._listed = clock.now()
        return web.json_response(text=self._list, headers=HEADERS)

    async def serve_report(self, request: web.Request) -> web.StreamResponse:
        if self._catalogue is None:
            raise web.HTTPNotFound(
                text="There are no reports. Start the service with --save DIR.\n"
            )
        async with self._turn:
            report = await asyncio.to_thread(self._catalogue.report, request.match_info["folder"])
            if report is None:
                raise web.HTTPNotFound(text="There is no such report.\n")
            return await send(request, memoryview(report), _REPORT_HEADERS)

    def _read_list(self) -> str:
        found = {"saving": self._catalogue is not None, "scans": [], "older": 0, "error": None}
        try:
            found |= self._catalogue.newest() if self._catalogue else {}
        except OSError as error:
            found["error"] = f"The folder of saved scans cannot be read: {error.strerror}."
        return json.dumps(found)
