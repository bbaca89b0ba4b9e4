"""Waveforms from the simulator, and the detector that is truly behind them."""

import warnings
from contextlib import contextmanager

import numpy as np

import estimators
from instrument_sim import Analogue, simulate_waveforms
from streamer import wire
from tests.estimators.scans import specimen

RATE_HZ, DWELL_S, N = 1e8, 2e-6, 200
REFERENCE = Analogue()


def true_detector(simulated=REFERENCE, **changes):
    figures = {
        "polarity": simulated.polarity,
        "baseline": simulated.level,
        "noise": simulated.noise * simulated.electron_height,
        "electron_height": simulated.electron_height,
        "height_spread": simulated.spread,
        "pulse_width_s": simulated.pulse_width_s,
        "coupling_time_s": simulated.coupling_s,
    }
    figures |= changes
    # About what a calibration leaves. A file that states nothing is trusted less.
    shares = {"electron_height": 0.02, "pulse_width_s": 0.003, "noise": 0.01}
    uncertainty = {name: share * figures[name] for name, share in shares.items()}
    return estimators.Detector(**{"uncertainty": uncertainty} | figures)


def scanned(dose, shape=(48, 128), *, frames=1, detector=REFERENCE, eta=None, seed=1, **options):
    """With yields from 2 to 8, unless they are given."""
    eta = 2 + 6 * specimen(*shape) if eta is None else np.broadcast_to(eta, shape)
    return simulate_waveforms(
        eta=eta, detector=detector, dose=dose, frames=frames, seed=seed, **options
    )


@contextmanager
def caveats_allowed():
    """They are read from `info` instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def estimated(samples, detector=None, method="auto", **options):
    with caveats_allowed():
        detector = detector or true_detector()
        options = {"dwell_s": DWELL_S} | options
        return estimators.estimate(samples, method, detector=detector, **options)


def settings_of(samples, **changes):
    height, width, n = samples.shape[-3:]
    keys = {"dwell_s": DWELL_S, "signal": "waveform"} | changes
    return wire.ScanSettings("test", width, height, n, **keys)


def visits_of(samples):
    """(frames, visits, n)"""
    return samples.reshape(len(samples), -1, samples.shape[-1])
