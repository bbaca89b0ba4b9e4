"""The manual's examples, run as printed but for their ports."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamer import client, defaults, wire
from streamer.recording import Manifest
from tests.support.manual import MANUAL, code_blocks
from tests.support.recordings import START_NS, record, scan
from tests.support.service import PATIENCE_S, free_endpoint, live, stacked, until_end, wait_until
from tests.support.streams import draw


@pytest.fixture
def service():
    with live(input=free_endpoint(), input_bind=False, estimators=("auto",)) as running:
        yield running


def addressed(example, service):
    return example.replace(defaults.INPUT, service.input).replace(defaults.OUTPUT, service.output)


@pytest.mark.parametrize(("number", "dose"), [(0, 20), (1, 4)], ids=["counts", "waveform"])
def test_the_plain_senders_need_only_pyzmq_and_msgpack(service, number, dose):
    example, subscriber = code_blocks("reference/wire-format.md")[number], service.subscriber
    imported = set(re.findall(r"^(?:import|from) (\w+)", example, re.MULTILINE))
    assert imported - sys.stdlib_module_names == {"zmq", "msgpack"}
    command = [
        sys.executable,
        "-c",
        "import random; random.seed(1)\n" + addressed(example, service),
    ]
    subprocess.run(command, check=True, timeout=PATIENCE_S)
    outputs = until_end(subscriber)
    assert (outputs[-1].header["status"], outputs[-1].header["missed"]) == ("complete", 0)
    # A pixel that got no particle reads 0, so the mean yield falls short at a low dose.
    assert stacked(outputs, "rows.auto").mean() == pytest.approx(3, rel=max(0.05, 0.4 / dose))
    assert stacked(outputs, "rows.auto", "lam").mean() == pytest.approx(dose, rel=0.05)
    assert outputs[-1].header["warnings"] == []


def test_the_client_examples_work_together(service):
    sending, receiving = (
        addressed(text, service) for text in code_blocks("guides/connecting.md")[:2]
    )
    seen = {}
    with ThreadPoolExecutor(1) as thread:
        listening = thread.submit(exec, receiving, seen)
        wait_until(lambda: listening.done() or ("subscriber" in seen and seen["subscriber"]._seq))
        exec(sending, {})
    listening.result()
    assert seen["frame"].frame == 1
    assert np.mean(seen["frame"].arrays["eta"]) == pytest.approx(3, rel=0.05)


def test_the_example_that_reads_a_recording(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    record("scan.mcap", scan(draw()), Manifest(options={"dose": 20.0}))
    exec(code_blocks("guides/recording.md")[0], {})
    *rows, last = capsys.readouterr().out.splitlines()
    assert rows == [f"0 {16 * k} (16, 20) {START_NS + k * 10**6}" for k in range(8)]
    assert last == "{'dose': 20.0} []"


def test_every_reason_and_public_name_is_described():
    for page, names in (
        ("reference/wire-format.md", wire.REASONS),
        ("guides/connecting.md", client.__all__),
    ):
        text = (MANUAL / page).read_text(encoding="utf-8")
        assert [name for name in names if f"`{name}" not in text] == []
