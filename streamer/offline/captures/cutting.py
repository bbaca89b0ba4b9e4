"""Cutting captures into the blocks of one scan of waveforms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer import wire
from streamer.errors import UserError
from streamer.offline.captures.blanking import doubts_about_sweep
from streamer.offline.captures.buffer import CHUNK, RecordBuffer, SampleBuffer
from streamer.offline.captures.capture import Capture
from streamer.offline.captures.notes import Notes
from streamer.offline.captures.raster import Raster
from streamer.offline.captures.resampling import TAPS, resample
from streamer.offline.captures.sweeps import Sweeps
from streamer.offline.captures.sync.rows import Sweep, note_early_end
from streamer.offline.captures.wiring import Wiring, doubts_about_detector, wiring_of
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.refusals import CUT_SHORT

# The time between two records is not known. This much keeps the estimators from joining them.
_BETWEEN_RECORDS_S = 1.0


class Cutter:
    """Turns records, one after another, into successive frames.

    `settings` has the scan's name, dwell and hints; the rest comes from the first record.
    """

    def __init__(self, settings: wire.ScanSettings, options: CaptureOptions, notes: Notes) -> None:
        self.settings, self.frames = settings, 0
        self.progress = 0.0  # through the capture that is being cut
        self._options, self._notes = options, notes
        self._raster: Raster | None = None
        self._reader = wire.Reader()
        self._clock_s = 0.0
        self._reached = 0.0

    def capture(self, capture: Capture) -> Iterator[wire.Block]:
        """The blocks of a file. Each of its records begins a new frame."""
        wiring = wiring_of(
            capture.channels, self._options, str(capture.path), capture.default_channel
        )
        raster = self.raster(capture.rate())
        records = capture.segments
        if (gaps := capture.gaps()).cut and len(records[0]) < raster.height * raster.sweep:
            raise UserError(
                f"{capture.path} cannot be read: {gaps.causes[0]}, which leaves no whole frame. "
                + CUT_SHORT
            )
        if max(map(len, records)) < raster.sweep - raster.dwell:
            raise UserError(
                f"{capture.path} has {max(map(len, records)):,} consecutive samples, but one sweep "
                f"takes {raster.sweep:,.0f}. Check --size and --dwell."
            )
        if len(records) > 1:
            self._notes.add(
                f"there are {len(records):,} separate records, and each begins a new frame"
            )
        before, failure = self.frames, None
        for number, record in enumerate(records):
            try:
                for block in self.record(RecordBuffer(capture, record), wiring, raster):
                    self.progress = (record.start + self._reached) / capture.samples
                    yield block
            except UserError as error:
                if len(records) == 1:
                    raise
                failure = failure or error
                self._notes.add(f"record(s) <places> could not be cut: {failure}", str(number))
        if failure and self.frames == before:
            raise UserError(f"none of the {len(records):,} separate records can be cut: {failure}")
        for warning in capture.warnings:
            self._notes.add(warning)

    def raster(self, rate_hz: float) -> Raster:
        raster = Raster.of(self._options, self.settings.dwell_s, rate_hz)
        if self._raster is not None and raster.n != self._raster.n:
            raise UserError(
                f"the sample rate is {rate_hz:g} Hz, but this scan began at "
                f"{self._raster.rate_hz:g} Hz. Send such captures by themselves."
            )
        return raster

    def record(self, buffer: SampleBuffer, wiring: Wiring, raster: Raster) -> Iterator[wire.Block]:
        """The blocks of consecutive samples."""
        period_s = self._options.line_period_s
        period = raster.sweep if period_s is None else period_s * raster.rate_hz
        for doubt in raster.doubts(period, "--line-period") if wiring.line is None else ():
            self._notes.add(doubt)
        if wiring.line is None and period_s is None:
            self._notes.add(
                "with no --line-sync or --line-period the sweeps are taken to follow each other "
                "from the first sample on, with no flyback. If they do not, the image is sheared"
            )
        sweeps = Sweeps(buffer, raster, wiring.line, wiring.frame, period, self._notes)
        origin_s, last = self._clock_s, None
        for sweep in sweeps.of(self.frames):
            if not _whole_visits(buffer, raster, sweep):
                break
            if last is None:
                self._begin(raster, sweeps.period)
                self._check_signal(buffer, wiring, raster, sweep.time, sweeps)
            self.frames, self._reached, last = sweep.frame + 1, sweep.time, sweep
            self._clock_s = origin_s + sweep.time / raster.rate_hz + _BETWEEN_RECORDS_S
            yield from self._blocks(buffer, wiring.detector.channel, raster, sweep, origin_s)
        if last is None:
            raise UserError(
                f"no whole sweep follows an edge of {wiring.frame.flag}. Check it, or leave it out."
                if wiring.frame
                else "there is no whole sweep in the samples. Check --size and --dwell."
            )
        note_early_end(last, raster.height, self._notes)

    def _check_signal(
        self, buffer: SampleBuffer, wiring: Wiring, raster: Raster, edge: float, sweeps: Sweeps
    ) -> None:
        detector, period = wiring.detector, sweeps.period
        doubts = doubts_about_detector(buffer, detector, edge + raster.delay, period)
        if not (doubts or sweeps.has_ramp or raster.doubts(period, "the line signal")):
            doubts = doubts_about_sweep(buffer, detector.channel, raster, edge, period)
        for doubt in doubts:
            self._notes.add(doubt)

    def _begin(self, raster: Raster, period: float) -> None:
        if self._raster is None:
            self._raster = raster
            flyback = period - raster.sweep
            self.settings = replace(
                self.settings,
                width=raster.width,
                height=raster.height,
                n=raster.n,
                flyback_s=flyback / raster.rate_hz if flyback >= 0.05 else 0.0,
                signal="waveform",
            )

    def _blocks(
        self, buffer: SampleBuffer, channel: int, raster: Raster, sweep: Sweep, origin_s: float
    ) -> Iterator[wire.Block]:
        step, width = CHUNK // raster.n, _whole_visits(buffer, raster, sweep)
        for column in range(0, width, step):
            visits = min(step, width - column)
            start = sweep.time + raster.delay + column * raster.dwell
            samples = _visits(buffer, channel, raster, start, visits)
            if samples.dtype.kind == "f" and not np.isfinite(samples).all():
                text = "<count> row(s) with samples that are no numbers are left empty: <places>"
                self._notes.add(text, str(sweep))
                return
            try:
                frames = wire.encode_block(
                    self.settings,
                    samples.reshape(visits, raster.n),
                    frame=sweep.frame,
                    index=sweep.row * raster.width + column,
                    time_s=origin_s + start / raster.rate_hz,
                )
            except ValueError as error:
                raise UserError(f"in {sweep}, {error}") from None
            block = self._reader.read(frames)
            assert isinstance(block, wire.Block)
            yield block


def _whole_visits(buffer: SampleBuffer, raster: Raster, sweep: Sweep) -> int:
    start = sweep.time + raster.delay
    samples = buffer.reach(start + raster.sweep) + raster.tolerance - start
    return min(max(int(samples / raster.dwell), 0), raster.width)


def _visits(
    buffer: SampleBuffer, channel: int, raster: Raster, start: float, visits: int
) -> NDArray[Any]:
    count = visits * raster.n
    if raster.dwell == raster.n:
        # A sharp edge is timed half a sample before its first sample, and a smooth one right at
        # it. This rounds both to that sample.
        return _padded(buffer, channel, math.floor(start + 0.75), count)
    first = math.floor(start) - TAPS // 2
    samples = _padded(buffer, channel, first, math.ceil(visits * raster.dwell) + TAPS + 2)
    if not np.isfinite(samples).all():
        return samples
    return resample(samples, start - first, raster.dwell / raster.n, count)


def _padded(buffer: SampleBuffer, channel: int, first: int, count: int) -> NDArray[Any]:
    """The few samples that lie beyond an end of the capture mirror those inside."""
    start, stop = max(first, buffer.first), min(first + count, buffer.reach(first + count))
    samples = buffer.read(channel, start, stop)
    if len(samples) == count:
        return samples.copy()  # or each block would keep all that was read ahead alive
    return np.pad(samples, (start - first, first + count - stop), "reflect")
