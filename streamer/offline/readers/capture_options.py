"""What a capture does not say about itself."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class CaptureOptions:
    """The capture flags. A channel is given by its name or by its number from 0."""

    channel: str | int | None = None
    sample_rate_hz: float | None = None
    raw: str | None = None  # the type of headerless samples, as numpy names it
    raw_channels: int | None = None
    variable: str | None = None
    size: tuple[int, int] | None = None  # width, height
    line_sync: str | int | None = None
    line_delay_s: float = 0.0
    frame_sync: str | int | None = None
    line_period_s: float | None = None
    line_edge: str | None = None  # "rising" or "falling"; learned from the signal if None
    frame_edge: str | None = None

    @property
    def given(self) -> bool:
        """Whether any flag was given that only a capture can take."""
        return self != CaptureOptions(variable=self.variable)

    @property
    def chooses_channels(self) -> bool:
        """Whether a flag was given that an array of visits could not bear out."""
        chosen = (self.channel, self.raw, self.line_sync, self.frame_sync, self.line_period_s)
        return any(each is not None for each in chosen)
