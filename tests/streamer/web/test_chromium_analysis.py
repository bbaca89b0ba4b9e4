"""The spectrum, the shifts, the past scans and their reports, in a real browser."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from instrument_sim import simulate
from streamer import wire
from tests.support.browser import HAS_LINE, visited
from tests.support.recordings import scan
from tests.support.service import live, wait_until
from tests.support.streams import SMALL, draw

FITS = "() => document.documentElement.scrollWidth <= innerWidth"


def figure(page, label):
    return page.locator("#figures dl div", has_text=label).locator("dd")


def shift_shown(page):
    text = figure(page, "Shift dy, dx").text_content().replace("−", "-")
    return [float(each) for each in re.findall(r"[-+][\d.]+", text)]


def test_the_page_shows_what_beam_and_specimen_do(page):
    effects = {"shift": (1, -2), "lag": 2, "excess": 0.5, "hum": 0.1, "current": "steady"}
    scanned = {"size": 96, "n": 40, "dose": 10, "dwell_s": 5e-5, "flyback": 10, "serpentine": True}
    counts = simulate(frames=4, seed=1, eta_range=(1, 4), **effects, **scanned).counts
    settings = wire.ScanSettings("a", 96, 96, 40, 10.0, None, 5e-5, None, "serpentine", 1, 5e-4)
    counts[:, 1::2] = counts[:, 1::2, ::-1].copy()
    with visited(page, estimators=("auto",)) as service:
        page.goto(service.url)
        expect(page.locator("#past-note")).to_contain_text("--save")
        service.run(scan(counts.reshape(4, -1, 40), settings))
        expect(page.locator("#findings")).to_contain_text("Mains hum at")
        expect(figure(page, "Stands out")).to_have_text("mains hum")
        expect(figure(page, "Scan lag")).to_contain_text("px, removed")
        expect(figure(page, "Emission excess")).to_have_text(re.compile(r"0\.[3-6].*corrected for"))
        wait_until(lambda: shift_shown(page) == pytest.approx([3, -6], abs=0.4))
        for chart in ("density", "allan", "shifts"):
            wait_until(lambda chart=chart: page.evaluate(HAS_LINE, chart))
        page.get_by_role("button", name="Both").click()
        with page.expect_download() as download:
            page.click("#download[href*=total_denoised]")
        assert download.value.suggested_filename == "a_frame3_total_denoised-auto.tif"

        service.run(scan(draw()))
        expect(page.locator("#findings")).to_contain_text("dwell")
        expect(figure(page, "Shift dy, dx")).to_have_text("–")
        assert not any(page.evaluate(HAS_LINE, chart) for chart in ("density", "shifts"))


def test_a_past_scan_leads_to_its_report_and_its_name_stays_text(page, tmp_path):
    name = "<img src=x onerror=alert(1)>../" + "W" * 90
    with live(save=tmp_path) as service:
        service.run(scan(draw(), replace(SMALL, scan=name))[1:])
    page.set_viewport_size({"width": 360, "height": 700})
    with visited(page, save=tmp_path, http_token="open-sesame") as service:
        page.goto(f"{service.url}/?token=open-sesame")
        rows = page.locator("#past tbody tr")
        expect(rows.locator("td").first).to_have_text(name)
        service.run(scan(draw()))
        expect(rows).to_contain_text(["No verdict against it", "Losing data"])
        assert page.evaluate(FITS)
        with page.expect_popup() as opened:
            rows.last.get_by_role("link").click()
        with opened.value as report:
            expect(report.locator("h1")).to_have_text(name)
            expect(report.locator("#verdicts")).to_contain_text("losing_data")
            assert report.get_by_alt_text("Estimate").evaluate("image => image.naturalWidth") == 16
            assert report.evaluate(FITS)
