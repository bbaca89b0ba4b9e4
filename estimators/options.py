"""What a user can tell an estimator."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass, field, fields, replace
from typing import Any

from estimators.errors import SettingError

ELEMENTARY_CHARGE = 1.602176634e-19  # coulombs, exact in the SI


@dataclass(frozen=True, kw_only=True)
class Options:
    """The beam model, and overrides for weights that are otherwise derived. None is the default.

    dose
        Nominal mean particles per visit.
    correlation, variation
        The autoregressive beam: the correlation of one visit with the next, and the standard
        deviation over the mean.
    states, switch
        The jumping beam: its doses, and the chance per visit of leaving a state (one for all, one
        for each, or the whole matrix P(next = column | now = row), row by row). The default is the
        paper's neon chain, scaled to `dose`.
    beam
        The instrument's hint: "him", "sem" or "neon".
    beta
        The weight of the beam prior, beta_C or beta_NC in the paper.
    tv, tv_horizontal, tv_vertical
        The weight of total variation; `causal-tv` also takes one for each direction.
    lam
        A known dose for each pixel, for `dt-nominal`.
    lam_max
        The largest dose that `dt-joint` reports. The default is ten times the mean dose.
    fdf_width, fdf_height
        `fdf` nulls horizontal frequency indices up to the first and vertical ones above the
        second: w and h in the paper.
    debias
        Whether `noncausal-tv` keeps total variation from inflating the beam. False minimises the
        paper's cost to the letter.
    tolerance, max_iterations
        The iterative whole-frame methods stop once an iteration changes the images by less than
        `tolerance` times a single pixel's noise (RMS), or give up after `max_iterations`.
    align
        Whether the total follows a specimen that moves. False pools the frames without shifting.
    current_pa, mean_dose
        A Faraday cup's reading of the mean current, to which `auto` pins the scale of the beam: in
        picoamperes of singly charged particles, or in particles per visit. The first needs the
        dwell, and then replaces the second.
    """

    dose: float | None = None
    correlation: float = 0.999
    variation: float = 0.2
    states: tuple[float, ...] | None = None
    switch: tuple[float, ...] | None = None
    beam: str | None = None
    beta: float | None = None
    tv: float | None = None
    tv_horizontal: float | None = None
    tv_vertical: float | None = None
    lam: Any = field(default=None, compare=False, repr=False)
    lam_max: float | None = None
    fdf_width: int = 1
    fdf_height: int | None = None
    debias: bool = True
    tolerance: float = 0.01
    max_iterations: int = 200
    align: bool = True
    current_pa: float | None = None
    mean_dose: float | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            if getattr(self, each.name) is None:
                object.__setattr__(self, each.name, each.default)
        for name in ("debias", "align"):
            self._switch(name)
        for name in ("dose", "beta", "lam_max", "tolerance", "current_pa", "mean_dose"):
            self._number(name, lambda value: value > 0, "above 0")
        for name in ("variation", "tv", "tv_horizontal", "tv_vertical"):
            self._number(name, lambda value: value >= 0, "at least 0")
        self._number("correlation", lambda value: 0 <= value < 1, "at least 0 and below 1")
        for name, least in (("fdf_width", 0), ("fdf_height", 0), ("max_iterations", 1)):
            self._whole_number(name, least)
        for name in ("states", "switch"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(_flatten(name, getattr(self, name))))
        self._check_chain()

    def required_dose(self, method: str) -> float:
        """Return `dose`, or explain that `method` cannot do without it."""
        if self.dose is None:
            raise SettingError(
                f"{method} needs the nominal dose (mean particles per visit): give it as --dose, "
                "or as `dose` in Python or a stream, or use auto, which learns it"
            )
        return self.dose

    def at_dwell(self, dwell_s: float | None) -> Options:
        """Return these options with `current_pa` as a `mean_dose`, if there is a dwell."""
        if self.current_pa is None or dwell_s is None:
            return self
        dose = self.current_pa * 1e-12 * _as_number("dwell_s", dwell_s) / ELEMENTARY_CHARGE
        if not 0 < dose < math.inf:
            raise SettingError(f"{self.current_pa:g} pA for a dwell of {dwell_s:g} s is no dose")
        return replace(self, mean_dose=dose)

    def _switch(self, name: str) -> None:
        given = getattr(self, name)
        if getattr(given, "ndim", 0) or given not in (True, False):
            raise SettingError(f"{name} must be True or False, not {reprlib.repr(given)}")
        object.__setattr__(self, name, bool(given))

    def _number(self, name: str, allowed: Any, wanted: str) -> None:
        given = getattr(self, name)
        if given is not None:
            if not (math.isfinite(value := _as_number(name, given)) and allowed(value)):
                raise SettingError(f"{name} must be a finite number {wanted}, not {given}")
            object.__setattr__(self, name, value)

    def _whole_number(self, name: str, least: int) -> None:
        given = getattr(self, name)
        if given is not None:
            if not ((value := _as_number(name, given)) >= least and value % 1 == 0):
                raise SettingError(
                    f"{name} must be a whole number of at least {least}, not {given}"
                )
            object.__setattr__(self, name, int(given))

    def _check_chain(self) -> None:
        size = 2 if self.states is None else len(self.states)
        if not 2 <= size <= 64 or not all(0 < dose < math.inf for dose in self.states or ()):
            raise SettingError(f"states must be 2 to 64 doses above 0, not {self.states}")
        switch = self.switch
        if switch is None:
            return
        if len(switch) not in (1, size, size * size) or not all(0 <= p <= 1 for p in switch):
            raise SettingError(
                f"switch must be 1, {size} or {size * size} chances from 0 to 1 for {size} "
                f"states, not {switch}"
            )
        if len(switch) == size * size:
            for first in range(0, len(switch), size):
                if abs(sum(row := switch[first : first + size]) - 1) > 1e-6:
                    raise SettingError(f"each row of the switch matrix must sum to 1, not {row}")


def _as_number(name: str, given: Any) -> float:
    dimensions: int = getattr(given, "ndim", 0)
    if dimensions or isinstance(given, str | bytes) or not hasattr(given, "__float__"):
        raise SettingError(f"{name} must be one number, not {reprlib.repr(given)}")
    return _as_float(name, given)


def _as_float(name: str, given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError, OverflowError):
        raise SettingError(f"{name} cannot take {reprlib.repr(given)} as a number") from None


def _flatten(name: str, given: Any) -> list[float]:
    if isinstance(given, str):
        return [_as_float(name, given)]
    try:
        return [number for item in given for number in _flatten(name, item)]
    except TypeError:
        return [_as_float(name, given)]
