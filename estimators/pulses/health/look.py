"""The detector's figures over a run of visits."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.equations import CHECKS, errors_of
from estimators.pulses.health.intercept import InterceptFit
from estimators.pulses.health.limits import Limits, level
from estimators.pulses.health.pairs import PairFit
from estimators.pulses.health.ripple import ripple_of
from estimators.pulses.health.sample import LookSample
from estimators.pulses.health.spectrum import UNKNOWN, Figure, SpectrumFit
from estimators.pulses.response import Response
from estimators.pulses.simulation import DEPARTURES, SAMPLES_PER_NODE

# A sample holds a pulse if it is this many standard deviations of the noise above the baseline.
_PULSE_NOISE = 3.5
# Less of the signal than this is never taken to hold pulses, lest one clipped pulse be too many.
_LEAST_OCCUPIED = 0.02
# Beyond these the scores mean nothing. None is tighter than its default limit, so that no figure
# is given up without a fault being raised.
_LINEAR = Limits(width=0.15)
# With more particles than this in a sharpened pulse, the tracker may be far from the beam, and
# the scores then blame the detector. The specimen's contrast also bends the spectrum's width.
THICKEST, _BENT = 10.0, 0.08
# The baseline is lost once this share of the samples lies beyond it. Pick-up gives far less.
SUNK = 0.2
# The spectrum shows the noise well enough if it does so to this share.
_NOISE_SEEN = 0.05
# Pulses that differ in shape add a noise of their own, which the scores cannot tell from the
# amplifier's. A calibration gives its power to this share, judging by a photomultiplier's pulses.
_SHAPE_NOISE_ERROR = 0.2
# With such pulses and their noise, the specimen's contrast read the gain 5 % low.
_RAGGED_ERROR = 0.025
_BANDS = 16
# The scores show at most about this share of a change of gain.
_GAIN_SLOPE = 0.6
# Fitting the yield to a visit's few particles biases the scores by about these, over the number of
# particles counted. So they mean nothing in the dark.
_BIAS = {"gain": 0.03, "width": 0.001, "noise": 0.002, "dark": 0.01}

# The sums of what `auto` notes about each visit.
SCORES = np.dtype(
    [
        ("scores", "f8", len(CHECKS)),
        ("information", "f8", len(CHECKS)),
        ("sensitivity", "f8", len(DEPARTURES)),
        ("exposure", "f8"),
        ("lam", "f8"),
    ]
)


class ContrastGain(NamedTuple):
    """The `gain` that the specimen's contrast shows, and an upper bound that is less noisy.

    Their `sd` leaves out `allowance`, which is for errors that stay the same throughout a scan.
    """

    gain: Figure = UNKNOWN
    bound: Figure = UNKNOWN
    allowance: float = 0.0


class Look(NamedTuple):
    """The `visits` visits up to number `end` of a scan. What is not known is NaN.

    `clipped` is a share of the samples that hold pulses, and `blanked` one of all samples.
    A share `spoiled` of the visits has some blanked.
    `baseline` is in electron heights from the detector's. `width`, `noise` and `gain` are over the
    detector's, and their `sd` includes half of its own uncertainty. Where it is `far`
    from its file, the gain is unknown. With `gain_is_bound` the true gain is further from 1,
    as it always is than `scored_gain`, which dark pulses raise too.
    `particles_per_pulse` arrive within the width of a sharpened pulse, and `crowding` peaks are
    found there. `beam_error` is the beam's relative error from the detector's uncertainty. A share
    `sunk` of the samples lies beyond the noise on the wrong side of the baseline that is followed.
    So many visits hold `glitches`. `shape_noise` is the power that the pulses' varying shapes add,
    over that of the noise. Between pulses the signal rests at levels that differ by `ripple`
    electron heights, which is `ripple_level` times the limit.
    """

    end: int
    visits: int
    clipped: float
    blanked: float
    baseline: float
    skewness: Figure
    width: Figure
    noise: Figure
    crowding: float
    sunk: float = 0.0
    glitches: int = 0
    shape_noise: float = 0.0
    far: bool = False
    gain: Figure = UNKNOWN
    gain_is_bound: bool = False
    particles_per_pulse: float = math.nan
    beam_error: float = math.nan
    dark: Figure = UNKNOWN  # the share of all arrivals that are dark pulses
    may_be_wide: bool = False  # `auto` has yet to decide on the emission
    ripple: float = math.nan
    ripple_level: float = 0.0
    spoiled: float = 0.0
    contrast: ContrastGain = ContrastGain()
    scored_gain: Figure = UNKNOWN


class Gauge:
    """Turns one detector's signal and scores into looks."""

    def __init__(self, response: Response, n: int) -> None:
        detector = response.detector
        self._response, self._fit, self._pairs = response, SpectrumFit(response), PairFit(response)
        self._visit_samples = n / response.decimation
        self._intercept = InterceptFit(response, self._visit_samples)
        self._pulses_per_visit = self._visit_samples / response.wide.width
        self._errors = errors_of(detector)
        self._error = dict(zip(DEPARTURES, self._errors.tolist(), strict=True))
        # A coarse digitiser adds its rounding to pulses, but not all of it to a quiet baseline.
        rounding = detector.resolution**2 / 12
        share = rounding / max(detector.noise**2, rounding, 1e-60)
        self._error["noise"] = math.hypot(self._error["noise"], share / 4)
        # The response never takes the noise to be less than the rounding, or than a floor.
        own = detector.noise / detector.electron_height / math.sqrt(response.decimation)
        self._may_be_quieter = share > 0.5 or own < 0.0101
        self._shape_noise = _shape_noise(response)

    def of_signal(self, end: int, sample: LookSample) -> Look:
        own = dict(zip(sample.totals.dtype.names or (), sample.totals[0].item(), strict=True))
        windows, visits = sample.windows[: own["windows"]], own["visits"]
        shape = self._fit.measure(windows)
        if self._may_be_quieter and shape.noise.value < 1 and shape.width != UNKNOWN:
            shape = shape._replace(noise=UNKNOWN)
        least = _PULSE_NOISE * self._response.noise
        high = np.count_nonzero(windows > least)
        low = np.count_nonzero(windows < -least * np.fmax(shape.noise.value, 1.0))
        occupied = max(high / windows.size, _LEAST_OCCUPIED) if windows.size else 1.0
        # Under AC coupling the baseline sinks by the mean signal, as it should.
        has_baseline = own["baselines"] and not self._response.detector.coupling_time_s
        look = Look(
            end=end,
            visits=visits,
            clipped=min(float(own["clipped"] / visits / occupied), 1.0),
            blanked=own["blanked"] / visits,
            baseline=own["baseline"] / own["baselines"] if has_baseline else math.nan,
            skewness=shape.skewness,
            width=self._allowing("width", *shape.width),
            noise=self._allowing("noise", *shape.noise),
            crowding=own["peaks"] / max(own["samples"], 1) * self._response.wide.width,
            sunk=low / max(windows.size, 1),
            glitches=own["glitches"],
            spoiled=own["spoiled"] / visits,
        )
        ripple, ripple_level = ripple_of(windows, self._response)
        look = look._replace(ripple=ripple, ripple_level=ripple_level)
        if self._shape_noise and windows.size:
            look = look._replace(shape_noise=self._shape_noise * float(windows.var(axis=1).mean()))
        if _is_far(look):
            return look._replace(far=True)
        gain = self._pairs.gain(sample.pairs[: own["pairs"]], look.crowding)
        by_contrast = self._intercept.gains(sample.moments[:visits])
        ragged = _RAGGED_ERROR * bool(self._shape_noise)
        contrast = ContrastGain(*by_contrast, math.hypot(self._error["gain"] / 2, ragged))
        return look._replace(gain=self._allowing("gain", *gain), contrast=contrast)

    def with_scores(self, look: Look, sums: Array) -> Look:
        """Add what `auto` found, which is far more precise as long as the detector is near."""
        own = sums[0]
        particles = float(own["lam"]) / look.visits / self._pulses_per_visit
        look = look._replace(particles_per_pulse=particles)
        if particles > THICKEST:
            look = look._replace(width=Figure(look.width.value, math.hypot(look.width.sd, _BENT)))
            look = look._replace(far=_is_far(look))
        if not own["exposure"] > 0:
            return look
        beam_error = float(np.linalg.norm(self._errors * own["sensitivity"]) / own["exposure"])
        look = look._replace(beam_error=beam_error)
        if look.far or particles > THICKEST or not own["information"].all():
            return look
        width, noise, gain = (
            self._scored(name, own, look.visits) for name in ("width", "noise", "gain")
        )
        noise = Figure(noise.value, math.hypot(noise.sd, _SHAPE_NOISE_ERROR * look.shape_noise / 2))
        seen = look.noise.sd < math.hypot(_NOISE_SEEN, self._error["noise"] / 2)
        noise = look.noise if seen or self._may_be_quieter else noise
        look = look._replace(width=width, noise=noise, scored_gain=gain)
        dark = self._scored("dark", own, look.visits)
        look = look._replace(dark=Figure(dark.value - 1, dark.sd))
        if math.isfinite(look.gain.sd):
            return look
        return look._replace(gain=gain, gain_is_bound=True)

    def _scored(self, name: str, own: Any, visits: int) -> Figure:
        score, information = (
            float(own[key][CHECKS.index(name)]) for key in ("scores", "information")
        )
        # The table has an error of its own, since it rests on fewer samples than a look has.
        variance = (1 + visits * self._visit_samples / SAMPLES_PER_NODE) / information
        counted = float(own["exposure"] * own["lam"]) / visits**2
        allowed = self._error[name] / 2 * (_GAIN_SLOPE if name == "gain" else 1.0)
        return Figure(
            1 + score / information, math.hypot(variance**0.5, _BIAS[name] / counted, allowed)
        )

    def _allowing(self, name: str, value: float, sd: float) -> Figure:
        return Figure(value, math.hypot(sd, self._error[name] / 2))


