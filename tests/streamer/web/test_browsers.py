import asyncio
import json
import struct
from dataclasses import replace

import numpy as np
import pytest
from aiohttp import WSCloseCode, WSServerHandshakeError
from numpy.testing import assert_allclose, assert_array_equal

from streamer.web import Toggle, browsers
from tests.support.streams import SMALL, blocks, draw

WHOLE = {"id": 1, "x": 0, "y": 0, "columns": 16, "rows": 8, "step": 1, "since": 0}


class Browser:
    """Speaks to the WebSocket as the page's scripts do."""

    @classmethod
    async def join(cls, site):
        self = cls()
        self.socket = await site.http.ws_connect("/ws")
        self.first = await self.receive()
        self.key = self.first["scan"] and self.first["scan"]["key"]
        return self

    async def receive(self):
        data = await self.socket.receive_bytes()
        (length,) = struct.unpack_from("<I", data)
        update = json.loads(data[4 : 4 + length], parse_constant=pytest.fail)
        return update | {"pixels": np.frombuffer(data, "<f4", offset=4 + length)}

    async def ask(self, **request):
        await self.socket.send_json({"key": self.key, **request})
        return await self.receive()

    async def rows(self, layer="rows.ar-map", **changes):
        window = WHOLE | {"layer": layer} | changes
        update = await self.ask(windows=[window])
        return update["windows"][0], update["pixels"].reshape(-1, window["columns"])


async def test_a_late_browser_gets_the_frame_so_far_and_then_only_new_rows(site):
    counts = draw()
    messages = blocks(SMALL, counts)
    site.feed(messages[:5])
    browser = await Browser.join(site)
    assert browser.first["scan"]["layers"]["rows.ar-map"] == {"frame": 0, "row": 5}
    assert len(browser.first["beam"]["trace"]["points"]) == 5 * 16

    window, early = await browser.rows()
    site.feed(messages[5:])
    window, late = await browser.rows(since=window["stamp"])
    assert window["rows"] == [5, 6, 7]
    assert_array_equal(np.vstack([early, late]), site.collector.values())
    _, electrons = await browser.rows("conventional")
    assert_array_equal(electrons, counts.sum(axis=-1).reshape(8, 16))


async def test_the_cursor_reads_the_published_values(site):
    counts = draw()
    site.feed(blocks(SMALL, counts)[:4])
    browser = await Browser.join(site)
    probe = (await browser.ask(estimator="ar-map", probe=[5, 3]))["probe"]
    assert probe["eta"] == site.collector.values()[3, 5]
    assert probe["lam"] == site.collector.values(name="lam")[3, 5]
    assert_allclose(probe["conventional"], counts[0, 3 * 16 + 5].sum() / 20)
    assert (await browser.ask(estimator="ar-map", probe=[5, 4]))["probe"] == {"x": 5, "y": 4}


async def test_a_request_about_an_earlier_scan_gets_the_new_scan_and_no_pixels(site):
    site.feed(blocks(SMALL, draw()))
    browser = await Browser.join(site)
    narrow = replace(SMALL, scan="next", width=4)
    site.feed(blocks(narrow, draw(narrow)))
    update = await browser.ask(windows=[WHOLE | {"layer": "rows.ar-map"}], probe=[15, 7])
    assert (update["scan"]["name"], update["windows"], update["probe"]) == ("next", [], None)


async def test_rows_are_shed_under_overload_and_stay_blank(site):
    messages = blocks(SMALL, draw())
    for part, shedding in [(messages[:2], False), (messages[2:4], True), (messages[4:], False)]:
        site.stats.shedding = shedding
        site.feed(part)
    _, pixels = await (await Browser.join(site)).rows()
    assert np.flatnonzero(np.isnan(pixels).any(axis=1)).tolist() == [2, 3]


async def test_a_stalled_browser_delays_nobody_and_is_dropped(site, monkeypatch):
    large = replace(SMALL, width=512, height=512, n=2)
    site.feed(blocks(large, draw(large), visits=16_384))
    window = {"columns": 512, "rows": 512}
    awake = await Browser.join(site)
    monkeypatch.setattr(browsers, "STALL_S", 2.0)
    stalled = await Browser.join(site)
    _, served = site.http.server.runner.server.connections
    # It asks for 100 MiB, far more than the sockets hold, and reads none of it.
    for _ in range(100):
        request = {"key": stalled.key, "windows": [WHOLE | window | {"layer": "conventional"}]}
        await stalled.socket.send_json(request)

    unsent = []
    async with asyncio.timeout(60):
        while served.transport is not None:
            unsent.append(served.transport.get_write_buffer_size())
            _, pixels = await awake.rows(**window)
            assert_array_equal(pixels, site.collector.values())
    assert 0 < max(unsent) < 3 * 2**20
    assert len((await awake.rows(**window))[1]) == 512


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "[" * 3000,
        '{"key": "KEY", "probe": [16, 0]}',
        '{"key": "KEY", "probe": [-1, 0]}',
        '{"toggles": {"unknown": true}}',
        *(
            json.dumps({"key": "KEY", "windows": [WHOLE | {"layer": "conventional"} | changes]})
            for changes in [{"columns": 10**9}, {"rows": 9}, {"step": 0}, {"x": 0.5}]
        ),
    ],
    ids=lambda text: text[-40:],
)
async def test_a_bad_request_closes_only_that_socket(site, text, caplog):
    site.feed(blocks(SMALL, draw()))
    good, bad = await Browser.join(site), await Browser.join(site)
    await bad.socket.send_str(text.replace("KEY", bad.key))
    assert (await bad.socket.receive()).data == WSCloseCode.POLICY_VIOLATION
    assert len((await good.rows())[1]) == 8
    assert not [record for record in caplog.records if record.exc_info]


async def test_the_number_of_browsers_is_bounded(site, monkeypatch):
    monkeypatch.setattr(browsers, "MAX_BROWSERS", 1)
    first = await Browser.join(site)
    with pytest.raises(WSServerHandshakeError, match="503"):
        await Browser.join(site)
    assert (await first.ask())["scan"] is None


async def test_toggles_are_shared_and_call_back_once_for_each_change(open_site):
    calls = []
    site = await open_site(toggles=[Toggle("decay", "Tip decay", calls.append)])
    one, other = await Browser.join(site), await Browser.join(site)
    await one.ask(toggles={"decay": True})
    assert (await other.ask())["toggles"][0]["on"]
    await other.ask(toggles={"decay": True})
    await other.ask(toggles={"decay": False})
    assert calls == [True, False]


async def test_a_toggle_may_start_on(open_site):
    calls = []
    site = await open_site(toggles=[Toggle("decay", "Tip decay", calls.append, on=True)])
    browser = await Browser.join(site)
    assert browser.first["toggles"][0]["on"]
    await browser.ask(toggles={"decay": False})
    assert calls == [False]
