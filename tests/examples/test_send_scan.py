"""The MATLAB sender, under Octave."""

import subprocess

import pytest

from tests.support.manual import code_blocks
from tests.support.service import PATIENCE_S, ROOT, free_endpoint, live, stacked, until_end
from tests.support.tools import lacking, program

EXAMPLE = ROOT / "examples" / "send_scan.m"


def octave(code):
    command = [program("octave-cli"), "--no-init-file", "--no-history", "--path", EXAMPLE.parent]
    return subprocess.run(
        [*command, "--eval", code], capture_output=True, text=True, timeout=PATIENCE_S
    )


def test_the_guide_prints_the_whole_file():
    assert code_blocks("guides/connecting.md", "matlab") == [EXAMPLE.read_text("utf-8")]


def test_it_sends_a_whole_scan():
    if octave("pkg load zeromq").returncode:
        lacking("Octave lacks its package zeromq; .ci/run shows how to install it")
    settings = {"input": free_endpoint(), "input_bind": False, "input_type": "pull"}
    with live(**settings, estimators=("auto",)) as service:
        subscriber = service.subscriber
        call = f"send_scan('{service.input}', '{service.output}')"
        done = octave(f"rand('state', 1); randn('state', 1); {call}")
        assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
        assert service.stats.visits == 64 * 32, "it left before the service had everything"
        outputs = until_end(subscriber)
    end = outputs[-1].header
    assert (end["status"], end["received"], end["warnings"]) == ("complete", 64 * 32, [])
    # A pixel that got no particle reads 0, so the mean yield falls short at this dose.
    assert stacked(outputs, "rows.auto").mean() == pytest.approx(3, rel=0.1)
    assert stacked(outputs, "rows.auto", "lam").mean() == pytest.approx(4, rel=0.05)
