"""When what was found is not a detector's single pulses. Each check raises `Unresolved`."""

from __future__ import annotations

from estimators.pulses.calibration.advice import Diagnostics
from estimators.pulses.calibration.arrivals import Arrivals
from estimators.pulses.calibration.finder import Finder
from estimators.pulses.calibration.pileup import PILED_UP
from estimators.pulses.calibration.result import RECIPE, TOO_NARROW, Unresolved
from estimators.pulses.calibration.survey import FEWEST_PULSES, Survey

# The pulses' departure from one shape, the noise in electron heights, and the relative error of
# the electron height.
_MOST_DEPARTURE, _MOST_NOISE, _MOST_ERROR = 0.15, 2.0, 1.0
# Pulses per width up to which the fit can part them, and the share of them that may clip.
_MOST_OVERLAP, _MOST_CLIPPED = 2.0, 0.8
# In samples. The height of a narrower pulse depends too much on when it comes.
_NARROWEST = 1.0


def check_shape(finder: Finder) -> None:
    if finder.response.width < _NARROWEST:
        raise Unresolved(TOO_NARROW)
    if finder.departure > _MOST_DEPARTURE:
        raise Unresolved(
            f"the signal's peaks differ in shape by {finder.departure:.0%} of their height, so "
            f"they are not single pulses; check the channel, or {RECIPE}"
        )


def check_arrivals(gates: Arrivals, finder: Finder) -> None:
    if len(gates.height) < FEWEST_PULSES:
        raise Unresolved(
            f"only {len(gates.height)} pulses stand clear of the noise and of each other; check "
            f"the channel and the detector's gain, or {RECIPE}",
            more_data_may_help=True,
        )
    if gates.are_regular() or gates.are_alike(finder.height_error):
        raise Unresolved(
            "the pulses come at regular times or are all of one height, as those of a sync signal "
            "or a pulser do, and those of particles never; choose the detector's channel"
        )


def check_diagnostics(diagnostics: Diagnostics, first: Survey) -> None:
    if diagnostics.overlap > _MOST_OVERLAP:
        raise Unresolved(PILED_UP)
    if diagnostics.width < 1.3 and diagnostics.step > 0.7:
        raise Unresolved(
            "an electron is about one sample wide and one step tall, so these look like counts, "
            "which need no detector; if they are a voltage, sample faster and raise the gain"
        )
    lost = diagnostics.noise > _MOST_NOISE or diagnostics.gain_error > _MOST_ERROR
    # A clip close to the noise is not recognised in single pulses, but many samples are at it.
    if diagnostics.clipped > _MOST_CLIPPED or (lost and first.topped > 0.1 * diagnostics.overlap):
        raise Unresolved("too many pulses clip; widen the digitiser's range, or lower the gain")
    if lost:
        raise Unresolved(
            "single electrons are lost in the noise or in each other; raise the detector's gain, "
            f"and {RECIPE}",
            more_data_may_help=diagnostics.fit.pulses < 1000,
        )
