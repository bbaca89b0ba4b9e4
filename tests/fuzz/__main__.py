"""Fuzz one reader for a while, with numba's bounds checks on and warnings as errors:

    python -m tests.fuzz captures --seconds 600
    python -m tests.fuzz captures --case 1234 --keep FOLDER

Cases run in a child process, so that a crash or a hang is a finding like any other.
"""

import argparse
import faulthandler
import itertools
import logging
import multiprocessing
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

from tests.fuzz import READERS, attempt

_HANG_S = 180
_MOST_BYTES = 4 * 2**30  # of memory, and of one file


def _prepare(reader):
    logging.disable(logging.WARNING)
    logging.lastResort = logging.NullHandler()
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for limit in (resource.RLIMIT_DATA, resource.RLIMIT_FSIZE):
            resource.setrlimit(limit, (_MOST_BYTES, _MOST_BYTES))
    if reader != "text":
        import estimators
        from estimators._warm_up.waveforms import warm_up_waveforms
        from estimators.registry import LIVE_METHODS, WAVEFORM_METHODS
        from streamer import health

        estimators.warm_up(LIVE_METHODS)
        warm_up_waveforms(WAVEFORM_METHODS)
        health.warm_up()
    warnings.simplefilter("error")


def _work(reader, first, scratch, outcomes):
    """Send None when ready, and then each case's outcome with the traceback of a fault."""
    faulthandler.enable()
    _prepare(reader)
    outcomes.send(None)
    for number in itertools.count(first):
        faulthandler.dump_traceback_later(_HANG_S, exit=True)
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            try:
                outcome = "read" if attempt(reader, number, Path(folder)) else "refused", None
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                kind = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
                outcome = kind, traceback.format_exc(-8)
        outcomes.send(outcome)


def _outcomes(reader, first, scratch):
    """The outcomes of one child, which end with its death if that comes."""
    context = multiprocessing.get_context("spawn")
    heard, told = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(reader, first, scratch, told))
    child.start()
    told.close()
    try:
        heard.recv()
        with suppress(EOFError):
            while True:
                yield heard.recv()
        child.join()
        yield f"crash or hang, exit status {child.exitcode}", ""
    finally:
        child.kill()
        child.join()


def fuzz(reader, first, seconds):
    """Count the outcomes. Each kind of fault is printed when it first occurs."""
    counts, deadline = Counter(), None
    with tempfile.TemporaryDirectory() as scratch:
        while deadline is None or time.monotonic() < deadline:
            for outcome, details in _outcomes(reader, first + counts.total(), scratch):
                if details == "" or (details and outcome not in counts):
                    print(f"case {first + counts.total()}: {outcome}\n{details}", flush=True)
                counts[outcome] += 1
                deadline = deadline or time.monotonic() + seconds
                if time.monotonic() >= deadline:
                    break
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("reader", choices=READERS)
    parser.add_argument("--seconds", type=float, default=600, help="how long, after compiling")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--case", type=int, help="run only this one, in this process")
    parser.add_argument("--keep", type=Path, help="with --case: a new folder for its files")
    args = parser.parse_args()
    os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
    if args.case is not None:
        warnings.simplefilter("error")
        with tempfile.TemporaryDirectory() as scratch:
            (folder := args.keep or Path(scratch, "case")).mkdir()
            print("read" if attempt(args.reader, args.case, folder) else "refused")
        return 0
    counts = fuzz(args.reader, args.first, args.seconds)
    print(f"{args.reader}: {counts.total():,} cases")
    for outcome, count in counts.most_common():
        print(f"{count:10,} {outcome}")
    return int(bool(counts.keys() - {"read", "refused"}))


if __name__ == "__main__":
    # A spawned child cannot find the functions of a package's `__main__` under that name.
    from tests.fuzz.__main__ import main as importable_main

    sys.exit(importable_main())
