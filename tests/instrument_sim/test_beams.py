import numpy as np
import pytest
from scipy import signal

from instrument_sim import CURRENTS, Simulator
from instrument_sim.beams import make_current
from instrument_sim.settings import preset

VISITS = 2**20


def path(beam="him", step=1.0, **changes):
    current = make_current(preset(beam, **changes), np.random.default_rng(5), VISITS / 4)
    return current(step * np.arange(VISITS))


@pytest.mark.parametrize("current", CURRENTS)
def test_every_current_has_the_dose_as_its_mean(current):
    assert path(current=current).mean() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("current", ["drift", "ramp", "sine", "pink"])
def test_variation_is_the_relative_standard_deviation(current):
    assert path(current=current, variation=0.1).std() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("step", [1, 0.5, 20])
def test_drift_decorrelates_with_time_not_with_visits(step):
    lam = path(correlation=0.99, step=step)
    lost = 1 - np.corrcoef(lam[1:], lam[:-1])[0, 1]
    assert lost == pytest.approx(1 - 0.99**step, rel=0.06)


def test_the_beam_drifts_on_through_flyback():
    lam = Simulator(eta=np.zeros((2000, 2)), n=2, flyback=1e5).read(4000).lam
    assert np.corrcoef(lam[::2], lam[1::2])[0, 1] > 0.99
    assert abs(np.corrcoef(lam[1:-1:2], lam[2::2])[0, 1]) < 0.1


def test_neon_has_the_papers_levels_and_rates():
    lam = 24 * path("neon")
    assert np.unique(lam) == pytest.approx([20, 30])
    high = lam > 25
    assert high[1:][~high[:-1]].mean() == pytest.approx(0.002, rel=0.1)
    assert (~high)[1:][high[:-1]].mean() == pytest.approx(0.003, rel=0.1)


def test_states_are_doses_unless_a_dose_rescales_them():
    options = {"eta": np.zeros((40, 40)), "states": (10, 20, 60), "switch": 0.1}
    assert np.unique(Simulator(**options).read(1600).lam) == pytest.approx([10, 20, 60])
    assert np.unique(Simulator(dose=3, **options).read(1600).lam) == pytest.approx([1, 2, 6])


def test_pink_noise_falls_as_one_over_f():
    frequency, power = signal.welch(path(current="pink"), nperseg=2**16)
    band = (frequency > 3e-5) & (frequency < 3e-3)
    assert np.polyfit(np.log(frequency[band]), np.log(power[band]), 1)[0] == pytest.approx(
        -1, abs=0.1
    )


def test_a_wild_beam_stops_at_zero():
    simulator = Simulator(eta=np.ones((30, 30)), variation=1, correlation=0.5)
    assert simulator.read(900).lam.min() == 0
