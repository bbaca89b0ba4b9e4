"""The settings in which a real experiment departs from the paper's. All are off by default."""

from __future__ import annotations

from dataclasses import dataclass

from instrument_sim.checks import check_range

_FARTHEST = 1e6  # pixels
_MOST_EXCESS = 100.0


@dataclass(frozen=True, kw_only=True)
class Effects:
    """Times are in frame periods, with flyback and pauses. Sizes are shares of the current.

    shift: the specimen's velocity (dy, dx) at the start, in pixels a frame, down and to the right.
    shift_turn: degrees a frame by which that velocity turns, clockwise in the image.
    new_field: the times at which the view jumps to another field.
    lag: pixels by which the beam trails its command along the sweep.
    excess: b, if each particle's yield is gamma-distributed with variance b * eta^2.
    hum, hum_hz: the amplitudes of the mains frequency and of its harmonics, and that frequency.
    vibration, vibration_hz: the amplitude and frequency of one further line.
    pink: the standard deviation of 1/f noise over time scales of 0.1 ms to 10 s.
    """

    shift: tuple[float, float] = (0.0, 0.0)
    shift_turn: float = 0.0
    new_field: tuple[float, ...] = ()
    lag: float = 0.0
    excess: float = 0.0
    hum: tuple[float, ...] = ()
    hum_hz: float = 50.0
    vibration: float = 0.0
    vibration_hz: float = 137.0
    pink: float = 0.0

    def __post_init__(self) -> None:
        if not hasattr(self.shift, "__len__") or len(self.shift) != 2:
            raise ValueError(f"shift must be (dy, dx) in pixels a frame, not {self.shift}")
        for speed in self.shift:
            check_range("each of shift", speed, -_FARTHEST, _FARTHEST)
        check_range("shift_turn", self.shift_turn, -3600, 3600)
        if self.shift_turn and not any(self.shift):
            raise ValueError("shift_turn bends the specimen's path: give its shift too")
        for time in self.new_field:
            check_range("each of new_field", time, 0)
        check_range("lag", self.lag, -_FARTHEST, _FARTHEST)
        check_range("excess", self.excess, 0, _MOST_EXCESS)
        for amplitude in self.hum:
            check_range("each of hum", amplitude, 0, 1)
        check_range("hum_hz", self.hum_hz, 1e-6, 1e9)
        check_range("vibration", self.vibration, 0, 1)
        check_range("vibration_hz", self.vibration_hz, 1e-6, 1e9)
        check_range("pink", self.pink, 0, 1)
