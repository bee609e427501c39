"""What the hand does under velocity control, on simulated gestures."""

import numpy as np
import pytest

import msafe
from msafe_runtime.law.interface import Tuning
from msafe_runtime.law.pipeline import Pipeline
from support.gestures import PATTERNS, POSES, RATE_HZ, emg_of, recording_of, trained

REST, CLOSE = ("rest", 1, 1), ("power", 0.8, 0.6)


def play(*script, start=None, model=None, tunings=None, lost=None):
    model = model or trained().model
    pipeline = Pipeline(model, RATE_HZ)
    pipeline.position = start or pipeline.position
    pipeline.law.tune(tunings or {})
    pipeline.law.lose(lost)
    emg = emg_of([REST, *script], seed=1)[:, [model.channels.index(k) for k in model.labels]]
    if lost is not None:
        emg[:, lost] = np.nan
    return pipeline.run(emg)


@pytest.mark.parametrize(
    ("gesture", "way"),
    [("open", [-1, 0]), ("power", [1, 0]), ("bend", [0, 1]), ("stretch", [0, -1])],
)
def test_a_contraction_moves_its_joint_at_once_and_relaxing_leaves_it_there(gesture, way):
    motion = play((gesture, 0.7, 0.8), ("rest", 1, 5))
    np.testing.assert_array_equal(np.sign(motion.position[-1] - 0.5), way)
    moving = np.flatnonzero(motion.velocity.any(axis=1))
    assert 100 < moving[0] < 115
    assert 180 < moving[-1] < 195


def test_a_gentler_effort_is_slower_though_one_effort_was_taught():
    speeds = [play(("bend", effort, 0.7)).velocity[-25:, 1].mean() for effort in (0.25, 0.5, 1)]
    assert 0.02 < speeds[0] < speeds[1] / 2 < speeds[2] / 4


def test_rest_that_is_not_quiet_moves_nothing():
    assert not play(([0.04] * 6, 1, 20)).velocity.any()


@pytest.mark.parametrize(
    "mishap",
    [
        [("bend", 1, 2), ("stretch", 1, 2)],
        [([1] * 6, 0.7, 0.4)],
        [("open", 1, 0.25), ("bend", 1, 1)],
        [("open", 1, 0.2), REST] * 5,
        [(np.hypot(PATTERNS["open"], PATTERNS["power"]), 1, 1)],
    ],
    ids=["wrist", "cough", "untidy start", "twitches", "co-contraction"],
)
def test_a_closed_grip_stays_closed(mishap):
    grip = play(CLOSE, REST, *mishap, REST).position[250:, 0]
    assert grip[0] > 0.65
    assert grip.min() >= grip[0]


def test_a_grip_that_was_closed_before_the_start_is_guarded_too():
    assert not play(("open", 1, 0.25), REST, start=[0.3, 0.5]).velocity.any()


def test_a_closed_grip_opens_when_asked():
    motion = play(CLOSE, REST, ("open", 0.8, 1.5))
    assert 260 < np.argmax(motion.velocity[:, 0] < 0) < 310
    assert motion.position[-1, 0] < 0.4


def test_the_grasp_is_chosen_while_open_and_kept_until_the_hand_opens():
    script = ("key", 1, 0.8), ("power", 1, 0.5), ("bend", 1, 1), ("open", 1, 2.5), ("power", 1, 1)
    motion = play(*script, start=[0.0, 0.5])
    assert {*motion.grasp[130:580]} == {"key"}
    assert motion.position[230, 0] > motion.position[180, 0] + 0.2
    assert motion.grasp[-1] == "power"


def test_doubt_between_two_grasps_does_not_stall_the_hand():
    between = np.hypot(PATTERNS["key"], PATTERNS["power"]) / 2**0.5
    assert play((between, 1, 1.5), start=[0.0, 0.5]).position[-1, 0] > 0.5


def test_a_joint_with_one_movement_follows_the_effort():
    poses = {name: pose for name, pose in POSES.items() if name != "stretch"}
    result = msafe.train(recording_of(poses=poses), control="velocity")
    assert result.model.follows_effort == ("wrist",)
    assert any("'wrist' was taught only one movement" in note for note in result.notes)
    script = ("bend", 0.4, 4), ("bend", 0.9, 4), ("rest", 1, 2)
    wrist = play(*script, model=result.model).position[:, 1]
    rest = result.model.joints[1].rest
    np.testing.assert_allclose((wrist[[499, 899, -1]] - rest) / (1 - rest), [0.4, 0.9, 0], atol=0.1)


def test_each_movement_has_its_speed_threshold_and_switch():
    def travel(tuning, gesture="bend"):
        return play((gesture, 0.5, 1), tunings={"wrist+": tuning}).position[-1, 1] - 0.5

    assert travel(Tuning(speed=0.5)) == pytest.approx(travel(Tuning()) / 2)
    assert travel(Tuning(threshold=0.7)) == travel(Tuning(enabled=False)) == 0
    assert travel(Tuning(enabled=False), "stretch") < -0.1
    with pytest.raises(ValueError, match="no movement 'elbow"):
        play(tunings={"elbow+": Tuning()})


@pytest.mark.parametrize("lost", range(5))
def test_it_carries_on_without_an_electrode(lost):
    assert trained().model.can_lose(lost)
    whole, without = (play(("bend", 0.6, 1), REST, lost=own).position[-1] for own in (None, lost))
    assert without[0] == 0.5
    assert 0.4 < (without[1] - 0.5) / (whole[1] - 0.5) < 1.5


def test_unfamiliar_emg_stops_the_hand():
    model = trained().model
    strict = model.model_copy(update={"radius": 1e-3})
    assert play(("bend", 0.5, 1), model=model).velocity.any()
    assert not play(("bend", 0.5, 1), model=strict).velocity.any()
    pipeline = Pipeline(model, RATE_HZ)
    pipeline.run(emg_of([([0, 2, 0, 0, 0, 2], 1, 1)])[:, [0, 1, 2, 3, 5]])
    assert pipeline.law.unfamiliar
