import numpy as np
import pytest

from msafe_trainer.session.calibration.cues import POSTURES, SHORT_TRIAL_S, Plan, Wanted
from msafe_trainer.session.calibration.steps import RELAX_S, SHORT_RELAX_S
from support.session import RESTS

KINDS = ("graded", "together")
THREE = {"a": 1.0, "b": 0.1, "c": 0.5}


def held(cue):
    """The poses that the cue stays in for a second, as stretches from rest."""
    still = ~np.any(cue.path[100:] != cue.path[:-100], axis=1) & ~np.any(
        cue.path[50:-50] != cue.path[:-100], axis=1
    )
    stretches = np.unique(cue.path[100:][still].round(2), axis=0) - cue.path[0]
    return stretches[np.abs(stretches).max(axis=1) > 0.01]


@pytest.mark.parametrize("fields", [{}, {"control": "velocity"}, {"short": True}])
@pytest.mark.parametrize("trial_s", [8, 25, 60])
@pytest.mark.parametrize("rests", [RESTS, {"a": 0.0}, THREE])
def test_the_cued_joints_move_smoothly_while_the_others_rest(rests, trial_s, fields):
    plan = Plan(rests, trial_s, **fields)
    cues = plan.first_round() + [cue for posture in POSTURES for cue in plan.in_posture(posture)]
    assert len({cue.file_name for cue in cues}) == len(cues)
    for cue in cues:
        path = cue.at(np.arange(0, cue.duration_s, 0.01))
        assert path[:100] == pytest.approx(np.tile(list(rests.values()), (100, 1)))
        assert path[-99:] == pytest.approx(path[:99])
        assert [joint in cue.joints for joint in rests] == list(np.ptp(path, axis=0) > 0)
        assert np.abs(np.diff(path, axis=0)).max() < 0.035
        assert cue.kind != "steady" or np.ptp(path, axis=0).max() == 1


@pytest.mark.parametrize("control", ["position", "velocity"])
@pytest.mark.parametrize("trial_s", [8, 10, 17, 25])
def test_three_efforts_are_held_each_way_and_a_pair_in_all_four_combinations(trial_s, control):
    plan = Plan(RESTS, trial_s, control=control)
    graded, pair = ([c for c in plan.first_round() if c.kind == kind][-1] for kind in KINDS)
    assert held(plan.in_posture("raised")[-1]) == pytest.approx(held(graded), abs=0.011)
    assert held(graded)[:, 1] == pytest.approx([-0.5, -0.35, -0.175, 0.175, 0.35, 0.5], abs=0.01)
    assert {tuple(np.sign(pose)) for pose in held(pair)} == {(1, 1), (1, -1), (-1, 1), (-1, -1)}


def test_more_of_a_movement_asks_for_that_direction_alone():
    (cue,) = Plan(RESTS).more_of([Wanted("wrist", 0)], after=2)
    assert cue.file_name == "more-03-wrist-graded.csv"
    assert held(cue) == pytest.approx(np.array([[0, -0.5], [0, -0.35], [0, -0.175]]), abs=0.01)


@pytest.mark.parametrize(("rests", "pairs", "most_s"), [(RESTS, 1, 155), (THREE, 3, 265)])
def test_every_pair_is_cued_with_time_left_to_train(rests, pairs, most_s):
    cues = Plan(rests).first_round()
    assert len({cue.joints for cue in cues if cue.kind == "together"}) == pairs
    assert sum(cue.duration_s + RELAX_S for cue in cues) < most_s


@pytest.mark.parametrize("trial_s", [SHORT_TRIAL_S, 10])
def test_a_recalibration_of_three_joints_holds_every_movement_within_35_s(trial_s):
    cues = Plan(dict.fromkeys("abc", 0.5), trial_s, short=True).first_round()
    poses = np.vstack([held(cue) for cue in cues[1:]])
    assert sorted(poses.tolist()) == sorted((np.vstack([np.eye(3), -np.eye(3)]) / 2).tolist())
    assert sum(cue.duration_s + SHORT_RELAX_S for cue in cues) + SHORT_RELAX_S < 35


def test_velocity_control_is_taught_brief_contractions_and_a_moving_arm():
    cues = Plan(RESTS, control="velocity").first_round()
    for cue in (cue for cue in cues if cue.kind in ("bursts", "together")):
        resting = (cue.path == cue.path[0]).all(axis=1)
        assert np.count_nonzero(np.diff(resting.astype(int)) < 0) >= 4
    assert (cues[-1].kind, np.ptp(cues[-1].path, axis=0).max()) == ("restless", 0)


@pytest.mark.parametrize("short", [False, True])
def test_the_grip_closes_only_in_a_named_grasp(short):
    plan = Plan({"grip": 0.4, "wrist": 0.5}, 10, 0, "velocity", short, ("power", "key"))
    for cues in (plan.first_round(), plan.in_posture("raised")):
        assert [cue.grasp for cue in cues if cue.path[:, 0].max() > 0.4] == ["power", "key"]
        assert any(cue.path[:, 0].min() == 0 for cue in cues)
