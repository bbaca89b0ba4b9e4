"""What goes with a job's images: the beam trace, the summary and the overview."""

from __future__ import annotations

import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.health.verdicts import ALTERED, CERTAIN, Verdict, listed, on_convergence
from estimators.registry import LIVE_METHODS
from streamer.common.strict_json import plain
from streamer.errors import UserError
from streamer.offline.destination import keep_detector
from streamer.offline.readers.sources import ArraySource
from streamer.offline.report.beam_table import Trace
from streamer.offline.report.overview import View, write_overview
from streamer.offline.report.statistics import Figures
from streamer.offline.report.support import Support
from streamer.recording.recorder import stored_options
from streamer.saving.tiff import RowReader, RowWriter

if TYPE_CHECKING:
    from estimators.pulses.reducer import Reducer
    from streamer.offline.collector import Collector
    from streamer.offline.job import Job
    from streamer.offline.readers.sources import Source
    from streamer.pipeline.scan import Scan
    from streamer.saving.images import FrameFiles

SUMMARY_VERSION = 1
_NO_ESTIMATES = ("electrons", "true_eta", "true_lam")
_BEAM_INFO = ("mean_dose", "beam_sd")


def write_report(job: Job, source: Source, collector: Collector) -> dict[str, Any]:
    """Add the three files to the collector's folder, and return the summary."""
    scan, method = collector.scan, collector.method
    if scan is None or not collector.files.frames["eta"]:
        raise UserError(
            ". ".join(["too little of the scan is left for an image", *source.warnings])
        )
    files = collector.files
    frames = files.frames["eta"]
    dwell_s = job.array.dwell_s or scan.settings.dwell_s
    verdicts = _verdicts(source, collector)
    support = Support(
        verdicts,
        method,
        scan.received,
        known_beam=job.lam is not None,
        disordered=_is_disordered(source, scan),
    )
    _unmark_measured(files, support)
    trace = Trace(scan.geometry, frames, dwell_s) if files.frames["lam"] else None
    figures = Figures(files, scan.options.dose, trace, support)
    eta, beam = figures.eta(), figures.beam(dwell_s)
    plain_unit = None
    objection = collector.judging.hearing.level("not_counts") * support.void
    if eta and beam and not (beam["trusted"] or scan.options.dose):
        eta["trusted"] = False  # its scale is that of a guessed dose
    if support.void:
        eta = beam = trace = None
        if objection >= CERTAIN:
            _keep_conventional_only(files, scan.geometry.n)
    elif beam is None:
        # icam is told the beam and never gives a figure, yet its image is an estimate.
        if scan.reducer is not None and (method != "icam" or scan.reducer.unresolved):
            plain_unit = _plain_unit(scan.reducer, scan.options.dose)
            files.remove("total_dose")
        trace = None
        files.remove("lam")
        files.remove("lam_sd")
    if trace is not None:
        trace.write_csv(files.folder / "beam.csv")
    shown = figures.fullest_frame
    title = f"{job.paths[0].name}: {method}" + f", frame {shown}" * (len(frames) > 1)
    dose = scan.options.dose or (beam["mean"] if beam else None)
    measured = beam is not None and beam["trusted"]
    view = View(title, shown, dose, trace if measured else None, plain_unit, support)
    write_overview(files.folder / "overview.png", files, view)
    if len(frames) == 1:
        for name, numbers in files.frames.items():
            if frames[0] in numbers:
                files.path(name, frames[0]).rename(files.folder / f"{name}.tif")

    model = scan.estimators[method].model if method in scan.estimators else None
    if method == "auto" and not all(support.holds("lam", frame) for frame in frames):
        model = None  # it was learned from them
    converged = [info["converged"] for info in collector.frame_info if "converged" in info]
    summary = plain(
        {
            "format_version": SUMMARY_VERSION,
            "beamtrack_version": version("beamtrack"),
            "inputs": [str(path) for path in job.paths],
            "method": method,
            "settings": stored_options(scan.options, live=method in LIVE_METHODS)
            | ({"lam": job.lam} if job.lam else {}),
            "scan": asdict(scan.settings)
            | {"dwell_s": dwell_s, "pixel_size_m": files.pixel_size_m},
            "status": scan.status,
            "frames": len(frames),
            "first_frame": frames[0],
            "visits": scan.received,
            "visits_missed": scan.missed,
            "eta": eta,
            "beam": beam,
            "detector": _write_detector(scan, files.folder),
            "beam_model": model and asdict(model),
            "trace_pixels_per_line": trace and trace.pixels_per_point,
            "errors": None if support.void else figures.errors(),
            "converged": all(converged) if converged else None,
            "per_frame": [_supported(info, support) for info in collector.frame_info],
            "refused": objection >= ALTERED,
            **listed(verdicts, [*collector.judging.hearing.notes, *_on_totals(files, support)]),
        }
    )
    text = json.dumps(summary, indent=2, allow_nan=False)
    (files.folder / "summary.json").write_text(text + "\n", encoding="ascii")
    return summary


