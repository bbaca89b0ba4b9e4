"""The page in a real browser, against the real service."""

import itertools
import re
from dataclasses import replace

import numpy as np
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from playwright.sync_api import expect

from streamer import wire
from streamer.service.shedding import Shedder
from streamer.web import Toggle
from tests.support.browser import HAS_LINE, visited
from tests.support.service import live, wait_until
from tests.support.streams import blocks

SCAN = wire.ScanSettings("specimen", 64, 64, n=100, dose=20.0, dwell_s=2e-6, pixel_size_m=5e-9)
END = wire.encode_end(SCAN.scan, "complete", None)
VIOLET = [124, 62, 168]
# The colours on a pane at the centres of the given pixels, with the frame centred at `zoom`.
COLOURS = """([pane, size, zoom, pixels]) => {
    const shown = document.querySelector(`#${pane} canvas`);
    const copy = new OffscreenCanvas(shown.width, shown.height)
        .getContext("2d", { willReadFrequently: true });
    copy.drawImage(shown, 0, 0);
    const scale = (zoom * Math.min(shown.width, shown.height)) / size;
    const at = (pixel, side) => side / 2 + (pixel + 0.5 - size / 2) * scale;
    return pixels.map(([x, y]) =>
        [...copy.getImageData(at(x, shown.width), at(y, shown.height), 1, 1).data].slice(0, 3));
}"""
GLANCE = '() => ["#state", "#headline dd"].map((part) => document.querySelector(part)?.textContent)'


def forgive_failed_connections(page):
    """Chromium itself logs each attempt to reach a service that is down or refuses."""
    own = ("WebSocket connection to", "Failed to load resource")
    page.complaints[:] = [text for text in page.complaints if not text.startswith(own)]


def specimen(frames=1, seed=0):
    """Counts from a steady beam on a specimen that is dark on the left and bright on the right."""
    rng = np.random.default_rng(seed)
    eta = np.tile(np.repeat([2.0, 6.0], 32), 64)[:, None]
    return rng.poisson(eta * rng.poisson(0.2, (frames, SCAN.visits, SCAN.n))).astype("u1")


def send(service, messages):
    for frames in messages:
        service.sender.forward(frames)


def published(outputs, topic):
    """The last frame's image on a topic."""
    rows = np.concatenate([output.arrays["eta"] for output in outputs if output.topic == topic])
    return rows[-SCAN.height :]


def colours(page, pixels, pane="estimate", size=64, zoom=1):
    return np.array(page.evaluate(COLOURS, [pane, size, zoom, pixels]))


def is_painted(page, row, pane="estimate"):
    reds = colours(page, [[x, row] for x in range(20, 44)], pane)[:, 0]
    return reds[12:].mean() > reds[:12].mean() + 50


def set_levels(page, black, white):
    page.fill("#black", "-100")
    page.fill("#white", str(white))
    page.fill("#black", str(black))


