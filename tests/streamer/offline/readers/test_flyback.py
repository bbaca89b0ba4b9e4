import json
from pathlib import Path

import numpy as np
import pytest

from instrument_sim import simulate


@pytest.mark.parametrize("flyback", [0, 16])
def test_the_hum_in_an_array_is_named_once_its_flyback_is_stated(beamtrack, flyback):
    keys = {"n": 50, "dose": 10, "dwell_s": 1e-4, "current": "steady", "flyback": flyback}
    np.save("a.npy", simulate(size=80, hum=0.1, **keys).counts)

    def named(out, *flags):
        beamtrack("estimate", "a.npy", "--dwell", 1e-4, *flags, "--out", out)
        summary = json.loads(Path(out, "summary.json").read_text("utf-8"))
        return [(each["kind"], each["frequency_hz"]) for each in summary["spectrum"]["features"]]

    assert named("untold") == [("line", None)]
    assert named("told", "--flyback-s", flyback * 1e-4) == [("mains", pytest.approx(50, abs=0.3))]
    assert "--dwell" in beamtrack("inspect", "a.npy", "--flyback-s", 1e-4, status=1).err
