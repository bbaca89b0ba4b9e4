"""`beamtrack inspect`: what a recording, an array file or a capture holds."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

from streamer.cli.flags import capture as capture_flags
from streamer.cli.flags import files as file_flags
from streamer.cli.flags import verdicts as verdict_flags
from streamer.common.text import printable
from streamer.errors import UserError

_SHOWN_GAPS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "print one JSON object per scan, each on one line"
    parser.add_argument("--json", action="store_true", help=text)
    verdict_flags.add_arguments(parser)
    file_flags.add_arguments(parser, file_flags.FILES_OR_CAPTURES)
    capture_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from streamer.offline.inspection import inspect_files

    file_flags.silence_stream_log()
    options = file_flags.array_options(args, None, capture_flags.capture_options(args))
    failed = doubted = False
    for paths in file_flags.scans(args.files):
        try:
            found = {"files": [str(path) for path in paths], **inspect_files(paths, options)}
        except (UserError, OSError) as error:
            file_flags.say("inspect", "error", file_flags.explain(paths[0], error))
            failed = True
            continue
        doubted |= bool(found["verdicts"])
        if args.json:
            print(json.dumps(found))
        else:
            print(*found["files"], describe(found), sep="\n")
    return verdict_flags.exit_status(args, failed=failed, doubted=doubted)


def describe(found: dict[str, Any]) -> str:
    # The sender chose some of these words, and they must not steer the terminal.
    return "\n".join(
        f"  {label:<12} {printable(text)}"
        for label, text in (_capture_lines if found["kind"] == "capture" else _lines)(found)
    )


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    recorded = found["kind"] == "recording"
    yield ("scan", found["scan"]) if recorded else ("variable", found["variable"])
    yield "geometry", "{width} x {height} pixels, n = {n}, {dtype}, {order}".format(**found)
    keys = ("dose", "beam", "dwell_s", "pixel_size_m", "flyback_s")
    stated = {key: found[key] for key in keys if found[key]}
    if found["line_repeats"] > 1:
        stated["line_repeats"] = found["line_repeats"]
    yield "settings", _pairs(stated) or "none stated"
    if found["duration_s"] is not None:
        start = f", from {found['started'][:19].replace('T', ' ')} UTC" if recorded else ""
        yield "duration", f"{found['duration_s']:.4g} s{start}"
    text = "{frames:,} ({first_frame} to {last_frame}), {complete_frames:,} complete"
    yield "frames", text.format(**found)
    yield "visits", "{visits:,} present, {visits_missed:,} missed".format(**found)
    if found["signal"] == "counts":
        text = "{mean_counts_per_visit:.4g} per visit, {mean_counts_per_sample:.4g} per sample"
        yield "mean counts", f"{text.format(**found)} (largest {found['max_count']:,})"
    elif found["sample_range"]:
        text = "{sample_rate_hz:.6g} Hz, from {sample_range[0]:.6g} to {sample_range[1]:.6g}"
        yield "waveform", f"{text.format(**found)}, mean {found['mean_sample']:.6g}"
    if recorded:
        yield from _recording_lines(found)
    if not found["verdicts"]:
        yield "verdicts", "none"
    for warning in found["warnings"]:
        if warning not in found["damage"]:
            yield "warning", warning


def _capture_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "capture", found["format"]
    rate, period = found["sample_rate_hz"], found["line_period_samples"]
    yield "sample rate", f"{rate:,.12g} Hz" if rate else "not stated; give --sample-rate"
    yield (
        "samples",
        f"{found['samples']:,} in each channel"
        + (f", {found['duration_s']:.4g} s" if rate else ""),
    )
    if found["segments"] > 1:
        yield "records", "{segments:,} separate ones, of {samples_per_segment:,}".format(**found)
    for number, signal in enumerate(found["signals"]):
        name = "" if signal["name"] == str(number) else f"{signal['name']}: "
        direction = {True: "rising ", False: "falling ", None: ""}[signal["rising"]]
        text = "{kind}, from {min:.4g} to {max:.4g}".format(**signal)
        yield f"channel {number}", f"{name}looks like {direction}{text}"
    if period:
        seconds = f"{found['line_period_s']:.9g} s, " if rate else ""
        yield "line period", f"{seconds}{period:,.3f} samples"
    if found["lines_per_frame"]:
        yield "frame period", f"{found['lines_per_frame']:g} line periods"
    elif found["frame_period_s"]:
        yield "frame period", f"{found['frame_period_s']:.6g} s"
    flags = [
        f"--{flag.replace('_', '-')} {name if name.isalnum() else found['channels'].index(name)}"
        for flag, name in found["suggested"].items()
        if name is not None
    ]
    yield "suggested", " ".join(flags) or "nothing"
    for warning in found["warnings"]:
        yield "warning", warning


def _recording_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    manifest = found["manifest"]
    yield "gaps", f"{found['gap_count']:,}" if found["gap_count"] else "none"
    for gap in found["gaps"][:_SHOWN_GAPS]:
        yield "", "{visits:,} visits from frame {frame}, index {index}".format(**gap)
    if found["gap_count"] > _SHOWN_GAPS:
        yield "", "..."
    yield "end", ": ".join(filter(None, (found["status"], found["reason"])))
    for number, finding in enumerate(found["damage"] or ["none"]):
        yield "" if number else "damage", finding
    if manifest["estimators"]:
        yield "estimators", f"{', '.join(manifest['estimators'])} ({_pairs(manifest['options'])})"
    yield "truth", "yes" if found["truth"] else "no"
    text = "{blocks:,} blocks in {bytes:,} bytes, compression {compression:.1f} to 1"
    yield "size", text.format(**found)
    text = "format {format_version}, by beamtrack {beamtrack_version}".format(**manifest)
    yield "written", text + f", from part {manifest['part']} on" * bool(manifest["part"])


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in values.items()
    )
