"""The recipes for a new estimator and a new sink, by the steps in the manual."""

import os
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np

import beamtrack
from estimators import Geometry, Options, histogram
from streamer import wire
from tests.support.manual import MANUAL
from tests.support.service import ROOT, live, stacked
from tests.support.streams import blocks, draw

ESTIMATOR = ROOT / "examples" / "new_estimator.py"
SCRIPT = """
import sys
from streamer.cli import main
assert all(main(command.split()) == 0 for command in sys.argv[1:])
"""


def test_one_file_and_one_line_make_a_method(tmp_path):
    page = (MANUAL / "contributing.md").read_text("utf-8")
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "estimators", tmp_path / "estimators", ignore=ignore)
    shutil.copy(ESTIMATOR, tmp_path / re.search(r"Copy it to `(.*?)`", page)[1])
    registry, line = tmp_path / "estimators" / "registry.py", re.search(r'"smoothed": .*', page)[0]
    text = registry.read_text("utf-8").replace('    "hmm": ', f'    {line}\n    "hmm": ', 1)
    registry.write_text(text, "utf-8")
    subprocess.run(
        [sys.executable, "-c", SCRIPT, *re.findall(r"^ +beamtrack (.*)", page, re.MULTILINE)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))},
        check=True,
    )
    result = beamtrack.Result(tmp_path / "results")
    assert (result.summary["method"], result.warnings) == ("smoothed", ())
    errors = result.summary["errors"]
    assert errors["eta_rmse"] < 0.6 * errors["conventional_rmse"]
    assert errors["lam_rmse"] < 0.5 * result.images["true_lam"].std()


def test_the_estimator_does_not_depend_on_the_cuts():
    smoothed = runpy.run_path(str(ESTIMATOR))["Smoothed"]
    histograms = histogram(beamtrack.simulate(size=16, seed=2).counts.reshape(256, 200))

    def images(step):
        estimator, rows = smoothed(Geometry(16, 16, 200), Options(dose=20)), []
        for first in range(0, 256, step):
            piece = histograms.cut(first, min(first + step, 256))
            rows += estimator.push(piece, frame=0, index=first)
        return [np.concatenate([each.arrays[name] for each in rows]) for name in ("eta", "lam")]

    np.testing.assert_array_equal(images(7), images(256))


def test_the_sink_writes_each_rows_beam(tmp_path):
    sink = runpy.run_path(str(ROOT / "examples" / "new_sink.py"))["BeamLog"](tmp_path / "beam.csv")
    settings = wire.ScanSettings("test", 32, 24, 50, 20.0)
    with live(sinks=[sink], estimators=("auto",)) as service:
        outputs = service.run([*blocks(settings, draw(settings)), wire.encode_end("test")])
    table = np.genfromtxt(tmp_path / "beam.csv", delimiter=",", names=True)
    lam, measured = (stacked(outputs, "rows.auto", name) for name in ("lam", "measured"))
    assert table["row"].tolist() == list(range(24))
    assert measured.mean() > 0.9
    expected = np.ma.masked_where(measured != 1, lam).mean(axis=1).filled(np.nan)
    np.testing.assert_allclose(table["lam"], expected, rtol=1e-5)
