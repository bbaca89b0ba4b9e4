"""An analogue detector's figures, and the TOML text that keeps them."""

from __future__ import annotations

import difflib
import math
import reprlib
import textwrap
import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

FORMAT_VERSION = 1
# Shapes are kept in units of the pulse's width, so that editing the width stretches them.
STEPS_PER_WIDTH = 24
# They begin this many widths before the particle arrives, since a band-limited edge rings early.
LEAD = 0.5
# The spacing of `variation_spectrum`, in cycles per pulse width.
VARIATION_STEP = 0.25
# What is assumed of the electron height of a file that states no uncertainty.
_USUAL_HEIGHT_ERROR = 0.05
# Keeps a file within a message header, and the work of simulating a pulse bounded.
_LONGEST_LIST = 600


def _figure(text: str, low: float, high: float = math.inf, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"text": text, "range": (low, high)})


def _curve(text: str, low: float) -> Any:
    return field(default=(), repr=False, metadata={"text": text, "curve": low})


@dataclass(frozen=True, kw_only=True)
class Detector:
    """What `calibrate` measured. Heights are in the units of the samples.

    The first six figures are enough. Without the rest, pulses are taken to have the shape of a
    four-pole amplifier's, on white noise. `uncertainty` holds standard deviations by name.
    """

    polarity: int = _figure("1 if pulses go up, -1 if they go down.", -1, 1)
    baseline: float = _figure("The mean of samples with no pulse.", -1e30, 1e30)
    noise: float = _figure("Their standard deviation.", 0, 1e30)
    electron_height: float = _figure("The mean peak height that one electron adds.", 1e-30, 1e30)
    height_spread: float = _figure("The standard deviation of that height, over its mean.", 0, 2)
    pulse_width_s: float = _figure("Full width at half maximum.", 1e-15, 1e3)
    sample_rate_hz: float | None = _figure("The rate at which this was measured.", 1e-3, 1e15, None)
    resolution: float = _figure("The digitiser's step, or 0.", 0, 1e30, 0.0)
    coupling_time_s: float | None = _figure("The time constant of AC coupling.", 1e-12, 1e9, None)
    pulse: tuple[float, ...] = _curve(
        f"The mean pulse, at {STEPS_PER_WIDTH} steps per width, from {LEAD:g} widths before the "
        "particle arrives.",
        -math.inf,
    )
    pulse_variation: tuple[float, ...] = _curve(
        "The standard deviation of single pulses about that mean, at the same times.", 0
    )
    variation_spectrum: tuple[float, ...] = _curve(
        f"The relative power of that variation, at steps of {VARIATION_STEP:g} cycles per width.", 0
    )
    noise_spectrum: tuple[float, ...] = _curve(
        "The relative power of the noise, from 0 to half of sample_rate_hz.", 0
    )
    uncertainty: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if "curve" in item.metadata:
                value = _checked_curve(item.name, value, item.metadata["curve"])
            elif "range" in item.metadata and (value is not None or item.default is not None):
                value = _checked(item.name, value, *item.metadata["range"])
            object.__setattr__(self, item.name, value)
        if self.polarity not in (1, -1):
            raise ValueError(f"polarity must be 1 or -1, not {self.polarity:g}")
        object.__setattr__(self, "polarity", int(self.polarity))
        object.__setattr__(self, "uncertainty", _checked_uncertainty(self.uncertainty))
        if self.pulse and not (0.5 <= max(self.pulse) <= 2 and sum(self.pulse) > 1):
            raise ValueError("pulse must go up to a peak of 1, whatever the polarity")
        if self.noise_spectrum and self.sample_rate_hz is None:
            raise ValueError("noise_spectrum needs the sample_rate_hz at which it was measured")
        if self.noise > 10 * self.electron_height:
            raise ValueError(
                f"noise ({self.noise:g}) is over ten times electron_height "
                f"({self.electron_height:g}); give both in the units of the samples"
            )

    @property
    def scale_error(self) -> float:
        """The relative uncertainty of the electron height, and so of every yield."""
        known = self.uncertainty.get("electron_height")
        return _USUAL_HEIGHT_ERROR if known is None else known / self.electron_height

    @property
    def figures(self) -> dict[str, float]:
        """The six figures that every detector file has."""
        return {name: getattr(self, name) for name in _REQUIRED}

    def to_toml(self) -> str:
        """Return the text of a detector file."""
        lines = [
            "# A detector file of beamtrack. Heights are in the units of the samples.",
            f"format_version = {FORMAT_VERSION}",
        ]
        for item in fields(self):
            value = getattr(self, item.name)
            if item.metadata and value is not None and value != ():
                comment = textwrap.wrap(item.metadata["text"], 96)
                lines += ["", *(f"# {line}" for line in comment)]
                lines.append(f"{item.name} = {_written(value)}")
        if self.uncertainty:
            lines += ["", "# One standard deviation of each figure, in its own units."]
            lines += ["[uncertainty]", *(f"{k} = {v!r}" for k, v in self.uncertainty.items())]
        return "\n".join(lines) + "\n"

    @classmethod
    def from_toml(cls, text: str) -> Detector:
        """Read the text of a detector file, or raise a ValueError that names what is wrong."""
        try:
            # Text that is pasted from a web page brings spaces that only look like spaces.
            values = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(
                f"it is not valid TOML: {error}. Write each figure as in `noise = 0.015`"
            ) from None
        version = values.pop("format_version", None)
        if version is None:
            raise ValueError(
                "it has no format_version, so it is no detector file; `beamtrack calibrate` "
                f"writes one, and one written by hand begins `format_version = {FORMAT_VERSION}`"
            )
        if isinstance(version, bool) or not isinstance(version, int | float):
            raise ValueError(
                f"format_version must be a number without quotes, not {reprlib.repr(version)}"
            )
        if version != FORMAT_VERSION:
            raise ValueError(
                f"its format_version is {reprlib.repr(version)} and this release reads "
                f"{FORMAT_VERSION}; upgrade beamtrack"
            )
        known = [item.name for item in fields(cls)]
        for key in values.keys() - known:
            likely = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {likely[0]}?" if likely else f"the keys are {', '.join(known)}"
            raise ValueError(f"it has the unknown key {reprlib.repr(key)}; {hint}")
        if missing := [name for name in _REQUIRED if name not in values]:
            raise ValueError(f"it lacks {', '.join(missing)}, which belong above any [section]")
        return cls(**values)


