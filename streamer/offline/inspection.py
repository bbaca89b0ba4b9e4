"""What is in a recording or an array file, found by reading all of it, or in a capture."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators import Options
from estimators.health.verdicts import Verdict, listed
from streamer.common.strict_json import plain
from streamer.errors import UserError
from streamer.offline.captures import CaptureOptions, open_capture
from streamer.offline.captures.source import CaptureSource
from streamer.offline.captures.survey import survey
from streamer.offline.judging import Examination
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.readers.refusals import ArrayFileError
from streamer.offline.sources import NO_END, ArraySource, RecordingSource, open_source
from streamer.pipeline.scan import Scan
from streamer.pipeline.sequencer import Sequencer
from streamer.pipeline.stats import StreamStats
from streamer.wire import Block, End, ScanSettings

_LISTED_GAPS = 100


class _Census:
    """Consumes a sequencer's output, so gaps and repeats mean what they do in the service."""

    def __init__(self) -> None:
        self.scans: list[Scan] = []
        self.gaps: list[dict[str, int]] = []
        self.blocks = self.electrons = self.largest = self.raw_bytes = 0
        self.frames = self.complete_frames = self._in_frame = self._next = 0
        self.samples, self.sample_sum, self.extremes = 0, 0.0, list[float]()
        self.first: Block | None = None
        self.last: Block
        self.arrivals = [0.0, 0.0]

    def begin(self, settings: ScanSettings, arrival: float, carried: str | None) -> Scan:
        if self.scans:
            raise UserError("the recording holds more than one scan, which beamtrack never writes")
        self.scans.append(Scan.start(settings, (), Options(), arrival))
        self.arrivals[0] = arrival
        return self.scans[0]

    def take(self, block: Block, arrival: float, skip: int, missed: int, pause: float) -> None:
        counts = block.counts[skip:]
        if self.first is None or block.frame != self.last.frame:
            self.frames += 1
            self._in_frame = 0
        self.first, self.last = self.first or block, block
        self._note_gap(block.position - missed, missed)
        self._next = block.position + block.visits
        self._in_frame += len(counts)
        self.complete_frames += self._in_frame == block.settings.visits
        self.scans[0].received += len(counts)
        self.blocks += 1
        self.raw_bytes += counts.nbytes
        if block.settings.signal == "waveform":
            self._add_samples(counts[np.isfinite(counts)] if counts.dtype.kind == "f" else counts)
        else:
            # No visit's sum passes 32 bits, and the narrower sum is twice as fast.
            self.electrons += int(counts.sum(axis=1, dtype=np.uint32).sum(dtype=np.uint64))
            self.largest = max(self.largest, int(counts.max()))
        self.arrivals[1] = arrival

    def _add_samples(self, samples: NDArray[Any]) -> None:
        if samples.size:
            self.samples += samples.size
            self.sample_sum += float(samples.sum(dtype=float))
            self.extremes = [*self.extremes, float(samples.min()), float(samples.max())]
            self.extremes = [min(self.extremes), max(self.extremes)]

    def finish(self, end: End | None, arrival: float) -> None:
        """Visits that the scan's end showed to be missing are one more gap."""
        scan = self.scans[0]
        assert self.first is not None
        before_end = self._next - (self.first.position - self.first.index) - scan.received
        self._note_gap(self._next, scan.missed - before_end)

    def _note_gap(self, position: int, visits: int) -> None:
        if visits and len(self.gaps) < _LISTED_GAPS:
            frame, index = divmod(position, self.scans[0].settings.visits)
            self.gaps.append({"frame": frame, "index": index, "visits": visits})


def _levels(census: _Census, scan: Scan) -> dict[str, Any]:
    settings = scan.settings
    if settings.signal == "counts":
        return {
            "mean_counts_per_sample": census.electrons / (scan.received * settings.n),
            "mean_counts_per_visit": census.electrons / scan.received,
            "max_count": census.largest,
        }
    assert settings.dwell_s is not None
    return {
        "sample_rate_hz": settings.n / settings.dwell_s,
        "mean_sample": census.sample_sum / census.samples if census.samples else None,
        "sample_range": census.extremes or None,
    }


def inspect_files(paths: Sequence[Path], options: ArrayOptions) -> dict[str, Any]:
    """Describe a scan's files.

    Three axes are counts if they can be. If not, they are a waveform where a dwell is given, and
    triggered records where the file states a sample rate.
    """
    stated = options.capture or CaptureOptions()
    try:
        with open_source(paths, options) as source:
            if isinstance(source, CaptureSource):
                return _with_verdicts(survey(source.capture, stated))
            return inspect(source)
    except ArrayFileError:
        with suppress(UserError):
            if options.dwell_s and not options.waveform:
                return inspect_files(paths, replace(options, waveform=True))
            if (found := _survey(paths[0], stated))["sample_rate_hz"] and found["segments"] > 1:
                return _with_verdicts(found)
        raise


def _with_verdicts(found: dict[str, Any]) -> dict[str, Any]:
    """A capture has no visits to judge until it is cut, but its file may be at fault."""
    return found | listed([Verdict.general("input", text) for text in found["warnings"]], ())


def _survey(path: Path, options: CaptureOptions) -> dict[str, Any]:
    with open_capture(path, options) as capture:
        return survey(capture, options)


def inspect(source: RecordingSource | ArraySource) -> dict[str, Any]:
    """A description that JSON can hold; docs/reference/results.md lists its keys."""
    census, stats, truth = _Census(), StreamStats(), False
    sequencer = Sequencer(census, stats)
    check_order = not isinstance(source, ArraySource)
    with closing(Examination(source.manifest, check_order=check_order)) as examination:
        for item in source.items():
            truth |= item.truth is not None
            if isinstance(item.message, Block):
                sequencer.block(item.message, item.arrival)
            else:
                sequencer.sender_ended(item.message, item.arrival)
            examination.feed(item)
        sequencer.end("unfinished", NO_END)
        if census.first is None:
            raise UserError(". ".join(["the recording holds no intact block", *source.warnings]))
        findings = examination.findings(source.warnings)
    scan = census.scans[0]
    found = asdict(scan.settings) | {
        "dtype": census.first.dtype.str[1:],
        "frames": census.frames,
        "complete_frames": census.complete_frames,
        "first_frame": census.first.frame,
        "last_frame": census.last.frame,
        "visits": scan.received,
        "visits_missed": scan.missed,
        "gap_count": stats.gaps,
        "gaps": census.gaps,
    }
    found |= _levels(census, scan)
    if isinstance(source, ArraySource):
        return {"kind": "array", "variable": source.array.name, **found} | {
            "duration_s": scan.settings.dwell_s and scan.received * scan.settings.dwell_s,
            "damage": [],
            **findings,
        }
    return {"kind": "recording", **found} | {
        "started": datetime.fromtimestamp(census.arrivals[0], UTC).isoformat(),
        "duration_s": round(census.arrivals[1] - census.arrivals[0], 6),
        "status": scan.status,
        "reason": scan.reason,
        "blocks": census.blocks,
        "blocks_lost": source.recording.messages_lost,
        "bytes": source.recording.size,
        "compression": census.raw_bytes / source.recording.size,
        "truth": truth,
        "damage": source.damage,
        **findings,
        "manifest": plain(asdict(source.manifest)),
    }
