"""Every speed and memory figure, against its target. Run it on a quiet machine.

    python benchmarks/speed.py                     # all but two, in about ten minutes
    python benchmarks/speed.py throughput latency  # chosen sections
    python benchmarks/speed.py install             # from pip install to the first row
    python benchmarks/speed.py soak                # fifteen minutes
    python benchmarks/speed.py outputs latency --baseline ../release  # beside another checkout

Samples are generated beforehand, and sender, service and subscriber are separate processes. A rate
counts only if every visit arrived. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import json
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from timing import endurance, kernels, rates, stages, startup
from timing.bench import Bench, Result

TIMED = ("ar-map", "auto", "causal-tv", "hmm")
ON_REQUEST = ("install", "soak")
SECTIONS = {
    "kernels": kernels.measure,
    "throughput": rates.throughput,
    "outputs": rates.outputs,
    "waveform-rate": rates.waveforms,
    "stages": stages.measure,
    "latency": rates.latency,
    "messages": rates.messages,
    "digitiser": endurance.digitiser,
    "waveforms": endurance.waveforms,
    "everything": endurance.everything,
    "stalls": endurance.stalls,
    "memory": endurance.memory,
    "startup": startup.measure,
    "install": startup.install,
    "soak": endurance.soak,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--image", type=Path, help="the specimen (default: the built-in one)")
    parser.add_argument(
        "--estimator", action="append", choices=TIMED, help="only this one; may be repeated"
    )
    parser.add_argument(
        "--scale", type=float, default=1.0, help="multiplies every duration; 0.1 is a smoke test"
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="DIR",
        help="another checkout, whose `auto` takes turns in outputs, latency, messages and install",
    )
    parser.add_argument("--json", type=Path, help="also write the results here")
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if args.baseline and not (args.baseline / "streamer" / "__main__.py").is_file():
        parser.error(f"--baseline {args.baseline} is not a checkout of beamtrack")

    print(
        f"{describe_machine()}\n\n| Section | Figure | Measured | Target | |\n|---|---|---|---|---|"
    )
    results: list[tuple[str, Result]] = []
    with tempfile.TemporaryDirectory(prefix="beamtrack-", ignore_cleanup_errors=True) as folder:
        names = [name for name in TIMED if name in (args.estimator or [name])]
        bench = Bench(Path(folder), args.image, names, args.scale, args.baseline)
        for section in args.sections or [name for name in SECTIONS if name not in ON_REQUEST]:
            for result in SECTIONS[section](bench):
                verdict = {None: "", True: "met", False: "MISSED"}[result.met]
                cells = (section, result.figure, result.measured, result.target, verdict)
                print("| " + " | ".join(cells) + " |", flush=True)
                results.append((section, result))
    if args.json:
        rows = [{"section": section, **result._asdict()} for section, result in results]
        args.json.write_text(json.dumps(rows, indent=1), encoding="utf-8")
    return int(any(result.met is False for _, result in results))


def describe_machine() -> str:
    import llvmlite.binding

    from estimators.compiled.cores import usable_cores

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "pyzmq", "beamtrack"))
    return (
        f"{usable_cores()} cores ({llvmlite.binding.get_host_cpu_name()}), {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )


if __name__ == "__main__":
    sys.exit(main())
