import numpy as np
import pytest
from scipy import ndimage, signal

from instrument_sim import Analogue, Capture, Fault, Simulator, draw_events, simulate

EVERYTHING = {
    "shift": (0.4, -0.6),
    "shift_turn": 20,
    "new_field": 1.5,
    "lag": 1.3,
    "excess": 0.5,
    "hum": (0.05, 0.02),
    "vibration": 0.03,
    "pink": 0.05,
    "serpentine": True,
    "flyback": 3,
    "pause": 40,
    "size": (12, 20),
}


def waves(y, x):
    return 5 + np.sin(0.9 * y + 0.3 * x) + np.cos(2.2 * x - 0.5 * y)


def joined(simulator, name, frames=1, visits=None):
    blocks = simulator.blocks(frames, visits=visits)
    return np.concatenate([getattr(block, name) for block in blocks])


def test_the_specimen_moves_with_the_clock_also_within_a_frame():
    y, x = np.indices((48, 48))
    options = {"eta": waves(y, x), "flyback": 12, "pause": 720, "n": 2}
    eta = simulate(frames=3, shift=(0.9, -1.4), **options).eta
    time = 2 + (y * 60 + x) / (48 * 60 + 720)
    expected = waves(y - 0.9 * time, x + 1.4 * time)
    np.testing.assert_allclose(eta[2, 16:-16, 16:-16], expected[16:-16, 16:-16], atol=0.01)
    shifts = Simulator(shift=(0.9, -1.4), **options).shifts(3)
    np.testing.assert_allclose(shifts, np.outer([0, 1, 2], [0.9, -1.4]))


def test_a_curve_keeps_its_speed_and_turns_clockwise():
    steps = np.diff(Simulator(size=8, shift=(0, 0.7), shift_turn=10).shifts(20), axis=0)
    np.testing.assert_allclose(np.hypot(*steps.T), 0.7, rtol=0.002)
    np.testing.assert_allclose(np.degrees(np.arctan2(*steps[:17].T)), np.arange(10, 180, 10))


def test_half_a_pixel_does_not_blur():
    noise = np.random.default_rng(0).normal(size=(96, 96))
    eta = 5 + ndimage.gaussian_filter(noise, 0.7)
    moved = simulate(eta=eta, n=2, path=lambda time: (0.5, 0.5)).eta
    for axis in (0, 1):
        assert np.diff(moved, axis=axis).std() / np.diff(eta, axis=axis).std() > 0.98


def test_a_new_field_is_no_shifted_copy_and_stays():
    eta = 5 + ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(64, 64)), 1)
    seen = simulate(eta=eta, n=2, frames=4, new_field=2, flyback=0.1).eta
    np.testing.assert_allclose(seen[1], eta)
    np.testing.assert_array_equal(seen[2], seen[3])
    old, new = ((image - image.mean()) / image.std() for image in seen[1:3])
    assert signal.correlate(old, new).max() / eta.size < 0.2
    assert seen[2].std() == pytest.approx(eta.std(), rel=0.2)
    assert Simulator(eta=eta, new_field=2).fields(4).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("serpentine", [False, True])
def test_the_beam_trails_along_each_sweep(serpentine):
    simulator = Simulator(size=16, lag=2, serpentine=serpentine)
    truth, seen = simulator.eta, simulate(size=16, lag=2, serpentine=serpentine).eta
    np.testing.assert_allclose(seen[::2, 2:], truth[::2, :-2])
    if serpentine:
        np.testing.assert_allclose(seen[1::2, :-2], truth[1::2, 2:])
        block = simulator.read(256)
        np.testing.assert_allclose(block.eta_aimed, truth.ravel()[block.pixel])
    else:
        np.testing.assert_allclose(seen[1::2, 2:], truth[1::2, :-2])
        assert simulator.read().eta_aimed is None


