"""The samples to calibrate from, cut into rows that are short enough to work on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators.checks import check_unmasked
from estimators.compiled.jit import Array

# No figure gains from more samples than this: a third of a second at 100 MS/s.
MOST_SAMPLES = 2**25
# A shorter stretch cannot hold a pulse with some baseline on both sides of it.
SHORTEST = 64
# No digitiser gives more, and the cubes of larger samples overflow single precision.
LARGEST = 1e12


def as_records(given: Any) -> list[Array]:
    """Return views of the separate stretches, up to `MOST_SAMPLES` in all."""
    if not isinstance(given, np.ndarray | Sequence) or isinstance(given, str | bytes):
        given = np.asarray(given)
    if isinstance(given, np.ndarray) and given.ndim not in (1, 2):
        raise ValueError(
            f"records must be one stretch of samples or several, not of shape {given.shape}"
        )
    records, left = [], MOST_SAMPLES
    for stretch in [given] if len(given) and np.ndim(given[0]) == 0 else given:
        check_unmasked(stretch)
        record = np.asarray(stretch)
        if record.ndim != 1 or record.dtype.kind not in "iuf":
            raise ValueError(
                f"each record must be a 1-D array of real numbers, not {record.dtype} of shape "
                f"{record.shape}"
            )
        records.append(record[:left])
        left -= len(records[-1])
        if not left:
            break
    return records


def cut(records: list[Array], longest: int, shortest: int = SHORTEST) -> list[Array]:
    """Cut each record into equal rows of at most `longest` samples, and drop the shortest."""
    usable = (record for record in records if len(record) >= shortest)
    return [row for r in usable for row in np.array_split(r, -(-len(r) // longest))]


def spread_out(rows: list[Array], samples: float) -> list[Array]:
    """Return rows from all over the records, which together hold about so many samples."""
    share = samples / max(sum(map(len, rows)), 1)
    if share >= 1:
        return rows
    return [
        rows[k] for k in np.linspace(0, len(rows) - 1, max(int(share * len(rows)), 1), dtype=int)
    ]


def batches(rows: list[Array], samples: int) -> Iterator[list[Array]]:
    """Group rows of like length, so that padding them to the longest fills at most `samples`."""
    batch: list[Array] = []
    for row in sorted(rows, key=len, reverse=True):
        if batch and ((len(batch) + 1) * len(batch[0]) > samples or 2 * len(row) < len(batch[0])):
            yield batch
            batch = []
        batch.append(row)
    if batch:
        yield batch


def stack(rows: list[Array], zero: float) -> Array:
    """Return the rows less `zero`, in single precision, with NaN for padding and absurd values."""
    out = np.full((len(rows), max(map(len, rows))), np.nan, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for row, own in zip(rows, out, strict=True):
            own[: len(row)] = row - np.float64(zero)
    out[np.abs(out) > LARGEST] = np.nan
    return out
