"""The list of saved scans and the route to their reports."""

import json
import sys
from dataclasses import replace

import pytest

from streamer.saving import catalogue
from streamer.saving.catalogue import Catalogue
from tests.support.recordings import scan
from tests.support.service import fetch, live
from tests.support.streams import SMALL, draw

FOLDER = "scan-20300114T093015-20481{}Z"


def kept(parent, number, **files):
    (folder := parent / FOLDER.format(number)).mkdir(parents=True)
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_text(text)
    return folder


def test_scans_are_listed_after_a_restart_behind_the_pages_guards(tmp_path):
    with live(save=tmp_path) as service:
        service.run(scan(draw(), replace(SMALL, scan="../<i>sound</i>")))
        service.run(scan(draw())[1:])
    with live(save=tmp_path, http_token="open-sesame") as service:
        token = {"Authorization": "Bearer open-sesame"}
        short, whole = json.loads(service.get("/api/scans", **token))["scans"]
        assert (whole["name"], whole["severity"], whole["frames"]) == ("../<i>sound</i>", "ok", 1)
        assert (short["severity"], short["verdicts"][0]["state"]) == ("critical", "losing_data")
        report = service.get(f"/{whole['report']}", **token)
        assert report == (tmp_path / whole["folder"] / "report.html").read_bytes().decode()
        for url in (f"{service.url}/api/scans", f"{service.url}/{whole['report']}"):
            assert fetch(url)[0] == 401
            assert fetch(url, Origin="http://elsewhere.example", **token)[0] == 403


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
async def test_only_reports_inside_the_folder_are_served(open_site, tmp_path):
    outside = kept(tmp_path, 0, report_html="outside")
    (tmp_path / "report.html").write_text("outside")
    inside = kept(tmp_path / "saved", 1, report_html="<script></script>", scan_json="{}")
    (inside.parent / FOLDER.format(2)).symlink_to(outside)
    (kept(inside.parent, 3) / "report.html").symlink_to(outside / "report.html")
    site = await open_site(saved=inside.parent)
    response = await site.http.get(f"/scans/{inside.name}/report.html")
    assert await response.text() == "<script></script>"
    assert response.headers["Content-Security-Policy"].startswith("default-src 'none'; style-src")
    for name in (*map(FOLDER.format, (0, 2, 3)), "%2E%2E", f"..%2F{outside.name}", "%00"):
        assert (await site.http.get(f"/scans/{name}/report.html")).status == 404
    assert (await site.http.get(f"/scans/{inside.name}/scan.json")).status == 404
    listed = (await (await site.http.get("/api/scans")).json())["scans"]
    assert [bool(each["report"]) for each in listed] == [False, True]


async def test_the_list_says_why_it_is_empty(open_site, tmp_path):
    without, gone = await open_site(), await open_site(saved=tmp_path / "gone")
    assert (await (await without.http.get("/api/scans")).json())["saving"] is False
    assert (await without.http.get(f"/scans/{FOLDER.format(0)}/report.html")).status == 404
    assert "cannot be read" in (await (await gone.http.get("/api/scans")).json())["error"]


@pytest.mark.parametrize(
    "summary",
    ["", '{"verdicts": [', "[" * 10**5, "[]", '{"verdicts": 3, "frames": NaN}', '{"frames": 2}'],
    ids=range(6),
)
def test_a_scan_without_a_readable_summary_does_not_pass_for_sound(tmp_path, summary):
    kept(tmp_path, 0, scan_json='{"scan": "a"}', summary_json=summary)
    [found] = json.loads(json.dumps(Catalogue(tmp_path).newest(), allow_nan=False))["scans"]
    assert (found["name"], found["severity"], found["report"]) == ("a", None, None)


def test_the_list_is_bounded_and_follows_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "MOST_SCANS", 3)
    folders = [kept(tmp_path, k, scan_json=json.dumps({"scan": f"{k}" * 9999})) for k in range(8)]
    scans = Catalogue(tmp_path)
    found = scans.newest()
    assert ([each["name"][0] for each in found["scans"]], found["older"]) == (["7", "6", "5"], 5)
    assert len(json.dumps(found)) < 3000
    (folders[6] / "verdicts.json").write_text('{"verdicts": [{"state": "spike"}]}')
    assert [each["severity"] for each in scans.newest()["scans"]] == [None, "warning", None]