def _is_disordered(source: Source, scan: Scan) -> bool:
    if isinstance(source, ArraySource):
        return source.array.disordered
    return bool(scan.order and scan.order.fault)


def _unmark_measured(files: FrameFiles, support: Support) -> None:
    """An estimator's own mark trails a fault by one look of the judge. Now the fault is known."""
    for frame in files.frames["measured"]:
        if not support.holds("lam", frame):
            reader = RowReader(path := files.path("measured", frame))
            writer = RowWriter(path, files.shape, files.pixel_size_m)
            for row in range(files.shape[0]):
                writer.write(row, reader.rows(row, row + 1) * 0)
            writer.close()


def _on_totals(files: FrameFiles, support: Support) -> list[str]:
    """A verdict names its own frames, but totals carry their visits into the later ones."""
    sound = [support.holds("eta", frame) for frame in files.frames["total"]]
    if all(sound) or not any(sound[sound.index(False) :]):
        return []
    first = files.frames["total"][sound.index(False)]
    return [f"the images `total` from frame {first} on may include visits that have a verdict"]


def _keep_conventional_only(files: FrameFiles, n: int) -> None:
    """As for a waveform without pulses, `eta` becomes the mean of each pixel's samples."""
    for name in files.frames.keys() - _NO_ESTIMATES:
        files.remove(name)
    for frame in files.frames["electrons"]:
        reader = RowReader(files.path("electrons", frame))
        for row in range(files.shape[0]):
            files.add(frame, row, {"eta": reader.rows(row, row + 1) / n})


def _plain_unit(reducer: Reducer, dose: float | None) -> str:
    if reducer.unresolved:
        return "mean signal (no unit of yield)"
    return f"electrons over {'the nominal' if dose else 'a guess of the'} dose"


def _write_detector(scan: Scan, folder: Path) -> dict[str, Any] | None:
    """Keep the detector that a waveform was estimated with, and return its main figures."""
    if (text := scan.detector_in_use) is None or scan.reducer is None:
        return None
    keep_detector(folder, text)
    detector = scan.reducer.detector
    assert detector is not None
    return detector.figures | {"learned": scan.reducer.learned, "scale_error": detector.scale_error}


def _verdicts(source: Source, collector: Collector) -> list[Verdict]:
    caveats = list(collector.warnings)
    if collector.files.scraps:
        caveats.append("large frames of which almost nothing was recorded have no images")
    return [
        *collector.judging.verdicts(source.warnings),
        *(Verdict.general("caveat", text) for text in caveats),
        *on_convergence(collector.method, {info["frame"]: info for info in collector.frame_info}),
    ]


def _supported(info: dict[str, Any], support: Support) -> dict[str, Any]:
    if support.holds("lam", info["frame"]):
        return info
    return info | dict.fromkeys(info.keys() & _BEAM_INFO)
