"""What a scan has shown so far of the specimen's shift, the emission and the beam's spectrum."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from estimators.beam.spectrum.result import BeamSpectrum
from streamer.saving.report.shifts import ShiftLog

if TYPE_CHECKING:
    from estimators import Shift
    from estimators.emission import Emission
    from streamer.pipeline.scan import Scan

_DRAWN = ("frame", "dy", "dx", "dy_sd", "dx_sd", "field")


class Analysis:
    """`describe` may be called on any thread, and the rest on the pipeline's."""

    def __init__(self, scan: Scan) -> None:
        self._spectrum, self._aligned = scan.spectrum, scan.options.align
        self._serpentine = scan.geometry.serpentine
        self._shifts = ShiftLog()
        self._shifted_by: str | None = None
        self._emission: Emission | None = None
        self._no_beam: str | None = None

    def add_shift(self, estimator: str, shift: Shift) -> None:
        self._shifted_by = self._shifted_by or estimator
        if estimator == self._shifted_by:
            self._shifts.add(shift)

    def look_at(self, scan: Scan) -> None:
        found = (each.emission for each in scan.estimators.values())
        self._emission = next(filter(None, found), None)
        self._no_beam = scan.judge.no_beam if scan.judge else None

    def describe(self, sent: dict[str, object]) -> dict[str, Any]:
        """The charts change seldom, so those that a browser was `sent` are left out."""
        emission, spectrum, latest = self._emission, self._spectrum.latest(), self._shifts.latest
        if why := self._no_beam:
            spectrum = BeamSpectrum.withheld(why)
        found: dict[str, Any] = {
            "aligned": self._aligned,
            "serpentine": self._serpentine,
            "emission": emission and asdict(emission),
            "lag": self._shifts.lag,
        }
        if sent.get("spectrum") is not spectrum:
            found["spectrum"] = spectrum.as_dict()
        if sent.get("shift", self) is not latest:
            pooled = (each for each in self._shifts.kept if each.pooled)
            found["shifts"] = [{name: getattr(each, name) for name in _DRAWN} for each in pooled]
        sent.update(spectrum=spectrum, shift=latest)
        return found
