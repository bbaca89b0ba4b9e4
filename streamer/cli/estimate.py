"""`beamtrack estimate`: any method on recordings, array files and captures."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.options import WHOLE_FRAME, declared, help_on
from estimators.registry import METHODS, beam_learner, method_named
from streamer.cli.flags import beam as beam_flags
from streamer.cli.flags import capture as capture_flags
from streamer.cli.flags import files as file_flags
from streamer.cli.flags import verdicts as verdict_flags
from streamer.errors import UserError
from streamer.offline.report.headline import headline

if TYPE_CHECKING:
    from streamer.offline.request import Job

Summary = dict[str, Any]

# Each process takes some 300 MB, and beyond a few of them the disk is the limit.
_MOST_PROCESSES = 8


class _OneMethod(argparse.Action):
    """Refuses a second, different --method. argparse would silently keep the last."""

    def __call__(self, parser: argparse.ArgumentParser, args: Any, name: Any, *_: Any) -> None:  # type: ignore[override]
        if args.method not in (None, name):
            parser.error(
                f"--method is given as both {args.method} and {name}, but a run takes one. Run "
                "each with an --out of its own"
            )
        args.method = name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"one of {', '.join(METHODS)} (default: the one a recording was made with, else auto)"
    parser.add_argument("--method", choices=METHODS, action=_OneMethod, metavar="NAME", help=text)
    text = "the folder for results; with several inputs each gets a subfolder"
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")
    text = (
        "a file from `beamtrack calibrate`, or auto to learn the detector from the scan. With it, "
        "an array holds a digitiser's samples (default for a recording: the one it keeps)"
    )
    parser.add_argument("--detector", metavar="FILE|auto", help=text)
    verdict_flags.add_arguments(parser)
    file_flags.add_arguments(parser, file_flags.FILES_OR_CAPTURES)
    capture_flags.add_arguments(parser)
    beam_flags.add_arguments(parser)
    group = beam_flags.add_group(parser, WHOLE_FRAME)
    text = f"{help_on('lam')}, or `truth` for a simulated file's own"
    group.add_argument("--lam", metavar="FILE|truth", help=text)

    where = parser.add_argument_group("many files").add_mutually_exclusive_group()
    text = f"local processes (default: one per core, at most {_MOST_PROCESSES})"
    where.add_argument("--jobs", type=int, metavar="N", help=text)
    text = "run on the Dask cluster at this address; its workers must see the same paths"
    where.add_argument("--scheduler", metavar="ADDRESS", help=text)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    jobs = plan(args)
    failed, doubted = 0, False
    layout = "{percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    with tqdm(total=len(jobs), bar_format=layout, disable=None, leave=False, miniters=0) as bar:
        finished = outcomes(args, jobs, lambda done: bar.update(done - bar.n))
        for done, (job, outcome) in enumerate(finished, 1):
            bar.update(max(done - bar.n, 0))
            if isinstance(outcome, Exception):
                failed += 1
                file_flags.say("estimate", "error", file_flags.explain(job.paths[0], outcome))
                continue
            for warning in outcome["warnings"]:
                file_flags.say("estimate", "warning", _about(job.paths, warning))
            doubted |= bool(outcome["verdicts"])
            if not outcome["refused"]:
                bar.write(f"{job.paths[0]} -> {job.out}: {headline(outcome)}")
                continue
            failed += 1
            text = f"the counts must be restored first. {job.out} has only the conventional image"
            file_flags.say("estimate", "error", f"{job.paths[0].name}: {text}")
    if failed and len(jobs) > 1:
        file_flags.say("estimate", "error", f"{failed} of {len(jobs)} inputs failed")
    return verdict_flags.exit_status(args, failed=failed > 0, doubted=doubted)


def plan(args: argparse.Namespace) -> list[Job]:
    """One job for each scan."""
    from streamer.config.detector import read_detector
    from streamer.offline.destination import folder_names
    from streamer.offline.request import Job

    if args.lam is not None and not (args.method and method_named(args.method).takes_lam):
        raise UserError("--lam gives a known beam to one method only: add --method dt-nominal")
    if args.current_pa is not None and args.method and not beam_learner([args.method]):
        raise UserError(f"only auto uses --current-pa; give {args.method} the beam as --dose")
    if args.jobs is not None and args.jobs < 1:
        raise UserError(f"--jobs is {args.jobs}; it takes at least 1 process")
    names = (*beam_flags.NAMES, *declared(WHOLE_FRAME), "beam")
    options = {name: value for name in names if (value := getattr(args, name)) is not None}
    beam_flags.checked_options(options)  # so that a bad flag is reported once, not for each file
    waveform = args.detector is not None
    detector = read_detector(args.detector) if waveform else None
    array = file_flags.array_options(args, None, capture_flags.capture_options(args), waveform)
    scans = file_flags.scans(args.files)
    folders = folder_names([paths[0] for paths in scans]) if len(scans) > 1 else [""]
    method = args.method or (beam_learner(METHODS) if args.current_pa else None)
    job = Job((), args.out, method, options, array, args.lam, args.overwrite)
    job = replace(job, detector=detector, learn_detector=waveform and detector is None)
    return [
        replace(job, paths=tuple(paths), out=args.out / folder)
        for paths, folder in zip(scans, folders, strict=True)
    ]


def _work(job: Job, progress: Callable[[float], object] = lambda share: None) -> Summary:
    from streamer.offline.job import run

    file_flags.silence_stream_log()
    return run(job, progress)


def outcomes(
    args: argparse.Namespace, jobs: Sequence[Job], progress: Callable[[float], object]
) -> Iterator[tuple[Job, Summary | Exception]]:
    """Run the jobs where the flags say, and yield each with its summary or its error."""
    from estimators.compiled.cores import usable_cores
    from streamer.offline import parallel

    processes = min(args.jobs or min(usable_cores(), _MOST_PROCESSES), len(jobs))
    if args.scheduler is not None:
        warn = partial(file_flags.say, "estimate", "warning")
        return parallel.on_cluster(_work, [_absolute(job) for job in jobs], args.scheduler, warn)
    if processes > 1:
        return parallel.on_processes(_work, jobs, progress, processes)
    return parallel.in_turn(_work, jobs, progress)


def _absolute(job: Job) -> Job:
    """A cluster's workers have their own working directories."""
    lam = job.lam if job.lam in (None, "truth") else str(Path(job.lam).absolute())
    paths = tuple(path.absolute() for path in job.paths)
    return replace(job, paths=paths, out=job.out.absolute(), lam=lam)


def _about(paths: Sequence[Path], text: str) -> str:
    return text if any(path.name in text for path in paths) else f"{paths[0].name}: {text}"
