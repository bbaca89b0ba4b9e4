import numpy as np
import pytest

from instrument_sim import FAULTS, Fault, Simulator, simulate

ETA = np.full((64, 64), 4.0)


def staged(name, **fault):
    """Three frames of a steady beam, the fault being on in the middle one."""
    return simulate(eta=ETA, frames=3, current="steady", faults=[Fault(name, 1, 2, **fault)])


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_leaves_the_scan_healthy_before_and_after(name):
    counts, eta, lam = (array[::2] for array in staged(name))
    assert (lam == 20).all()
    assert (eta == 4).all()
    for frame in counts:
        assert 10 < frame.max() < 100
        assert frame.sum(axis=-1).mean() == pytest.approx(80, rel=0.02)


@pytest.mark.parametrize(
    ("name", "levels"), [("drop-out", [0]), ("current-step", [32]), ("flicker", [8, 32])]
)
def test_beam_faults_change_the_current_and_the_counts(name, levels):
    counts, _, lam = staged(name)
    assert np.unique(lam[1]) == pytest.approx(levels)
    assert counts[1].sum() == pytest.approx(4 * lam[1].sum(), rel=0.02)


def test_tip_decay_falls_steadily_to_a_floor():
    options = {"n": 2, "dose": 1, "current": "steady", "faults": [Fault("tip-decay")]}
    lam = simulate(eta=np.zeros((512, 512)), frames=3, **options).lam
    assert (np.diff(lam[0].ravel()) < 0).all()
    assert lam[:, 0, 0] == pytest.approx([1, 0.4, 0.2])


def test_dark_counts_are_single_and_need_no_beam():
    counts = simulate(eta=ETA, faults=[Fault("dark-counts"), Fault("drop-out")]).counts
    assert counts.sum(axis=-1).mean() == pytest.approx(0.3 * 80, rel=0.02)
    assert (counts == 1).sum() > 0.9 * (counts > 0).sum()


def test_saturation_piles_samples_up_at_a_ceiling():
    assert staged("saturation", size=3).counts[1].max() == 3
    counts = staged("saturation").counts[1]
    assert (counts == counts.max()).sum() > 0.05 * (counts > 0).sum()


def test_a_hole_yields_nothing_while_the_beam_runs_on():
    counts, eta, lam = (array[1] for array in staged("hole"))
    assert (eta == 0).mean() == pytest.approx(np.pi * 0.2**2, rel=0.05)
    assert eta[32, 32] == 0
    assert not counts[eta == 0].any()
    assert (lam == 20).all()


def test_a_glitch_is_three_samples_at_full_scale():
    glitched = (staged("glitch", size=0.1).counts[1] == 255).sum(axis=-1)
    assert set(np.unique(glitched)) == {0, 3}
    assert (glitched > 0).mean() == pytest.approx(0.1, rel=0.2)


def test_lost_blocks_leave_gaps_and_change_nothing_else():
    whole = {block.index: block for block in Simulator(eta=ETA).blocks(visits=4)}
    arrived = list(Simulator(eta=ETA, faults=[Fault("lost-blocks")]).blocks(visits=4))
    assert len(arrived) / len(whole) == pytest.approx(0.9, abs=0.03)
    for block in arrived:
        np.testing.assert_array_equal(block.counts, whole[block.index].counts)


def test_faults_switch_while_scanning_and_keep_their_schedule():
    simulator = Simulator(eta=ETA, current="steady", faults=[Fault("current-step", 1)])
    simulator.read(7)
    simulator.faults.switch("current-step", size=2)
    assert simulator.faults.active == {"current-step"}
    assert (simulator.read().lam == 40).all()
    simulator.faults.switch("current-step", False)
    assert not simulator.faults.active
    assert (simulator.read(10**6).lam == 20).all()
    assert (simulator.read().lam == 32).all()


def test_bad_faults_are_named():
    with pytest.raises(ValueError, match="choose from tip-decay"):
        Fault("gremlins")
    with pytest.raises(ValueError, match="the stop of hole"):
        Fault("hole", 2, 1)
    with pytest.raises(ValueError, match="the size of flicker must be from 0 to 1"):
        Fault("flicker", size=2)
