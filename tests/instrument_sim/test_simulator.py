import doctest
import importlib
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from instrument_sim import CURRENTS, FAULTS, PRESETS, Fault, Simulator, draw_events, simulate

ETA = np.linspace(1, 6, 6 * 10).reshape(6, 10)


def joined(blocks, name):
    return np.concatenate([getattr(block, name) for block in blocks])


def neyman_pmf(rate, eta, largest):
    particles = np.arange(200)[:, None]
    electrons = stats.poisson.pmf(np.arange(largest + 1), particles * eta)
    return (stats.poisson.pmf(particles, rate) * electrons).sum(axis=0)


@pytest.mark.parametrize(
    "module",
    [
        "",
        ".simulator",
        ".frames",
        ".events",
        ".capture",
        ".analogue.detector",
        ".analogue.oracle",
    ],
)
def test_docstring_examples_run(module):
    module = importlib.import_module("instrument_sim" + module)
    result = doctest.testmod(module, extraglobs={"simulate": simulate})
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize(
    ("beam", "dose", "n", "low", "high"),
    [("him", 20, 200, 2, 8), ("sem", 200, 2000, 0.1, 1), ("neon", 24, 300, 2, 6)],
)
def test_presets_are_the_papers(beam, dose, n, low, high):
    counts, eta, lam = simulate(beam, size=(12, 20))
    assert (counts.shape, counts.dtype, lam.shape) == ((12, 20, n), np.uint8, (12, 20))
    assert (eta.min(), eta.max()) == pytest.approx((low, high))
    assert PRESETS[beam].dose == dose


@pytest.mark.parametrize(("dose", "n", "eta"), [(20, 200, 5), (200, 2000, 0.3), (8, 4, 40)])
def test_samples_are_neyman_type_a_in_every_slot(dose, n, eta):
    simulator = Simulator(eta=np.full((50, 100), eta), dose=dose, n=n, current="steady")
    block = simulator.read(5000)
    seen = np.bincount(block.counts.ravel())
    expected = block.counts.size * neyman_pmf(dose / n, eta, len(seen) - 1)
    full = expected > 10
    statistic = ((seen[full] - expected[full]) ** 2 / expected[full]).sum()
    assert stats.chi2.sf(statistic, full.sum()) > 1e-3
    assert stats.chisquare((block.counts > 0).sum(axis=0)).pvalue > 1e-3
    assert block.particles.mean() == pytest.approx(dose, rel=0.02)
    assert block.particles.var() == pytest.approx(dose, rel=0.08)


def test_counts_follow_the_truth_pixel_by_pixel():
    counts, eta, lam = simulate(size=64, serpentine=True, line_repeats=3, correlation=0.9)
    assert counts.shape == (64, 64, 600)
    score = (counts.sum(axis=-1) - lam * eta) / np.sqrt(lam * eta * (1 + eta))
    assert abs(score.mean()) < 0.06
    assert score.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("current", CURRENTS)
def test_the_scan_does_not_depend_on_the_block_size(current):
    faults = [Fault(name, 0.3, 1.6) for name in FAULTS if name not in ("lost-blocks", "drop-out")]
    options = {"serpentine": True, "flyback": 2.7, "pause": 31.3, "pause_every": 25}
    options |= {"faults": [*faults, Fault("glitch", 1.7, size=0.3)], "line_repeats": 2}
    scans = [
        list(Simulator(eta=ETA, current=current, **options).blocks(2, visits=visits))
        for visits in (1, 7, 1000)
    ]
    for name in ("counts", "lam", "eta", "pixel"):
        for scan in scans[1:]:
            np.testing.assert_array_equal(joined(scan, name), joined(scans[0], name))
    assert {block.time_s for block in scans[1]} <= {block.time_s for block in scans[0]}


