"""What a browser asks for, and the update that answers it.

This is private to the page and its scripts, which always come from the same release. A request is
JSON. An update is a little-endian uint32, a JSON header of that length, and float32 pixels.
"""

from __future__ import annotations

import json
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamer.web.layer import Window
from streamer.web.picture import Picture

# An overview and a detail for each of two panes.
MAX_WINDOWS = 4
MAX_WINDOW_SIDE = 4096
# 2 MiB, which is all that a stalled browser can hold: both panes of a 512 x 512 frame.
MAX_UPDATE_PIXELS = 2 * 512 * 512


class Wanted(NamedTuple):
    """The rows of a window on a layer that changed after the stamp `since`."""

    id: int
    layer: str
    window: Window
    since: int


@dataclass(frozen=True)
class Request:
    """`windows` and `probe` refer to the picture whose key is `key`, and lapse with it."""

    estimator: str = ""
    kind: str = "rows"
    key: str = ""
    windows: tuple[Wanted, ...] = ()
    probe: tuple[int, int] | None = None
    toggles: tuple[tuple[str, bool], ...] = ()

    @classmethod
    def parse(cls, text: str) -> Request:
        try:
            asked = json.loads(text)
            probe = asked.get("probe")
            request = cls(
                estimator=str(asked.get("estimator", "")),
                kind=str(asked.get("kind", "rows")),
                key=str(asked.get("key", "")),
                windows=tuple(_wanted(window) for window in asked.get("windows", ())),
                probe=None if probe is None else (_whole(probe[0]), _whole(probe[1])),
                toggles=tuple((name, on is True) for name, on in asked.get("toggles", {}).items()),
            )
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
            raise ValueError("not a request of the live page") from None
        if len(request.windows) > MAX_WINDOWS:
            raise ValueError(f"more than {MAX_WINDOWS} windows")
        return request


def encode_update(request: Request, picture: Picture | None, header: dict[str, Any]) -> bytes:
    """Answer `request`, adding the scan and its pixels to `header`."""
    header = {**header, "scan": picture and picture.describe(), "windows": [], "probe": None}
    pixels = []
    if picture is not None and picture.key == request.key:
        offset = 0
        for wanted in request.windows:
            x, y, columns, rows, step = wanted.window
            _check_inside(picture, x + (columns - 1) * step, y + (rows - 1) * step)
            if (layer := picture.layers.get(wanted.layer)) is None:
                continue
            room = MAX_UPDATE_PIXELS // len(request.windows)
            changes = layer.changes(wanted.window, wanted.since, room)
            header["windows"].append(
                {"id": wanted.id, "rows": changes.rows, "stamp": changes.stamp, "offset": offset}
            )
            pixels.append(changes.pixels.astype("<f4", copy=False))
            offset += changes.pixels.size
        if request.probe is not None:
            _check_inside(picture, *request.probe)
            header["probe"] = picture.probe(request.estimator, request.kind, *request.probe)
    text = json.dumps(header, separators=(",", ":")).encode("ascii")
    # Padded so that the browser can view the pixels in place.
    text += b" " * (-len(text) % 4)
    return b"".join([struct.pack("<I", len(text)), text, *(part.data for part in pixels)])


def _wanted(asked: dict[str, Any]) -> Wanted:
    sizes = (_whole(asked[name], 1, MAX_WINDOW_SIDE) for name in ("columns", "rows", "step"))
    window = Window(_whole(asked["x"]), _whole(asked["y"]), *sizes)
    return Wanted(_whole(asked["id"]), str(asked["layer"]), window, _whole(asked["since"]))


def _whole(value: object, low: int = 0, high: int = 2**53) -> int:
    if not isinstance(value, int) or not low <= value <= high:
        raise ValueError
    return value


def _check_inside(picture: Picture, x: int, y: int) -> None:
    if x >= picture.grid.columns or y >= picture.grid.rows:
        raise ValueError("outside the frame")
