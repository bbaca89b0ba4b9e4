"""The rows that are made only on demand, and what it takes to make them late.

A kind that is asked for in mid-scan begins with the latest frame's rows so far, and has the values
that it would have had all along.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimators.compiled.jit import Array
from estimators.geometry import Geometry
from estimators.image.denoiser import Denoiser
from estimators.image.integration import MAX_PIXELS, Pooled, Total
from estimators.results import Rows, Shift

Images = Callable[[], dict[str, Array]]


@dataclass
class Demand:
    """The `kinds` of rows that somebody takes. Denoising that is `put_off` is done later.

    Once the scan `is_ending`, no further frame will replace the rows that the last one missed.
    """

    kinds: frozenset[str]
    put_off: bool = True
    is_ending: bool = False


class _Denoising:
    def __init__(
        self, geometry: Geometry, demand: Demand, kind: Literal["denoised", "total_denoised"]
    ) -> None:
        self._geometry, self._demand, self._kind = geometry, demand, kind
        self._denoiser: Denoiser | None = None
        self._frame_has_ended = False

    def _denoise(self, rows: Rows | None = None, *, all_in: bool = False) -> list[Rows]:
        """Take further `rows`. If they are `all_in` and the frame has ended, flush the rest."""
        if rows is not None:
            self._denoiser = self._denoiser or Denoiser(self._geometry)
            self._denoiser.add(rows)
        if not self._denoiser or self._demand.put_off or self._kind not in self._demand.kinds:
            return []
        found = self._denoiser.run()
        found += self._denoiser.flush() if all_in and self._frame_has_ended else []
        return [own if own.kind == self._kind else replace(own, kind=self._kind) for own in found]


class DenoisedRows(_Denoising):
    """While nobody takes them, the latest frame's raw rows are kept."""

    def __init__(self, geometry: Geometry, demand: Demand) -> None:
        super().__init__(geometry, demand, "denoised")
        self._kept: deque[tuple[int, int, Images]] = deque()
        self._most_rows = -(-MAX_PIXELS // geometry.width)

    def add(self, frame: int, row: int, rows: int, images: Images) -> None:
        if self._kept and self._kept[0][0] != frame:
            self.forget()
        while self._kept and row + rows - self._kept[0][1] > self._most_rows:
            self._kept.popleft()
        self._kept.append((frame, row, images))
        self._frame_has_ended = False

    def end_frame(self) -> Iterator[Rows]:
        self._frame_has_ended = True
        yield from self.due()

    def due(self) -> Iterator[Rows]:
        while self._kept and self._kind in self._demand.kinds:
            frame, row, images = self._kept.popleft()
            yield from self._denoise(Rows("rows", frame, row, images()))
        yield from self._denoise(all_in=not self._kept)

    def forget(self) -> None:
        self._kept.clear()
        self._denoiser = None


class TotalRows(_Denoising):
    """While nobody takes them, the pools are not fitted. Each row's latest pooling is noted."""

    def __init__(self, geometry: Geometry, total: Total, demand: Demand) -> None:
        super().__init__(geometry, demand, "total_denoised")
        self._total = total
        # By row, the pooling whose image has not yet gone out, or not yet to the denoiser.
        self._unsent: dict[int, Pooled] = {}
        self._undenoised: dict[int, Pooled] = {}
        self._frame = 0

    def add(self, pooled: Pooled, shift: Shift | None) -> Iterator[Rows]:
        if shift is not None and shift.new_field:
            self._unsent, self._undenoised = {}, {}
        if self._undenoised and pooled.frame != self._frame:
            self._denoiser = None
        own = dict.fromkeys(range(pooled.first, pooled.stop), pooled)
        self._unsent |= own
        self._undenoised |= own
        self._frame, self._frame_has_ended = pooled.frame, False
        for rows in self.due():
            if shift is not None and (rows.kind, rows.frame) == ("total", pooled.frame):
                yield replace(rows, shift=shift)
                shift = None
            else:
                yield rows
        if shift is not None:
            nothing = np.empty((0, self._geometry.width), np.float32)
            yield Rows("total", pooled.frame, pooled.first, {"eta": nothing}, shift=shift)

    def end_frame(self) -> Iterator[Rows]:
        self._frame_has_ended = True
        yield from self.due()

    def due(self, *, last: bool = False) -> Iterator[Rows]:
        """Rows that the latest frame has not reached are denoised only at the very `last`.

        Their neighbours above have moved on, so they would not come out as they did at the time.
        """
        kinds = self._demand.kinds
        unsent = self._unsent if "total" in kinds else {}
        undenoised = self._undenoised if self._kind in kinds else {}
        if not last and undenoised:
            latest = {row: own for row, own in undenoised.items() if own.frame == self._frame}
            if self._demand.is_ending and len(latest) < len(undenoised):
                undenoised = {}  # All wait for the last call, so that they come in order.
            else:
                undenoised = self._undenoised = latest
        for pooled, rows, is_unsent, is_undenoised in _runs(unsent, undenoised):
            for row in rows:
                unsent.pop(row, None)
                undenoised.pop(row, None)
            own = slice(rows[0] - pooled.first, rows[-1] + 1 - pooled.first)
            images = {name: image[own] for name, image in self._total.images(pooled).items()}
            total = Rows("total", pooled.frame, rows[0], images)
            denoised = self._denoise(total) if is_undenoised else []
            if is_unsent:
                yield replace(total, arrays={name: images[name] for name in ("eta", "dose")})
            yield from denoised
        yield from self._denoise(all_in=not self._undenoised)

    def forget(self) -> None:
        self._unsent, self._undenoised, self._denoiser = {}, {}, None


def _runs(
    unsent: dict[int, Pooled], undenoised: dict[int, Pooled]
) -> list[tuple[Pooled, list[int], bool, bool]]:
    """Runs of rows from one pooling, oldest first, and whether each is unsent and undenoised."""
    runs: list[tuple[Pooled, list[int], bool, bool]] = []
    owed, before = unsent | undenoised, None
    for row in sorted(owed, key=lambda row: (owed[row].frame, row)):
        own = owed[row], row in unsent, row in undenoised
        if own != before or row != runs[-1][1][-1] + 1:
            runs.append((own[0], [], own[1], own[2]))
        runs[-1][1].append(row)
        before = own
    return runs
