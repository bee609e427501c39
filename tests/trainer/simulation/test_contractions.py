from itertools import combinations

import numpy as np
import pytest

from msafe_trainer import MsafeError, load
from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.habits import TICK_S
from msafe_trainer.session.rig.wearer import Wearer
from msafe_trainer.simulation import Arm, Electrodes, simulate_contractions, write_csv

GRASPS = ("power", "key", "pinch", "tripod", "point", "hook")


def likeness(one, other):
    return one @ other / np.linalg.norm(one) / np.linalg.norm(other)


@pytest.fixture(scope="module")
def recording():
    return simulate_contractions([0.8], grasps=GRASPS)


@pytest.fixture(scope="module")
def patterns(recording):
    (trial,) = recording.trials
    return {grasp: trial.emg[trial.labels == grasp].std(axis=0) for grasp in GRASPS}


def test_every_movement_and_pair_is_held_at_each_effort():
    trials = simulate_contractions([0.5, 1], rate_hz=200, pairs=True).trials
    for trial, effort in zip(trials, (0.5, 1), strict=True):
        poses, counts = np.unique(trial.position.round(6), axis=0, return_counts=True)
        assert (counts > 200).sum() == 1 + 4 + 4
        assert poses.max(axis=0) == pytest.approx([0.4 + 0.6 * effort, 0.5 + 0.5 * effort])


def test_each_grasp_has_a_pattern_of_its_own(patterns):
    assert max(likeness(*pair) for pair in combinations(patterns.values(), 2)) < 0.97


@pytest.mark.parametrize("grasp", ["key", "hook"])
def test_the_wearer_makes_the_grasp_that_the_recording_has(patterns, grasp):
    wearer = Wearer(seed=3)
    wearer.see(0, {"grip": Sight(0.88, 0.4, grasp=grasp), "wrist": Sight(0.5, 0.5)})
    made = np.vstack([wearer.tick(k * TICK_S)[0] for k in range(200)])[600:].std(axis=0)
    assert max(patterns, key=lambda name: likeness(patterns[name], made)) == grasp


def test_grasps_survive_the_file(recording, tmp_path):
    write_csv(recording, tmp_path / "arm.csv")
    again = load(tmp_path / "arm.csv")
    assert again.grasps == GRASPS
    assert (again.trials[0].labels == recording.trials[0].labels).all()


def test_grasps_need_a_grip():
    with pytest.raises(MsafeError, match="close the joint 'grip'"):
        simulate_contractions(joints=["wrist"], grasps=["key"])


def test_an_armband_can_be_shifted_while_it_is_worn():
    shifted = Electrodes(shift_cm=1)
    worn, fresh, still = Arm(), Arm(electrodes=shifted), Arm()
    for arm in (worn, fresh, still):
        arm.step((0.5, 0), 100)
    worn.put_on(shifted)
    emg = worn.step((0.5, 0), 100)[0]
    np.testing.assert_allclose(emg, fresh.step((0.5, 0), 100)[0])
    assert not np.allclose(emg, still.step((0.5, 0), 100)[0], atol=20)


def test_a_wearer_who_catches_up_makes_the_same_emg():
    steady, late = Wearer(), Wearer()
    for wearer in (steady, late):
        wearer.see(0, {"grip": Sight(0.4, 0.4, 0.8, 0.2, steered=True)})
    ticks = np.vstack([steady.tick(k * TICK_S + 0.005)[0] for k in range(1, 81)])
    np.testing.assert_allclose(late.tick(80 * TICK_S + 0.005, 80)[0], ticks, atol=1e-6)


@pytest.mark.parametrize(("target", "opens"), [(0.875, False), (0.8, True)])
def test_a_steering_wearer_leaves_a_grip_at_its_stop_if_the_goal_reaches_it(target, opens):
    wearer = Wearer()
    wearer.see(0, {"grip": Sight(1.0, 0.4, target, 0.25, steered=True)})
    assert (wearer.tick(1.5, 150)[1][-1, 0] < 0.35) == opens
