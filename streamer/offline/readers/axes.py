"""The order of an array's axes: as the user states it, and whether the default looks wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from streamer.offline.readers.containers import ArrayFileError, Stored

AXES = "fhwn"
_WORDS = {
    **dict.fromkeys(("f", "frame", "frames"), "f"),
    **dict.fromkeys(("h", "y", "height", "row", "rows"), "h"),
    **dict.fromkeys(("w", "x", "width", "column", "columns"), "w"),
    **dict.fromkeys(("n", "t"), "n"),
}
# The default, then the orders of image stacks and of MATLAB.
_USUAL = {3: ("hwn", "nhw"), 4: ("fhwn", "fnhw", "hwnf")}
# Long sides over short ones that scan generators offer besides the square.
_ASPECTS = (5 / 4, 4 / 3, 3 / 2, 16 / 9, 2)
_SAMPLE_VALUES = 2**20


def parse_axes(text: str) -> str:
    """An axis order such as "nhw", "TYX" or "n,height,width" as letters from "fhwn"."""
    words = text.lower().replace(",", " ").split()
    axes = "".join(_WORDS.get(word, "?") for word in (words[0] if len(words) == 1 else words))
    if sorted(axes) not in (sorted("hwn"), sorted("fhwn")):
        raise ArrayFileError(
            f"--axes {text!r} is not an axis order. Name each axis once with h (height), "
            "w (width), n (sub-acquisitions) and, if there are frames, f: for example nhw or hwnf."
        )
    return axes


def doubts(stored: Stored) -> Iterator[str]:
    """Warnings about reading `stored` in the default order."""
    shape = stored.shape
    usual = _USUAL[len(shape)]
    default, structured = usual[0], _structured_axes(stored)
    orders = [order for order in usual if order.index("n") not in structured] or list(usual)
    best = max(orders, key=lambda o: _frame_likeness(shape[o.index("h")], shape[o.index("w")]))
    if stored.pages and usual[1] in orders:
        best = usual[1]
    if best != default:
        yield (
            f"{stored} is read as height {shape[-3]}, width {shape[-2]} and n = {shape[-1]}, but "
            f"its axes look like {best}. If so, pass --axes {best}; if not, --axes {default} "
            "silences this warning."
        )
    elif len(shape) == 3 and shape[2] in (3, 4) and stored.dtype.itemsize == 1:
        yield (
            f"{stored} is read as n = {shape[2]} sub-acquisitions, but it may be a colour picture, "
            "which gives meaningless results. --axes hwn silences this warning."
        )


def _frame_likeness(height: int, width: int) -> int:
    aspect = max(height, width) / min(height, width)
    return 2 if height == width else int(any(math.isclose(aspect, each) for each in _ASPECTS))


def _structured_axes(stored: Stored) -> set[int]:
    """The axes along which the mean count varies by more than noise, as it cannot along n."""
    side = round(_SAMPLE_VALUES ** (1 / len(stored.shape)))
    middle = tuple(slice(max(size - side, 0) // 2, (size + side) // 2) for size in stored.shape)
    found = set()
    with np.errstate(all="ignore"):  # values that are no counts are refused later
        sample = stored.read(middle).astype(float)
        noise = sample.var()
        for axis, size in enumerate(sample.shape):
            means = np.moveaxis(sample, axis, 0).reshape(size, -1).mean(axis=1)
            chi_squared, degrees = means.var() * sample.size / noise, size - 1
            # Noise passes this less than once in 100,000 times, for any number of degrees.
            if chi_squared > degrees + 5 * math.sqrt(2 * degrees) + 12:
                found.add(axis)
    return found