def test_a_hole_moves_with_the_specimen():
    options = {"eta": np.ones((24, 24)), "faults": [Fault("hole")]}
    moved = simulate(path=lambda time: (3, -2), **options).eta
    np.testing.assert_allclose(moved, np.roll(simulate(**options).eta, (3, -2), (0, 1)))


@pytest.mark.parametrize("excess", [0.25, 1])
@pytest.mark.parametrize("source", ["counts", "waveform", "events"])
def test_excess_widens_the_emission_and_keeps_its_mean(source, excess):
    eta = np.full((200, 200), 3.0)
    options = {"eta": eta, "dose": 2, "n": 8, "current": "steady", "excess": excess}
    if source == "counts":
        electrons = simulate(**options).counts.sum(axis=2)
    elif source == "waveform":
        electrons = joined(Simulator(detector=Analogue(), **options), "electrons")
    else:
        electrons = draw_events(eta, 2, excess=excess).total
    assert electrons.mean() == pytest.approx(6, rel=0.02)
    assert electrons.var() == pytest.approx(2 * (3 + 9 * (1 + excess)), rel=0.04)


def test_lines_multiply_any_beam_and_run_on_through_flyback():
    options = {"size": 100, "n": 2, "dwell_s": 1e-5, "flyback": 37.5, "current": "jumps"}
    lines = {"hum": (0.05, 0, 0.02), "hum_hz": 60, "vibration": 0.03, "vibration_hz": 417}
    factor = joined(Simulator(**options, **lines), "lam") / joined(Simulator(**options), "lam")
    visit = np.arange(100**2)
    angles = 2 * np.pi * np.outer((visit + visit // 100 * 37.5) * 1e-5, [60, 120, 180, 417])
    fit, residual, *_ = np.linalg.lstsq(np.c_[np.sin(angles), np.cos(angles)], factor - 1)
    np.testing.assert_allclose(np.hypot(fit[:4], fit[4:]), [0.05, 0, 0.02, 0.03], atol=1e-9)
    assert residual < 1e-12


def test_pink_noise_has_the_stated_power_in_every_decade():
    simulator = Simulator(eta=np.ones((400, 500)), dwell_s=1e-4, n=2, current="steady", pink=0.1)
    hz, density = signal.welch(simulator.scan(200_000).lam / 20, 1e4, nperseg=2**14)
    for low in (3, 30):
        decade = (hz >= low) & (hz < 10 * low)
        assert density[decade].sum() * hz[1] == pytest.approx(0.1**2 / 5.5, rel=0.2)


@pytest.mark.parametrize("detector", [None, Analogue()])
def test_effects_do_not_depend_on_the_blocks(detector):
    for name in ("counts", "eta", "eta_aimed", "lam"):
        one, other = (
            joined(Simulator(detector=detector, **EVERYTHING), name, 3, cut) for cut in (7, 240)
        )
        np.testing.assert_array_equal(one, other)


def test_a_capture_holds_the_samples_of_the_cut_scan():
    cut = joined(Simulator(detector=Analogue(), **EVERYTHING), "counts", 2)
    capture = Capture(Simulator(detector=Analogue(), **EVERYTHING), frames=2)
    start = int(np.ceil(capture.sweep_start(23)))
    np.testing.assert_array_equal(capture.read()[start : start + 20 * 200, 0], cut[-20:].ravel())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shift": 0.7}, "dy, dx"),
        ({"shift": (np.nan, 0)}, "each of shift"),
        ({"shift_turn": 5}, "give its shift"),
        ({"shift": (1, 0), "path": lambda time: (time, time)}, "only one"),
        ({"path": lambda time: (time, np.inf)}, "finite"),
        ({"new_field": -1}, "new_field"),
        ({"excess": -0.1}, "excess"),
        ({"hum": 5}, "each of hum"),
        ({"vibration_hz": 0}, "vibration_hz"),
    ],
)
def test_bad_effects_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(size=4, **options)
