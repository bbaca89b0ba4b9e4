"""Turns arbitrary bytes into a hostile stream, and checks what the pipeline makes of it.

The fuzzer and the seeded property tests share this, so a finding can be kept as its bytes.
"""

import io
import json
import math

import msgpack
import numpy as np

from estimators import Options
from estimators.registry import LIVE_METHODS
from streamer.client import Output
from streamer.health import HealthMonitor, Thresholds
from streamer.health.metrics import Metrics
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from streamer.service.publisher import Publisher
from streamer.web.sink import PageSink
from tests.support.streams import feed

_REALS = (1.0, 20.0, 0.5, 1e-6, 1e-3, 1e3, 1e6, 1e12, 1e-30, 5e-324, 1e308, 0.0, -1e308, math.nan)
_SIDES = (1, 2, 3, 7, 8, 9, 16.0, 64, 1000, 16_384, 16_385)
VALUES = {
    "v": (1, 1.0, 2, True),
    "scan": ("a", "b", b"a", "\u03b7" * 128, "<\0>", b"\xff", ""),
    "frame": (0, 1, 2, 3, 17, 10**9, 2**53, 2**64 - 1, -1),
    "index": (0, 1, 7, 8, 63, 1000, 16_383, 2**28 - 1, 2**34 - 1),
    "width": _SIDES,
    "height": _SIDES,
    "n": (2, 3, 16, 63, 64, 65, 200, 4096, 65_536),
    "dtype": ("u1", "u2"),
    "dose": (None, *_REALS),
    "beam": (None, "him", "sem", "neon"),
    "dwell_s": (None, *_REALS),
    "pixel_size_m": (None, *_REALS),
    "order": ("raster", "serpentine"),
    "line_repeats": (1, 2, 3, 64, 2**20),
    "flyback_s": _REALS,
    "time_s": (None, *_REALS),
    "dwell_scale": (None, *_REALS),
}
_DETECTOR = {
    "format_version": 1,
    "polarity": 1,
    "baseline": 0.0,
    "noise": 1.0,
    "electron_height": 10.0,
    "height_spread": 0.5,
    "pulse_width_s": 4e-8,
}


def _detector(**changes):
    return "".join(f"{key} = {value}\n" for key, value in (_DETECTOR | changes).items())


_EXTREMES = (0, -1, 1e-300, 1e-9, 1e3, 1e300, math.inf, math.nan, '"text"')
WAVEFORM_VALUES = VALUES | {
    "topic": (b"waveform", b"waveform", b"counts"),
    "dtype": ("i1", "u1", "i2", "u2", "f4"),
    "dwell_s": (None, 1.6e-7, 2e-6, *_REALS),
    "detector": (
        *(None, 7, "", "= =", b"\xff", "a = " + "[" * 5000, _detector()),
        *(_detector(**{key: value}) for key in _DETECTOR for value in _EXTREMES),
    ),
}
_LARGEST_BLOCK = 2**17  # samples


