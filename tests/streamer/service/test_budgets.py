"""How much may wait, and giving its memory back."""

import gc
from dataclasses import replace

import numpy as np
import psutil
import pytest
import zmq

from streamer import wire
from streamer.common.memory import usable_memory
from streamer.config import Config
from streamer.config.settings import default_backlog
from streamer.pipeline.stats import StreamStats
from streamer.service.room import Room
from streamer.service.trimming import TrimSchedule
from tests.support.service import Brake, live, raw_socket, wait_until
from tests.support.streams import SMALL, blocks, draw, raw_block

MIB, GIB = 2**20, 2**30


@pytest.mark.parametrize(("memory", "backlog"), [(GIB, 256), (8 * GIB, 2048), (512 * GIB, 2048)])
def test_the_backlog_takes_at_most_a_quarter_of_the_memory(memory, backlog):
    assert default_backlog(memory) == backlog
    assert Config().backlog == default_backlog(usable_memory())


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "1000\n"}, 1000),
        ("0::/a/b", {"a/b/memory.max": "max\n", "a/memory.max": "700", "memory.max": "900"}, 700),
        ("0::/a", {"a/memory.max": "max\n", "a/memory.high": "600\n"}, 600),
        ("5:cpu:/x\n4:memory:/docker/1", {"memory/memory.limit_in_bytes": "800\n"}, 800),
        ("4:memory:/", {"memory/memory.limit_in_bytes": str(2**63 - 4096)}, None),
        ("0::/", {}, None),
        (None, {}, None),
    ],
)
def test_a_containers_limit_counts_as_the_memory(tmp_path, groups, files, limit):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert usable_memory(tmp_path) == (limit or psutil.virtual_memory().total)


def test_a_lossless_sender_gets_little_room_but_more_while_the_worker_stalls():
    room, held = Room(2 * GIB), 16 * MIB
    assert {room.lossless(1 + step / 100, held, step) for step in range(100)} == {16 * MIB}
    grown = [room.lossless(2 + step / 100, held, 99) for step in range(1, 301)]
    assert grown[20] == 16 * MIB
    assert grown[-1] > 3 * 200e6  # three seconds of 16-bit samples at 100 MS/s
    # Most of what is then worked off may be replaced, so an instrument is not held up.
    assert room.lossless(5.01, grown[-1], 99 + 80 * MIB) >= grown[-1] - 10 * MIB
    assert room.lossless(9.0, 0, GIB) == 16 * MIB


def test_zeromqs_queue_holds_few_large_blocks():
    scan, brake = replace(SMALL, width=1024, height=8, n=2048), Brake()
    counts = np.zeros((scan.visits, scan.n), np.uint8)  # 16 MiB
    with (
        live(backlog=48, sinks=[brake]) as service,
        raw_socket(zmq.XPUB, sndhwm=1, xpub_nodrop=True) as sender,
    ):
        sender.connect(service.input)
        sender.recv()
        brake.open.clear()
        sender.send_multipart(raw_block())
        wait_until(lambda: service.stats.visits)
        sender.sndtimeo, sent = 500, 0
        while sent < 40:
            try:
                sender.send_multipart(wire.encode_block(scan, counts, frame=sent, index=0))
                sent += 1
            except zmq.Again:
                if service.stats.backlog_full and sent > 4:
                    break
        service.service.stop()
        service.service.stop()
        brake.open.set()
    # One or two in the backlog, four in the queue, and up to four on their way.
    assert sent <= 10


def test_memory_is_given_back_once_a_backlog_has_drained_or_a_scan_has_ended():
    stats = StreamStats()
    trimming, due = TrimSchedule(stats), []
    script = [(0, 0), (500, 0), (400, 0), (20, 0), (0, 0), (0, 0), (8, 0), (0, 0), (0, 1), (0, 1)]
    for now, (held, ended) in enumerate(script):
        stats.backlog_bytes = held * MIB
        due += [now] * trimming.is_due(now, ended)
    assert due == [4, 9]


def test_full_collections_are_put_off_only_while_many_messages_wait():
    usual, brake = gc.get_threshold(), Brake()
    with live(sinks=[brake]) as service, raw_socket(zmq.XPUB, sndhwm=0) as sender:
        sender.connect(service.input)
        sender.recv()
        brake.open.clear()
        for message in blocks(SMALL, draw(frames=6000 // SMALL.visits + 1), 1):
            sender.send_multipart(message)
        wait_until(lambda: gc.get_threshold()[2] > usual[2])
        brake.open.set()
        wait_until(lambda: gc.get_threshold() == usual)
