"""What a user must be told about changes of the field."""

from __future__ import annotations

from estimators.emission import Remark
from estimators.results import Shift

_NAMED = 6  # frames


class _Frames:
    """The first few of some frames, and the latest."""

    def __init__(self) -> None:
        self.count = 0
        self._named: list[int] = []

    def add(self, frame: int) -> None:
        self.count += 1
        self._named = [*self._named[: _NAMED - 1], frame]

    @property
    def span(self) -> tuple[int, int]:
        return self._named[0], self._named[-1]

    def __str__(self) -> str:
        *first, last = map(str, self._named)
        if self.count > _NAMED:
            first.append(f"{self.count - _NAMED:,} more")
        return f"frames {', '.join(first)} and {last}" if first else f"frame {last}"


class FieldLog:
    def __init__(self) -> None:
        self._begun, self._ended, self._left_out = _Frames(), _Frames(), _Frames()
        self._latest = 0

    def add(self, shift: Shift) -> None:
        if shift.new_field:
            self._begun.add(shift.frame)
            self._ended.add(self._latest)
        if not shift.pooled:
            self._left_out.add(shift.frame)
        self._latest = shift.frame

    @property
    def caveats(self) -> list[str]:
        found = []
        if self._begun.count:
            found.append(
                f"the image changes in {self._begun}, as after a jump to another field, so the "
                "total begins afresh there. The last total of the field before is that of "
                f"{self._ended}. If it was the same field after all, --no-align pools every frame"
            )
        if self._left_out.count:
            text = (
                f"the total leaves out {self._left_out}, in which the image jumped or changed "
                "while it was being scanned"
            )
            # A fault of the detector changes the image too, and then its own verdict says so.
            first, last = self._left_out.span
            found.append(Remark.on((first, last), text) if last - first < 2 else text)
        return found
