"""The spectrum, the shifts, the past scans and their reports, in a real browser."""

from dataclasses import replace

from playwright.sync_api import expect

from tests.support.browser import visited
from tests.support.recordings import scan
from tests.support.service import live
from tests.support.streams import SMALL, draw

FITS = "() => document.documentElement.scrollWidth <= innerWidth"


def figure(page, label):
    return page.locator("#figures dl div", has_text=label).locator("dd")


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
