"""The notebook, in a real kernel."""

import os
import re
import subprocess
import sys

import nbformat
import pytest

from tests.support.service import ROOT

RUN = """
import sys, nbclient, nbformat
notebook = nbformat.read(sys.argv[1], as_version=4)
nbformat.write(nbclient.execute(notebook), "executed.ipynb")
"""


def test_it_runs_and_shows_its_result(tmp_path):
    own = dict.fromkeys(("IPYTHONDIR", "JUPYTER_DATA_DIR"), str(tmp_path / "jupyter"))
    subprocess.run(
        [sys.executable, "-c", RUN, ROOT / "examples" / "walkthrough.ipynb"],
        cwd=tmp_path,
        env=os.environ | own | {"PYTHONPATH": str(ROOT)},
        check=True,
    )
    cells = nbformat.read(tmp_path / "executed.ipynb", as_version=4).cells
    _, estimating, numbers, plotting, saving, doubting = (
        cell.outputs for cell in cells if cell.cell_type == "code"
    )
    (shown,) = estimating
    assert shown.data.keys() == {"image/png", "text/plain"}
    printed = "".join(output.text for output in numbers)
    assert printed.startswith("verdicts: ()")
    assert float(re.search(r"(\S+) pA", printed)[1]) == pytest.approx(1.6, rel=0.05)
    assert "image/png" in plotting[-1].data
    assert "report.html" in saving[-1].data["text/plain"]
    assert "VerdictWarning: not_counts" in doubting[0].text
