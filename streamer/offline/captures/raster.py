"""The scan as the user states it, in samples, and whether the scan signals bear it out."""

from __future__ import annotations

from dataclasses import dataclass

from streamer import wire
from streamer.errors import UserError
from streamer.offline.readers.capture_options import CaptureOptions

# Flyback and settling take up to a third of a line on most instruments.
_LEAST_COVERED = 0.6
# The share of a line ramp that the pixels usually cover.
_LEAST_OF_RAMP, _MOST_OF_RAMP = 0.8, 1.08


@dataclass(frozen=True)
class Raster:
    """`dwell` and `delay` are in samples. A visit has `n` samples once it is cut."""

    width: int
    height: int
    n: int
    dwell: float
    delay: float
    rate_hz: float

    @classmethod
    def of(cls, options: CaptureOptions, dwell_s: float | None, rate_hz: float) -> Raster:
        check_flags(options, dwell_s)
        assert options.size is not None
        assert dwell_s is not None
        width, height = options.size
        dwell = dwell_s * rate_hz
        if not 1.5 < dwell < wire.MAX_N + 0.5:
            raise UserError(
                f"--dwell {dwell_s:g} is {dwell:.4g} samples at {rate_hz:g} Hz, and a visit takes "
                f"from 2 to {wire.MAX_N:,}. Give the dwell in seconds, and check the sample rate."
            )
        n = round(dwell)
        if abs(dwell - n) * width < min(0.5, dwell / 20):  # a whole number, but for rounding
            dwell = n
        return cls(width, height, n, dwell, options.line_delay_s * rate_hz, rate_hz)

    @property
    def sweep(self) -> float:
        return self.width * self.dwell

    @property
    def tolerance(self) -> float:
        """Timing is not exact, so a visit may lack this much at an end of the capture."""
        return min(max(self.dwell / 4, 1.5), self.dwell - 1)  # but never all of its samples

    @property
    def _stated(self) -> str:
        text = f"{self.width} pixels (--size) of {self.dwell / self.rate_hz:.6g} s (--dwell)"
        return f"{text} take {self.sweep / self.rate_hz:.6g} s"

    def doubts(self, period: float, source: str, ramp: float | None = None) -> list[str]:
        """Warnings if the pixels do not fill the line as usual, and an error if they cannot fit."""
        line = f"the line period of {period / self.rate_hz:.6g} s ({source})"
        if self.sweep > period + max(self.dwell / 4, 1):
            raise UserError(
                f"{self._stated}, which is longer than {line}. At most "
                f"{int(period / self.dwell)} fit; correct the width, the dwell or the sample rate."
            )
        if abs(self.delay) > period:
            raise UserError(
                f"--line-delay {self.delay / self.rate_hz:g} is longer than {line}. Give it in "
                "seconds."
            )
        if period >= max(self.height, 2) * self.sweep:
            return [
                f"{self._stated}, so a whole frame fits in {line}. If that is the frame signal, "
                "give it as --frame-sync; if not, check the dwell and the sample rate"
            ]
        if ramp and not _LEAST_OF_RAMP < (self.delay + self.sweep) / ramp < _MOST_OF_RAMP:
            return [
                f"{self._stated}, but the ramp of {source} lasts {ramp / self.rate_hz:.3g} s. "
                "Check the width, the dwell and --line-delay"
            ]
        if self.delay + self.sweep > period + self.dwell:
            return [
                f"{self._stated}, and after --line-delay {self.delay / self.rate_hz:g} they run "
                f"past the end of {line}. Unless the signal comes that early, one of them is wrong"
            ]
        if not ramp and self.sweep < _LEAST_COVERED * period:
            return [
                f"{self._stated}, only {self.sweep / period:.0%} of {line}. Unless the flyback is "
                "that long, one of the three is wrong and the image is cropped"
            ]
        return []


def check_flags(options: CaptureOptions, dwell_s: float | None) -> None:
    """What can be refused before any sample is read."""
    missing = ["--size WxH"] * (options.size is None) + ["--dwell SECONDS"] * (dwell_s is None)
    if options.size is None or dwell_s is None:
        raise UserError(
            f"an uncut capture needs {' and '.join(missing)} to be cut into pixels. `beamtrack "
            "inspect` shows its channels and its line period."
        )
    if max(options.size) > wire.MAX_SIDE:
        raise UserError(
            f"--size has a side of {max(options.size):,}; the limit is {wire.MAX_SIDE:,}"
        )
    if options.line_sync is not None and options.line_period_s is not None:
        raise UserError("--line-period times the sweeps in place of --line-sync; give only one")
    for name, edge, channel in (
        ("line", options.line_edge, options.line_sync),
        ("frame", options.frame_edge, options.frame_sync),
    ):
        if edge is not None and channel is None:
            raise UserError(f"--{name}-edge describes the channel of --{name}-sync; give that too")
    timed = options.line_sync is not None or options.line_period_s is not None
    if options.frame_sync is not None and not timed:
        raise UserError("--frame-sync needs --line-period, or --line-sync, to place the rows")
