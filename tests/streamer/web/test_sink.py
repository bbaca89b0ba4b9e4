import gc
import tracemalloc
from dataclasses import replace

from numpy.testing import assert_array_equal

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from streamer.web.sink import PageSink
from tests.support.streams import SMALL, Collector, blocks, draw, feed, run_pipeline

NAMES = ("auto", "ar-map", "causal-tv", "hmm")


def test_rows_do_not_change_once_delivered():
    """The page keeps the estimators' own arrays, so none of them may reuse one."""

    class Copier(Collector):
        def rows(self, scan, estimator, rows):
            arrays = {name: array.copy() for name, array in rows.arrays.items()}
            super().rows(scan, estimator, replace(rows, arrays=arrays))

    kept, copied, settings = Collector(), Copier(), replace(SMALL, height=64)
    pipeline = Pipeline(NAMES, Options(), [kept, copied])
    for message in blocks(settings, draw(settings, frames=2)):
        feed(pipeline, [message])
        pipeline.flush()
    pipeline.close()
    assert len({topic for topic, _ in kept.results}) == 7
    for (_, late), (_, early) in zip(kept.results, copied.results, strict=True):
        for name, array in late.arrays.items():
            assert_array_equal(array, early.arrays[name])


def test_the_store_takes_seven_images_for_auto_however_many_frames_pass():
    settings = replace(SMALL, width=1024, height=32)
    messages = blocks(settings, draw(settings, frames=3))
    sink = PageSink(["auto"], StreamStats())
    run_pipeline(messages[:20], ["auto"])  # loading kernels under tracemalloc is slow
    tracemalloc.start()
    try:
        pipeline = Pipeline(["auto"], Options(), [sink])
        feed(pipeline, messages)
        pipeline.close()
        del pipeline
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        sink.picture = None
        held -= tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 28 <= held / settings.visits < 32
