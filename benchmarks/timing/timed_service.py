"""`beamtrack`, with a stopwatch on each stage: python timed_service.py FILE serve ...

After each scan FILE holds the processor seconds of each stage, less those of any stage inside it.
The pool has no threads, so that the stages do not compete for the interpreter.
"""

from __future__ import annotations

import functools
import json
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

# The methods that make up each stage.
STAGES = {
    "receiving": ["streamer.service.receiver:Receiver._step"],
    "recording": ["streamer.recording.series:FileSeries.write"],
    "histograms": ["estimators:histogram"],
    "pulses": ["estimators.pulses.reducer:Reducer.reduce"],
    "tracking": ["estimators.live.auto.estimator:Auto.push"],
    "fitting": [
        "estimators.live.auto.counts:CountModel.measure",
        "estimators.live.auto.waveforms:WaveformModel.measure",
    ],
    "health and spectrum": [
        "streamer.health.monitor:HealthMonitor.block_processed",
        "streamer.health.monitor:HealthMonitor.rows",
        "streamer.pipeline.spectrum:ScanSpectrum.take_rows",
    ],
    "publishing and the page": ["streamer.pipeline.estimation:Estimation._deliver"],
    "the rest of the pipeline": [
        "streamer.service.worker:Worker._work",
        "streamer.pipeline.pipeline:Pipeline.flush",
        "streamer.pipeline.pipeline:Pipeline.tick",
    ],
    "registration": ["estimators.compiled.threads:Strand._step"],
    "pooling": [
        "estimators.image.integration:Total.add",
        "estimators.image.alignment:Alignment._shares",
    ],
    "fitting the total": ["estimators.image.integration:Total.images"],
    "denoising, twice": ["estimators.image.outputs:_Denoising._denoise"],
}
OTHER = "ZeroMQ's threads, and all else"

_spent: Counter[str] = Counter()
_inside = threading.local()


def _timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def timed(*args: Any, **keywords: Any) -> Any:
        outer, _inside.stage = getattr(_inside, "stage", None), stage
        started = time.thread_time()
        try:
            return function(*args, **keywords)
        finally:
            seconds, _inside.stage = time.thread_time() - started, outer
            _spent[stage] += seconds
            if outer is not None:
                _spent[outer] -= seconds

    return timed


def main() -> int:
    from estimators.compiled.threads import use_cores
    from streamer import cli
    from streamer.service.publisher import Publisher

    use_cores(1)
    for stage, names in STAGES.items():
        for name in names:
            module, _, path = name.partition(":")
            *owner, attribute = path.split(".")
            target = resolve_name(":".join([module, *owner]))
            setattr(target, attribute, _timed(stage, getattr(target, attribute)))
    file, announce, began = Path(sys.argv.pop(1)), Publisher.scan_ended, 0.0

    def scan_started(*_: Any) -> None:
        nonlocal began
        _spent.clear()
        began = time.process_time()

    def scan_ended(*args: Any) -> None:
        spent = dict(_spent)
        spent[OTHER] = time.process_time() - began - sum(spent.values())
        file.write_text(json.dumps(spent), encoding="utf-8")
        announce(*args)

    Publisher.scan_started, Publisher.scan_ended = scan_started, scan_ended
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
