"""The page in a real browser, while the service takes waveforms."""

import numpy as np
from playwright.sync_api import expect

from instrument_sim import Analogue
from streamer import wire
from streamer.health import Thresholds
from tests.support.analogue import AnalogueScan, detector_file
from tests.support.browser import HAS_LINE, visited
from tests.support.service import wait_until

SETTINGS = {"estimators": ("auto",), "health": Thresholds(idle_s=1e9)}
UNKNOWN = "\N{EN DASH}"
# Where across a canvas the pulses' violet lies, as shares of its width.
VIOLET = """(id) => {
    const shown = document.getElementById(id);
    const copy = new OffscreenCanvas(shown.width, shown.height).getContext("2d");
    copy.drawImage(shown, 0, 0);
    const rgba = copy.getImageData(0, 0, shown.width, shown.height).data;
    const places = [];
    for (let i = 0; i < rgba.length; i += 4) {
        const isViolet = [217, 167, 255, 255].every((own, k) => Math.abs(rgba[i + k] - own) < 9);
        if (isViolet) places.push(((i / 4) % shown.width) / shown.width);
    }
    return places;
}"""


def figure(page, label):
    return page.locator("#figures div", has=page.get_by_text(label, exact=True)).locator("dd")


def lam_under_the_cursor(page):
    page.locator("#estimate canvas").hover()
    expect(page.locator("#cursor dd").nth(2)).not_to_have_text(UNKNOWN)
    return page.locator("#cursor dd").last


def test_the_trace_its_pulses_and_a_detector_that_leaves_its_file(page, tmp_path):
    with visited(page, detector=detector_file(tmp_path), **SETTINGS) as service:
        page.goto(service.url)
        expect(page.locator("#state")).to_have_text("Idle")
        expect(page.locator("#scope")).to_be_hidden()

        scan = AnalogueScan(service)
        scan.send_frames(2)
        expect(page.locator("#headline dd").first).to_contain_text("pA")
        expect(page.locator("#figures")).to_contain_text("Detector, from its file")
        expect(page.locator("#heights-unit")).to_contain_text("pulses")
        wait_until(lambda: page.evaluate(HAS_LINE, "waveform") and page.evaluate(HAS_LINE, "trace"))
        assert np.ptp(page.evaluate(VIOLET, "waveform")) > 0.6
        assert np.median(page.evaluate(VIOLET, "heights")) < 0.6
        expect(lam_under_the_cursor(page)).not_to_have_text(UNKNOWN)

        scan.simulator.faults.switch("gain-step")
        scan.send_frames(3)
        expect(page.locator("#state")).to_have_text("Detector mismatch")
        expect(page.locator("#image-note")).to_contain_text("Not a measurement")
        expect(page.locator("#figures .alarm dt")).to_have_text(["Gain"])
        expect(figure(page, "Gain")).to_contain_text("beyond +")
        expect(page.locator("#headline span").first).to_have_text(UNKNOWN)
        expect(lam_under_the_cursor(page)).to_have_text(UNKNOWN)
        assert not page.evaluate(HAS_LINE, "trace")

        page.set_viewport_size({"width": 360, "height": 800})
        wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360)

        scan.end()
        counts = wire.ScanSettings("counts", 16, 16, n=100)
        service.sender.send(counts, np.ones((256, 100), "u1"), frame=0, index=0)
        expect(page.locator("#scope")).to_be_hidden()


def test_the_page_says_that_it_is_learning_and_then_shows_what_was_learned(page):
    with visited(page, **SETTINGS) as service:
        page.goto(service.url)
        scan = AnalogueScan(service, current_pa=0.1)
        scan.send(4096)
        expect(page.locator("#state")).to_have_text("Learning")
        expect(page.locator("#image-note")).to_contain_text("once the detector is ready")
        expect(page.locator("#headline span").first).to_have_text(UNKNOWN)

        scan.send_frames(3)
        expect(page.locator("#figures")).to_contain_text("Detector, learned")
        expect(page.locator("#state")).to_have_text("OK")
        expect(page.locator("#image-note")).to_be_hidden()
        wait_until(lambda: page.evaluate(VIOLET, "heights"))


def test_samples_without_single_pulses_give_an_image_and_the_reason_for_no_beam(page):
    with visited(page, **SETTINGS) as service:
        page.goto(service.url)
        smooth = Analogue(sample_rate_hz=1e7, pulse_width_s=4e-7, dtype="f4")
        AnalogueScan(service, detector=smooth, current_pa=8, size=(512, 512)).send_frames(1)
        expect(page.locator("#state")).to_have_text("No beam figure")
        expect(page.locator("#reason")).to_contain_text("no beam figure, since no detector")
        expect(page.locator("#image-note")).to_contain_text("this image is conventional")
        expect(page.locator("#waveform-unit")).to_have_text("as digitised")
        expect(page.locator("#headline span")).to_have_text([UNKNOWN, UNKNOWN])
        expect(figure(page, "Mean λ")).to_have_text(UNKNOWN)
        expect(lam_under_the_cursor(page)).to_have_text(UNKNOWN)
        wait_until(lambda: page.evaluate(HAS_LINE, "waveform"))
        assert not any(page.evaluate(HAS_LINE, chart) for chart in ("trace", "trend"))
        assert not page.evaluate(VIOLET, "waveform") + page.evaluate(VIOLET, "heights")
