"""What `inspect` and `estimate` do with a file, without the handlers that make faults one line."""

import json

from streamer.cli.inspect import describe
from streamer.offline import job
from streamer.offline.inspection import inspect_files
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.sources import open_source

_MOST_VISITS = 2**16  # beyond that, the time goes on writing NaN


def inspect_and_estimate(rng, path, options=None, **settings):
    options = options or ArrayOptions()
    found = inspect_files([path], options)
    json.dumps(found, allow_nan=False)
    describe(found)
    if found.get("width", 1) * found.get("height", 1) * found.get("frames", 1) > _MOST_VISITS:
        return
    work = job.Job((path,), path.parent / "out", array=options, **settings)
    if rng.random() < 0.03:  # drawing the report takes far longer than the rest
        job.run(work)
    elif rng.random() < 0.5:
        work.out.mkdir()
        with open_source([path], options) as source:
            job.collect(work, source, work.out, lambda share: None)
