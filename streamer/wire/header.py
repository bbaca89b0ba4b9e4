"""Decoding a message's msgpack header and checking its fields one by one."""

from __future__ import annotations

import math
from typing import Any

import msgpack

MAX_HEADER_BYTES = 64 * 1024

# Every reason a message can be rejected for. They are metric labels, so the set is fixed.
REASONS = (
    "bad_framing",
    "unknown_topic",
    "too_large",
    "bad_header",
    "bad_version",
    "missing_field",
    "bad_field",
    "bad_counts",
    "outside_frame",
    "settings_changed",
    "out_of_sequence",
    "other_scan",
    "unknown_scan",
)

# msgpack allocates an array as soon as it reads the claimed length, so nested false claims cost
# the square of the header's size. Up to this size that is under 3 MB.
_HARMLESS_BYTES = 1024

Header = dict[Any, Any]


class Rejected(ValueError):
    """A message that breaks the wire format. `reason` is one of `REASONS`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


def unpack(raw: bytes | memoryview) -> Header:
    """Decode a header, leaving keys and strings as bytes whichever way they were sent."""
    try:
        if len(raw) > _HARMLESS_BYTES:
            _walk(raw)
        header = msgpack.unpackb(raw, raw=True, use_list=False, strict_map_key=False)
    except Rejected:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException):
        raise Rejected("bad_header", "the header is not valid msgpack; send one map") from None
    if type(header) is not dict:
        raise Rejected("bad_header", f"the header is {show(header)}; send a msgpack map")
    return header


def _walk(raw: bytes | memoryview) -> None:
    """Check that a header holds all it claims to, without building any of it."""
    if len(raw) > MAX_HEADER_BYTES:
        raise Rejected(
            "too_large",
            f"the header has {len(raw)} bytes and the limit is {MAX_HEADER_BYTES}; shorten `meta`",
        )
    walker = msgpack.Unpacker(max_buffer_size=MAX_HEADER_BYTES)
    walker.feed(raw)
    walker.skip()


def show(value: object) -> str:
    """A short, printable form of a value from the wire."""
    if isinstance(value, bytes):
        return ascii(value[:40].decode(errors="replace")) + ("..." if len(value) > 40 else "")
    if value is None or isinstance(value, int | float):
        return repr(value)
    return "a map" if isinstance(value, dict) else "an array or extension"


def whole(key: str, value: object, low: int, high: int) -> int:
    """An integer in [low, high]. A whole number sent as a float is that integer."""
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or not low <= value <= high:
        raise _bad(key, value, f"a whole number from {low} to {high}")
    return value


def real(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if type(value) not in (int, float) or not (math.isfinite(value) and low <= value <= high):
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        raise _bad(key, value, "a finite number" + (span if low > -math.inf else ""))
    return float(value)


def positive(key: str, value: Any) -> float | None:
    """A finite number above zero, or None if the key was left out."""
    if value is None:
        return None
    if type(value) not in (int, float) or not 0 < value < math.inf:
        raise _bad(key, value, "a finite number above 0, or left out")
    return float(value)


def text(key: str, value: object, longest: int) -> str:
    """A UTF-8 string of 1 to `longest` characters."""
    try:
        if type(value) is bytes and 1 <= len(decoded := value.decode()) <= longest:
            return decoded
    except UnicodeDecodeError:
        pass
    raise _bad(key, value, f"UTF-8 text of 1 to {longest} characters")


def document(key: str, value: object) -> str | None:
    """The text of a file, or None if it is empty.

    A comment in another encoding than UTF-8 is no reason to lose the block that carries it.
    """
    if type(value) is not bytes:
        raise _bad(key, value, "the text of a file, or left out")
    return value.decode("utf-8-sig", errors="replace") or None


def choice(key: str, value: object, allowed: tuple[str, ...]) -> str:
    """One of a few words."""
    if type(value) is bytes and (word := value.decode(errors="replace")) in allowed:
        return word
    raise _bad(key, value, " or ".join(map(repr, allowed)))


def _bad(key: str, value: object, wanted: str) -> Rejected:
    if value is None:
        return Rejected("missing_field", f"the header has no `{key}`; it must be {wanted}")
    return Rejected("bad_field", f"`{key}` is {show(value)}; it must be {wanted}")
