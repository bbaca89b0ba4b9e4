import io
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from streamer import wire
from streamer.web import layer
from tests.support.streams import SMALL, blocks, draw


async def download(site, query=""):
    response = await site.http.get(f"/frame.tif?{query}")
    assert response.status == 200
    with tifffile.TiffFile(io.BytesIO(await response.read())) as tiff:
        pixels, per_length = tiff.pages.first.tags["XResolution"].value
        return response.content_disposition.filename, tiff.asarray(), per_length / pixels


async def test_the_download_is_the_published_frame_with_its_scale(open_site):
    site = await open_site(["ar-map", "causal-tv"])
    settings = replace(SMALL, pixel_size_m=2e-9)
    counts = draw(settings)
    site.feed(blocks(settings, counts))
    for query, topic in [("", "rows.ar-map"), ("estimator=causal-tv", "rows.causal-tv")]:
        name, image, nanometres = await download(site, query)
        assert name == f"test_frame0_{topic.replace('.', '-')}.tif"
        assert (image.dtype, nanometres) == (np.float32, pytest.approx(2))
        assert_array_equal(image, site.collector.values(topic))
    _, conventional, _ = await download(site, "kind=conventional")
    assert_allclose(conventional, counts.sum(axis=-1).reshape(8, 16) / 20, rtol=1e-6)


async def test_the_page_offers_every_kind_of_image_that_a_method_gives(open_site):
    site = await open_site(["icam"])
    site.feed([*blocks(SMALL, draw()), wire.encode_end("test")])
    refusal = await site.http.get("/frame.tif?kind=denoised")
    assert "kind=total" in await refusal.text()
    _, total, _ = await download(site, "kind=total")
    assert np.isfinite(total).all()


async def test_an_unfinished_frame_says_what_it_holds(site):
    messages = blocks(SMALL, draw(frames=2))
    site.feed(messages[:3])
    _, image, _ = await download(site)
    assert np.isnan(image).all(axis=1).tolist() == [False] * 3 + [True] * 5
    site.feed(messages[3:10])
    name, image, _ = await download(site)
    assert name == "test_frame0+1_rows-ar-map.tif"
    assert_array_equal(image, site.collector.values()[[8, 9, 2, 3, 4, 5, 6, 7]])


async def test_a_thinned_frame_says_so_and_has_the_right_scale(site, monkeypatch):
    monkeypatch.setattr(layer, "MAX_PIXELS", 32)
    settings = replace(SMALL, pixel_size_m=2e-9)
    site.feed(blocks(settings, draw(settings)))
    name, image, nanometres = await download(site)
    assert (name, nanometres) == ("test_frame0_rows-ar-map_thinned2.tif", pytest.approx(4))
    assert_array_equal(image, site.collector.values()[::2, ::2])


@pytest.mark.parametrize(("scan", "stem"), [('../a"\r\n<b>', "a-b"), ("ηλ", "scan")])
async def test_the_scans_name_makes_a_safe_file_name_and_the_image_outlives_it(site, scan, stem):
    settings = replace(SMALL, scan=scan)
    site.feed([*blocks(settings, draw()), wire.encode_end(scan, "complete", None)])
    assert (await download(site))[0] == f"{stem}_frame0_rows-ar-map.tif"


async def test_a_missing_image_is_explained(site):
    response = await site.http.get("/frame.tif")
    assert (response.status, await response.text()) == (
        404,
        "There is no image yet. Start a scan.\n",
    )
    site.feed(blocks(SMALL, draw()))
    response = await site.http.get("/frame.tif?kind=denoised")
    assert response.status == 404
    assert "estimator=ar-map&kind=rows" in await response.text()
