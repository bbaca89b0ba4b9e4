"""A Faraday cup's reading and `--no-align`, from the flags and the file to the results."""

import argparse
import json

import numpy as np
import pytest

from instrument_sim import simulate
from streamer.cli import main, serve
from streamer.errors import UserError


def configured(*words):
    parser = argparse.ArgumentParser()
    serve.add_arguments(parser)
    return serve.configure(parser.parse_args(words))


def test_estimate_pins_the_beam(tmp_path):
    np.save(path := tmp_path / "a.npy", simulate(size=96, frames=2, current="steady").counts)
    words = ["estimate", str(path), "--out", str(tmp_path / "out"), "--dwell", "2e-6"]
    assert main([*words, "--current-pa", "1.73", "--no-align"]) == 0
    found = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert found["emission"]["scale"] == pytest.approx(1.08, abs=0.02)
    assert (found["settings"]["current_pa"], found["settings"]["align"]) == (1.73, False)


def test_the_file_sets_both_and_a_flag_wins(tmp_path):
    (path := tmp_path / "a.toml").write_text("current_pa = 2\nalign = false\n")
    options = configured("--config", str(path)).options
    assert (options.current_pa, options.align) == (2, False)
    assert configured("--config", str(path), "--align").options.align


def test_a_reading_that_no_estimator_would_use_is_refused(capsys):
    with pytest.raises(UserError, match="only auto"):
        configured("--estimator", "ar-map", "--current-pa", "2")
    assert main(["estimate", "a.npy", "--out", "out", "--method", "hmm", "--current-pa", "2"])
    assert "only auto" in capsys.readouterr().err
