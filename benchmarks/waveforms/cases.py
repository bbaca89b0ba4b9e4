"""The detectors, exposures and targets of each section."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from instrument_sim import Analogue, read_records
from waveforms.trial import Exposure, Knowledge

Targets = dict[str, tuple[float, float]]  # the least and the most of a `Score`, for each image

IONS = (Exposure(1.3, 16), Exposure(5, 4), Exposure(20, 1), Exposure(60, 1))
ELECTRONS = (Exposure(5, 16), Exposure(20, 4), Exposure(200, 1), Exposure(1250, 1))
_ETA_ERRORS = (1.16, 1.35, 1.75, 2.1)
_LAM_ERRORS = (11, 7, 5.2, 4.6)
_IN_EVERY_ROW: Targets = {
    "lam_bias": (-4, 4),
    "lam_given": (99, 100),
    "over_icam": (-math.inf, 4),
    "eta_band": (90, 98),
    "lam_band": (90, 98),
    "height": (-10, 10),
}
_CALIBRATED = tuple(
    _IN_EVERY_ROW | {"auto": (0, eta), "lam_rmse": (0, lam)}
    for eta, lam in zip(_ETA_ERRORS, _LAM_ERRORS, strict=True)
)
_LEARNED = tuple(
    {"auto": (0, 1.05 * eta), "lam_bias": (-8, 8), "lam_given": (99, 100)}
    for eta in _ETA_ERRORS[:2]
)


class Case(NamedTuple):
    """A detector at each of some exposures. Those beyond the last of `targets` have none."""

    name: str
    detector: Analogue
    targets: tuple[Targets, ...] = ()
    knowledge: Knowledge = "calibrated"
    beam: str = "him"
    exposures: tuple[Exposure, ...] = IONS


def _measured(records: Path | None, raw: bool) -> Analogue:
    if records is None:
        raise ValueError("measured pulses and noise need --records FILE")
    measured = read_records(records, raw=raw)
    return Analogue(measured_pulses=measured, measured_noise=measured)


def _table(_: Path | None) -> Iterator[Case]:
    yield Case("reference", Analogue(), _CALIBRATED)


def _auto(_: Path | None) -> Iterator[Case]:
    yield Case("learned from the scan", Analogue(), _LEARNED, "auto")


def _records(records: Path | None) -> Iterator[Case]:
    yield Case("measured", _measured(records, raw=False), _CALIBRATED)


def _width(_: Path | None) -> Iterator[Case]:
    for nanoseconds in (15, 30, 64, 160, 400):
        yield Case(f"{nanoseconds} ns", Analogue(pulse_width_s=nanoseconds * 1e-9))


def _noise(_: Path | None) -> Iterator[Case]:
    for noise in (0.03, 0.3, 1.0):
        yield Case(f"noise {noise:g}", Analogue(noise=noise))


def _spread(_: Path | None) -> Iterator[Case]:
    for spread in (0.2, 1.0):
        yield Case(f"spread {spread:g}", Analogue(spread=spread))


def _bits(_: Path | None) -> Iterator[Case]:
    # The finer step clips at 60 electrons, which the higher currents pass; the coarser at 240.
    for gain in (4, 1):
        yield Case(f"8 bits, an electron is {gain}", Analogue(dtype="i1", gain=gain))


def _electrons(_: Path | None) -> Iterator[Case]:
    for nanoseconds in (15, 160):
        detector = Analogue(pulse_width_s=nanoseconds * 1e-9)
        yield Case(f"electrons, {nanoseconds} ns", detector, beam="sem", exposures=ELECTRONS)


def _flaws(records: Path | None) -> Iterator[Case]:
    yield Case("wander of 0.5 over 10 ms", Analogue(wander=0.5, wander_s=1e-2))
    yield Case("AC coupling, 1 ms", Analogue(coupling_s=1e-3))
    yield Case("pick-up, 1 kHz", Analogue(pickup_hz=1e3))
    yield Case("clipped at 30 electrons", Analogue(clip=30))
    if records is not None:
        yield Case("measured, with double pulses", _measured(records, raw=True))


SECTIONS: dict[str, Callable[[Path | None], Iterator[Case]]] = {
    "table": _table,
    "auto": _auto,
    "measured": _records,
    "width": _width,
    "noise": _noise,
    "spread": _spread,
    "bits": _bits,
    "electrons": _electrons,
    "flaws": _flaws,
}
WITH_TARGETS = ("table", "auto", "measured")
