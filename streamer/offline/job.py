"""Estimating one scan from a file: a job that any process or Dask worker can run."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from estimators import Options
from estimators.errors import SettingError
from estimators.options import WEIGHTS, declared
from estimators.registry import DEFAULT_METHOD, LIVE_METHODS, WAVEFORM_METHODS, method_named
from streamer.errors import UserError
from streamer.offline.collector import Collector
from streamer.offline.destination import staged
from streamer.offline.report.summary import write_report
from streamer.offline.request import Job
from streamer.offline.sources import NO_END, ArraySource, Source, open_source
from streamer.pipeline import Pipeline
from streamer.recording import Manifest
from streamer.wire import Block, ScanSettings


def _default_method(job: Job, manifest: Manifest, scan: ScanSettings | None) -> str:
    """The recording's primary estimator: the first of those listed that can run on the scan."""
    usable = set(LIVE_METHODS)
    if scan is not None and scan.signal == "waveform":
        usable = set(WAVEFORM_METHODS)
        if not (job.options.get("dose") or manifest.options.get("dose") or scan.dose):
            usable = {name for name in usable if method_named(name).finds_dose}
    return next((name for name in manifest.estimators if name in usable), DEFAULT_METHOD)


def _settings(job: Job, manifest: Manifest, scan: ScanSettings | None) -> tuple[str, Options]:
    """The user's settings over the recorded ones."""
    recorded_methods = [name for name in manifest.estimators if name in LIVE_METHODS]
    method = job.method or _default_method(job, manifest, scan)
    known = {field.name for field in fields(Options)} - {"lam"}
    if method not in recorded_methods:  # a weight means something else in another method's cost
        known -= set(declared(WEIGHTS))
    if "tv" in job.options:
        known -= {"tv_horizontal", "tv_vertical"}
    recorded = {name: value for name in known if (value := manifest.options.get(name)) is not None}
    try:
        return method, Options(**recorded | job.options)
    except SettingError as error:  # a recording can hold any value
        raise UserError(f"with the settings in the recording, {error}") from None


def run(job: Job, progress: Callable[[float], object] = lambda share: None) -> dict[str, Any]:
    """Write the results to `job.out` and return their summary. `progress` gets the share done."""
    inputs = [*job.paths, *([Path(job.lam)] if job.lam not in (None, "truth") else [])]
    with (
        open_source(job.paths, job.array) as source,
        staged(job.out, overwrite=job.overwrite, inputs=inputs) as folder,
    ):
        return write_report(job, source, collect(job, source, folder, progress))


def collect(
    job: Job, source: Source, folder: Path, progress: Callable[[float], object]
) -> Collector:
    """Send the scan down the live path, leaving its images in `folder`."""
    items = source.items()
    first = list(itertools.islice(items, 1))
    scan = next((item.message.settings for item in first if isinstance(item.message, Block)), None)
    method, options = _settings(job, source.manifest, scan)
    collector = Collector(job, source, method, folder)
    pipeline = Pipeline(
        [method] if method in LIVE_METHODS else [],
        options,
        [collector, collector.judging],
        detector=job.detector or (None if job.learn_detector else source.manifest.detector),
        learn_detector=job.learn_detector,
        check_order=not isinstance(source, ArraySource),
    )
    try:
        for item, following in itertools.pairwise(itertools.chain(first, items, [None])):
            assert item is not None
            if following is not None and isinstance(following.message, Block):
                pipeline.expect(following.message)
            collector.items.append(item)
            pipeline.feed(item.message, item.arrival)
            progress(source.progress)
        pipeline.end_scan("unfinished", NO_END)
    except SettingError as error:
        raise UserError(str(error)) from error
    finally:
        pipeline.close(flush=False)
    return collector
