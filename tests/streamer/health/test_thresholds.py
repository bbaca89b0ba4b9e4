import math
from dataclasses import fields

import pytest

from estimators.health.thresholds import Thresholds


@pytest.mark.parametrize("name", [limit.name for limit in fields(Thresholds)])
@pytest.mark.parametrize("value", [-1, math.nan, "0.1", True])
def test_a_bad_threshold_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} .* must be a number"):
        Thresholds(**{name: value})


def test_every_check_can_be_turned_off(bench):
    endless = [each.name for each in fields(Thresholds) if each.metadata["range"][1] == math.inf]
    limits = dict.fromkeys(endless, math.inf) | {"low_yield": 0}
    run = bench(n=20, size=(64, 512), limits=limits)
    for fault in (
        "flicker",
        "dark-counts",
        "saturation",
        "glitch",
        "hole",
        "lost-blocks",
        "drop-out",
    ):
        run.simulator.faults.switch(fault)
        assert run.scan()["state"] == "ok", fault
    assert run.pipeline.stats.missed
