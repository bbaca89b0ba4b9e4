"""Fuzz the message reader and the pipeline with atheris (pip install atheris):

    NUMBA_BOUNDSCHECK=1 python -m tests.fuzz.fuzz_messages -max_total_time=600

The first byte of an input chooses whether the rest is one raw header, or a script for a stream of
counts or of waveforms.
"""

import logging
import random
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["streamer"]):
    import estimators
    from estimators.registry import LIVE_METHODS
    from streamer import health, wire
    from tests.support.hostile import hostile_stream, survive
    from tests.support.streams import raw_block, raw_waveform


def run(data):
    if data[:1] != b"\0":
        survive(hostile_stream(data[1:], "waveform" if data[:1] == b"\2" else "counts"))
        return
    block = [data[1:], bytes(40)]
    for frames in ([b"counts", *block], [b"waveform", *block], [b"end", data[1:]]):
        try:
            wire.Reader().read(frames)
        except wire.Rejected:
            continue
        survive([frames])


def seeds():
    optional = {"beam": "him", "dwell_s": 1e-6, "pixel_size_m": 1e-9, "order": "serpentine"}
    optional |= {"line_repeats": 2, "flyback_s": 1e-5, "time_s": 1.5, "dwell_scale": 0.9}
    yield b"\0" + raw_block(**optional, meta={"stage": [1, 2.0]})[1]
    yield b"\0" + wire.encode_end("test", "aborted", "why", frames=2)[1]
    yield b"\0" + raw_waveform(detector="format_version = 1\npolarity = -1")[1]
    rng = random.Random(0)
    for _ in range(50):
        yield b"\1" + rng.randbytes(100)
        yield b"\2" + rng.randbytes(100)


def main():
    logging.disable()
    estimators.warm_up(LIVE_METHODS)
    health.warm_up()
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], "-timeout=20", "-max_len=400", *sys.argv[1:], corpus], run)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
