"""The WebSocket: one update for each request, so a browser sets its own pace and nothing queues."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from streamer.web.sink import PageSink
from streamer.web.toggles import ToggleStates
from streamer.web.updates import Request, encode_update

# More than any control room, and at most 64 MiB if all of them stall.
MAX_BROWSERS = 32
MAX_REQUEST_BYTES = 4096
# However fast a browser asks, it gets no more than 40 updates a second.
PAUSE_S = 0.025
# Figures and charts that changed any faster could not be read.
FIGURES_S = 0.4
# A browser that takes or answers nothing for this long is dropped. It reconnects when it wakes.
STALL_S = 20.0
CLOSE_S = 0.5


class Browsers:
    def __init__(
        self,
        sink: PageSink,
        health: Callable[[], dict[str, Any]],
        toggles: ToggleStates,
        edition: int,
    ) -> None:
        """`edition` tells an open page when its scripts are out of date."""
        self._edition = edition
        self._sink = sink
        self._health = health
        self._toggles = toggles
        self._connected: dict[web.WebSocketResponse, web.Request] = {}

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._connected) >= MAX_BROWSERS:
            raise web.HTTPServiceUnavailable(
                text=f"The live page is open in {MAX_BROWSERS} browsers already. Close one.\n"
            )
        socket = web.WebSocketResponse(
            compress=False, heartbeat=STALL_S, max_msg_size=MAX_REQUEST_BYTES, timeout=CLOSE_S
        )
        await socket.prepare(request)
        self._connected[socket] = request
        try:
            with self._sink.viewer():
                await self._answer_requests(socket)
        except ValueError as error:
            await self._disconnect(socket, WSCloseCode.POLICY_VIOLATION, str(error))
        except (ConnectionError, TimeoutError):
            pass
        finally:
            await self._disconnect(socket, WSCloseCode.OK, "")
            del self._connected[socket]
        return socket

    async def close(self, _: web.Application) -> None:
        code = WSCloseCode.GOING_AWAY
        await asyncio.gather(
            *(self._disconnect(s, code, "the service is stopping") for s in self._connected)
        )

    async def _answer_requests(self, socket: web.WebSocketResponse) -> None:
        request = Request()
        figures_sent = -math.inf
        sent: dict[str, object] = {}
        while True:
            header: dict[str, Any] = {"toggles": self._toggles.describe()}
            if time.monotonic() - figures_sent >= FIGURES_S:
                figures_sent = time.monotonic()
                header["health"] = self._health()
            async with asyncio.timeout(STALL_S):
                await socket.send_bytes(
                    await asyncio.to_thread(self._update, request, header, sent)
                )
            await asyncio.sleep(PAUSE_S)
            message = await socket.receive()
            if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
                return
            request = Request.parse(message.data)
            for name, on in request.toggles:
                self._toggles.set(name, on)

    def _update(self, request: Request, header: dict[str, Any], sent: dict[str, object]) -> bytes:
        header["edition"] = self._edition
        header["estimators"] = self._sink.kinds
        if "health" in header:
            header["beam"] = self._sink.charts(request.estimator)
            header["scope"] = self._sink.scope()
            header["analysis"] = self._sink.analysis(sent)
        return encode_update(request, self._sink.picture, header)

    async def _disconnect(self, socket: web.WebSocketResponse, code: int, why: str) -> None:
        if (request := self._connected.get(socket)) is None:
            return
        transport = request.transport
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CLOSE_S):
                await socket.close(code=code, message=why.encode()[:120])
        # Closing waits for unsent bytes to leave, which for a stalled browser is for ever.
        if transport is not None and transport.get_write_buffer_size():
            transport.abort()
