"""What the beam's spectrum names, and what it must not.

    python benchmarks/spectrum.py [IMAGE...] [--only SECTION...] [--seeds N] [--seed S]

Each image is the true yield of a simulated scan; without any, the built-in specimen is. `hum`,
`waveform_hum`, `sound` and `others` send simulated samples through the pipeline. `chance`, `theory`
and `cost` draw each visit's evidence directly, which is far quicker; `--seeds` is the number of
scans for each case of `chance`. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import itertools
import math
import sys
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import arguments
import numpy as np
from scipy.signal import lfilter
from waveforms.trial import known_detector

from estimators import Options
from estimators.beam.spectrum.analyser import SpectrumAnalyser
from estimators.beam.spectrum.result import BeamSpectrum
from instrument_sim import Analogue, Fault, Simulator
from streamer import wire
from streamer.cli.simulate.scan import SimulatedScan
from streamer.offline.judging import Judging
from streamer.pipeline import Pipeline

Images = Sequence[Path | None]
DWELL_S, DOSE, WIDTH, FLYBACK, HUM = 2e-6, 20.0, 512, 51.3, 0.05
BEAMS = {"steady": (0.0, 0.999), "drifting": (0.2, 0.999), "fast": (0.2, 0.99)}


def scanned(
    seconds: float,
    beam: str = "him",
    told: str | None = None,
    truth: SpectrumAnalyser | None = None,
    **settings: Any,
) -> BeamSpectrum:
    """Nothing is told of the beam, and an analogue detector is learned unless its file is `told`.

    `truth` is given the true beam of a raster without pauses.
    """
    simulator = Simulator(beam, **{"flyback": FLYBACK} | settings)
    scan, judging, reader = (
        SimulatedScan(simulator, name="s", hints=False),
        Judging(),
        wire.Reader(),
    )
    pipeline = Pipeline(["auto"], Options(align=False), [judging], detector=told)
    for block in simulator.blocks(None, visits=2**20 // simulator.settings.n):
        if block.time_s >= seconds:
            break
        pipeline.feed(reader.read(scan.encode(block)), 0.0)
        if truth:
            ones = np.ones(len(block.lam))
            starts = (block.index + np.arange(len(ones))) % simulator.width == 0
            truth.add(ones + simulator.settings.flyback * starts, ones, block.lam, ones, block.lam)
    pipeline.close()
    return judging.scan.spectrum.result()


def evidence(
    seconds: float, beam: str, seed: int, hum_hz: float = 0.0, flyback: float = FLYBACK
) -> Iterator[tuple[np.ndarray, ...]]:
    """Frames of Poisson evidence on an autoregressive beam, with an exposure that has a texture."""
    rng, (spread, a) = np.random.default_rng(seed), BEAMS[beam]
    texture = lfilter([0.2], [1, -0.98], rng.standard_normal((WIDTH, WIDTH)), axis=0)
    eta = 5 + 3 * np.tanh(lfilter([0.2], [1, -0.98], texture, axis=1)).ravel()
    exposure, ones = 1 - np.exp(-eta / 2), np.ones(eta.size)
    step = ones + round(flyback) * (np.arange(eta.size) % WIDTH == 0)
    ends, state, phase = step.cumsum().astype(int), rng.standard_normal(1), rng.random()
    for start in itertools.count(0, ends[-1]):
        if not (visits := ends.searchsorted(seconds / DWELL_S - start)):
            return
        noise = rng.standard_normal(ends[-1])
        drift, state = lfilter([math.sqrt(1 - a * a)], [1, -a], noise, zi=state)
        lam = DOSE * np.maximum(1 + spread * drift[ends - 1], 0)
        if hum_hz:
            lam *= 1 + HUM * np.sin(2 * np.pi * (hum_hz * DWELL_S * (start + ends) + phase))
        count = exposure * lam + np.sqrt(exposure * lam) * rng.standard_normal(eta.size)
        yield tuple(each[:visits] for each in (step, ones, count, exposure, lam * eta))


def drawn(*given: Any, **keys: Any) -> BeamSpectrum:
    analyser = SpectrumAnalyser(DWELL_S)
    for frame in evidence(*given, **keys):
        analyser.add(*frame)
    return analyser.finish()


def show(case: str, found: BeamSpectrum, kinds: Sequence[str], size: float | None = None) -> bool:
    """The `kinds` must be all that is named, and the first of them within 25 % of its `size`."""
    met = not found.unavailable and [each.kind for each in found.features] == list(kinds)
    met = met and (size is None or abs(found.features[0].size / size - 1) <= 0.25)
    named = "; ".join(f"{each.label}, {100 * each.size:.2f} %" for each in found.features)
    print(f"| {case} | {found.unavailable or named or 'nothing'} |{'' if met else ' MISSED'}")
    return met


def name_of(image: Path | None) -> str:
    return image.stem if image else "built-in"


def hum(images: Images, seed: int, _: int) -> Iterator[bool]:
    """10 s of the drifting helium beam, with hum of 5 % amplitude and without."""
    for number, image in enumerate(images):
        for case, hz in enumerate((50.0, 59.9, None)):
            keys = {"hum": HUM, "hum_hz": hz} if hz else {}
            found = scanned(10, specimen=image, seed=seed + 3 * number + case, **keys)
            wanted = (["mains"], HUM) if hz else ([], None)
            yield show(f"{name_of(image)}, {f'{hz} Hz' if hz else 'no hum'}", found, *wanted)


def waveform_hum(images: Images, seed: int, _: int) -> Iterator[bool]:
    """The same on waveforms, where a scan takes a minute. Each image gets one of the three cases.

    Drift adds to the line at the hum's frequency, so the line in the true beam is printed too.
    """
    told = known_detector(Analogue(), "calibrated", seed).to_toml()
    for image, hz in zip(images, itertools.cycle((50.0, 59.9, None))):
        keys = {"specimen": image, "seed": (seed := seed + 1), "detector": Analogue()}
        keys |= {"hum": HUM, "hum_hz": hz} if hz else {}
        found = scanned(10, told=told, truth=(truth := SpectrumAnalyser(DWELL_S)), **keys)
        true = ", ".join(f"{100 * each.size:.2f} %" for each in truth.finish().features) or "none"
        case = f"{name_of(image)}, {f'{hz} Hz' if hz else 'no hum'}; in the true beam {true}"
        yield show(case, found, *((["mains"], HUM) if hz else ([], None)))


def sound(images: Images, seed: int, _: int) -> Iterator[bool]:
    """A steady beam is the hardest case: nothing but counting noise hides the specimen."""
    beams: dict[str, dict[str, Any]] = {
        "helium": {"seconds": 2},
        "electrons": {"seconds": 4, "beam": "sem"},
        "electrons, b = 1": {"seconds": 4, "beam": "sem", "excess": 1.0},
        "1.3 ions": {"seconds": 2, "dose": 1.3, "n": 16, "dwell_s": DWELL_S},
        "waveform": {"seconds": 1, "detector": Analogue(), "current_pa": 0.4},
    }
    patterns = itertools.cycle(
        [{}, {"serpentine": True}, {"line_repeats": 4}, {"flyback": 0.0}, {"pause": 20_000}, {}]
    )
    for image, (name, keys) in itertools.product(images, beams.items()):
        for current, pattern in zip(("steady", "drift"), [next(patterns)] * 2, strict=True):
            seed += 1
            found = scanned(specimen=image, size=256, current=current, seed=seed, **keys | pattern)
            yield show(f"{name_of(image)}, {name}, {current}, {pattern or 'raster'}", found, [])


def others(images: Images, seed: int, _: int) -> Iterator[bool]:
    analogue = {"detector": Analogue(), "current_pa": 0.4}
    step = {"faults": [Fault("current-step", 2.5)], "size": 256}
    cases: dict[str, tuple[float, dict[str, Any], list[str], float | None]] = {
        "vibration of 3 % at 137 Hz": (10, {"vibration": 0.03}, ["vibration"], 0.03),
        "hum of 10, 0 and 4 %": (4, {"hum": (0.1, 0, 0.04)}, ["mains", "mains"], 0.1),
        "hum of 15 %, waveform": (4, {"hum": 0.15} | analogue, ["mains"], 0.15),
        "hum of 5 %, electrons": (10, {"beam": "sem", "hum": HUM}, ["mains"], HUM),
        "1/f, 2.1 % a decade": (4, {"current": "steady", "pink": 0.05}, ["one_over_f"], 0.0213),
        "1/f, 9.4 % a decade": (2, {"current": "pink"}, ["one_over_f"], 0.094),
        "neon, steps of 42 %": (1, {"beam": "neon"}, ["jumps"], 10 / 24),
        "drift and steps of 40 %": (1, {"current": "drift-jumps"}, ["jumps"], 0.4),
        "one step of 46 %": (0.72, {"current": "steady"} | step, ["jumps"], 0.6 / 1.3),
    }
    for image, (case, (seconds, keys, *wanted)) in zip(itertools.cycle(images), cases.items()):
        seed += 1
        yield show(case, scanned(seconds, specimen=image, seed=seed, **keys), *wanted)


def chance(_: Images, seed: int, seeds: int) -> Iterator[bool]:
    seed *= 1000
    for beam, seconds, scans in (
        *((beam, 0.1, 5 * seeds) for beam in BEAMS),
        *((beam, 1, seeds) for beam in BEAMS),
        ("drifting", 10, seeds),
    ):
        named = [drawn(seconds, beam, seed := seed + 1).features for _ in range(scans)]
        wrong = [each.label for features in named for each in features]
        print(f"| {scans} scans of {seconds} s, {beam} | {len(wrong)} named {wrong or ''} |")
        yield len(wrong) <= 1 + scans // 500
    named = [drawn(10, "drifting", seed + k + 1, 50 + 10 * (k % 2)).features for k in range(seeds)]
    errors = np.array([each[0].size / HUM - 1 for each in named if each and each[0].harmonic == 1])
    print(
        f"| {seeds} scans of 10 s with hum | named in {len(errors)}, with something else in "
        f"{sum(len(each) > 1 for each in named)}; size {errors.mean():+.1%} ± {errors.std():.1%}, "
        f"within 25 % in {(abs(errors) <= 0.25).sum()} |"
    )
    yield (abs(errors) <= 0.25).sum() >= 0.95 * seeds


def theory(_: Images, seed: int, __: int) -> Iterator[bool]:
    """The measured curves over the theoretical ones, where a scan of 60 s fixes them to 3 %."""
    spread, a = BEAMS["drifting"]
    time_s = -DWELL_S / math.log(a)
    for flyback in (0, FLYBACK, WIDTH / 2):
        found = drawn(60, "drifting", seed, flyback=flyback)
        f, tau = np.array(found.frequency_hz), np.array(found.tau_s) / time_s
        density = 4 * spread**2 * time_s / (1 + (2 * np.pi * f * time_s) ** 2) + found.floor
        variance = (spread / tau) ** 2 * (2 * tau - 3 + 4 * np.exp(-tau) - np.exp(-2 * tau))
        ratios = (
            (found.density / density)[f > 150],
            (found.allan / np.sqrt(variance + np.square(found.allan_floor)))[tau * time_s < 0.1],
        )
        ranges = [f"{each.min():.2f} to {each.max():.2f}" for each in ratios]
        print(f"| flyback of {flyback:.0f} dwells | density {ranges[0]}, Allan {ranges[1]} |")
        yield all(abs(each - 1).max() < 0.15 for each in ratios)


def cost(_: Images, seed: int, __: int) -> Iterator[bool]:
    frame = next(evidence(1, "drifting", seed))
    pieces = [[each[k : k + 4096] for each in frame] for k in range(0, WIDTH**2, 4096)]
    SpectrumAnalyser(DWELL_S).finish()
    analyser, times = SpectrumAnalyser(DWELL_S), []
    for piece in pieces * 520:
        started = time.thread_time()
        analyser.add(*piece)
        times.append(time.thread_time() - started)
    marks = [time.thread_time()]
    snapshot = analyser.snapshot()
    marks.append(time.thread_time())
    seconds = snapshot.finish().duration_s
    copying, finishing = 1e3 * np.diff([*marks, time.thread_time()])
    print(
        f"| {seconds:.0f} s | {1e9 * sum(times) / analyser.visits:.0f} ns a visit; longest step "
        f"{1e3 * max(times):.0f} ms, copy {copying:.0f} ms, result {finishing:.0f} ms |"
    )
    tracemalloc.start()
    analyser = SpectrumAnalyser(DWELL_S)
    for piece in pieces * 520:
        analyser.add(*piece)
    print(
        "| memory | {:.0f} MB kept, {:.0f} MB at most |".format(
            *np.divide(tracemalloc.get_traced_memory(), 1e6)
        )
    )
    tracemalloc.stop()
    yield True


SECTIONS = {
    each.__name__: each for each in (hum, waveform_hum, sound, others, chance, theory, cost)
}


def main() -> int:
    args = arguments.parse(__doc__, SECTIONS, seeds=100)
    met = []
    for section in args.only:
        print(f"\n| {section} | Found |\n|---|---|")
        met += SECTIONS[section](args.images, 1000 * args.seed, args.seeds)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
