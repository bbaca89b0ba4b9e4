"""What a user can tell an estimator.

Each option is declared once, as a field of `Options`. Its check, its flag, its key in the service's
TOML file and its line in the reference all follow from that.
"""

# ruff: noqa: RUF009 (`_option` makes fields, not shared defaults)
from __future__ import annotations

import math
import reprlib
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from estimators.errors import SettingError
from estimators.units import particles_in

# The groups of options, under their headings in `--help`.
BEAM = "beam model (auto learns it; it takes --dose as a reference)"
WEIGHTS = "weights"
TOTAL = "the total of the frames"
WHOLE_FRAME = "whole-frame methods"
LIVE_GROUPS = (BEAM, WEIGHTS, TOTAL)


class Range(NamedTuple):
    """The numbers that an option takes, as a test and in words."""

    allows: Callable[[float], bool]
    words: str


_POSITIVE = Range(lambda value: value > 0, "above 0")
_NOT_NEGATIVE = Range(lambda value: value >= 0, "at least 0")


class Option(NamedTuple):
    """How a field of `Options` is given and checked.

    `kind` is float, int, bool, or tuple for a list of numbers. An option without a `group` gets no
    flag from this declaration.
    """

    group: str | None
    kind: type
    help: str
    range: Range = _NOT_NEGATIVE


def _option(default: Any, *declaration: Any, **keywords: Any) -> Any:
    return field(default=default, metadata={"option": Option(*declaration)}, **keywords)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The beam model, and overrides for weights that are otherwise derived. None is the default."""

    dose: float | None = _option(
        None, BEAM, float,
        "nominal mean particles per visit; overrides the stream's or the file's", _POSITIVE,
    )  # fmt: skip
    correlation: float = _option(
        0.999, BEAM, float, "the beam's correlation from one visit to the next",
        Range(lambda value: 0 <= value < 1, "at least 0 and below 1"),
    )  # fmt: skip
    variation: float = _option(0.2, BEAM, float, "the beam's standard deviation over its mean")
    states: tuple[float, ...] | None = _option(
        None, BEAM, tuple,
        "doses that a jumping beam switches between, as 20,30 (default: the neon levels, scaled to "
        "the dose)",
    )  # fmt: skip
    switch: tuple[float, ...] | None = _option(
        None, BEAM, tuple,
        "chance per visit of leaving a state: one for all, one per state, or the whole matrix "
        "P(next = column | now = row), row by row (default: the neon chain)",
    )  # fmt: skip
    beam: str | None = _option(
        None, None, str, "a label for the instrument; no method depends on it"
    )
    beta: float | None = _option(
        None, WEIGHTS, float,
        "weight of the beam prior, beta_C or beta_NC in the paper (default: derived from the beam "
        "model)", _POSITIVE,
    )  # fmt: skip
    tv: float | None = _option(
        None, WEIGHTS, float, "weight of the total variation (default: derived from the data)"
    )
    tv_horizontal: float | None = _option(
        None, WEIGHTS, float, "causal-tv: the same along a row only"
    )
    tv_vertical: float | None = _option(
        None, WEIGHTS, float, "causal-tv: the same across rows only"
    )
    lam: Any = _option(
        None, None, object, "dt-nominal: an image of each pixel's dose", compare=False, repr=False
    )
    lam_max: float | None = _option(
        None, WHOLE_FRAME, float,
        "dt-joint: the largest dose to report (default: ten times the mean)", _POSITIVE,
    )  # fmt: skip
    fdf_width: int = _option(
        1, WHOLE_FRAME, int, "fdf: null horizontal frequencies up to this index, w in the paper"
    )
    fdf_height: int | None = _option(
        None, WHOLE_FRAME, int, "fdf: null vertical frequencies above this index, h in the paper"
    )
    debias: bool = _option(
        True, WHOLE_FRAME, bool,
        "noncausal-tv: keep total variation from inflating the beam; when off, the paper's cost is "
        "minimised as it stands",
    )  # fmt: skip
    tolerance: float = _option(
        0.01, WHOLE_FRAME, float,
        "stop once an iteration changes the images by this share of a pixel's noise", _POSITIVE,
    )  # fmt: skip
    max_iterations: int = _option(
        200, WHOLE_FRAME, int, "give up after this many iterations, with a warning",
        Range(lambda value: value >= 1, "at least 1"),
    )  # fmt: skip
    align: bool = _option(True, TOTAL, bool, "let the total follow a specimen that moves")
    current_pa: float | None = _option(
        None, BEAM, float,
        "a Faraday cup's reading of the mean current in picoamperes, to which auto pins the beam's "
        "scale; it needs the dwell", _POSITIVE,
    )  # fmt: skip
    mean_dose: float | None = _option(
        None, None, float,
        "the same reading in particles per visit; with a dwell, current_pa replaces it", _POSITIVE,
    )  # fmt: skip

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            given = getattr(self, name)
            value = getattr(Options, name) if given is None else _checked(name, given, option)
            object.__setattr__(self, name, value)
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
        dose = particles_in(_as_number("dwell_s", dwell_s), self.current_pa * 1e-12)
        if not 0 < dose < math.inf:
            raise SettingError(f"{self.current_pa:g} pA for a dwell of {dwell_s:g} s is no dose")
        return replace(self, mean_dose=dose)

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


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options)}


def declared(*groups: str) -> dict[str, Option]:
    """The options of these groups, by name."""
    return {name: option for name, option in OPTIONS.items() if option.group in groups}


def help_on(name: str) -> str:
    """An option's help, with its default if that is a value."""
    default, text = getattr(Options, name), OPTIONS[name].help
    if isinstance(default, bool):
        return f"{text} (default: {'on' if default else 'off'})"
    return text if default is None else f"{text} (default: {default:g})"


def _docstring_entry(name: str) -> str:
    return f"{name}\n" + textwrap.indent(textwrap.fill(help_on(name), 92), "    ")


Options.__doc__ = "\n".join([Options.__doc__ or "", "", *map(_docstring_entry, OPTIONS)])


def _checked(name: str, given: Any, option: Option) -> Any:
    """Return `given` in the option's own type, or refuse it."""
    allows, words = option.range
    if option.kind is float:
        if not (math.isfinite(value := _as_number(name, given)) and allows(value)):
            raise SettingError(f"{name} must be a finite number {words}, not {given}")
        return value
    if option.kind is int:
        if not (allows(value := _as_number(name, given)) and value % 1 == 0):
            raise SettingError(f"{name} must be a whole number of {words}, not {given}")
        return int(given)
    if option.kind is bool:
        if getattr(given, "ndim", 0) or given not in (True, False):
            raise SettingError(f"{name} must be True or False, not {reprlib.repr(given)}")
        return bool(given)
    return tuple(_flatten(name, given)) if option.kind is tuple else given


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
