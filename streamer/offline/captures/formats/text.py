"""Oscilloscopes' CSV files. The text is parsed once, a piece at a time, into a temporary file."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture, Channel, Read
from streamer.offline.captures.formats import timing
from streamer.offline.captures.formats.arrays import MOST_CHANNELS, columns
from streamer.offline.captures.formats.stretches import in_volts
from streamer.offline.captures.formats.text_layout import (
    Column,
    Layout,
    cells_of,
    find_layout,
    number,
    open_text,
)
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.formats.raw import raw_array

_LINES = 2**16
_PROBE_VALUES = 2**20  # enough to tell a clock from a channel


def open_csv(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    layout = find_layout(path)
    if len(layout.columns) > MOST_CHANNELS + 1:
        raise UserError(
            f"{path} has {len(layout.columns):,} columns. Save one line for each sample and one "
            "column for each channel."
        )
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    samples = 0
    notes = [f"column {at + 1} holds no plain numbers and is not read" for at in layout.unread]
    for table in _tables(path, layout, notes):
        spool.write(table.tobytes())
        samples += len(table)
    spool.flush()
    stored = raw_array("", (samples, len(layout.columns)), np.dtype(float), lambda: spool, 0)
    found = list(zip(layout.columns, (each.read for each in columns(stored, 0)), strict=True))

    rate, lengths = layout.rate_hz, [samples]
    if len(found) > 1 and _is_index(*found[0], samples):
        del found[0]
    found.sort(key=lambda each: not _is_named_time(each[0]))  # so that a clock comes first
    if len(found) > 1 and _is_clock(*found[0], samples):
        clock, read = found.pop(0)
        with timing.unless_given(options):
            if clock.unit not in ("s", None):
                raise UserError(
                    f"the times in {path} are in the unknown unit {clock.unit!r}. Give "
                    "--sample-rate."
                )
            rate, lengths = timing.from_times(path, read, samples)
            rate = float(f"{rate / clock.scale:.12g}")
    channels = [in_volts(Channel(column.name, read), column.scale, 0.0) for column, read in found]
    return Capture(path, "CSV", channels, lengths, rate, notes)


def _is_index(column: Column, read: Read, samples: int) -> bool:
    values = read(0, min(samples, _PROBE_VALUES))
    if not np.isfinite(values).all():
        return False
    counts = values[0] % 1 == 0 and bool(np.all(np.diff(values) == 1))
    return counts and column.unit != "s"


def _is_named_time(column: Column) -> bool:
    return column.unit == "s" or (column.unit != "V" and timing.names_time(column.name))


def _is_clock(column: Column, read: Read, samples: int) -> bool:
    if _is_named_time(column):
        return True
    # A ramp has noise or steps, and flies back.
    return column.unit is None and bool(np.all(np.diff(read(0, min(samples, _PROBE_VALUES))) > 0))


def _tables(path: Path, layout: Layout, notes: list[str]) -> Iterator[NDArray[Any]]:
    with open_text(path) as file:
        rest, first = itertools.islice(file, layout.header_lines, None), layout.header_lines + 1
        while lines := list(itertools.islice(rest, _LINES)):
            table = _at_once(lines, layout)
            yield _line_by_line(path, lines, first, layout, notes) if table is None else table
            first += len(lines)


def _at_once(lines: Sequence[str], layout: Layout) -> NDArray[Any] | None:
    if not all(map(str.strip, lines)):  # loadtxt would warn of blank lines
        lines = [line for line in lines if line.strip()]
    if not lines:
        return None
    if layout.delimiter != ",":
        lines = [line.replace(",", ".") for line in lines]
    positions = [column.position for column in layout.columns]
    delimiter = layout.delimiter.strip(" ") or None
    with suppress(ValueError):
        return np.loadtxt(lines, delimiter=delimiter, usecols=positions, comments=None, ndmin=2)
    return None


def _line_by_line(
    path: Path, lines: Sequence[str], first: int, layout: Layout, notes: list[str]
) -> NDArray[Any]:
    """Slow, but it knows quotes and locales, and can name a bad line."""
    rows = []
    for line_number, line in enumerate(lines, first):
        cells = cells_of(line, layout.delimiter)
        if not any(cells):
            continue
        wanted = [cells[c.position] if c.position < len(cells) else "" for c in layout.columns]
        values = [number(cell) if cell else np.nan for cell in wanted]
        if not line.endswith("\n") and (None in values or "" in wanted):
            notes.append(f"the last line, {line_number:,}, is cut short and is not read")
        elif None in values:
            raise UserError(
                f"{path}, line {line_number:,}: {wanted[values.index(None)][:40]!r} is not a "
                "number. Remove that line, or save the capture again."
            )
        else:
            rows.append(values)
    return np.array(rows, float).reshape(-1, len(layout.columns))
