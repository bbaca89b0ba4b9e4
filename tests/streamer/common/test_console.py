import errno
import io
import re
import shlex
import sys
import threading

import numpy as np
import pytest

from streamer.cli import main
from streamer.common import console
from streamer.offline.report import summary
from tests.support.service import PATIENCE_S, wait_until
from tests.support.streams import draw


class Console(io.RawIOBase):
    """Like Python's stream to a Windows console, it alone turns UTF-8 into the right characters,
    takes only so much at a time, and blocks while text is selected."""

    def __init__(self):
        self.shown, self.error, self.unblocked = b"", None, threading.Event()
        self.unblocked.set()

    def writable(self):
        return True

    def fileno(self):
        return 2

    def write(self, data):
        assert self.unblocked.wait(PATIENCE_S)
        if self.error:
            raise self.error
        self.shown += bytes(data[:7])
        return len(data[:7])

    def lines(self):
        return self.shown.decode().splitlines()


@pytest.fixture
def attach(monkeypatch):
    """To be called in the test itself, since pytest puts its own streams back before that."""
    screen = Console()

    def attach():
        for name in ("stdout", "stderr"):
            monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BufferedWriter(screen), "utf-8"))
        return screen

    yield attach
    screen.unblocked.set()


def test_text_goes_through_the_consoles_own_stream_whole_and_in_order(attach):
    screen = attach()
    with console.never_blocking(patient=True):
        print("η = 3.2 ± 0.1 at 2 µs")
        print("Säule", file=sys.stderr)
        print("λ")
    assert screen.lines() == ["η = 3.2 ± 0.1 at 2 µs", "Säule", "λ"]


def test_a_blocked_console_gets_the_newest_lines_and_a_count_of_the_others(attach, monkeypatch):
    monkeypatch.setattr(console, "_BUDGET_BYTES", 2000)
    screen = attach()
    screen.unblocked.clear()
    with console.never_blocking(patient=True):
        for number in range(1000):
            sys.stderr.write(f"{number}\n")
        screen.unblocked.set()
    numbers = [int(line) for line in screen.lines() if line.isdigit()]
    dropped = re.findall(r"([\d,]+) lines were dropped", screen.shown.decode())
    assert numbers[-10:] == list(range(990, 1000))
    assert len(numbers) == 1000 - sum(int(count.replace(",", "")) for count in dropped) < 25


def test_a_live_command_ends_although_the_console_is_blocked(attach, monkeypatch, tmp_path):
    monkeypatch.setattr(console, "_EXIT_WAIT_S", 0.01)
    screen = attach()
    screen.unblocked.clear()
    assert main(["simulate", "--size", "8x8", "--out", str(tmp_path / "counts.npy")]) == 0
    assert (tmp_path / "counts.npy").is_file()
    assert screen.shown == b""


@pytest.fixture
def estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "write_overview", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    np.save("counts.npy", draw().reshape(8, 16, -1))
    return lambda: main(shlex.split("estimate counts.npy --method ar-map --dose 20 --out out"))


def test_estimate_works_on_and_keeps_its_report_for_the_console(
    attach, estimate, monkeypatch, tmp_path
):
    def unblock():
        wait_until((tmp_path / "out" / "summary.json").exists)
        screen.unblocked.set()

    monkeypatch.setattr(console, "_EXIT_WAIT_S", 0.001)
    screen, user = attach(), threading.Thread(target=unblock)
    screen.unblocked.clear()
    user.start()
    assert estimate() == 0
    user.join()
    assert "counts.npy" in screen.shown.decode()


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EIO, errno.ENOSPC])
def test_a_closed_pipe_a_lost_terminal_or_a_full_log_costs_no_result(
    attach, estimate, tmp_path, number
):
    attach().error = OSError(number, "staged")
    assert estimate() == 0
    assert (tmp_path / "out" / "summary.json").is_file()


def test_a_program_with_no_console_at_all_runs(estimate, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, None)  # as under pythonw.exe
    assert estimate() == 0