_REQUIRED = [item.name for item in fields(Detector) if item.metadata and item.default is MISSING]


def _checked(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool | str) or not hasattr(value, "__float__"):
        raise ValueError(f"{name} must be a number, not {reprlib.repr(value)}")
    if not low <= value <= high:
        wanted = "above 0" if low > 0 else f"at least {low:g}" if low > -1e3 else "finite"
        limit = f" and at most {high:g}" if high < 1e9 else ""
        raise ValueError(f"{name} must be {wanted}{limit}, not {reprlib.repr(value)}")
    return float(value)


def _checked_curve(name: str, values: Any, low: float) -> tuple[float, ...]:
    if isinstance(values, str | dict) or not hasattr(values, "__len__"):
        raise ValueError(f"{name} must be a list of numbers, not {reprlib.repr(values)}")
    if len(values) == 1 or len(values) > _LONGEST_LIST:
        raise ValueError(f"{name} must hold 2 to {_LONGEST_LIST} numbers, not {len(values)}")
    return tuple(_checked(f"each value of {name}", value, max(low, -1e6), 1e6) for value in values)


def _checked_uncertainty(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ValueError(f"uncertainty must be a table of figures, not {reprlib.repr(given)}")
    figures = [item.name for item in fields(Detector) if "range" in item.metadata]
    for key in given.keys() - figures:
        raise ValueError(f"[uncertainty] has {reprlib.repr(key)}, which is no figure of a detector")
    return {key: _checked(f"the uncertainty of {key}", given[key], 0, 1e30) for key in given}


def _written(value: Any) -> str:
    if not isinstance(value, tuple):
        return repr(value)
    rows = textwrap.wrap(", ".join(map(repr, value)), 94)
    return "[\n" + "".join(f"    {row}\n" for row in rows) + "]"
