"""Captures: odd scan signals for the finder of sweeps, in every format, and then damaged."""

import nptdms
import numpy as np
from scipy.io import savemat

from streamer.offline.captures import CaptureOptions
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.sources import open_source
from tests.fuzz.arrays import SAVERS
from tests.fuzz.commands import inspect_and_estimate
from tests.fuzz.mutation import damage, spoiled
from tests.support import scopes
from tests.support.captures import RATE, Scan, noisy


def _scan(rng):
    return Scan(
        width=rng.choice((1, 4, 16, 16, 16)),
        height=rng.choice((1, 2, 6, 6, 9)),
        frames=rng.choice((1, 3, 5)),
        dwell=rng.choice((2, 8, 8, 20.37)),
        flyback=rng.choice((0.5, 11.3, 40, 40, 300)),
        pause=rng.choice((0, 0, 77.7, 2000)),
        lead=rng.choice((0, 1.5, 133.4)),
    )


def _scan_signal(rng, scan, frame):
    starts = scan.starts[:: scan.height if frame else 1]
    length = scan.height * scan.period - scan.flyback if frame else scan.sweep
    if rng.random() < 0.4:  # missed and stray edges
        kept = [start for start in starts if rng.random() < 0.8]
        starts = np.sort([*kept, *(rng.uniform(0, starts[-1]) for _ in range(rng.randint(1, 3)))])
    signal = rng.choice(
        (
            lambda: scan.trigger(starts, rng.choice((2, 6)), 1),
            lambda: scan.trigger(starts, 4, 2),
            lambda: scan.trigger(starts, length, 1),
            lambda: scan.ramp(rng.choice((0, 0.5, 1)), starts, length),
            lambda: np.sin(scan.times / rng.choice((1, 50, 5000))),
        )
    )()
    return noisy(signal * rng.choice((1, 1, -1)), rng.choice((0, 0.02, 0.02, 0.02, 0.1, 0.3)))


def _array(rng, path, signals):
    rng.choice(SAVERS)(rng, path, rng.choice((signals, signals.T, signals.T, signals[None])))


def _raw(rng, path, signals):
    signals.T.tofile(path)


def _text(rng, path, signals):
    delimiter, times = rng.choice(",;\t "), np.arange(signals.shape[1]) / RATE
    names = delimiter.join(("Time(s)", "CH1(V)", "CH2(mV)", "CH3"))
    header = rng.choice(("", names, f"Model,X\nSample Interval,1e-8\n{names}"))
    np.savetxt(path, np.c_[times, signals.T], "%.7g", delimiter, header=header, comments="")


def _tdms(rng, path, signals):
    timing = {"wf_increment": 1 / RATE}
    with nptdms.TdmsWriter(path) as writer:
        for part in np.array_split(signals, 2, axis=1):
            channels = enumerate(np.ascontiguousarray(part))
            writer.write_segment(
                [nptdms.ChannelObject("g", f"{k}", x, timing) for k, x in channels]
            )


def _picoscope(rng, path, signals):
    columns = dict(zip("ABC", signals.astype("f4")[..., None], strict=True))
    savemat(path, {"Tinterval": 1 / RATE, **columns}, format="4")


def _keysight(rng, path, signals):
    waveforms = list(zip("123", signals, strict=True)) * rng.choice((1, 1, 2))
    path.write_bytes(scopes.keysight(waveforms, 1 / RATE))


def _one_file_each(rng, path, signals):
    encode = {".trc": scopes.lecroy, ".wfm": scopes.tektronix}.get(path.suffix)
    records = rng.choice((1, 1, 2))
    for number, samples in enumerate(signals.astype("i2"), 1):
        data = encode(np.tile(samples, (records, 1)), 1 / RATE) if encode else None
        path.with_stem(f"ch{number}").write_bytes(data or scopes.isf(samples, 1 / RATE))


_FORMATS = (
    *[("a.data", _array), ("a.raw", _raw)] * 4,
    *(("a.csv", _text), ("a.csv", _text), ("a.tdms", _tdms), ("a.mat", _picoscope)),
    *(("a.bin", _keysight), *((f"ch1.{kind}", _one_file_each) for kind in ("trc", "wfm", "isf"))),
)


def case(rng, folder):
    scan = _scan(rng)
    signals = np.stack([scan.detector(), *(_scan_signal(rng, scan, frame) for frame in (0, 1))])
    first = rng.choice((0, 0, rng.randrange(signals.shape[1] - 1)))
    signals = spoiled(rng, (1000 * signals[:, first:].T).astype(rng.choice(("i2", "f4", "f8")))).T
    name, save = rng.choice(_FORMATS)
    with np.errstate(all="ignore"):
        save(rng, path := folder / name, signals)
    damage(rng, folder)
    line = rng.choice((1, 1, 1, 1, 1, 2, None, None))
    frame, edges = rng.choice((None, 3 - (line or 1))), (None, None, None, "rising", "falling")
    capture = CaptureOptions(
        channel=0,
        sample_rate_hz=RATE if save in (_raw, _array) or rng.random() < 0.3 else None,
        raw=signals.dtype.name if save is _raw else None,
        raw_channels=3 if save is _raw else None,
        size=(scan.width, rng.choice((scan.height,) * 5 + (1, 50))),
        line_sync=line,
        line_delay_s=rng.choice((0,) * 9 + (3, -3, -200)) / RATE,
        frame_sync=frame,
        line_period_s=None if line else scan.period / RATE,
        line_edge=line and rng.choice(edges),
        frame_edge=frame and rng.choice(edges),
    )
    options = ArrayOptions(dwell_s=scan.dwell / RATE, waveform=True, capture=capture)
    if rng.random() < 0.2:
        inspect_and_estimate(rng, path, options)
    with open_source([path], options) as source:
        blocks = [item.message for item in source.items()][:-1]
    positions = [block.position for block in blocks]
    assert positions == sorted(set(positions))
    assert all(np.isfinite(block.counts).all() for block in blocks)
