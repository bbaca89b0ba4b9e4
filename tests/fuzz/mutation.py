"""Damage to values, bytes and files, of the kinds that get past a format's first checks."""

import math
import re
import struct

import numpy as np

_WHOLE = (0, 1, 2, 3, 16, 127, 128, 255, 256, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, -1)
_REAL = (0.0, -1.0, 1e-38, 3e38, math.inf, -math.inf, math.nan)
_NUMBERS = (
    *(b"0", b"-1", b"1", b"2", b"0.5", b"1e-300", b"1e300", b"1e999", b"nan", b"inf", b"-inf"),
    *(b"65536", b"4294967296", b"9" * 400, b"9" * 5000, b"", b"true", b'"1"', b"[]", b"[[1]]"),
    *(b"{}", b"1,5", b"1979-05-27", b"null"),
)
_MARKS = (*"\n\r\t\0,;=\"'[]{}#\\ .-\xa0\ufeff\u00b5\u00b2\u2212", "\r\n", "[" * 2000)


def spoiled(rng, array):
    """Now and then, a stretch of the values is replaced by one odd value."""
    array = np.array(array, order="C")
    while rng.random() < 0.3:
        start, size = rng.randrange(array.size), rng.choice((1, 50, 1000, array.size))
        with np.errstate(all="ignore"):
            value = np.array(rng.choice((*_REAL, 0, math.nan, 255, 0.5, 1e300))).astype(array.dtype)
        array.flat[start : start + size] = value
    return array


def damage(rng, folder):
    """Mostly, one of the files is edited, cut short or lost."""
    path, luck = rng.choice(sorted(folder.iterdir())), rng.random()
    data = path.read_bytes()
    if luck < 0.5:
        path.write_bytes(mutated(rng, data))
    elif luck < 0.65:
        path.write_bytes(data[: rng.randrange(len(data) + 1)])
    elif luck < 0.68:
        path.unlink()


def mutated(rng, data):
    """A few edits, mostly near the start or the end, where headers lie."""
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 1, 2, 3, 8))):
        near = min(int(len(data) ** rng.random() * rng.choice((1, 8))), len(data))
        anywhere = rng.randrange(len(data) + 1)
        at = max(rng.choice((near, near, anywhere, anywhere, len(data) - near)) - 1, 0)
        edit = rng.choice((_flip, _flip, _field, _field, _field, _number, _number, _mark, _splice))
        edit(rng, data, at)
    return bytes(data)


def _flip(rng, data, at):
    if at < len(data):
        data[at] ^= rng.choice((1 << rng.randrange(8), rng.randrange(256)))


def _field(rng, data, at):
    order, size = rng.choice(("little", "big")), rng.choice((1, 2, 4, 8))
    field = (rng.choice(_WHOLE) % 256**size).to_bytes(size, order)
    if rng.random() < 0.25:
        field = struct.pack(rng.choice(("<f", "<d", ">f")), rng.choice(_REAL))
    at -= at % rng.choice((1, 2, 4))
    data[at : at + len(field)] = field


def _number(rng, data, at):
    if found := re.compile(rb"-?\d[\d.eE+-]*").search(bytes(data), at):
        new = rng.choice(_NUMBERS)
        data[slice(*found.span())] = rng.choice((new, new[: len(found[0])].ljust(len(found[0]))))


def _mark(rng, data, at):
    data[at : at + rng.randrange(2)] = rng.choice(_MARKS).encode()


def _splice(rng, data, at):
    size, source = rng.choice((1, 4, 30, 500, len(data))), rng.randrange(len(data) + 1)
    data[at : at + size] = rng.choice((b"", bytes(size), data[source : source + size]))
