"""What a scan's report costs, and whether the scan after it loses anything. For Linux.

    python benchmarks/report.py [VISITS_PER_S]

The exit status is 1 if a visit, a row or a report was lost.
"""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
import time
import tracemalloc
import urllib.request
from dataclasses import replace
from pathlib import Path

import zmq
from timing.bench import Bench
from timing.harness import service

from estimators import Options, Rows
from instrument_sim import simulate
from streamer import wire
from streamer.pipeline import Pipeline
from streamer.pipeline.scan import Scan
from streamer.saving.images import images_of
from streamer.saving.report.digest import Digest
from streamer.saving.report.document import write_document
from streamer.saving.report.result import ScanFacts, ScanResult
from streamer.saving.report.support import Support
from streamer.sink import Sink

FRAMES, SCANS = 2, 12


class Kept(Sink):
    def __init__(self) -> None:
        self.bands: list[tuple[int, int, dict]] = []

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        self.bands.append((rows.frame, rows.row, images_of(rows)))

    def scan_ended(self, scan: Scan) -> None:
        self.scan = scan


def simulated(side: int) -> tuple[wire.ScanSettings, list]:
    """The settings and each row's frame, index and counts."""
    counts = simulate("him", size=side, frames=FRAMES, n=40, dose=6.0, seed=1).counts
    rows = [(k, side * r, row) for k, frame in enumerate(counts) for r, row in enumerate(frame)]
    return wire.ScanSettings("scan", side, side, 40, dose=6.0, dwell_s=4e-6), rows


def cost(side: int, folder: Path) -> None:
    settings, rows = simulated(side)
    kept, reader = Kept(), wire.Reader()
    pipeline = Pipeline(["auto"], Options(), [kept])
    for frame, index, row in rows:
        pipeline.feed(reader.read(wire.encode_block(settings, row, frame=frame, index=index)), 0)
    pipeline.close()

    def steps() -> list[float]:
        times = [time.process_time()]
        digest = Digest(kept.scan.geometry)
        for band in kept.bands:
            digest.add(*band)
        digest.finish()
        times.append(time.process_time())
        support = Support([], "auto", kept.scan.received, known_beam=False, disordered=False)
        result = ScanResult.of(ScanFacts.of(kept.scan, "auto", "auto"), digest, support, [])
        result.write_summary(folder)
        times.append(time.process_time())
        write_document(folder, result, "scan")
        return [*times, time.process_time()]

    start, digested, summed, written = steps()
    tracemalloc.start()
    steps()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = (folder / "report.html").stat().st_size
    print(
        f"{side} x {side}: rows {1e3 * (digested - start):.0f} ms, summary with spectrum "
        f"{1e3 * (summed - digested):.0f} ms, report {1e3 * (written - summed):.0f} ms; "
        f"{peak / 1e6:.0f} MB of memory, a file of {size / 1e6:.2f} MB"
    )


def scans_in_a_row(folder: Path, visits_per_s: float) -> bool:
    """Send scans with no pause between them, from a socket that drops what is not taken."""
    settings, rows = simulated(512)
    with (
        service(Bench(folder, None, ["auto"], 1.0), "--save", str(folder / "saved")) as target,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as socket,
    ):
        socket.connect(target.input)
        socket.recv()
        due, before = time.perf_counter(), sum(target.process.cpu_times()[:2])
        for number in range(SCANS):
            own = replace(settings, scan=f"scan {number}")
            for frame, index, row in rows:
                time.sleep(max((due := due + len(row) / visits_per_s) - time.perf_counter(), 0))
                socket.send_multipart(wire.encode_block(own, row, frame=frame, index=index))
            socket.send_multipart(wire.encode_end(own.scan))
        time.sleep(3)
        used = sum(target.process.cpu_times()[:2]) - before
        with urllib.request.urlopen(f"{target.url}/api/status") as response:
            missed = json.load(response)["stream"]["missed"]
    reports = list(folder.glob("saved/*/report.html"))
    summaries = [json.loads(path.with_name("summary.json").read_text()) for path in reports]
    whole = sum(
        each["visits"] == FRAMES * settings.visits and not each["verdicts"] for each in summaries
    )
    print(f"{SCANS} scans in a row: {missed} visits missed, {whole} whole and sound with a report")
    print(f"The service took {used / SCANS:.2f} s of CPU time for each")
    return not missed and whole == SCANS


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("visits_per_s", nargs="?", type=float, default=250_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for size in (16, 64, 512, 1024):
            cost(size, Path(scratch))
        return int(not scans_in_a_row(Path(scratch), args.visits_per_s))


if __name__ == "__main__":
    sys.exit(main())
