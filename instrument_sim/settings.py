"""What can be simulated: settings, the paper's presets, beam currents and faults."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from instrument_sim.checks import check_choice, check_range, check_whole
from instrument_sim.effects import Effects

SAMPLE_S = 1e-8  # one sub-acquisition of a 100 MS/s digitiser
# The wire format's limits, repeated here since the simulator imports nothing of the service.
MAX_SIDE = 16_384
MAX_N = 65_536
MAX_DOSE = 1e6  # every particle is drawn, so a visit's cost grows with its dose
_LAST_FRAME = 1e9  # at which a fault can start or stop
PARTICLES_PER_PICOCOULOMB = 1e-12 / 1.602176634e-19  # singly charged; the SI's elementary charge

# The record from which a detector is calibrated. Most of its pulses are single electrons, and at
# 250,000 particles a second few of them overlap.
DIM_ETA = 0.7
DIM_CURRENT_PA = 0.04
DIM_SECONDS = 0.2

CURRENTS = {
    "drift": "Gaussian AR(1), the paper's helium and electron beams",
    "jumps": "a Markov chain over `states`, the paper's neon beam",
    "steady": "constant",
    "ramp": "linear, up through one frame and down through the next",
    "sine": "sinusoidal, with a period of 5,000 dwells",
    "pink": "1/f noise over time scales of 10 to 100,000 dwells",
    "drift-jumps": "drift multiplied by jumps",
    "three-levels": "jumps between 0.7, 1 and 1.3 times the dose",
}


class FaultKind(NamedTuple):
    """What a fault does, and its default and largest size."""

    effect: str
    size: float | None
    largest: float


# The healthy presets wander by 20 % about their dose; the default sizes stand clear of that.
FAULTS = {
    "tip-decay": FaultKind("the current loses SIZE of itself every 512 x 512 visits", 0.6, 1),
    "drop-out": FaultKind("the current loses SIZE of itself at once", 1.0, 1),
    "current-step": FaultKind("the current is multiplied by SIZE", 1.6, 100),
    "flicker": FaultKind("the current flips between 1 - SIZE and 1 + SIZE of itself", 0.6, 1),
    "dark-counts": FaultKind(
        "single counts with no particle, SIZE times the mean signal", 0.3, 100
    ),
    "saturation": FaultKind("samples clip at SIZE counts (default: mean eta + 1)", None, 65_535),
    "lost-blocks": FaultKind("each block is lost with chance SIZE", 0.1, 1),
    "hole": FaultKind("a central hole, its radius SIZE times the shorter side", 0.2, 100),
    "glitch": FaultKind("three samples read full scale, with chance SIZE per visit", 0.001, 1),
}
# An analogue detector has these as well. Heights are in electrons, also that of `saturation`.
ANALOGUE_FAULTS = {
    "gain-step": FaultKind("the detector's gain is multiplied by SIZE", 1.5, 100),
    "baseline-step": FaultKind("the baseline moves by SIZE electron heights", 2.0, 1000),
    "noise": FaultKind("the detector's noise is multiplied by SIZE", 4.0, 1000),
    "wide-pulses": FaultKind("pulses last SIZE times as long, at the same height", 1.6, 10),
    "pick-up": FaultKind("bursts of ringing, SIZE of them per visit", 0.05, 100),
}
EVERY_FAULT = FAULTS | ANALOGUE_FAULTS


@dataclass(frozen=True)
class Fault:
    """One of `FAULTS` or `ANALOGUE_FAULTS`, on from `start` until `stop`, in frames scanned."""

    name: str
    start: float = 0.0
    stop: float | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        check_choice("fault", self.name, EVERY_FAULT)
        check_range(f"the start of {self.name}", self.start, 0, _LAST_FRAME)
        if self.stop is not None:
            check_range(f"the stop of {self.name}", self.stop, self.start, _LAST_FRAME)
        if self.size is not None:
            check_range(f"the size of {self.name}", self.size, 0, EVERY_FAULT[self.name].largest)


@dataclass(frozen=True)
class Settings(Effects):
    """The instrument. Times are in nominal dwells unless their name ends in `_s`.

    beam: the preset these settings began as.
    dose: mean particles per nominal dwell.
    n: sub-acquisitions per visit.
    eta_range: the yields of the specimen's darkest and brightest pixel.
    current: how the beam varies, one of `CURRENTS`.
    correlation: of a drifting current between visits one dwell apart.
    variation: standard deviation over mean, for every current that has no levels.
    states, switch: the levels of a jumping current, which are scaled so that its mean is the
        dose, and the chance per dwell of leaving each (or one chance for all).
    flyback: unmeasured time between sweeps.
    pause, pause_every: further unmeasured time, after every so many visits (default: a frame).
    dwell_s: the nominal dwell; by default that of n samples at 100 MS/s.
    dtype: "u1" or "u2"; by default the smaller one that holds the counts.
    """

    beam: str
    dose: float
    n: int
    eta_range: tuple[float, float]
    current: str = "drift"
    correlation: float = 0.999
    variation: float = 0.2
    states: tuple[float, ...] = (20.0, 30.0)
    switch: tuple[float, ...] = (0.002, 0.003)
    serpentine: bool = False
    line_repeats: int = 1
    flyback: float = 0.0
    pause: float = 0.0
    pause_every: int | None = None
    dwell_s: float | None = None
    dtype: str | None = None

    def __post_init__(self) -> None:
        check_range("dose", self.dose, 1e-6, MAX_DOSE)
        check_whole("n", self.n, 2, MAX_N)
        low, high = self.eta_range
        check_range("the lowest eta", low, 0, 1000)
        check_range("the highest eta", high, low, 1000)
        check_choice("current", self.current, CURRENTS)
        check_range("correlation", self.correlation, 0, 1)
        check_range("variation", self.variation, 0, 1)
        check_whole("line_repeats", self.line_repeats, 1)
        check_range("flyback", self.flyback, 0, 1e9)
        check_range("pause", self.pause, 0, 1e9)
        if self.pause_every is not None:
            check_whole("pause_every", self.pause_every, 1)
        if self.dwell_s is not None:
            check_range("dwell_s", self.dwell_s, 1e-12)
        if self.dtype is not None:
            check_choice("dtype", self.dtype, ("u1", "u2"))
        self._check_chain()
        super().__post_init__()

    def _check_chain(self) -> None:
        if len(self.states) < 2 or not max(self.states) > 0:
            raise ValueError(f"states needs two or more levels, not all zero, not {self.states}")
        if len(self.switch) not in (1, len(self.states)):
            raise ValueError(
                f"switch has {len(self.switch)} chances for {len(self.states)} states: "
                "give one for all, or one for each"
            )
        for level in self.states:
            check_range("each of states", level, 0)
        for chance in self.switch:
            check_range("each of switch", chance, 1e-12, 1)

    @property
    def leave(self) -> tuple[float, ...]:
        """The chance per dwell of leaving each state."""
        return tuple(self.switch) * (len(self.states) // len(self.switch))


# Seidel et al. 2022, the two "Simulated Microscopy Results" sections.
PRESETS = {
    "him": Settings("him", dose=20.0, n=200, eta_range=(2.0, 8.0)),
    "sem": Settings("sem", dose=200.0, n=2000, eta_range=(0.1, 1.0)),
    "neon": Settings("neon", dose=24.0, n=300, eta_range=(2.0, 6.0), current="jumps"),
}


def preset(beam: str, **changes: Any) -> Settings:
    """A preset with some settings changed. `states` given alone are taken as doses."""
    check_choice("beam", beam, PRESETS)
    changes = {name: value for name, value in changes.items() if value is not None}
    for name in changes.keys() & {"switch", "new_field", "hum"}:
        if isinstance(changes[name], int | float):
            changes[name] = (changes[name],)
    if "states" in changes or "switch" in changes:
        changes.setdefault("current", "jumps")
    if len(changes.get("states", ())) > 2:
        changes.setdefault("switch", Settings.switch[:1])
    settings = replace(PRESETS[beam], **changes)
    if "states" in changes and "dose" not in changes:
        settings = replace(settings, dose=chain_mean(settings.states, settings.leave))
    return settings


def digitised(
    beam: str, rate_hz: float | None, n: int | None, dwell_s: float | None
) -> tuple[float, int, float]:
    """The sample rate, the whole samples in a visit and the dwell, from any two or fewer."""
    check_choice("beam", beam, PRESETS)
    if n is not None:
        check_whole("n", n, 2, MAX_N)
    if dwell_s is None:
        dwell_s = n / rate_hz if n and rate_hz else (n or PRESETS[beam].n) * SAMPLE_S
    check_range("dwell_s", dwell_s, 1e-12)
    if rate_hz is None:
        rate_hz = float(f"{n / dwell_s:.15g}") if n else 1 / SAMPLE_S
    whole = math.floor(round(dwell_s * rate_hz, 6))
    if n not in (None, whole) or not 2 <= whole <= MAX_N:
        raise ValueError(
            f"a dwell of {dwell_s:g} s at {rate_hz:g} S/s has {whole} samples, and must have "
            f"{n or f'from 2 to {MAX_N}'}: change the dwell or the sample rate"
        )
    return rate_hz, whole, dwell_s


def chain_mean(levels: tuple[float, ...], leave: tuple[float, ...]) -> float:
    """The long-run mean of a chain that leaves each level for any other with equal chance."""
    stays = [1 / chance for chance in leave]
    return sum(level * stay for level, stay in zip(levels, stays, strict=True)) / sum(stays)
