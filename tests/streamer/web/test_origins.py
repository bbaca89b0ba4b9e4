import pytest
from aiohttp import WSServerHandshakeError

from streamer.web import origins

FOREIGN = ["http://example.com", "null", "http://127.0.0.1:1", "http://[", ""]


@pytest.mark.parametrize("origin", FOREIGN)
async def test_a_foreign_origin_gets_nothing(site, origin):
    with pytest.raises(WSServerHandshakeError, match="403"):
        await site.http.ws_connect("/ws", headers={"Origin": origin})
    for path in ["/", "/static/main.js", "/frame.tif"]:
        assert (await site.http.get(path, headers={"Origin": origin})).status == 403


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("127.0.0.1:8080", 200),
        ("LOCALHOST:8080", 200),
        ("[::1]:8080", 200),
        ("scope.lab.example", 200),
        ("rebound.example:8080", 403),
        ("localhost.example:8080", 403),
        ("127.0.0.1.example", 403),
    ],
)
async def test_on_loopback_only_known_names_are_served(open_site, host, status):
    site = await open_site(hosts=["Scope.lab.example"])
    response = await site.http.get("/", headers={"Host": host, "Origin": f"http://{host}"})
    assert response.status == status
    assert ("--http-host" in await response.text()) == (status == 403)


async def test_a_named_proxy_may_rewrite_the_host(open_site):
    site = await open_site(hosts=["scope.lab.example"])
    socket = await site.http.ws_connect("/ws", origin="https://scope.lab.example")
    assert b'"scan":null' in await socket.receive_bytes()


@pytest.mark.parametrize(("check_host", "status"), [(False, 200), (True, 403)])
async def test_on_other_interfaces_names_are_checked_if_asked(
    open_site, monkeypatch, check_host, status
):
    monkeypatch.setattr(origins, "_arrived_on_loopback", lambda request: False)
    site = await open_site(hosts=["scope.lab.example"], check_host=check_host)
    assert (await site.http.get("/", headers={"Host": "alias.lab.example"})).status == status
