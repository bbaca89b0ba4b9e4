"""The kernels alone on one core, and the same estimate made pixel by pixel with SciPy."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

import estimators
from estimators import registry
from estimators.compiled.threads import use_cores
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Gatherer
from timing.bench import DIGITISER_HZ, SIDE, Bench, Pool, Result, beam_for, mpx, spread

LEAST_SPEED_UP = 3000
SCIPY_PIXELS = 500
LEAST_MS_PER_S = 500
WAVEFORM_DOSES = (1.25, 60.0)  # 0.1 and 4.8 pA
WAVEFORM_ROUNDS, WAVEFORM_BLOCK = 9, 4096
BETA = 0.6  # the steady-state weight of the HIM preset, fixed so that both solve the same problem
PARTICLES = np.arange(1, 30)[:, None]  # in one sub-acquisition, of mean 0.1


def measure(bench: Bench) -> Iterator[Result]:
    estimators.warm_up(bench.estimators)
    for beam in ("him", "sem"):
        yield Result(f"histograms, {beam}", mpx(_rate(bench.pool(beam), None)))
    for name in bench.estimators:
        for beam in (beam_for(name), "sem"):
            rate = _rate(bench.pool(beam), name)
            yield Result(f"histograms and `{name}`, {beam}", mpx(rate))
            if (name, beam) == ("ar-map", "him"):
                yield from _against_scipy(bench.pool(beam), rate, bench.scale)
    if "auto" in bench.estimators:
        yield from waveforms(bench)


def waveforms(bench: Bench) -> Iterator[Result]:
    """From 16-bit samples to each visit's sums, with the detector's health; and on to rows."""
    detector = estimators.Detector.from_toml(bench.detector_file().read_text(encoding="utf-8"))
    use_cores(1)
    try:
        for dose in WAVEFORM_DOSES:
            alone, both = _sample_rates(bench.waveform_pool(dose), detector) / 1e6
            figure, met = f"waveform kernels, dose {dose:g}", np.median(alone) >= LEAST_MS_PER_S
            yield Result(figure, spread(alone, "{:.0f}", "MS/s"), f">= {LEAST_MS_PER_S}", bool(met))
            yield Result(f"{figure}, and `auto`", spread(both, "{:.0f}", "MS/s"))
    finally:
        use_cores(None)


def _sample_rates(pool: Pool, detector: estimators.Detector) -> np.ndarray:
    """Samples per second in each frame but the first, without and with the estimator's time."""
    samples = np.load(pool.path)
    geometry = estimators.Geometry(SIDE, len(samples) // SIDE, pool.n)
    reducer, gatherer = Reducer(pool.n, DIGITISER_HZ, detector), Gatherer(geometry, together=True)
    estimator = registry.live_estimator("auto", geometry, estimators.Options(), reducer)
    times = np.zeros((1 + WAVEFORM_ROUNDS, 2))
    for frame, spent in enumerate(times):
        for index in range(0, len(samples), WAVEFORM_BLOCK):
            started, block = time.perf_counter(), samples[index : index + WAVEFORM_BLOCK]
            reduced = reducer.reduce(gatherer.add(block, frame, index, 0.0, 0, 0.0))
            spent[0] += time.perf_counter() - started
            for stretch, sums in reduced:
                estimator.push(sums, frame=frame, index=stretch.index)
            spent[1] += time.perf_counter() - started
    return samples.size / times[1:].T


def _rate(pool: Pool, name: str | None) -> float:
    """Visits per second in the median of five passes over the pool, in blocks of about 1 MB."""
    counts, step = np.load(pool.path), pool.megabyte_block
    geometry = estimators.Geometry(SIDE, len(counts) // SIDE, pool.n)
    options = estimators.Options(dose=pool.dose)
    estimator = registry.live_estimator(name, geometry, options) if name else None
    times = []
    for frame in range(5):
        started = time.perf_counter()
        for index in range(0, len(counts), step):
            histograms = estimators.histogram(counts[index : index + step])
            if estimator is not None:
                estimator.push(histograms, frame=frame, index=index)
                estimator.catch_up()
        times.append(time.perf_counter() - started)
    return len(counts) / float(np.median(times))


def _against_scipy(pool: Pool, kernel_rate: float, scale: float) -> Iterator[Result]:
    counts = np.load(pool.path)[: max(20, int(SCIPY_PIXELS * scale))]
    started = time.perf_counter()
    lam = _scipy_causal_map(counts, pool.dose)
    rate = len(counts) / (time.perf_counter() - started)
    ours = estimators.estimate(counts[None], method="ar-map", dose=pool.dose, beta=BETA).lam[0]
    agreement = f"lam within {np.abs(lam / ours - 1).max():.0e} of the kernel's"
    yield Result("`scipy.optimize` pixel by pixel, him", f"{rate:,.0f} px/s, {agreement}")
    ratio = kernel_rate / rate
    target = f">= {LEAST_SPEED_UP:,}"
    yield Result("`ar-map` over SciPy", f"{ratio:,.0f} times", target, ratio >= LEAST_SPEED_UP)


def _scipy_causal_map(counts: np.ndarray, dose: float, correlation: float = 0.999) -> np.ndarray:
    """The causal MAP by L-BFGS-B, on histograms and a likelihood summed with whole arrays."""
    n, eta, lam, found = counts.shape[1], 4.0, dose, []
    for visit in counts:
        values, repeats = np.unique(visit[visit > 0], return_counts=True)
        predicted = dose + correlation * (lam - dose)
        data = (values.astype(float), repeats, n, predicted)
        bounds = ((1e-3, 100.0), (1e-3, 10 * dose))
        eta, lam = optimize.minimize(_cost, (eta, predicted), data, "L-BFGS-B", bounds=bounds).x
        found.append(lam)
    return np.array(found)


def _cost(
    x: np.ndarray, values: np.ndarray, repeats: np.ndarray, n: int, predicted: float
) -> float:
    eta, rate = x[0], x[1] / n
    # Poisson particles times Poisson electrons, less the terms that hold neither unknown.
    terms = PARTICLES * (np.log(rate) - eta) - special.gammaln(PARTICLES + 1)
    terms = terms + values * np.log(PARTICLES * eta)
    hits = repeats @ (np.logaddexp.reduce(terms, axis=0) - rate)
    empties = (n - repeats.sum()) * rate * np.expm1(-eta)
    return BETA * (x[1] - predicted) ** 2 - hits - empties
