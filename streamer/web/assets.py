"""The page's files."""

from __future__ import annotations

import zlib
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

# Stated here because `mimetypes` asks the Windows registry, which often calls .js plain text,
# and browsers refuse to run a module of that type.
CONTENT_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    # The address may hold the token.
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Assets:
    """Read once, so that no request reaches the file system."""

    def __init__(self) -> None:
        self._files = {
            file.name: (file.read_bytes(), CONTENT_TYPES[suffix])
            for file in (files("streamer.web") / "static").iterdir()
            if (suffix := PurePath(file.name).suffix) in CONTENT_TYPES
        }
        self.edition = zlib.crc32(b"".join(body for body, _ in sorted(self._files.values())))

    async def serve(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        body, content_type = self._files[name]
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=HEADERS)
