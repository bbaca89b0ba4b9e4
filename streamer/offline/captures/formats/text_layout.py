"""How an oscilloscope laid out a text file: delimiter, decimal mark, header and columns."""

from __future__ import annotations

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from estimators.text import encoding_of
from streamer.errors import UserError
from streamer.offline.captures.formats import timing

_HEAD_LINES = 400  # far more than any header has
_LONGEST_LINE = 4096
_DELIMITERS = (";", "\t", ",", "|", " ")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_UNIT = re.compile(r"([kmuµμnp]?)(s|sec|seconds?|S|V|[Vv]olts?)")
_UNIT_AT_END = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?: in |[/_])([kmuµμnp]?[sV]))")
# PicoScope writes a sample beyond the range as an infinity, in the words of the locale.
_SPELLINGS = {"∞": "inf", "−": "-", "Unendlich": "inf", "unendlich": "inf"}


@dataclass(frozen=True)
class Column:
    """`unit` is "s", "V" or unknown, and `scale` takes the values there."""

    position: int
    name: str
    unit: str | None
    scale: float


@dataclass(frozen=True)
class Layout:
    """`header_lines` come before the first sample. `rate_hz` is what they state, if anything.

    `unread` are the positions of the columns that hold something other than numbers.
    """

    delimiter: str
    header_lines: int
    columns: tuple[Column, ...]
    rate_hz: float | None
    unread: tuple[int, ...]


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        start = file.read(2**16)
    encoding = encoding_of(start)
    if encoding == "utf-8":
        whole_lines = start[: start.rfind(b"\n") + 1]
        legacy = "\ufffd" in whole_lines.decode(errors="replace")
        encoding = "cp1252" if legacy else "utf-8-sig"
    return path.open(encoding=encoding, errors="replace")


def is_text(start: bytes) -> bool:
    text = start.decode(encoding_of(start), errors="replace").rstrip("\x1a")
    return bool(text) and not re.search(r"[\x00-\x08\x0e-\x1f]", text)


def cells_of(line: str, delimiter: str) -> list[str]:
    line = line.replace("\x1a", "")  # the end-of-file mark of DOS
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:  # a cell of absurd length, which the caller will find to be no number
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def number(cell: str) -> float | None:
    """The value of a cell, with a point or a comma as its decimal mark."""
    for spelling, usual in _SPELLINGS.items():
        cell = cell.replace(spelling, usual)
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def find_layout(path: Path) -> Layout:
    with open_text(path) as file:
        ahead = iter(lambda: file.readline(_LONGEST_LINE), "")
        lines = list(itertools.islice(ahead, _HEAD_LINES))
    filled = [line for line in lines if line.strip()]
    late = filled[len(filled) // 2 :]
    delimiter = next((d for d in _DELIMITERS if _mostly(d, late)), ";")
    rows = [cells_of(line, delimiter) for line in lines]
    kinds = Counter(_numeric(row) for row in rows[len(rows) // 2 :] if any(row))
    positions = kinds.most_common(1)[0][0] if kinds else ()
    if not positions:
        raise UserError(
            f"{path} is text, but holds no columns of numbers. An oscilloscope's CSV file has one "
            "line for each sample and one column for each channel."
        )
    first = _first_sample(rows, positions)
    header = [row for row in rows[:first] if any(row)]
    columns = _columns(header, positions)
    if delimiter == "," and not any(column.name for column in columns):
        _refuse_split_decimals(path, rows[first:])
    last = next(row for row in reversed(rows) if _numeric(row) == positions)
    unread = tuple(at for at, cell in enumerate(last) if cell and at not in positions)
    return Layout(delimiter, first, columns, _stated_rate(rows[: first + 20]), unread)


def _mostly(delimiter: str, lines: Sequence[str]) -> bool:
    return 2 * sum(len(cells_of(line, delimiter)) > 1 for line in lines) > len(lines)


def _numeric(row: Sequence[str]) -> tuple[int, ...]:
    return tuple(position for position, cell in enumerate(row) if number(cell) is not None)


def _first_sample(rows: Sequence[Sequence[str]], positions: tuple[int, ...]) -> int:
    """The first of two full rows running; a header may have numbers in one row by chance.

    Rows just before them that begin with a number are samples too, though faulty ones.
    """
    filled = [i for i, row in enumerate(rows) if any(row)]
    full = [set(positions) <= set(_numeric(rows[i])) for i in filled]
    runs = (i for k, i in enumerate(filled) if all(full[k : k + 2]))
    first = next(runs, filled[full.index(True)])
    while first and positions[0] in _numeric(row := rows[first - 1]) and len(row) > positions[-1]:
        first -= 1
    return first


def _columns(header: Sequence[Sequence[str]], positions: tuple[int, ...]) -> tuple[Column, ...]:
    """Names are in the last row of words that spans the columns, with units in or under it."""
    # East Asian locales write the brackets around a unit in full width.
    header = [[unicodedata.normalize("NFKC", cell) for cell in row] for row in header]
    spanning = [[row[p] for p in positions] for row in header[-3:] if len(row) > positions[-1]]
    spanning = [row for row in spanning if all(row[1:]) and number(row[0]) is None]
    units = [""] * len(positions)
    if spanning and any(_UNIT.fullmatch(cell.strip("()[] ")) for cell in spanning[-1]):
        bracketed = all(cell[:1] in "([" for cell in spanning[-1])
        if len(spanning) > 1 or bracketed:
            units = [cell.strip("()[] ") for cell in spanning.pop()]
    names = spanning[-1] if spanning else [""] * len(positions)
    columns = []
    for position, name, unit in zip(positions, names, units, strict=True):
        name = name.lstrip("#% ")
        if not unit and (split := _UNIT_AT_END.fullmatch(name)):
            name, unit = split[1], split[2] or split[3] or ""
        known = _UNIT.fullmatch(unit)
        kind = ("s" if known[2][0] in "sS" else "V") if known else unit or None
        columns.append(Column(position, name, kind, _PREFIXES[known[1]] if known else 1.0))
    return tuple(columns)


def _refuse_split_decimals(path: Path, rows: Sequence[Sequence[str]]) -> None:
    """With commas for both jobs, "0,05" reads as 0 and 5. Its padded fractions give it away."""
    cells = [cell for row in rows for cell in row]
    if not any("." in cell for cell in cells) and any(re.match(r"0\d", cell) for cell in cells):
        raise UserError(
            f"{path} seems to use the comma both between columns and as its decimal mark. Save it "
            "with a decimal point, or with semicolons between the columns."
        )


def _stated_rate(rows: Sequence[Sequence[str]]) -> float | None:
    """A figure after an equals sign, to the right of its name, or under it."""
    for row, below in itertools.pairwise(rows):
        for position, cell in enumerate(row):
            name, _, value = cell.replace(":", "=").lstrip("#% ").partition("=")
            key = timing.key(name.strip())
            if key not in timing.INTERVALS | timing.RATES:
                continue
            for text in (value, *row[position + 1 : position + 2], *below[position : position + 1]):
                if (figure := number(text)) is not None and figure > 0:
                    return figure if key in timing.RATES else timing.rate_from(figure)
    return None