def _shape_noise(response: Response) -> float:
    """`Look.shape_noise` per unit of the signal's variance, in the band where it is least."""
    # Neighbours in the bank differ only in the sign of their departure from the mean shape.
    departures = (response.bank[::2] - response.bank[1::2]) / 2
    if not departures.any():
        return 0.0
    noise = response.noise_spectrum
    power = np.mean(np.abs(np.fft.rfft(departures, 2 * (len(noise) - 1))) ** 2, axis=0)
    least = min(band.mean() for band in np.array_split(power / noise, _BANDS))
    return float(least / response.power_spectrum.mean())


def _is_far(look: Look) -> bool:
    width = level(look.width.value - 1, _LINEAR.width, look.width.sd)
    noise = level(look.noise.value - 1, _LINEAR.noise, look.noise.sd)
    return max(width, noise, level(look.clipped, _LINEAR.saturation), look.sunk / SUNK) >= 1


@kernel
def add_scores(tracker: Array, detector: Array, sums: Array) -> None:
    """Add visit by visit, so that the sums do not depend on how the notes are cut."""
    own = sums[0]
    for k in range(len(tracker)):
        note = detector[k]
        for c in range(len(note["scores"])):
            own["scores"][c] += note["scores"][c]
            own["information"][c] += note["information"][c]
        for d in range(len(note["sensitivity"])):
            own["sensitivity"][d] += note["sensitivity"][d]
        own["exposure"] += tracker[k]["exposure"]
        own["lam"] += tracker[k]["filtered"]
