"""The scan generator's signals: line and frame triggers and ramps."""

from __future__ import annotations

from dataclasses import dataclass

from instrument_sim.checks import check_choice, check_range, check_whole

SYNC_KINDS = ("trigger", "ramp")


@dataclass(frozen=True, kw_only=True)
class Sync:
    """The channels that are recorded beside the detector.

    line, frame: "trigger", "ramp" or None. A trigger is halfway up its leading edge, and a ramp is
        at its foot, `delay_s` before the first pixel. The line ramp of a serpentine scan is a
        triangle.
    delay_s: it must fit within the flyback.
    noise: its standard deviation over the signals' swing.
    edge_s: how long a trigger takes to rise or fall; by default three samples.
    width_s: how long a trigger lasts; by default a twentieth of a sweep.
    retrace: the share of the time between two ramps that the fall takes. The rest is flat.
    polarity: -1 turns the signals upside down.
    missed, doubled: the sweeps, counted from the scan's start, that have no line trigger, and
        those that have a second one.
    doubled_at: how far through its sweep a second trigger comes.
    """

    line: str | None = "trigger"
    frame: str | None = None
    delay_s: float = 0.0
    noise: float = 0.02
    edge_s: float | None = None
    width_s: float | None = None
    retrace: float = 0.5
    polarity: int = 1
    missed: tuple[int, ...] = ()
    doubled: tuple[int, ...] = ()
    doubled_at: float = 0.4

    def __post_init__(self) -> None:
        for name in ("line", "frame"):
            if (kind := getattr(self, name)) is not None:
                check_choice(f"{name} signal", kind, SYNC_KINDS)
        check_range("the line delay", self.delay_s, 0)
        check_range("the sync noise", self.noise, 0, 10)
        for name in ("edge_s", "width_s"):
            if (value := getattr(self, name)) is not None:
                check_range(f"the trigger's {name}", value, 1e-15)
        check_range("retrace", self.retrace, 0, 1)
        check_range("doubled_at", self.doubled_at, 0, 1)
        if self.polarity not in (1, -1):
            raise ValueError(f"the sync polarity must be 1 or -1, not {self.polarity}")
        for sweep in (*self.missed, *self.doubled):
            check_whole("the sweep of a missed or doubled trigger", sweep, 0)
        if (self.missed or self.doubled) and self.line != "trigger":
            raise ValueError("only a line trigger can be missed or doubled")
