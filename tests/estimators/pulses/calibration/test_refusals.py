"""Signals that give no calibration, and what each is told to do instead."""

import numpy as np
import pytest

import estimators
from instrument_sim import Analogue, calibration_record


def refusal(record):
    with pytest.raises(estimators.Unresolved) as caught:
        estimators.calibrate(record, 1e8)
    return caught.value


def record_of(seconds=0.003, **options):
    return calibration_record(options.pop("detector", Analogue()), seconds=seconds, **options)


@pytest.mark.parametrize(("current_pa", "polarity"), [(1.6, 1), (4.8, -1)])
def test_piled_up_pulses_are_sent_to_a_lower_current(current_pa, polarity):
    error = refusal(record_of(detector=Analogue(polarity=polarity), current_pa=current_pa, eta=5))
    assert str(error).startswith("the pulses overlap too much to learn from")
    assert "--detector FILE" in str(error)
    assert (error.polarity, error.more_data_may_help) == (polarity, False)


def test_a_current_beyond_any_calibration_is_told_apart():
    error = refusal(record_of(0.01, detector=Analogue(dtype="f4"), current_pa=100, eta=0.5))
    assert "the samples hold no word of the beam" in str(error)


@pytest.mark.parametrize(
    ("options", "message", "more_may_help"),
    [
        ({"current_pa": 1e-7}, "only 0 pulses .* that the beam is on", True),
        ({"seconds": 3e-5}, r"only \d pulses .* in 3,000 samples", True),
        ({"seconds": 4e-7}, "record a longer stretch", False),
        ({"detector": Analogue(clip=0.5)}, "too many pulses clip; widen", False),
        ({"detector": Analogue(pulse_width_s=5e-9)}, "narrower than a sample", False),
    ],
    ids=["no beam", "short", "shorter", "clipped", "undersampled"],
)
def test_a_record_without_usable_pulses_names_the_cause(options, message, more_may_help):
    with pytest.raises(estimators.Unresolved, match=message) as caught:
        estimators.calibrate(record_of(**options), 1e8)
    assert caught.value.more_data_may_help == more_may_help


def test_a_baseline_beyond_the_digitisers_range_is_named():
    record = np.maximum(record_of(), Analogue().level + 50)
    assert "move its offset" in str(refusal(record))


@pytest.mark.parametrize(("value", "words"), [(7, "is constant at 7"), (np.nan, "no finite")])
def test_a_dead_channel_is_named(value, words):
    assert words in str(refusal(np.full(5000, value)))


def test_a_pulser_is_not_taken_for_a_detector():
    pulse = np.exp(-0.5 * ((np.arange(500) - 250) / 4) ** 2)
    record = np.tile(pulse, 200) + np.random.default_rng(0).normal(0, 0.01, 100_000)
    assert "choose the detector's channel" in str(refusal(record))