def wait_for_image(page, image, pane="estimate", zoom=1, reach=10):
    """Until the middle of a pane shows `image`, pixel for pixel, with levels 0 and 10."""
    size = len(image)
    middle = range(size // 2 - reach, size // 2 + reach)
    pixels = [[x, y] for y in middle for x in middle]
    greys = np.clip([25.5 * image[y, x] for x, y in pixels], 0, 255)
    wait_until(lambda: np.allclose(colours(page, pixels, pane, size, zoom)[:, 0], greys, atol=1))


def test_the_image_fills_in_row_by_row_beside_the_conventional_one(page):
    messages = blocks(SCAN, specimen())
    with visited(page) as service:
        page.goto(service.url)
        expect(page.locator("#state")).to_have_text("Idle")
        expect(page.locator("#empty")).to_be_visible()
        expect(page.locator("#toggles")).to_be_hidden()

        send(service, messages[:24])
        wait_until(lambda: is_painted(page, 20) and is_painted(page, 20, "conventional"))
        assert not is_painted(page, 50)
        expect(page.locator("#empty")).to_be_hidden()

        send(service, messages[24:30] + messages[34:])
        wait_until(lambda: is_painted(page, 50) and is_painted(page, 50, "conventional"))
        assert colours(page, [[32, 31]]).tolist() == [VIOLET]
        expect(page.locator("#legend")).to_be_visible()
        expect(page.locator("#figures")).to_contain_text("Missed256")
        expect(page.locator("#figures")).to_contain_text("Losing data")
        wait_until(lambda: page.evaluate(HAS_LINE, "trace") and page.evaluate(HAS_LINE, "trend"))


def test_a_late_browser_with_a_token_can_use_every_control(page):
    counts = specimen()
    with visited(page, estimators=("ar-map", "causal-tv"), http_token="open-sesame") as service:
        outputs = service.run([*blocks(SCAN, counts), END])
        image = published(outputs, "rows.ar-map")
        page.goto(f"{service.url}/?token=open-sesame")
        wait_until(lambda: is_painted(page, 40))
        assert page.url == f"{service.url}/"
        expect(page.get_by_role("button", name="Denoised")).to_be_disabled()

        set_levels(page, 0, 10)
        wait_for_image(page, image)
        wait_for_image(page, counts.sum(axis=-1).reshape(64, 64) / 20, "conventional")

        page.select_option("#estimator", "causal-tv")
        image = published(outputs, "rows.causal-tv")
        wait_for_image(page, image)
        with page.expect_download() as download:
            page.click("#download")
        assert download.value.suggested_filename == "specimen_frame0_rows-causal-tv.tif"
        assert_array_equal(tifffile.imread(download.value.path()), image)

        box = page.locator("#estimate canvas").bounding_box()
        scale = min(box["width"], box["height"]) / 64
        bar = page.locator("#estimate .scale")
        expect(bar).to_have_text("50 nm")
        assert_allclose(bar.locator("i").bounding_box()["width"], 10 * scale, atol=1)
        page.click("#zoom-in")
        page.click("#zoom-in")
        wait_for_image(page, image, zoom=2)
        expect(bar).to_have_text("20 nm")

        def point_at(x, y):
            left, top = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
            page.mouse.move(left + (x - 31.5) * 2 * scale, top + (y - 31.5) * 2 * scale)

        values = page.locator("#cursor dd")
        point_at(40, 30)
        expect(values.first).to_have_text("40, 30")
        assert_allclose(float(values.nth(2).inner_text()), image[30, 40], rtol=0.005)
        page.mouse.down()
        point_at(30, 30)
        page.mouse.up()
        point_at(30, 35)
        expect(values.first).to_have_text("40, 35")
        page.mouse.wheel(0, -200)
        wait_until(lambda: float(page.inner_text("#zoom").split()[0]) > 390 * scale)
        page.click("#zoom-fit")
        wait_for_image(page, image)

        page.locator("#white-slider").press("ArrowLeft")
        expect(page.locator("#white")).not_to_have_value("10")
        page.click("#auto-contrast")
        expect(page.locator("#black")).not_to_have_value("0")


def test_auto_offers_raw_denoised_and_integrated_images_without_a_dose(page):
    settings = replace(SCAN, dose=None)
    with visited(page, estimators=("auto", "ar-map")) as service:
        outputs = service.run([*blocks(settings, specimen(frames=2)), END])
        page.goto(service.url)
        wait_until(lambda: is_painted(page, 40) and is_painted(page, 40, "conventional"))
        set_levels(page, 0, 10)
        views = {"Raw": "rows", "Denoised": "denoised", "Integrated": "total"}
        for label, kind in (views | {"Both": "total_denoised"}).items():
            page.get_by_role("button", name=label).click()
            wait_for_image(page, published(outputs, f"{kind}.auto"))
        page.select_option("#estimator", "ar-map")
        expect(page.locator("#notice")).to_contain_text(re.compile("ar-map cannot run.*dose"))


def test_the_page_says_when_the_service_is_gone_and_recovers_when_it_is_back(page):
    with live() as service:
        send(service, blocks(SCAN, specimen()))
        page.goto(service.url)
        wait_until(lambda: is_painted(page, 50))
    expect(page.locator("#state")).to_have_text("Disconnected")

    with visited(page, http=service.url) as service:
        send(service, blocks(SCAN, specimen(seed=1))[:24])
        wait_until(lambda: is_painted(page, 20) and not is_painted(page, 50))
        expect(page.locator("#link")).to_have_text("Connected")
        expect(page.locator("#state")).not_to_have_text("Disconnected")
    forgive_failed_connections(page)


def test_a_token_outlasts_a_reload_and_a_restart_and_a_changed_one_is_explained(page):
    with live(http_token="one+two/3=") as service:
        assert page.goto(service.url).status == 401
        page.goto(f"{service.url}/?token=one+two/3=")
        expect(page.locator("#state")).to_have_text("Idle")
        page.reload()
        expect(page.locator("#state")).to_have_text("Idle")
    expect(page.locator("#state")).to_have_text("Disconnected")
    with live(http=service.url, http_token="one+two/3="):
        expect(page.locator("#state")).to_have_text("Idle")
    with visited(page, http=service.url, http_token="another-token"):
        expect(page.locator("#advice")).to_contain_text("/?token=")
        expect(page.locator("#state")).to_have_text("Disconnected")
    forgive_failed_connections(page)


def test_a_page_from_another_origin_gets_no_socket(page):
    opens = """(url) => new Promise((resolve) => {
        const socket = new WebSocket(url);
        socket.onmessage = () => resolve(true);
        socket.onclose = () => resolve(false);
    })"""
    with live() as service, live() as other:
        page.goto(f"{other.url}/healthz")
        assert page.evaluate(opens, f"{other.url}/ws".replace("http", "ws"))
        assert not page.evaluate(opens, f"{service.url}/ws".replace("http", "ws"))
    forgive_failed_connections(page)


def test_a_dark_beam_is_not_shown_as_a_steady_one(page):
    settings = replace(SCAN, width=256, height=256)
    with visited(page) as service:
        page.goto(service.url)
        dark = np.zeros((16 * 256, settings.n), "u1")
        sent = itertools.count()

        def reported():
            frame, band = divmod(next(sent), 16)
            service.sender.send(settings, dark, frame=frame, index=band * len(dark))
            page.wait_for_timeout(50)
            return page.evaluate(GLANCE)

        wait_until(lambda: reported() == ["No signal", "\N{EN DASH}no beam figure"])
        assert not page.evaluate(HAS_LINE, "trace")


def test_a_frozen_browser_holds_up_no_row_and_catches_up_when_it_wakes(page):
    messages = blocks(SCAN, specimen(frames=3))
    with visited(page) as service:
        assert service.subscriber
        page.goto(service.url)
        set_levels(page, 0, 10)
        send(service, messages[:24])
        wait_until(lambda: is_painted(page, 20))
        debugger = page.context.new_cdp_session(page)
        debugger.send("Debugger.enable")
        paused = []
        debugger.on("Debugger.paused", lambda event: paused.append(event))
        debugger.send("Debugger.pause")
        while not paused:
            page.wait_for_timeout(20)

        outputs = service.run([*messages[24:], END])
        rows = [output.arrays["eta"] for output in outputs if output.topic == "rows.ar-map"]
        assert np.isfinite(np.concatenate(rows)).sum() == 3 * SCAN.visits
        debugger.send("Debugger.disable")
        wait_for_image(page, published(outputs, "rows.ar-map"))


def test_the_page_says_when_its_images_give_way_to_the_counts(page, monkeypatch):
    monkeypatch.setattr(Shedder, "update", lambda *_, **__: None)
    with visited(page) as service:
        page.goto(service.url)
        service.stats.shedding = True
        expect(page.locator("#paused")).to_be_visible()
        service.stats.shedding = False
        expect(page.locator("#paused")).to_be_hidden()


def test_a_wide_frame_is_shown_above_its_conventional_image(page):
    settings = replace(SCAN, width=512, height=8)
    with visited(page) as service:
        send(service, blocks(settings, specimen()))
        page.goto(service.url)
        expect(page.locator("#empty")).to_be_hidden()
        upper, lower = (pane.bounding_box() for pane in page.locator("figure").all())
        assert upper["x"] == lower["x"]
        assert upper["y"] + upper["height"] < lower["y"]


def test_markup_shows_as_text_and_toggles_reach_their_callback(page):
    markup = "<img src=x onerror=alert(1)><b>&amp;</b>"
    calls = []
    with visited(page, toggles=[Toggle("fault", markup, calls.append)]) as service:
        send(service, blocks(replace(SCAN, scan=markup), specimen())[:2])
        page.goto(service.url)
        expect(page.locator("#scan-name")).to_have_text(markup)
        toggle = page.locator("#toggles button")
        expect(toggle).to_have_text(markup)
        assert page.locator("img[src=x]").count() == 0

        toggle.click()
        wait_until(lambda: calls == [True])
        page.reload()
        expect(toggle).to_have_attribute("aria-pressed", "true")
        toggle.click()
        wait_until(lambda: calls == [True, False])


def test_a_large_frame_shows_whole_and_zooms_to_single_pixels(page):
    settings = replace(SCAN, width=4096, height=4096, n=2)
    counts = np.random.default_rng(0).integers(0, 100, (128, 4096, 2), "u1")
    image = np.full((4096, 4096), np.nan, np.float32)
    image[1984:2112] = counts.sum(axis=-1) / 20
    with visited(page) as service:
        service.sender.send(settings, counts, frame=0, index=1984 * 4096)
        page.goto(service.url)
        set_levels(page, 0, 10)
        wait_until(lambda: colours(page, [[2048, 2000]], "conventional", 4096)[0, 0] > 30)
        for _ in range(12):
            page.locator("#estimate canvas").press("+")
        wait_for_image(page, image, "conventional", zoom=64)
