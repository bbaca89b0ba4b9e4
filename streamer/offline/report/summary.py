"""What goes with a job's images: the beam trace, the summary, the overview and the report."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.health.verdicts import ALTERED, CERTAIN, Verdict, on_convergence
from streamer.common.strict_json import plain
from streamer.errors import UserError
from streamer.offline.captures.height import rolling
from streamer.offline.captures.source import CaptureSource
from streamer.offline.destination import keep_detector
from streamer.offline.image_units import image_units
from streamer.offline.report.beam_table import BeamTable
from streamer.offline.report.mirrored import mirrored_rows
from streamer.offline.report.overview import Overview, write_overview
from streamer.offline.report.scores import Scores
from streamer.offline.sources import ArraySource
from streamer.saving.report.document import write_document
from streamer.saving.report.result import ScanFacts, ScanResult
from streamer.saving.report.shifts import append_to_table, not_aligned
from streamer.saving.report.support import Support
from streamer.saving.tiff import RowReader, RowWriter

if TYPE_CHECKING:
    from streamer.offline.collector import Collector
    from streamer.offline.request import Job
    from streamer.offline.sources import Source
    from streamer.pipeline.scan import Scan
    from streamer.saving.images import FrameFiles

_NO_ESTIMATES = ("electrons", "true_eta", "true_lam", "true_aimed")
_NO_YIELD = "no unit of yield"
_BEAM_INFO = ("mean_dose", "beam_sd")


def write_report(job: Job, source: Source, collector: Collector) -> dict[str, Any]:
    """Add these files to the collector's folder, and return the summary."""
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
    # The images do not say how long each pixel's dwell was, so there is no telling its current.
    even_dwell_s = None if collector.digest.tally.dwell_is_scaled else dwell_s
    trace = BeamTable(scan.geometry, frames, even_dwell_s) if files.frames["lam"] else None
    scores = Scores(files, scan.options.dose, trace, support, collector.new_fields)
    scan_facts = ScanFacts.of(scan, method, method if collector.digest.totals else None)
    scan_facts.entries["scan"] |= {"dwell_s": dwell_s, "pixel_size_m": files.pixel_size_m}
    scan_facts.entries["settings"] |= {"lam": job.name_of(job.lam)} if job.lam else {}
    result = ScanResult.of(
        scan_facts, collector.digest, support, collector.judging.judged_log.notes
    )
    summary, beam = result.summary, result.summary["beam"]
    not_counts_level = collector.judging.judged_log.level("not_counts") * support.void
    if not_counts_level >= CERTAIN:
        _keep_conventional_only(files, scan.geometry.n)
    else:
        unaligned = () if scan.options.align else files.frames["total"]
        append_to_table(files.folder, *map(not_aligned, unaligned))
    if beam is None:
        trace = None
        for name in ["lam", "lam_sd"] * (not support.void) + ["total_dose"] * bool(
            result.plain_unit
        ):
            files.remove(name)
    if trace is not None:
        trace.write_csv(files.folder / "beam.csv")
    shown = scores.fullest_frame
    title = f"{job.paths[0].name}: {method}" + f", frame {shown}" * (len(frames) > 1)
    charted = trace if beam and beam["trusted"] else None
    view = Overview(title, shown, result.dose, charted, result.plain_unit, support)
    write_overview(files.folder / "overview.png", files, view)
    if len(frames) == 1:
        for name, numbers in files.frames.items():
            if frames[0] in numbers:
                files.path(name, frames[0]).rename(files.folder / f"{name}.tif")
    if detector := scan.detector_in_use:
        keep_detector(files.folder, detector)

    unresolved = bool(scan.reducer and scan.reducer.unresolved)
    plain_unit = _NO_YIELD if support.void else result.plain_unit
    units = image_units(plain_unit, counted=not (support.void or unresolved))
    converged = [info["converged"] for info in collector.frame_info if "converged" in info]
    summary |= plain(
        {
            "inputs": [job.name_of(path) for path in job.paths],
            "units": {name: units[name] for name in units if files.frames.get(name)},
            "frames": len(frames),
            "first_frame": frames[0],
            "trace_pixels_per_line": trace and trace.pixels_per_point,
            "errors": None if support.void else scores.errors(),
            "converged": all(converged) if converged else None,
            "per_frame": [_supported(info, support) for info in collector.frame_info],
            "refused": not_counts_level >= ALTERED,
        }
    )
    _write_document(files.folder, result, job.paths[0].name)
    result.write_summary(files.folder)
    return summary


def _write_document(folder: Path, result: ScanResult, title: str) -> None:
    """Hours of estimating are not thrown away for want of their report."""
    try:
        write_document(folder, result, title)
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"unexpected {error!r}"
        result.summary["warnings"].append(f"report.html could not be written: {cause}")


def _is_disordered(source: Source, scan: Scan) -> bool:
    if isinstance(source, ArraySource):
        return source.array.disordered
    return bool(scan.order and scan.order.fault)


def _unmark_measured(files: FrameFiles, support: Support) -> None:
    """Clear `measured` in frames with a verdict. Live, it is cleared only once that is found."""
    for frame in files.frames["measured"]:
        if not support.holds("lam", frame):
            reader = RowReader(path := files.path("measured", frame))
            writer = RowWriter(path, files.shape, files.pixel_size_m)
            for row in range(files.shape[0]):
                writer.write(row, reader.rows(row, row + 1) * 0)
            writer.close()


def _keep_conventional_only(files: FrameFiles, n: int) -> None:
    """As for a waveform without pulses, `eta` becomes the mean of each pixel's samples."""
    for name in files.frames.keys() - _NO_ESTIMATES:
        files.remove(name)
    (files.folder / "shifts.csv").unlink(missing_ok=True)
    for frame in files.frames["electrons"]:
        reader = RowReader(files.path("electrons", frame))
        for row in range(files.shape[0]):
            files.add(frame, row, {"eta": reader.rows(row, row + 1) / n})


def _verdicts(source: Source, collector: Collector) -> list[Verdict]:
    caveats = list(collector.warnings)
    if isinstance(source, CaptureSource) and not source.has_frame_signal:
        caveats += rolling(collector.digest.shifts.kept, collector.files.shape[0])
    if collector.scan and not isinstance(source, CaptureSource):
        image = collector.files.path("eta", collector.files.frames["eta"][0])
        caveats += mirrored_rows(image, serpentine=collector.scan.geometry.serpentine)
    if collector.files.left_out:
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
