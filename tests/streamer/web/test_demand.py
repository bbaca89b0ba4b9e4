"""The page has denoised and total rows made only for a viewer, who misses nothing by that."""

import io
from dataclasses import replace
from urllib.request import ProxyHandler, build_opener

import pytest
import tifffile
from numpy.testing import assert_array_equal

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from streamer.web.sink import PageSink
from tests.support.service import PATIENCE_S, live, wait_until
from tests.support.streams import SMALL, blocks, draw, feed, run_pipeline

SETTINGS = replace(SMALL, height=32)
MESSAGES = blocks(SETTINGS, draw(SETTINGS, frames=3))
TOPICS = ("denoised.auto", "total.auto", "total_denoised.auto")


@pytest.fixture(scope="module")
def last_frame():
    everything = run_pipeline(MESSAGES, ["auto"])
    return {topic: everything.values(topic)[-SETTINGS.height :] for topic in TOPICS}


@pytest.mark.parametrize("reason", ["a viewer", "the end"])
def test_the_images_are_made_late_for(reason, last_frame):
    page = PageSink(["auto"], StreamStats())
    pipeline = Pipeline(["auto"], Options(), [page])
    feed(pipeline, MESSAGES)
    pipeline.catch_up()
    assert page.picture.layers.keys().isdisjoint(TOPICS)
    if reason == "a viewer":
        with page.viewer():
            pipeline.catch_up()
    else:
        pipeline.close()
    for topic, image in last_frame.items():
        assert_array_equal(page.picture.layers[topic].image(), image)


def test_a_download_in_a_pause_of_the_scan_is_up_to_date(last_frame):
    with live(estimators=("auto",)) as running:
        for frames in MESSAGES:
            running.sender.forward(frames)
        wait_until(lambda: running.stats.frames == 3)
        wait_until(lambda: running.service.status()["shift"]["frame"] == 2)
        for topic, image in last_frame.items():
            url = f"{running.url}/frame.tif?kind={topic.removesuffix('.auto')}"
            with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE_S) as response:
                assert_array_equal(tifffile.imread(io.BytesIO(response.read())), image)
