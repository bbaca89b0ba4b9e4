"""The beam's spectrum, as it is handed to users. Every size is relative to the mean current."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

Kind = Literal["mains", "vibration", "line", "one_over_f", "jumps"]
Curve = tuple[float, ...]
_DWELLS_S = (1e-10, 0.1)


@dataclass(frozen=True)
class Feature:
    """Something that stands out. `measure` says what its `size` is.

    That is the peak "amplitude" of a sinusoid, the "rms per decade" of 1/f noise, or the mean
    "step" of the jumps. A "line" is a sinusoid whose frequency is not known, as the flyback is not.
    """

    kind: Kind
    label: str
    text: str
    size: float
    measure: str
    size_sd: float | None = None
    frequency_hz: float | None = None
    harmonic: int | None = None  # of the mains, from 1
    rate_hz: float | None = None  # of jumps


@dataclass(frozen=True)
class BeamSpectrum:
    """The one-sided power spectral `density` of the current, in 1/Hz, and its `allan` deviation.

    Both include the counting noise, and `floor` and `allan_floor` are what a steady beam would
    give. If there are no curves, `unavailable` says why. Mains hum with the amplitude `hum_limit`
    would be named half the time; it is None if the scan cannot show hum at all. Unless the
    scan was `timed`, its flyback is not known, and the curves' axes take it as none.
    """

    unavailable: str | None = None
    caveats: tuple[str, ...] = ()
    duration_s: float | None = None
    measured_share: float | None = None
    features: tuple[Feature, ...] = ()
    hum_limit: float | None = None
    timed: bool = False
    frequency_hz: Curve = ()
    density: Curve = ()
    floor: Curve = ()
    tau_s: Curve = ()
    allan: Curve = ()
    allan_floor: Curve = ()

    @classmethod
    def withheld(cls, why_no_figure: str) -> BeamSpectrum:
        return cls(f"There is no spectrum while there is no beam figure: {why_no_figure}.")

    @property
    def summary(self) -> str:
        if self.unavailable:
            return self.unavailable
        labels = ", ".join(feature.label for feature in self.features)
        text = f"What stands out: {labels}." if labels else "No line, 1/f noise or jump stands out."
        if any(feature.kind in ("mains", "line") for feature in self.features):
            return text
        if self.hum_limit is None:
            return f"{text} This scan cannot show mains hum."
        return f"{text} Mains hum would show from an amplitude of about {percent(self.hum_limit)}."

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as JSON and msgpack can hold them."""
        fields = {"summary": self.summary, **asdict(self)}
        return {
            key: list(each) if isinstance(each, tuple) else each for key, each in fields.items()
        }


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def why_not(dwell_s: float | None, *, auto: bool) -> str | None:
    """Why a scan can have no spectrum, whatever its samples."""
    if not auto:
        return "There is no spectrum: it rests on the estimator auto, which is not running."
    if dwell_s is None:
        return "There is no spectrum: frequencies need the dwell, which is not stated."
    if not _DWELLS_S[0] <= dwell_s < _DWELLS_S[1]:
        return f"There is no spectrum: no microscope has a dwell of {dwell_s:g} seconds."
    return None
