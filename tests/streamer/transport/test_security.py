"""CURVE, the HTTP token and the warnings. Nothing here binds beyond loopback."""

import errno
import http.cookiejar
import os
import urllib.request

import pytest
import zmq
import zmq.auth

from streamer import wire
from streamer.cli import main
from streamer.client import ClientKeys, Sender, Subscriber
from streamer.config import Config
from streamer.errors import UserError
from streamer.transport import security
from streamer.transport.endpoints import is_local
from tests.support.service import (
    ANY_PORT,
    PATIENCE_S,
    fetch,
    free_endpoint,
    live,
    raw_socket,
    until_end,
    wait_until,
)
from tests.support.streams import SMALL, blocks, draw, raw_block

SCAN = [*blocks(SMALL, draw()), wire.encode_end("test")]
CURES = {"stranger": "add its NAME.key to --curve-allow", "plain text": "needs CURVE keys"}
TOKEN = "s3cret+/="
GUARDED = ["/", "/metrics", "/api/status", "/ws", "/frame.tif", "/static/x", "/healthz/../metrics"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    assert main(["keys", "service", "stranger", "--out", str(folder)]) == 0
    assert main(["keys", "friend", "--out", str(folder / "allowed")]) == 0
    return folder


@pytest.fixture
def curve(folder):
    return {"curve_key": folder / "service.key_secret", "curve_allow": (folder / "allowed",)}


def keys_of(folder, who):
    secret = {"friend": "allowed/friend", "stranger": "stranger"}.get(who)
    return secret and ClientKeys(folder / f"{secret}.key_secret", folder / "service.key")


def assert_refused(client, who, caplog):
    """It is told why, which proves more than a silence would."""
    assert wait_until(lambda: "heard" if client.wait(0.01) else CURES[who] in caplog.text) is True


@pytest.mark.parametrize("who", CURES)
def test_only_listed_keys_send_and_receive(folder, curve, who, caplog):
    friend, other = keys_of(folder, "friend"), keys_of(folder, who)
    with (
        live(input_type="pull", **curve) as service,
        Subscriber(service.output, keys=other) as listener,
        raw_socket(zmq.PUSH) as intruder,
        Sender(service.input, bind=False, push=True, keys=friend, timeout=PATIENCE_S) as sender,
    ):
        if other:
            other.apply(intruder)
        with intruder.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            intruder.connect(service.input)
            intruder.send_multipart(raw_block(scan="intruder"))
            assert monitor.poll(1000 * PATIENCE_S)
            intruder.disable_monitor()
        service.sender, service.subscriber = sender, service.subscribe("", keys=friend)
        assert service.run(SCAN)[-1].header["received"] == SMALL.visits
        assert_refused(listener, who, caplog)
        assert (service.stats.scans, sum(service.stats.rejected.values())) == (1, 0)


@pytest.mark.parametrize("who", CURES)
def test_an_input_that_connects_vets_senders_too_and_keeps_trying(folder, curve, who, caplog):
    endpoint = free_endpoint()
    with live(input=endpoint, input_bind=False, curve_on="input", **curve) as service:
        subscriber = service.subscriber
        with Sender(endpoint, keys=keys_of(folder, who)) as sender:
            assert_refused(sender, who, caplog)
            wait_until(lambda: "failed the handshake" in caplog.text)
        with Sender(endpoint, keys=keys_of(folder, "friend"), timeout=PATIENCE_S) as sender:
            for message in SCAN:
                sender.forward(message)
        assert until_end(subscriber)[-1].header["received"] == SMALL.visits


@pytest.mark.parametrize("push", [False, True])
@pytest.mark.parametrize("mistake", [*CURES, "wrong service key", "keys not wanted"])
def test_a_refused_clients_time_out_names_the_keys(folder, curve, mistake, push):
    def complaint(call):
        with pytest.raises(TimeoutError) as error:
            call()
        return str(error.value)

    keys, cure = keys_of(folder, mistake), CURES.get(mistake, "holds its own NAME.key")
    if mistake not in CURES:
        keys = ClientKeys(folder / "allowed/friend.key_secret", folder / "stranger.key")
    settings = {} if mistake == "keys not wanted" else curve
    with (
        live(input_type="pull" if push else "sub", **settings) as service,
        Sender(service.input, bind=False, push=push, keys=keys, timeout=0.01) as sender,
        Subscriber(service.output, keys=keys, timeout=0.01) as subscriber,
    ):
        wait_until(lambda: cure in complaint(lambda: sender.end("test")))
        wait_until(lambda: cure in complaint(subscriber.receive))


def test_keys_are_zeromq_certificates_kept_private_and_never_overwritten(folder, capsys):
    secret = folder / "service.key_secret"
    public, private = zmq.auth.load_certificate(secret)
    assert zmq.curve_public(private) == public
    assert zmq.auth.load_certificate(folder / "service.key") == (public, None)
    assert os.name == "nt" or secret.stat().st_mode & 0o077 == 0
    assert (
        main(["keys", "--out", str(folder)]) == main(["keys", "../up", "--out", str(folder)]) == 1
    )
    assert "already exists" in capsys.readouterr().err
    assert zmq.auth.load_certificate(secret) == (public, private)


def test_a_full_disk_leaves_no_half_of_a_pair(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("pathlib.Path.write_text", full)
    assert main(["keys", "--out", str(tmp_path)]) == 1
    assert list(tmp_path.iterdir()) == []


def test_half_a_set_up_is_refused(folder, curve, tmp_path):
    for change, cure in [
        ({"curve_allow": ()}, "--curve-allow"),
        ({"curve_key": None}, "--curve-key"),
        ({"curve_key": folder / "service.key"}, "holds no secret key"),
        ({"curve_allow": (tmp_path,)}, "holds no \\*.key file"),
        ({"http_token": ""}, "is empty"),
        ({"http_token_file": tmp_path / "absent"}, "cannot read the token file"),
    ]:
        with pytest.raises(UserError, match=cure), live(**curve | change):
            pass


def test_a_key_that_was_saved_again_as_utf16_is_read(tmp_path):
    _, secret = security.create_pair(tmp_path, "service")
    pair = security.read_pair(secret)
    secret.write_text(secret.read_text("ascii"), "utf-16")
    assert security.read_pair(secret) == pair


def test_without_the_token_only_the_probes_answer(tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\r\n", encoding="utf-16")
    with live(http_token_file=tmp_path / "token") as service:
        for path in GUARDED:
            assert fetch(service.url + path)[0] == 401
            assert fetch(f"{service.url}{path}?token={TOKEN[:-1]}")[0] == 401
            for wrong in ("Bearer", "Bearer \xe9", f"Bearer {TOKEN}x", f"Basic {TOKEN}"):
                assert fetch(service.url + path, Authorization=wrong)[0] == 401
        assert (service.get("/healthz"), service.get("/readyz")) == ("ok\n", "ready\n")
        assert TOKEN not in service.get("/api/status", Authorization=f"Bearer {TOKEN}")


def test_a_browser_gives_the_token_once():
    jar = http.cookiejar.CookieJar()
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor(jar)
    with live(http_token=TOKEN) as service:
        for path in (f"/?token={TOKEN}", "/metrics"):
            with urllib.request.build_opener(*handlers).open(service.url + path) as response:
                assert response.status == 200
        (cookie,) = jar
        assert cookie.has_nonstandard_attr("HttpOnly")
        assert fetch(service.url + "/metrics", Cookie=f"{cookie.name}=guess")[0] == 401


def test_the_defaults_are_local_and_other_addresses_are_not():
    config = Config()
    local = [config.input, config.output, config.http, "tcp://[::1]:1", "localhost:1", "ipc://x"]
    assert all(map(is_local, local))
    others = ["tcp://*:1", "0.0.0.0:1", "[::]:1", "tcp://192.0.2.1:1", "tcp://127.0.0.1.example:1"]
    assert not any(map(is_local, others))


def test_whatever_is_exposed_and_unprotected_gets_a_warning(curve, caplog, monkeypatch):
    def warnings(**settings):
        caplog.clear()
        with live(input=ANY_PORT, **settings):
            lines = [line for line in caplog.messages if "open to the network" in line]
        return [line.split()[1] if line.startswith("The") else "http" for line in lines]

    assert warnings() == []
    for module in ("sockets", "service"):
        monkeypatch.setattr(f"streamer.service.{module}.is_local", lambda address: False)
    assert warnings() == ["output", "input", "http"]
    assert warnings(curve_on="output", **curve) == ["input", "http"]
    assert warnings(http_token=TOKEN, **curve) == []
