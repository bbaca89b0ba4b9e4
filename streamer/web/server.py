"""The HTTP server: probes, status and metrics, behind an optional token."""

from __future__ import annotations

import errno
import hashlib
import hmac
import json
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Protocol

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streamer.errors import UserError
from streamer.transport.endpoints import is_port

# Orchestrators cannot always send a token, and these two say nothing but yes or no.
_PROBES = ("/healthz", "/readyz")


class Reporter(Protocol):
    """What the routes report on."""

    failure: str | None

    @property
    def ready(self) -> bool: ...

    def status(self) -> dict[str, Any]: ...


def build_app(
    service: Reporter, metrics: Callable[[str], tuple[bytes, str]], token: str | None
) -> web.Application:
    """`metrics` turns an Accept header into a body and its content type."""

    async def healthz(_: web.Request) -> web.Response:
        if service.failure is None:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="failed\n")

    async def readyz(_: web.Request) -> web.Response:
        if service.ready:
            return web.Response(text="ready\n")
        return web.Response(status=503, text="not ready\n")

    async def status(_: web.Request) -> web.Response:
        return web.json_response(text=json.dumps(service.status()))

    async def scrape(request: web.Request) -> web.Response:
        body, content_type = metrics(request.headers.get("Accept", ""))
        return web.Response(body=body, headers={"Content-Type": content_type})

    app = web.Application(middlewares=[] if token is None else [_token_guard(token)])
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    app.router.add_get("/api/status", status)
    app.router.add_get("/metrics", scrape)
    return app


def _token_guard(token: str) -> Middleware:
    """Accept a bearer token, or `?token=`, which a browser then keeps as a cookie."""
    # Cookies are shared by all ports of a host, so each token gets a name of its own. The value
    # is a digest because a token may hold characters that a cookie cannot.
    name = "beamtrack-" + hmac.new(token.encode(), b"name", hashlib.sha256).hexdigest()[:8]
    ticket = hmac.new(token.encode(), b"cookie", hashlib.sha256).hexdigest()

    def same(offered: str, wanted: str) -> bool:
        return hmac.compare_digest(offered.encode(errors="replace"), wanted.encode())

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        if (
            request.path in _PROBES
            or (scheme.lower() == "bearer" and same(bearer.strip(), token))
            or same(request.cookies.get(name, ""), ticket)
        ):
            return await handler(request)
        # A token pasted into an address has its "+" read as a space.
        if not same(request.query.get("token", "").replace(" ", "+"), token):
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": "Bearer"},
                text="A token is needed: open /?token=TOKEN, or send Authorization: Bearer TOKEN\n",
            )
        response = await handler(request)
        if not response.prepared:
            response.set_cookie(name, ticket, httponly=True, samesite="Strict")
        return response

    return guard


@asynccontextmanager
async def listen(app: web.Application, address: str) -> AsyncIterator[str]:
    """Serve `app` at HOST:PORT, and yield the real address."""
    host, port = _split(address)
    # No access log: it would fill with scrapes, and record tokens given in addresses.
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                why = "the address is already in use; stop the program that holds it, or choose "
                why += "another port with --http"
            else:
                why = f"{error}; give --http one of this machine's addresses and a free port"
            raise UserError(f"cannot serve HTTP on {address}: {why}") from None
        host, port = runner.addresses[0][:2]
        yield f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    finally:
        await runner.cleanup()


def _split(address: str) -> tuple[str, int]:
    host, _, port = address.removeprefix("http://").rstrip("/").rpartition(":")
    port = "0" if port == "*" else port
    if not is_port(port):
        raise UserError(f"http is {address!r}; write it as HOST:PORT, such as 127.0.0.1:8080")
    # One address for `localhost`, since each of its two would get another free port.
    host = {"": "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
    return host.strip("[]"), int(port)
