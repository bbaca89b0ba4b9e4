"""Finding samples that came before, as from a buffer that was not refilled. Noise never repeats.

Hashing every sample would slow the live path, so each scan line gets two short probes. One begins
with the line. The other begins at the visit whose first bytes hash highest, which a copy tends to
share with its original wherever in a line the two lie.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel, read_only

# A probe runs until its samples have changed so often, which leaves no room for a chance match.
# One pulse of a waveform is many changes.
_COUNT_CHANGES, _WAVEFORM_CHANGES = 48, 256
_LONGEST_PROBE = 2**14  # samples
_SLOTS = 2**16  # probes that are remembered; a new one may take the place of an old one
_MIX = np.uint64(0x9E3779B97F4A7C15)

_PROBE = np.dtype(
    [("key", "u8"), ("hash", "u8"), ("last", "u8"), ("changes", "i8"), ("samples", "i8")]
)


class RepeatWatch:
    """Watches a scan whose lines are `width` visits long, however it is cut."""

    def __init__(self, width: int, *, waveform: bool) -> None:
        self._width, self._enough = width, _WAVEFORM_CHANGES if waveform else _COUNT_CHANGES
        self._probes, self._seen = np.zeros(2, _PROBE), np.zeros(_SLOTS, np.uint64)
        self._next, self._visits, self._lines = (0, 0), 0, 0
        self._first = self._last = 0  # frames

    @property
    def fault(self) -> str | None:
        if not self._lines:
            return None
        first, last = self._first, self._last
        where = f"frame {first}" if first == last else f"frames {first} to {last}"
        return (
            f"at least {self._lines:,} of {-(-self._visits // self._width):,} scan lines, in "
            f"{where}, repeat earlier samples exactly, as from a stale buffer. They are no new "
            "measurement, so totals and error bars claim a dose that was never given: check that "
            "the acquisition refills each buffer before it is sent or stored."
        )

    def add(self, samples: Array, frame: int, index: int) -> None:
        """Take consecutive (visits, n) samples of one frame."""
        if index % self._width and (frame, index) != self._next:
            self._probes[:] = 0
        self._next = (frame, index + len(samples))
        self._visits += len(samples)
        # Read-only bytes, so that one compiled kernel serves every type.
        data = read_only(samples.ravel().view(np.uint8))
        layout = (samples.shape[1], samples.itemsize, self._width, self._enough)
        if found := _repeated_lines(data, layout, index, self._probes, self._seen):
            self._first = self._first if self._lines else frame
            self._last, self._lines = frame, self._lines + found


@kernel
def _repeated_lines(
    data: Array, layout: tuple[int, int, int, int], index: int, probes: Array, seen: Array
) -> int:
    n, size, width, enough = layout
    visit, visits, found = 0, len(data) // (n * size), 0
    while visit < visits:
        column = (index + visit) % width
        stop = min(visit + width - column, visits)
        if column == 0:
            _restart(probes[0], np.uint64(0))
            _restart(probes[1], np.uint64(0))
        anchor, highest = visit, probes[1]["key"]
        for k in range(visit, stop if n * size >= 8 else visit):
            key = _word(data, k * n * size, 8) * _MIX
            if key > highest:
                anchor, highest = k, key
        if highest > probes[1]["key"]:
            _restart(probes[1], highest)
        _extend(probes[0], data, visit * n, stop * n, size, enough)
        _extend(probes[1], data, anchor * n, stop * n, size, enough)
        if column + stop - visit == width:
            found += _look_up(probes, seen, enough)
        visit = stop
    return found


@kernel(inline=True)
def _restart(probe: Any, key: Any) -> None:
    probe["key"] = key
    probe["hash"] = probe["last"] = probe["changes"] = probe["samples"] = 0


@kernel(inline=True)
def _word(data: Array, at: int, size: int) -> Any:
    word = np.uint64(0)
    for k in range(size):
        word |= np.uint64(data[np.uint64(at + k)]) << np.uint64(8 * (k & 7))
    return word


@kernel
def _extend(probe: Any, data: Array, first: int, stop: int, size: int, enough: int) -> None:
    digest, last, changes = probe["hash"], probe["last"], probe["changes"]
    at, stop = first, min(stop, first + _LONGEST_PROBE - probe["samples"])
    while at < stop and changes < enough:
        if size == 1:
            value = _word(data, at, 1)
        elif size == 2:
            value = _word(data, 2 * at, 2)
        else:
            value = _word(data, size * at, size)
        # The rotation brings high bits down, which are all that differ between whole floats.
        digest = ((digest << np.uint64(23) | digest >> np.uint64(41)) + value + np.uint64(1)) * _MIX
        changes += value != last
        at, last = at + 1, value
    probe["hash"], probe["last"], probe["changes"] = digest, last, changes
    probe["samples"] += at - first


@kernel(inline=True)
def _look_up(probes: Array, seen: Array, enough: int) -> bool:
    """Whether either probe of a line is known. They may be the same, so both are stored after."""
    known = False
    for storing in (False, True):
        for k in range(len(probes)):
            digest = probes[k]["hash"]
            slot = (digest >> np.uint64(32)) % np.uint64(_SLOTS)
            if probes[k]["changes"] >= enough:
                known |= not storing and seen[slot] == digest
                if storing:
                    seen[slot] = digest
    return known