def hostile_stream(data, signal="counts"):
    """Most steps edit one key of a running header or send a block, so most blocks are valid."""
    source = io.BytesIO(data)

    def pick(choices):
        return choices[int.from_bytes(source.read(1)) % len(choices)]

    header = {"v": 1, "scan": "a", "frame": 0, "index": 0, "width": 8, "height": 8, "n": 16}
    header |= {"dtype": "u1", "dose": 20.0}
    values = VALUES
    if signal == "waveform":
        values = WAVEFORM_VALUES
        header |= {"dtype": pick(values["dtype"]), "dwell_s": 1.6e-7}
        header["detector"] = pick((_detector(), None, pick(values["detector"])))
    while source.tell() < len(data):
        step = pick(("edit", "edit", "edit", "block", "block", "block", "end", "raw"))
        if step == "edit":
            key = pick(tuple(values))
            header[key] = pick(values[key])
        elif step == "end":
            end = {"status": pick(("complete", "aborted")), "frames": pick(VALUES["frame"])}
            yield [b"end", msgpack.packb(header | end)]
        elif step == "raw":
            parts = [source.read(pick(range(256))) for _ in range(pick((2, 1, 0, 3)))]
            yield [pick((signal.encode(), b"end", b"")), *parts]
        else:
            per_frame = int(header["width"] * header["height"]) * header.get("line_repeats", 1)
            visits = pick((1, 2, 7, 8, 64, 300, 2100, 8192))
            visits = max(min(visits, per_frame - header["index"], _LARGEST_BLOCK // header["n"]), 1)
            samples = _counts(source, pick, visits, header["n"])
            if signal == "waveform":
                samples = _waveform(samples, pick, header["dtype"])
            payload = samples.astype("<" + header["dtype"]).tobytes()
            yield [header.get("topic", signal.encode()), msgpack.packb(header), payload]
            header["index"] += visits
            if header["index"] >= per_frame:
                header |= {"frame": min(header["frame"] + 1, 2**64 - 1), "index": 0}


def _counts(source, pick, visits, n):
    rng = np.random.default_rng(pick(range(256)))
    kind, size = pick(("beam", "flat", "uniform", "given")), pick((3, 0, 1, 40, 101, 255, 65_535))
    if kind == "beam":
        jumps = np.where(np.arange(visits) // 100 % 2, 1.0, pick((1.0, 1.5, 0.0, 100.0)))
        return rng.poisson(size * rng.poisson(0.2 * jumps[:, None], (visits, n)))
    if kind == "flat":
        return np.full((visits, n), size)
    if kind == "uniform":
        return rng.integers(0, size + 1, (visits, n))
    return np.resize(np.frombuffer(source.read(8), "u1").astype(int) * size, (visits, n))


def _waveform(counts, pick, dtype):
    """Noisy pulses of either sign, which wrap around in integers and can be anything in floats."""
    rng = np.random.default_rng(pick(range(256)))
    pulses = np.convolve(counts.ravel(), [2, 6, 10, 8, 5, 2])[: counts.size]
    samples = pick((1, 1, -1, 0)) * pulses + rng.normal(0, pick((1, 0, 100)), counts.size)
    if dtype != "f4":
        return samples.astype(int)
    samples *= pick((1.0, 1.0, 1e-44, 1e-3, 1e25))
    spoiled = rng.random(samples.size) < pick((0, 0.001, 0.5, 1))
    return np.where(spoiled, pick((math.nan, math.inf, -math.inf, 3e38, -3e38)), samples)


class _CheckedSocket:
    """Stands in for the output socket, and decodes each message as a subscriber would."""

    def __init__(self, signal):
        self._frames, self._signal = [], signal
        self._notices = [b"\x01"]  # a subscription to every topic
        self.get, self.recv = lambda _: len(self._notices), self._notices.pop

    def send(self, frame, more=0, **_):
        self._frames.append(bytes(frame))
        if more:
            return
        output, self._frames = Output.decode(self._frames), []
        json.dumps(output.header, allow_nan=False)
        missed = np.isnan(output.arrays.get("eta", 0.0))
        for name, values in output.arrays.items():
            absent = np.isnan(values)
            # Waveforms can have an image without a beam, and `icam` never has one.
            optional = output.topic == "rows.icam" or self._signal == "waveform"
            if optional and name in ("lam", "lam_sd", "dose"):
                assert absent[missed].all(), (output.topic, name)
            elif optional and name == "measured":
                # A visit that came without one usable sample has no image, and is not measured.
                assert (absent <= missed).all()
                assert not values[~absent & (missed | (output.topic == "rows.icam"))].any()
            else:
                assert (absent == missed).all(), (output.topic, name)
            assert ((values[~absent] >= 0) & (values[~absent] < np.inf)).all(), (output.topic, name)


def survive(messages, signal="counts"):
    """Run messages through every live estimator and the service's own sinks."""
    stats = StreamStats()
    publisher, monitor = Publisher(_CheckedSocket(signal)), HealthMonitor(Thresholds(), stats)
    monitor.on_change = lambda: publisher.publish("health", monitor.report())
    page = PageSink(LIVE_METHODS, stats)
    pipeline = Pipeline(LIVE_METHODS, Options(), [publisher, monitor, page], stats=stats)
    feed(pipeline, messages)
    pipeline.close()
    publisher.publish("health", monitor.report())
    assert list(Metrics(monitor).collect())
    return stats