def test_the_seed_decides_the_counts():
    first, again, other = (simulate(eta=ETA, seed=seed).counts for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.parametrize("repeats", [1, 2, 3])
def test_serpentine_reverses_every_second_sweep_of_each_frame(repeats):
    options = {"eta": ETA[:3], "serpentine": True, "line_repeats": repeats}
    blocks = list(Simulator(**options).blocks(2))
    for number, block in enumerate(blocks):
        sweep = number % (3 * repeats)
        assert (block.frame, block.index) == (number // (3 * repeats), 10 * sweep)
        np.testing.assert_array_equal(block.eta, ETA[sweep // repeats, :: (-1) ** sweep])
    frames = simulate(frames=2, **options)
    np.testing.assert_allclose(frames.eta, [ETA[:3]] * 2)
    totals = np.zeros((2, 30))
    for block in blocks:
        totals[block.frame, block.pixel] += block.counts.sum(axis=1)
    np.testing.assert_array_equal(frames.counts.sum(axis=-1).reshape(2, 30), totals)


def test_the_clock_shows_flyback_pauses_and_dwell():
    simulator = Simulator(eta=ETA, flyback=5, pause=100, pause_every=14, dwell_s=1e-6)
    blocks = [simulator.read(), simulator.read()]
    simulator.dwell_scale = 2
    blocks.append(simulator.read(3))
    simulator.wait(50)
    blocks.append(simulator.read(1))
    assert [block.index for block in blocks] == [0, 10, 14, 17]
    assert [block.time_s * 1e6 for block in blocks] == pytest.approx([0, 15, 119, 175])


def test_a_longer_dwell_delivers_more_particles():
    simulator = Simulator(eta=np.ones((50, 50)), current="steady")
    simulator.dwell_scale = 1.5
    block = simulator.read(2500)
    assert (block.lam == 30).all()
    assert block.dwell_scale == 1.5
    assert block.particles.mean() == pytest.approx(30, rel=0.02)


def test_large_counts_get_two_bytes_and_never_wrap():
    options = {"eta": np.full((4, 4), 8.0), "dose": 400, "n": 2, "current": "steady"}
    assert simulate(**options).counts.min() > 1000
    assert (simulate(dtype="u1", **options).counts == 255).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam": "gallium"}, "him, sem, neon"),
        ({"dose": float("nan")}, "dose"),
        ({"n": 1}, "n must be from 2"),
        ({"n": 2.5}, "whole number"),
        ({"eta_range": (3, 1)}, "highest eta"),
        ({"size": 0}, "height"),
        ({"seed": -1}, "seed"),
        ({"states": (1, 2, 3), "switch": (0.1, 0.1)}, "one for each"),
        ({"eta": -ETA}, "negative"),
        ({"eta": ETA, "size": 8}, "without specimen and size"),
        ({"specimen": np.zeros((2, 2, 2))}, "2-D"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Simulator(**options)


def test_events_are_thinned_particles_with_zero_truncated_bursts():
    events = draw_events([[0.7], [0.0]], np.full(4000, 30.0), seed=1)
    assert events.bursts.shape == events.total.shape == (2, 4000)
    assert not events.bursts[1].any()
    assert events.bursts[0].mean() == pytest.approx(30 * -np.expm1(-0.7), rel=0.02)
    assert events.electrons.min() == 1
    assert events.electrons.mean() == pytest.approx(0.7 / -np.expm1(-0.7), rel=0.01)
    assert events.total[0, 5] == events.electrons[events.visit == 5].sum()
    assert (np.diff(events.visit + events.time) > 0).all()
    assert stats.kstest(events.time, "uniform").pvalue > 1e-3
    with pytest.raises(ValueError, match="lam must be"):
        draw_events(1, -1)


def test_blocks_fall_back_into_step_with_the_sweeps_after_a_pause():
    blocks = Simulator(size=(3, 8), pause=5, pause_every=10).blocks()
    assert [block.index for block in blocks] == [0, 8, 10, 16, 20]


def test_the_manuals_examples_run(capsys):
    manual = (Path(__file__).parents[2] / "docs" / "guides/simulator.md").read_text(
        encoding="utf-8"
    )
    exec(manual.split("```python")[1].split("```")[0], {})
    first, *_, last = capsys.readouterr().out.splitlines()
    assert float(first.split()[-1]) < 1
    assert last == "1 3840 (256, 300) 0.0"
    exec(manual.split("```python")[2].split("```")[0], {})
    cut, uncut = capsys.readouterr().out.splitlines()
    assert cut.startswith("(64, 64, 200) 1.")
    assert uncut.startswith("(5000000,) ('detector', 'line')")
    exec(manual.split("```python")[3].split("```")[0], {})
    assert "[2.68 0.6 ]" in capsys.readouterr().out


def test_a_seed_gives_the_counts_that_it_gave_in_the_first_release():
    eta = np.linspace(0.5, 40, 256).reshape(16, 16)
    faults = [Fault("flicker", 1.2), Fault("dark-counts", 1.2), Fault("glitch", size=0.1)]
    counts = simulate(eta=eta, frames=2, seed=7, flyback=3, pause=10, faults=faults).counts
    assert zlib.crc32(counts) == 2648091146
