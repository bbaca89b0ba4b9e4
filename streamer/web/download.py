"""The image on screen as a TIFF."""

from __future__ import annotations

import asyncio
import re

from aiohttp import web

from streamer.web.assets import HEADERS
from streamer.web.picture import CONVENTIONAL, Picture
from streamer.web.sink import PageSink

# Each holds a copy of the frame until it has been sent.
MAX_DOWNLOADS = 2
CHUNK_BYTES = 2**18
STALL_S = 10.0
_POLL_S = 0.01


class Downloads:
    def __init__(self, sink: PageSink) -> None:
        self._sink = sink
        self._turn = asyncio.Semaphore(MAX_DOWNLOADS)

    async def serve(self, request: web.Request) -> web.StreamResponse:
        async with self._turn:
            await self._catch_up(request)
            picture, name = self._choose(request)
            filename, tiff = await asyncio.to_thread(_encode, picture, name)
            disposition = {"Content-Disposition": f'attachment; filename="{filename}"'}
            return await send(request, tiff, HEADERS | disposition | {"Content-Type": "image/tiff"})

    async def _catch_up(self, request: web.Request) -> None:
        """Without a browser, denoised and total rows are made only now."""
        picture, query = self._sink.picture, request.query
        estimator = query.get("estimator", (picture and picture.primary) or "")
        with self._sink.viewer():
            for _ in range(round(STALL_S / _POLL_S)):
                if self._sink.is_current(estimator, query.get("kind", "rows")):
                    return
                await asyncio.sleep(_POLL_S)
        raise web.HTTPServiceUnavailable(text="The image is not up to date yet. Ask again.\n")

    def _choose(self, request: web.Request) -> tuple[Picture, str]:
        picture = self._sink.picture
        if picture is None or not picture.layers:
            raise web.HTTPNotFound(text="There is no image yet. Start a scan.\n")
        estimator = request.query.get("estimator", picture.primary or "")
        kind = request.query.get("kind", "rows")
        name = CONVENTIONAL if kind == CONVENTIONAL else f"{kind}.{estimator}"
        offered = [
            f"estimator={estimator}&kind={kind}"
            for estimator, kinds in self._sink.kinds.items()
            for kind in kinds
            if f"{kind}.{estimator}" in picture.layers
        ]
        if name not in picture.layers or (kind == CONVENTIONAL and not picture.dose):
            raise web.HTTPNotFound(
                text=f"There is no such image. Ask for {' or '.join(offered)}.\n"
            )
        return picture, name


async def send(
    request: web.Request, body: memoryview, headers: dict[str, str]
) -> web.StreamResponse:
    """A client that stalls is dropped, so that it cannot keep `body` in memory."""
    response = web.StreamResponse(headers=headers)
    response.content_length = len(body)
    try:
        await response.prepare(request)
        for start in range(0, len(body), CHUNK_BYTES):
            async with asyncio.timeout(STALL_S):
                await response.write(body[start : start + CHUNK_BYTES])
    except (ConnectionError, TimeoutError):
        if request.transport is not None:
            request.transport.abort()
    return response


def _encode(picture: Picture, name: str) -> tuple[str, memoryview]:
    # Imported late: tifffile would add to every start of the service.
    from streamer.saving import tiff

    layer = picture.layers[name]
    frames = layer.frames
    image = layer.image()
    if name == CONVENTIONAL and picture.dose:
        image /= picture.dose
    reduction, metres = picture.grid.reduction, picture.settings.pixel_size_m
    scan = re.sub(r"[^A-Za-z0-9]+", "-", picture.settings.scan).strip("-")[:60] or "scan"
    parts = [scan, f"frame{'+'.join(map(str, frames))}", name.replace(".", "-")]
    if reduction > 1:
        parts.append(f"thinned{reduction}")
    return "_".join(parts) + ".tif", memoryview(tiff.encode(image, metres and metres * reduction))
