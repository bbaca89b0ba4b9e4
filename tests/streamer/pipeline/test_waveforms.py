import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

from estimators import Options
from estimators.compiled.threads import use_cores
from streamer import wire
from streamer.pipeline import Pipeline
from tests.support.hostile import hostile_stream, survive
from tests.support.streams import Collector, blocks, feed
from tests.support.waveforms import (
    REFERENCE,
    estimated,
    scanned,
    settings_of,
    true_detector,
    visits_of,
)

DETECTOR = true_detector().to_toml()


def run(messages, names=("auto", "icam"), **keys):
    collector = Collector()
    pipeline = Pipeline(names, Options(dose=5), [collector], **keys)
    feed(pipeline, messages)
    pipeline.close()
    return collector


def bits(collector):
    outputs = {(topic, name) for topic, rows in collector.results for name in rows.arrays}
    return {output: collector.values(*output).tobytes() for output in outputs}


def cut_at_random(settings, visits, seed, missed=range(0)):
    rng, messages = np.random.default_rng(seed), []
    for frame, own in enumerate(visits):
        edges = sorted({0, len(own), missed.start, missed.stop, *rng.integers(0, len(own), 40)})
        for first, stop in itertools.pairwise(edges):
            if first not in missed:
                part = own[first:stop].astype(rng.choice(["i2", "f4"]))
                messages.append(wire.encode_block(settings, part, frame=frame, index=int(first)))
    return messages


@pytest.mark.parametrize(
    "pattern", [{}, {"order": "serpentine", "line_repeats": 2, "height": 12, "flyback_s": 1e-5}]
)
def test_the_output_has_the_same_bits_however_the_stream_is_cut(pattern):
    detector = replace(REFERENCE, wander=0.3, pickup_hz=2e3, clip=15)
    samples = scanned(5, (24, 100), frames=2, detector=detector).samples
    settings, lost = replace(settings_of(samples), **pattern), range(730, 950)
    first, second = (
        run(cut_at_random(settings, visits_of(samples), seed, lost), detector=DETECTOR)
        for seed in (1, 2)
    )
    assert len(bits(first)) == 14
    assert bits(first) == bits(second)
    assert first.ended[0].missed == 2 * len(lost)


def test_learning_the_detector_does_not_depend_on_the_cuts():
    samples = scanned(1.3, (96, 256)).samples
    expected = estimated(samples, "auto", dose=5)
    off_nominal, *caveats = expected.info["warnings"]
    assert ("below" in off_nominal, "learned from the scan" in caveats[0]) == (True, True)
    for seed in (0, 1):
        messages = cut_at_random(settings_of(samples), visits_of(samples), seed)
        found = run(messages, ["auto"])
        np.testing.assert_array_equal(found.values("rows.auto"), expected.eta[0])
        np.testing.assert_array_equal(found.values("rows.auto", "lam"), expected.lam[0])
        assert found.ended[0].caveats == caveats


def test_results_do_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr("estimators.pulses.groups._SHORTEST_SHARED", 1)
    samples = scanned(5, (24, 256)).samples
    messages, found = blocks(settings_of(samples), visits_of(samples), 2048), []
    try:
        for cores in (1, 8):
            use_cores(cores)
            found.append(bits(run(messages, ["auto"], detector=DETECTOR)))
    finally:
        use_cores(None)
    assert found[0] == found[1]


def test_a_given_detector_ranks_above_the_one_that_the_scan_carries(caplog):
    samples = scanned(5, (2, 64)).samples
    carried = true_detector(sample_rate_hz=1e8).to_toml()
    first, *rest = blocks(settings_of(samples), visits_of(samples))
    messages = [wire.with_detector(first, carried), *rest]
    assert run(messages, ["icam"]).ended[0].detector_in_use == carried
    assert "carries another" not in caplog.text
    assert run(messages, ["icam"], detector=DETECTOR).ended[0].detector_in_use == DETECTOR
    assert "carries another" in caplog.text
    assert run(messages, ["icam"], learn_detector=True).ended[0].detector_in_use != carried


def test_estimators_that_need_counts_are_unavailable_and_the_others_run():
    samples = scanned(5, (2, 64)).samples
    messages = blocks(settings_of(samples), visits_of(samples))
    found = run(messages, ["ar-map", "auto"], detector=DETECTOR)
    assert "use auto or icam" in found.ended[0].unavailable["ar-map"]
    assert found.values("rows.auto").shape == (2, 64)


def test_a_detector_that_cannot_be_read_is_named_and_the_visits_still_count():
    samples = scanned(5, (2, 64)).samples
    first, *rest = blocks(settings_of(samples), visits_of(samples))
    (scan,) = run([wire.with_detector(first, "format_version = 1"), *rest]).ended
    assert "lacks polarity" in scan.unavailable["auto"]
    assert (scan.received, scan.missed) == (128, 0)


@pytest.mark.parametrize("seed", range(2))
def test_hostile_waveforms_give_sound_output(seed):
    rng = random.Random(seed)
    streams = (hostile_stream(rng.randbytes(40), "waveform") for _ in range(5))
    assert sum(survive(stream, "waveform").visits for stream in streams) > 0
