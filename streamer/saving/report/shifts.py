"""The specimen's shifts: all of them in `shifts.csv`, and a bounded record for charts."""

from __future__ import annotations

import math
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Any

import estimators

if TYPE_CHECKING:
    from estimators import Shift

_COLUMNS = (
    *("frame", "dy", "dx", "dy_sd", "dx_sd", "dy_change", "dx_change"),
    *("lag", "lag_sd", "field", "pooled"),
)
_MOST_KEPT, _MOST_FIELDS = 256, 100


def is_measured(shift: Shift) -> bool:
    return shift.dy_sd is not None and shift.dx_sd is not None


def not_aligned(frame: int) -> Shift:
    """A frame that was pooled where it lay, without looking: its shift is only assumed."""
    return estimators.Shift(frame, dy_sd=None, dx_sd=None)


def append_to_table(folder: Path, *shifts: Shift) -> int:
    """Append to `shifts.csv`, so that it can be read during the scan. It is created if need be."""
    with (folder / "shifts.csv").open("a", encoding="ascii", newline="") as file:
        header = "" if file.tell() else ",".join([*_COLUMNS, "measured"]) + "\n"
        return file.write(header + "".join(map(_line, shifts)))


def _line(shift: Shift) -> str:
    values = [*(getattr(shift, name) for name in _COLUMNS), is_measured(shift)]
    cells = ["nan" if v is None else f"{v:d}" if isinstance(v, int) else f"{v:.6g}" for v in values]
    return ",".join(cells) + "\n"


class ShiftLog:
    """Keeps every frame's shift at first, then every second, and so on. Any thread may read it."""

    def __init__(self) -> None:
        self.latest: Shift | None = None
        self._kept: list[Shift] = []
        self._stride = 1
        self._frames = self._assumed = self._left_out = 0
        self._lag: dict[str, Any] | None = None
        self._fields: deque[dict[str, Any]] = deque(maxlen=_MOST_FIELDS)

    def add(self, shift: Shift) -> None:
        if self._frames % self._stride == 0:
            self._kept.append(shift)
        if len(self._kept) > _MOST_KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._frames += 1
        self._assumed += shift.pooled and not is_measured(shift)
        self._left_out += not shift.pooled
        if shift.lag is not None:
            self._lag = {"pixels": shift.lag, "sd": shift.lag_sd}
        if shift.pooled:
            self._extend_field(shift)
        self.latest = shift

    def _extend_field(self, shift: Shift) -> None:
        now = {name: getattr(shift, name) for name in ("field", "dy", "dx", "dy_sd", "dx_sd")}
        now |= {"last_frame": shift.frame, "largest": math.hypot(shift.dy, shift.dx)}
        if self._fields and (before := self._fields[-1])["field"] == shift.field:
            self._fields[-1] = before | now | {"largest": max(before["largest"], now["largest"])}
        else:
            self._fields.append({"first_frame": shift.frame} | now)

    @property
    def kept(self) -> list[Shift]:
        """Evenly spaced ones, and the latest."""
        latest, kept = self.latest, self._kept.copy()
        return [*kept, latest] if latest and kept[-1].frame < latest.frame else kept

    @property
    def lag(self) -> dict[str, Any] | None:
        return self._lag

    def describe(self) -> dict[str, Any] | None:
        """Each of the latest `fields` has the shift of its last frame, and the `largest`."""
        if self.latest is None:
            return None
        return {
            "frames": self._frames,
            "frames_assumed": self._assumed,
            "frames_left_out": self._left_out,
            "jumps": self.latest.field,
            "fields": list(self._fields.copy()),
        }
