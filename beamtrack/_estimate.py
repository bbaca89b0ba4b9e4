"""`beamtrack estimate` as a function."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from beamtrack._files import ResultFiles
from beamtrack._inputs import PathLike, array_file, detector_file, expanded, is_path, scratch_folder
from beamtrack._keywords import Keywords
from beamtrack._problems import VerdictWarning, warn
from beamtrack._result import Result
from streamer.cli import estimate as command
from streamer.cli.flags.files import explain
from streamer.errors import UserError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from estimators import Calibration, Detector
    from instrument_sim import Frames, Waveforms
    from streamer.offline.request import Job

_KEYWORDS = Keywords("estimate", command.add_arguments)


@overload
def estimate(
    source: PathLike | NDArray[Any] | Frames | Waveforms,
    method: str | None = ...,
    *,
    detector: Calibration | Detector | PathLike | None = ...,
    out: PathLike | None = ...,
    strict: bool = ...,
    jobs: int | None = ...,
    **options: Any,
) -> Result: ...
@overload
def estimate(
    source: list[str] | list[Path],
    method: str | None = ...,
    *,
    detector: Calibration | Detector | PathLike | None = ...,
    out: PathLike | None = ...,
    strict: bool = ...,
    jobs: int | None = ...,
    **options: Any,
) -> list[Result]: ...
@_KEYWORDS.described
def estimate(
    source: Any,
    method: str | None = None,
    *,
    detector: Calibration | Detector | PathLike | None = None,
    out: PathLike | None = None,
    strict: bool = False,
    jobs: int | None = None,
    **options: Any,
) -> Result | list[Result]:
    """Estimate the yield and the beam of a scan, by the code of `beamtrack estimate`.

    - `source`: the path of a recording, an array file or a capture; an array that such a file
      could hold; or what `simulate` returns. A list of paths gives a list of results, one a scan.
    - `method`: by default the one that a recording was made with, else "auto".
    - `detector`: what `calibrate` returns, a detector file's path, or "auto" to learn it from the
      scan. With it, an array holds a digitiser's samples.
    - `out`: a folder to write the results to. Large ones then stay on disk until they are used.
    - `strict`: raise a `VerdictWarning` if there is any verdict.
    - `jobs`: processes for a list of paths. By default all is done in this one.

    Each verdict against the result is given as a `VerdictWarning`, and each other warning as a
    `UserWarning`. Input or options that cannot be used raise `ValueError`.
    """
    _KEYWORDS.check_names(options)
    many = isinstance(source, list | tuple) and all(map(is_path, source))
    with scratch_folder() as scratch:
        if options.get("scheduler") is not None and (out is None or not (many or is_path(source))):
            raise UserError("a cluster's workers need paths to read, and --out to write to")
        if options.get("lam") is not None:
            options["lam"] = array_file(options["lam"], "lam", scratch)
        options |= {
            "method": method,
            "detector": None if detector is None else detector_file(detector, scratch),
            "out": scratch / "results" if out is None else expanded(out),
            "strict": strict,
            "jobs": 1 if jobs is None and options.get("scheduler") is None else jobs,
        }
        paths = [array_file(each, "array", scratch) for each in (source if many else [source])]
        args = _KEYWORDS.parse(paths, options)
        planned = [replace(job, scratch=scratch) for job in command.plan(args)]
        if len(planned) > 1 and not many:
            raise UserError(
                f"{source} names {len(planned)} scans. Put it in a list to get a result for each."
            )
        _run(args, planned)
        results = [Result(ResultFiles(job.out, temporary=out is None)) for job in planned]
    for job, result in zip(planned, results, strict=True):
        _announce(result, f"{job.paths[0].name}: " * many, strict)
    return results if many else results[0]


def _run(args: argparse.Namespace, planned: list[Job]) -> None:
    """As in the command, one input that fails does not stop the others."""
    failures = []
    for job, outcome in command.outcomes(args, planned, lambda done: None):
        if isinstance(outcome, Exception):
            if len(planned) == 1:
                raise outcome
            failures.append((job, outcome))
    for _, error in failures:
        if not isinstance(error, UserError | OSError):
            raise error
    if failures:
        lines = [explain(job.paths[0], error) for job, error in failures]
        raise UserError("\n".join([f"{len(lines)} of {len(planned)} inputs failed:", *lines]))


def _announce(result: Result, prefix: str, strict: bool) -> None:
    against = [verdict.text for verdict in result.verdicts]
    if strict and against:
        raise VerdictWarning("\n".join(prefix + text for text in against))
    for text in result.warnings:
        warn(prefix + text, VerdictWarning if text in against else UserWarning)
