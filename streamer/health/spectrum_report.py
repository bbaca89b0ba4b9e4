"""The `spectrum` part of the report: figures that can be compared from one day to the next."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.beam.spectrum.result import BeamSpectrum

if TYPE_CHECKING:
    from estimators.beam.spectrum.result import Curve
    from streamer.pipeline.spectrum import ScanSpectrum

# These are labels of metrics too.
TAUS_S = ("0.0001", "0.001", "0.01", "0.1", "1", "10")
_NO_SCAN = BeamSpectrum("There is no spectrum yet.")


class SpectrumWatch:
    """Keeps the figures of an earlier scan until a later one has its own."""

    def __init__(self) -> None:
        self._current: ScanSpectrum | None = None
        # A scan that was replaced before its figures were ready, as each of many short ones is.
        self._earlier: ScanSpectrum | None = None
        self._shown: tuple[str | None, BeamSpectrum] = None, _NO_SCAN

    def begin(self, spectrum: ScanSpectrum) -> None:
        self._earlier, self._current = self._earlier or self._current, spectrum

    def section(self, no_figure: str | None) -> dict[str, Any]:
        for spectrum in filter(None, (self._earlier, self._current)):
            is_settled, found = spectrum.is_settled, spectrum.latest()
            if is_settled:
                self._shown, self._earlier = (spectrum.settings.scan, found), None
        scan, found = self._shown
        if no_figure:
            found = BeamSpectrum.withheld(no_figure)
        return {"scan": scan} | _figures(found)


def _figures(found: BeamSpectrum) -> dict[str, Any]:
    """A size is 0 if it was looked for and nothing stands out, and None if it could not be."""
    timed = found.timed and not found.unavailable
    hum = [each for each in found.features if each.harmonic and each.frequency_hz]
    first = {each.kind: each for each in reversed(found.features)}

    def size(kind: Any, is_sought: bool) -> float | None:
        return first[kind].size if kind in first else 0.0 if is_sought else None

    sizes = {"1": 0.0} if found.hum_limit is not None else {}
    return {
        "summary": found.summary,
        "caveats": list(found.caveats),
        "features": [dataclasses.asdict(each) for each in found.features],
        "duration_s": found.duration_s,
        "hum": sizes | {str(each.harmonic): each.size for each in hum},
        "hum_limit": found.hum_limit,
        "mains_hz": next(((each.frequency_hz or 0) / (each.harmonic or 1) for each in hum), None),
        "vibration": size("vibration", timed),
        "vibration_hz": first["vibration"].frequency_hz if "vibration" in first else None,
        "one_over_f": size("one_over_f", not found.unavailable),
        "jump_step": size("jumps", not found.unavailable),
        "allan": _at_fixed_times(found.tau_s, found.allan) if timed else {},
        "allan_floor": _at_fixed_times(found.tau_s, found.allan_floor) if timed else {},
    }


def _at_fixed_times(tau_s: Curve, values: Curve) -> dict[str, float]:
    """Interpolate between neighbouring octaves, and not across any that gaps have taken."""
    found = {}
    for label in TAUS_S:
        after = int(np.searchsorted(tau_s, float(label)))
        if 0 < after < len(tau_s) and tau_s[after] < 3 * tau_s[after - 1]:
            logs = np.interp(np.log(float(label)), np.log(tau_s), np.log(values))
            found[label] = float(np.exp(logs))
    return found
