"""Wire messages: scripts of extreme but well-formed ones, and damaged headers."""

from streamer import wire
from streamer.errors import UserError
from tests.fuzz.mutation import mutated
from tests.support.hostile import hostile_stream, survive
from tests.support.streams import raw_block, raw_waveform

_OPTIONAL = {"beam": "him", "dwell_s": 1e-6, "pixel_size_m": 1e-9, "order": "serpentine"}
_OPTIONAL |= {"line_repeats": 2, "flyback_s": 1e-5, "time_s": 1.5, "dwell_scale": 0.9}
_MESSAGES = (
    raw_block(**_OPTIONAL, meta={"stage": [1, 2.0]}),
    raw_waveform(detector="format_version = 1\npolarity = -1"),
    wire.encode_end("test", "aborted", "why", frames=2),
)


def case(rng, folder):
    if rng.random() < 0.2:
        signal = rng.choice(("counts", "waveform"))
        survive(hostile_stream(rng.randbytes(rng.choice((30, 100, 400))), signal), signal)
        return
    topic, header, *payload = sound = rng.choice(_MESSAGES)
    damaged = [topic, mutated(rng, header), *payload]
    try:
        wire.Reader().read(damaged)
    except wire.Rejected as error:
        raise UserError(str(error)) from error
    survive([sound, damaged, sound], "counts" if topic == b"counts" else "waveform")
