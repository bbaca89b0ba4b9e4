"""The total of a moving specimen on the live path: its bits, and when its rows come."""

from dataclasses import asdict

import numpy as np
import pytest

from estimators import Detector, Options
from instrument_sim import Analogue, Simulator
from streamer.cli.simulate.scan import SimulatedScan
from streamer.pipeline import Pipeline
from tests.estimators.image.moving import texture
from tests.support.streams import Collector, blocks, feed

FRAMES, HEIGHT, WIDTH = 4, 48, 64
ANALOGUE = Analogue()
DETECTOR = Detector(
    polarity=ANALOGUE.polarity,
    baseline=ANALOGUE.level,
    noise=ANALOGUE.noise * ANALOGUE.electron_height,
    electron_height=ANALOGUE.electron_height,
    height_spread=ANALOGUE.spread,
    pulse_width_s=ANALOGUE.pulse_width_s,
).to_toml()


class Shifts(Collector):
    def __init__(self):
        super().__init__()
        self.shifts = {"auto": [], "icam": []}

    def shift(self, scan, estimator, shift):
        self.events.append(("shift", shift.frame))
        self.shifts[estimator].append(asdict(shift))


def simulated(eta=None, frames=FRAMES, **options):
    eta = texture(HEIGHT, WIDTH) if eta is None else eta
    signal = {} if "detector" in options else {"n": 16}
    simulator = Simulator("him", eta=eta, dose=4, shift=(0.7, -1.2), seed=1, **signal, **options)
    settings = SimulatedScan(simulator, name="test", hints=True).settings
    return settings, [simulator.read(simulator.frame_visits).counts for _ in range(frames)]


def run(messages, between=None):
    sink = Shifts()
    pipeline = Pipeline(["auto", "icam"], Options(), [sink], detector=DETECTOR)
    for message in messages:
        feed(pipeline, [message])
        if between:
            between(pipeline)
    pipeline.close()
    return sink


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"serpentine": True, "lag": 1.4, "new_field": 3},
        {"serpentine": True, "lag": -2, "line_repeats": 2},
        {"serpentine": True, "lag": 2, "detector": ANALOGUE},
    ],
    ids=["raster", "lag and a jump", "repeats", "waveform"],
)
def test_all_is_bit_identical_however_the_stream_is_cut(options):
    settings, counts = simulated(**options)
    whole = run(blocks(settings, counts, settings.visits))
    for shifts in whole.shifts.values():
        assert (shifts[2]["dy"], shifts[2]["dx"]) == pytest.approx((1.4, -2.4), abs=0.35)
        assert shifts[2]["lag"] == pytest.approx(options.get("lag"), abs=0.2)
    for visits, between in ((101, lambda pipeline: pipeline.catch_up(briefly=True)), (997, None)):
        cut = run(blocks(settings, counts, visits), between)
        assert cut.shifts == whole.shifts
        for topic in ("total.auto", "total.icam", "denoised.auto", "total_denoised.auto"):
            assert whole.values(topic).shape == (FRAMES * HEIGHT, WIDTH)
            assert cut.values(topic).tobytes() == whole.values(topic).tobytes()


@pytest.mark.parametrize(
    "lost", [range(0), range(2 * HEIGHT + 2, 3 * HEIGHT)], ids=["whole", "short"]
)
def test_a_frames_total_is_out_before_the_next_frame_or_the_scan_ends(lost):
    messages = [m for k, m in enumerate(blocks(*simulated())) if k not in lost]
    events = run(messages).events
    ends = [*(("finished", frame) for frame in range(1, FRAMES)), ("ended", "test")]
    for frame, end in enumerate(ends):
        assert events.index(("shift", frame)) + 1 == events.index(("total", frame))
        assert not {("total", frame), ("total_denoised", frame)} & {*events[events.index(end) :]}


def test_a_held_frame_is_pooled_in_steps_while_the_next_comes():
    events = run(blocks(*simulated(texture(256, 128), 3))).events
    during = events[events.index(("finished", 1)) : events.index(("finished", 2))]
    raw_before = np.cumsum([event == ("rows", 2) for event in during])
    moments = {raw_before[k] for k, event in enumerate(during) if event == ("total", 1)}
    assert len(moments) >= 4
    assert max(moments) < 0.8 * raw_before[-1]


def test_a_quiet_input_brings_the_total_of_the_frame_that_has_ended():
    sink = Shifts()
    pipeline = Pipeline(["auto"], Options(), [sink])
    feed(pipeline, blocks(*simulated(frames=2)))
    steps = 0
    while pipeline.total_waiting:
        pipeline.catch_up(briefly=True)
        steps += 1
    assert steps > 5
    assert len(sink.values("total_denoised.auto")) == 2 * HEIGHT
