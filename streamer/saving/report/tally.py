"""Sums of yield and beam, kept by frame, since a frame's verdict is known only later."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.units import amperes
from streamer.saving.report.moments import Moments
from streamer.saving.report.support import Support


class _Sums(NamedTuple):
    """`electrons` and `particles` are summed over the same pixels: those with a measured beam.

    The last two are what the dwells add up to beyond the nominal one, in units of it.
    """

    eta: Moments
    lam: Moments = Moments()
    measured_lam: Moments = Moments()
    electrons: float = 0.0
    particles: float = 0.0
    lam_extra_dwells: float = 0.0
    measured_lam_extra_dwells: float = 0.0


class _Run(NamedTuple):
    """So many `frames`, from `first` to `last`."""

    first: int
    last: int
    frames: int
    sums: _Sums

    def joined(self, later: _Run) -> _Run:
        frames = self.frames + later.frames - (self.last == later.first)
        sums = _Sums(*map(operator.add, self.sums, later.sums))
        return _Run(self.first, later.last, frames, sums)


class Tally:
    """Sums for each run of frames. A run is one frame until there are more than `most_runs`.

    Neighbouring runs are then joined, and a verdict on one frame counts for its whole run.
    """

    def __init__(self, most_runs: int | None) -> None:
        self._most_runs = most_runs
        self._runs: list[_Run] = []
        self._frames_per_run = 1
        self.dwell_is_scaled = False

    def __len__(self) -> int:
        return len(self._runs)

    @property
    def frames(self) -> int:
        return sum(run.frames for run in self._runs)

    @property
    def first_frame(self) -> int | None:
        return self._runs[0].first if self._runs else None

    def add(self, frame: int, images: Mapping[str, NDArray[Any]]) -> None:
        sums = _Sums(Moments.of(images["eta"]))
        if "lam" in images:
            lam = np.where(images["measured"] == 1, images["lam"], np.nan)
            known = np.isfinite(images["electrons"]) & np.isfinite(lam)
            pooled = (float(each[known].sum(dtype=float)) for each in (images["electrons"], lam))
            sums = _Sums(sums.eta, Moments.of(images["lam"]), Moments.of(lam), *pooled)
            if "dwell" in images:
                self.dwell_is_scaled = True
                beyond = np.nan_to_num(images["dwell"].astype(float) - 1)
                every, measured = (beyond[np.isfinite(each)].sum() for each in (images["lam"], lam))
                sums = sums._replace(lam_extra_dwells=every, measured_lam_extra_dwells=measured)
        runs, run = self._runs, _Run(frame, frame, 1, sums)
        if runs and (runs[-1].last == frame or runs[-1].frames < self._frames_per_run):
            run = runs.pop().joined(run)
        runs.append(run)
        if self._most_runs and len(runs) > self._most_runs:
            pairs = [one.joined(other) for one, other in zip(runs[::2], runs[1::2], strict=False)]
            self._runs = pairs + runs[2 * len(pairs) :]
            self._frames_per_run *= 2

    def eta(self, support: Support) -> dict[str, Any] | None:
        """A pixel that got no particle reads 0, which lowers `mean` but not `pooled`."""
        eta = self._describe("eta", "eta", support)
        sound = [run.sums for run in self._sound(support, "eta", "lam")]
        if eta is not None and (particles := sum(sums.particles for sums in sound)) > 0:
            eta["pooled"] = sum(sums.electrons for sums in sound) / particles
        return eta

    def beam(self, support: Support, dwell_s: float | None) -> dict[str, Any] | None:
        if (beam := self._describe("lam", "measured_lam", support)) is None:
            return None
        if beam["mean"] > 0:
            beam["variation"] = beam["sd"] / beam["mean"]
        if dwell_s:
            dwell_s *= self._mean_dwell(support, measured=beam["trusted"])
            beam["current_a"] = amperes(beam["mean"], dwell_s) if dwell_s else None
        return beam

    def _mean_dwell(self, support: Support, *, measured: bool) -> float:
        """Over the nominal one, of the pixels that the beam's figures are from."""
        sums = [run.sums for run in (self._sound(support, "lam") if measured else self._runs)]
        extra = sum(s.measured_lam_extra_dwells if measured else s.lam_extra_dwells for s in sums)
        return 1 + extra / sum((s.measured_lam if measured else s.lam).count for s in sums)

    def measured(self, support: Support, since: int = 0) -> tuple[float, float]:
        """The sum of `lam` where it is a measurement, and those pixels' share of all that came.

        Both count from the frame `since`.
        """
        sound = (run for run in self._sound(support, "lam") if run.first >= since)
        lam = sum((run.sums.measured_lam for run in sound), Moments())
        came = sum(run.sums.lam.count for run in self._runs if run.first >= since)
        return lam.sum, lam.count / max(came, 1)

    def holds(self, name: str, support: Support) -> bool:
        """Whether `eta` or `lam` is a measurement in every frame."""
        return len(self._sound(support, name)) == len(self._runs)

    def first_passing_fault(self, support: Support) -> int | None:
        """The first frame whose yield has a verdict, if a sound one comes after it."""
        sound = [support.holds("eta", run.first, run.last) for run in self._runs]
        if all(sound) or not any(sound[sound.index(False) :]):
            return None
        return self._runs[sound.index(False)].first

    def _sound(self, support: Support, *names: str) -> list[_Run]:
        return [
            run
            for run in self._runs
            if all(support.holds(name, run.first, run.last) for name in names)
        ]

    def _describe(self, name: str, measured: str, support: Support) -> dict[str, Any] | None:
        """Of what is a measurement or, if nothing is, of all values."""
        used = [run for run in self._sound(support, name) if getattr(run.sums, measured).count]
        if used:
            sound = sum((getattr(run.sums, measured) for run in used), Moments())
            left_out = self.frames - sum(run.frames for run in used)
            return sound.describe() | {"trusted": True, "frames_left_out": left_out}
        every = sum((getattr(run.sums, name) for run in self._runs), Moments())
        return every.describe() | {"trusted": False, "frames_left_out": 0} if every.count else None
