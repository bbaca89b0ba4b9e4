"""Learning the emission's excess from the start of a waveform, and deciding to correct for it.

The table's checks are read first, since they cost nothing. Where they hint at an excess or are too
vague to rule one out, it is fitted together with the gain. With few particles in a visit that fit
does not hold, and the checks have to decide. What is learned is then kept, and a later change is
left to the detector's health.
"""

from __future__ import annotations

import math

from estimators.band import Visits
from estimators.emission import Excess, Remark, revised
from estimators.geometry import Geometry
from estimators.live.auto.waveform_checks import (
    HINT,
    MOST_VISITS,
    PLAIN,
    SURE,
    Cause,
    Checks,
    Replay,
)
from estimators.live.auto.waveform_emission import EmissionFitter
from estimators.pulses.response import Response
from estimators.pulses.simulation import DEPARTURES
from estimators.pulses.wide_table import Refit

# The excess is measured on at least so many visits, and on at most so many while it is in doubt.
_FEWEST, _MOST_FITTED, _MOST = 512, 2**17, 2**18
# For so many visits, a gain that reads high is not judged even if nothing yet speaks for emission.
_PATIENCE = 8192
# The fit takes so many particles in a visit, and is first made on about so many in all.
_LEAST_DOSE, _FIRST_PARTICLES = 8.0, 2**15
# Relative errors of the beam from that of the excess: one that is too vague to take emission as
# Poisson's, and one that is small enough to stop correcting the correction.
_VAGUE, _PRECISE = 0.035, 0.012
_GAIN_SEEN = 0.01  # the relative error below which the scan has measured the gain
# The tracker follows the specimen if it is not told of a log(1 + b) above this.
_MISLEADING = 0.4
# The rows allow this much for the error of the table, which a refit replaces by its own.
_IN_ROWS = 0.01
_EXCESS = list(DEPARTURES).index("excess")
_GAIN_IS_HIDDEN = (
    "the emission is wider than Poisson's, and is corrected for. That hides much of any error or "
    "change of the detector's gain, by which all yields would be off: calibrate again from time to "
    "time"
)


