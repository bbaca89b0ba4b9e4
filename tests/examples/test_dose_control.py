import subprocess
import sys

from examples.dose_control import LONGEST, controlled_scan
from instrument_sim import Fault, Simulator
from tests.support.service import ROOT, live


def test_the_example_cuts_the_beams_share_of_the_dose_error_threefold():
    command = [sys.executable, "examples/dose_control.py", "--size", "192"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    _, _, fixed, _, controlled, cut, *_ = result.stdout.splitlines()[-1].replace("%", "").split()
    # The preset wanders by 20 %; one small frame sees only a sample of that.
    assert float(controlled) < 20 / 3
    assert float(fixed) > float(controlled)
    assert float(cut) >= 3


def test_the_loop_waits_for_the_beam_and_bounds_the_dwell_when_it_fades():
    faults = [Fault("drop-out", 0, 0.1), Fault("drop-out", 0.5, size=0.95)]
    instrument = Simulator(size=48, faults=faults)
    with live(estimators=("auto",)) as running:
        readings = running.subscribe("beam")
        blocks = list(controlled_scan(instrument, running.sender, readings, every=32, delay=1))
    scales = [block.dwell_scale for block in blocks]
    assert scales[:8] == [1] * 8
    assert max(scales) == scales[-1] == LONGEST
