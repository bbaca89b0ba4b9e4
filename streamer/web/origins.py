"""Keep other websites, open in the operator's browser, away from the service."""

from __future__ import annotations

import ipaddress
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware


def origin_guard(hosts: Iterable[str], *, everywhere: bool = False) -> Middleware:
    """Refuse requests made for another site. `hosts` are further names of this one.

    A container must check names `everywhere`, since a port that it publishes on its host's
    loopback does not arrive on its own.
    """
    named = {_hostname(host) for host in hosts} - {""}
    local = named | {"localhost", socket.gethostname().lower()}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host")
        origin = request.headers.get("Origin")
        if origin is not None:
            authority = origin.partition("://")[2].lower()
            if authority != (host or "?").lower() and _hostname(authority) not in named:
                raise web.HTTPForbidden(text=_refusal("comes from another site"))
        # A site can point its own name at 127.0.0.1, and then Origin and Host agree. It cannot do
        # so with a bare address. Other interfaces go by names that we have no way to know.
        if host is not None and (everywhere or _arrived_on_loopback(request)):
            name = _hostname(host)
            if name not in local and _address(name) is None:
                raise web.HTTPForbidden(text=_refusal("uses a name that is not this machine's"))
        return await handler(request)

    return guard


def _refusal(why: str) -> str:
    return (
        f"Refused: this request {why}. Open the address that the service printed, or, behind a "
        "proxy, give the proxy's name to --http-host.\n"
    )


def _hostname(authority: str) -> str:
    try:
        return urlsplit(f"//{authority}").hostname or ""
    except ValueError:
        return ""


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _arrived_on_loopback(request: web.Request) -> bool:
    address = _address(request.get_extra_info("sockname", ("127.0.0.1",))[0])
    return address is not None and address.is_loopback