class ExcessSearch:
    """`excess` is None if the signal cannot tell it, or if the detector is at fault.

    While it `is_pending`, wide emission may yet turn out to be why the gain reads high. A `refit`
    goes with the excess `applied`. The beam's error is then `slope` times that of log(1 + b).
    """

    def __init__(self, response: Response, visit_samples: float, geometry: Geometry) -> None:
        self.excess: Excess | None = None
        self.refit: Refit | None = None
        self.slope: float | None = None
        self.applied, self.is_open, self.is_pending = 0.0, True, True
        self._checks = Checks(response, visit_samples)
        self._fitter = EmissionFitter(response, visit_samples, geometry)
        self._seen = self._due = 0
        self._is_fitted: bool | None = None  # whether the visits hold enough particles for that

    @property
    def caveats(self) -> list[str]:
        if self.applied:
            return [Remark.on(None, _GAIN_IS_HIDDEN, minor=True)]
        if not self.excess or self.excess.evidence < PLAIN:
            return []
        return [
            Remark(
                "the pulses' heights vary more than the detector's figures explain. Either the gain"
                f" is higher, or the emission has an excess of {math.expm1(self.excess.log):.2f}"
                " or more, and the specimen shows too little contrast to tell. Neither is corrected"
                " for, so beam or yield is biased: calibrate again, or scan more detail"
            )
        ]

    def learn(self, epoch: Visits, replay: Replay) -> None:
        """Take the next visits, which were tracked with the excess `applied`."""
        self._seen += len(epoch.index)
        if self._is_fitted is None and self._seen >= _FEWEST:
            dose = float(epoch.notes["tracker"]["filtered"].mean())
            self._is_fitted, self._due = dose > _LEAST_DOSE, int(_FIRST_PARTICLES / dose)
        if (self.applied or self._is_fitted) and self._checks.has_changed(epoch, self.applied):
            self.is_open = False
        else:
            self._checks.add(epoch, for_gain=not (self.applied or self._is_fitted))
            if self._is_fitted:
                self._fit(epoch)
            elif self._is_fitted is not None:
                self._check(epoch, replay)
        self.is_pending &= self.is_open and not self.applied and self._seen < MOST_VISITS
        if not self.is_open:
            self._checks.forget()
            self._fitter.forget()

    def _check(self, epoch: Visits, replay: Replay) -> None:
        if self.applied:
            self.excess = self._checks.solve(math.log1p(self.applied), replay)
        # Each test goes through all the visits so far, so the later ones are rarer.
        elif self._seen <= MOST_VISITS or self._seen % MOST_VISITS < len(epoch.index):
            found = self.excess = self._checks.reading()
            is_hinted = found is not None and found.evidence > HINT
            if self._judge(self._checks.cause(found) if found and is_hinted else Cause()):
                self.excess = self._checks.solve(found.log if found else 0.0, replay)
        if self.excess and math.isinf(self.excess.evidence):
            self.applied = revised(self.applied, self.excess)
        in_doubt = not self.applied and self.excess is not None and self.excess.evidence > SURE
        self.is_open &= self._seen < (_MOST if in_doubt else MOST_VISITS)

    def _fit(self, epoch: Visits) -> None:
        fitter = self._fitter
        fitter.add(epoch)
        notes, own = epoch.notes["tracker"], epoch.notes["detector"]
        slope = abs(
            float(own["sensitivity"][:, _EXCESS].sum(dtype=float) / notes["exposure"].sum())
        )
        if fitter.solution is None and not self.applied:
            found = self.excess = self._checks.reading()
            if not (found and (slope * found.sd > _VAGUE or found.evidence > SURE)):
                self._judge(Cause())
                self.is_open &= self._seen < MOST_VISITS
                return
            self.is_pending |= not fitter.is_tried
        if fitter.is_ready and fitter.visits >= self._due:
            self._refit(slope)
        self.is_open &= self._seen < _MOST_FITTED

    def _refit(self, slope: float) -> None:
        fitter = self._fitter
        found = fitter.measure()
        self._due = fitter.visits + min(fitter.visits, MOST_VISITS)
        if found is None or fitter.is_faulty:
            # A correction stays, as the change may be the detector's.
            self.is_open = found is None and not self.applied
            self.is_pending &= self._seen < _PATIENCE
            self.excess = self.excess if self.applied or found is None else None
            return
        self.excess = found
        if self.applied or self._judge(fitter.cause() if found.evidence > SURE else Cause()):
            self._apply(found)
            return
        # Without contrast the fit may say less than the checks, which trust the spread.
        if self.is_open and (reading := self._checks.reading()) and reading.sd < found.sd:
            self.excess = reading
        if found.evidence < HINT:
            self.is_open &= slope * math.hypot(max(found.log, 0.0), found.sd) > _VAGUE
            self._due = 4 * fitter.visits

    def _judge(self, cause: Cause) -> bool:
        """Return whether the emission is wide, and give up if the detector is at fault."""
        evidence = self.excess.evidence if self.excess else 0.0
        if cause.is_fault or evidence < -PLAIN:
            self.excess, self.is_open = None, False
        is_early = self._seen < _PATIENCE and evidence > HINT
        self.is_pending = is_early or cause.seems_wide
        return self.is_open and cause.is_wide and bool(self.excess and revised(0.0, self.excess))

    def _apply(self, found: Excess) -> None:
        solution, before = self._fitter.solution, self.applied
        assert solution is not None
        self.applied, self.refit, self.slope = 0.0, None, None
        if revised(before, found):
            # Unrounded, since the gain goes with it.
            self.applied = math.expm1(found.log)
            self.refit = self._fitter.refit()
            rest = max(solution.beam_sd**2 - _IN_ROWS**2, (solution.beam_sd / 4) ** 2)
            self.slope = math.sqrt(rest) / found.sd
        self.is_open = self.applied > 0 and solution.beam_sd > _PRECISE
        # At an ion beam's yields the gain hardly shows, and more visits would fit it to the model's
        # own errors.
        self.is_open &= self._seen < MOST_VISITS or solution.gain.sd < _GAIN_SEEN
        if not before and found.log > _MISLEADING:
            self.is_open, self._due = True, self._fitter.visits
            self._fitter.forget()
