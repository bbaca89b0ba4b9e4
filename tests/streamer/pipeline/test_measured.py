import numpy as np

from streamer import wire
from streamer.cli import main
from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline.stats import StreamStats
from tests.support.service import live
from tests.support.streams import SMALL, blocks, draw, run_pipeline


def test_a_blanked_beam_does_not_steer_the_dose():
    weak = np.random.default_rng(0).poisson(3.0 * (draw(frames=2) > 3)).astype("u1")
    weak[1] = 0
    with live(estimators=("auto",)) as service:
        readings = service.subscribe("beam")
        found = []
        for frame in (0, 1):
            [message] = blocks(SMALL, weak[[frame]], SMALL.visits, first_frame=frame)
            service.sender.forward(message)
            found.append(readings.receive().header)
    lit, blanked = found
    assert (lit["measured"], lit["dwell_factor"] > 1.5) == (True, True)
    assert (blanked["measured"], blanked["dwell_factor"]) == (False, 1.0)


def test_the_mark_of_a_poor_fit_does_not_depend_on_the_cuts():
    settings = wire.ScanSettings("test", 100, 50, 20, 5.0)
    counts = np.minimum(draw(settings), 2)

    def measured(visits):
        monitor = HealthMonitor(Thresholds(), StreamStats())
        rows = run_pipeline(blocks(settings, counts, visits), sinks=[monitor]).results
        return np.concatenate([each.arrays["measured"] for _, each in rows]).ravel()

    whole = measured(settings.visits)
    assert (whole[:1024].all(), whole[2048:].any()) == (True, False)
    assert (measured(37) == whole).all()


def test_the_beam_table_and_the_summary_leave_out_what_is_assumed(tmp_path):
    counts = draw(frames=3).reshape(3, SMALL.height, SMALL.width, SMALL.n)
    counts[1] = 0
    np.save(tmp_path / "scan.npy", counts)
    command = ["estimate", tmp_path / "scan.npy", "--dwell", "2e-6", "--out", tmp_path / "out"]
    assert main([str(word) for word in command]) == 0
    table = np.genfromtxt(tmp_path / "out" / "beam.csv", delimiter=",", names=True)
    assert (table["measured"] == (table["frame"] != 1)).all()
    for name in ("lam", "lam_sd", "current_a"):
        assert (np.isnan(table[name]) == (table["frame"] == 1)).all()
