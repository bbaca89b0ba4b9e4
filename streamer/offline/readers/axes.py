"""The order of an array's axes: as the user states it, and whether it looks wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from estimators.counts.scan_lines import BEAM_SAMPLES, BEAM_SIDE, lines_run_across, middle
from streamer.offline.readers.refusals import ArrayFileError
from streamer.offline.readers.stored import Stored
from streamer.offline.readers.view import View

_WORDS = {
    **dict.fromkeys(("f", "frame", "frames"), "f"),
    **dict.fromkeys(("h", "y", "height", "row", "rows"), "h"),
    **dict.fromkeys(("w", "x", "width", "column", "columns"), "w"),
    **dict.fromkeys(("n", "t"), "n"),
}
# The default, then the orders of image stacks and of MATLAB.
_USUAL = {3: ("hwn", "nhw"), 4: ("fhwn", "fnhw", "hwnf", "nhwf")}
# Long sides over short ones that scan generators offer besides the square.
_ASPECTS = (5 / 4, 4 / 3, 3 / 2, 16 / 9, 2)
_SAMPLE_VALUES = 2**20
_TRANSPOSED = str.maketrans("hw", "wh")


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


def doubts(path: Path, stored: Stored, axes: str | None, waveform: bool) -> Iterator[str]:
    """Warnings about reading `stored` in the order `axes`, or else in the default one."""
    shape, default = stored.shape, _USUAL[len(stored.shape)][0]
    used = axes or default
    likely = axes or _likeliest(stored)
    # A waveform's baseline is only guessed here, which will do for advice but not for an alarm.
    judged = likely != used or not waveform
    across = _lines_run_across(View(path, stored, likely), waveform) if judged else None
    transposed = likely.translate(_TRANSPOSED)
    if likely != used:
        best = transposed if across is False else likely
        yield (
            f"{stored} is read as height {shape[-3]}, width {shape[-2]} and n = {shape[-1]}, but "
            f"its axes look like {best}. If so, pass --axes {best}; if not, --axes {default} "
            "silences this warning."
        ) + (
            " The beam does not show which way the lines run: a program that stores arrays by "
            f"columns, as MATLAB's h5write does, makes it {transposed}."
            if across is None
            else f" The beam changes least along axis {best.index('w')}, so the lines run that way."
        )
    elif across is False:
        yield (
            f"{stored} is read as {used}, but the beam changes far less down the columns than "
            "along the rows. If the scan lines run that way, the image is transposed and the beam "
            f"is lost: pass --axes {transposed}."
        )
    elif not axes and len(shape) == 3 and shape[2] in (3, 4) and stored.dtype.itemsize == 1:
        yield (
            f"{stored} is read as n = {shape[2]} sub-acquisitions, but it may be a colour picture, "
            "which gives meaningless results. --axes hwn silences this warning."
        )


def _likeliest(stored: Stored) -> str:
    shape, usual = stored.shape, _USUAL[len(stored.shape)]
    structured = _structured_axes(stored)
    orders = [order for order in usual if order.index("n") not in structured] or list(usual)
    if stored.pages and usual[1] in orders:
        return usual[1]
    return max(orders, key=lambda o: _frame_likeness(shape[o.index("h")], shape[o.index("w")]))


def _lines_run_across(view: View, waveform: bool) -> bool | None:
    _, height, width, _ = view.extent
    where = (slice(0, 1), middle(height, BEAM_SIDE), middle(width, BEAM_SIDE))
    return lines_run_across(view.read(where, slice(0, BEAM_SAMPLES))[0], waveform)


def _frame_likeness(height: int, width: int) -> int:
    aspect = max(height, width) / min(height, width)
    return 2 if height == width else int(any(math.isclose(aspect, each) for each in _ASPECTS))


def _structured_axes(stored: Stored) -> set[int]:
    """The axes along which the mean count varies by more than noise, as it cannot along n."""
    side = round(_SAMPLE_VALUES ** (1 / len(stored.shape)))
    found = set[int]()
    with np.errstate(all="ignore"):  # values that are no counts are refused later
        sample = stored.read(tuple(middle(size, side) for size in stored.extent)).astype(float)
        known = np.isfinite(sample)
        if not known.any():
            return found
        sample = np.where(known, sample - sample[known].mean(), 0.0)
        noise = np.square(sample).sum() / known.sum()
        for axis in range(sample.ndim):
            others = tuple(k for k in range(sample.ndim) if k != axis)
            sums, values = sample.sum(axis=others), known.sum(axis=others)
            chi_squared = np.sum(np.square(sums) / np.maximum(values, 1)) / noise
            degrees = np.count_nonzero(values) - 1
            # Noise passes this less than once in 100,000 times, for any number of degrees.
            if chi_squared > degrees + 5 * math.sqrt(2 * degrees) + 12:
                found.add(axis)
    return found
