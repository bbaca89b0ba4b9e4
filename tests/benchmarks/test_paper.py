"""The reproduction still runs. The sections that need other people's packages are left out."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "paper.py"


def run(*arguments):
    return subprocess.run([sys.executable, SCRIPT, *arguments], capture_output=True, text=True)


def test_writes_its_tables_and_plots(tmp_path):
    (tmp_path / "pmf.tsv").write_text("lambda eta k pmf\n1 2 0 0.42119274782353533\n")
    sections = ["neon", "bounds", "single-pixel", "robustness", "neyman", "seeds"]
    small = ["--size", "24", "--trials", "20", "--repeats", "1"]
    done = run("--out", tmp_path, "--neyman", tmp_path, *small, "--only", *sections)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "report.md").read_text("utf-8").count("## ") == len(sections)
    assert len(list(tmp_path.glob("paper-*.png"))) == 4


def test_a_missing_image_gets_one_line(tmp_path):
    done = run(tmp_path / "absent.png", "--out", tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "absent.png" in done.stderr
