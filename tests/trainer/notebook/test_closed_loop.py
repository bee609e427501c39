import numpy as np
import pytest

from msafe import LDA, MsafeError, target_test, train
from msafe_trainer.simulation import Electrodes, simulate, simulate_contractions

GRASPS = ["power", "key"]
ELECTRODES = Electrodes()
# Over the grip's flexor and extensor, then the wrist's.
MUSCLES = [
    ELECTRODES.labels.index(ELECTRODES.over(f"{joint} {muscle}")[0])
    for joint in ("finger", "wrist")
    for muscle in ("flexor", "extensor")
]


@pytest.fixture(scope="module")
def taught():
    return simulate_contractions(rate_hz=400, grasps=GRASPS)


@pytest.fixture(scope="module")
def unseen():
    return simulate_contractions([0.5, 0.9], seed=1, rate_hz=400, grasps=GRASPS)


class TwoSites:
    """Each joint follows the difference of two muscles' amplitudes."""

    def __init__(self, rest=0.0):
        self.rest = rest

    def reset(self):
        self.level = np.zeros(4)

    def __call__(self, emg, position):
        self.level += 0.06 * (np.abs(np.diff(emg[:, MUSCLES], axis=0)).mean(axis=0) - self.level)
        pull = (self.level[::2] - self.level[1::2]) / 300
        return self.rest + pull - pull.clip(-0.04, 0.04)


def test_lda_reaches_targets_and_carries_in_each_grasp_and_a_seed_fixes_the_result(taught, unseen):
    lda = LDA(taught)
    results, again, other = (target_test(lda, unseen, targets=3, seed=seed) for seed in (0, 0, 1))
    assert results.summary.reached == 3
    assert [(c.grasp, c.outcome, c.wrong_grasps) for c in results.carries] == [
        (grasp, "carried", ()) for grasp in GRASPS
    ]
    assert results.attempts == again.attempts != other.attempts
    assert "Objects carried        100% (2/2)" in str(results)


def test_lda_that_was_taught_the_grasps_crosswise_closes_in_the_wrong_one(taught, unseen):
    lda = LDA(taught)

    def crossed(emg, position):
        velocity = lda(emg, position)
        crossed.grasp = GRASPS[lda.grasp == "power"]
        return velocity

    crossed.grasp = None
    objects = target_test(crossed, unseen, targets=1).objects
    assert (objects.attempted, objects.carried, objects.grasped_first_time) == (2, 0, 0)


def test_a_slower_or_clumsier_wearer_takes_longer(taught, unseen):
    usual, slower, clumsier = (
        target_test(LDA(taught), unseen, targets=8, objects=0, **habits)
        for habits in ({}, {"reaction_s": 0.6}, {"clumsiness": 4})
    )
    assert usual.summary.time_s < min(slower.summary.time_s, clumsier.summary.time_s)
    assert "0.6 s late" in str(slower)


@pytest.mark.parametrize(("control", "rest"), [("velocity", 0), ("position", [0.4, 0.5])])
def test_a_users_own_controller_gives_speeds_or_positions(unseen, control, rest):
    results = target_test(TwoSites(rest), unseen, control=control, targets=4, objects=0)
    assert results.summary.reached == 4


def test_a_dead_controller_reaches_nothing_and_a_leaking_grip_drops_the_object(unseen):
    dead = target_test(lambda emg, position: [0, 0], unseen, targets=1, objects=1)
    assert (dead.summary.reached, dead.objects.carried) == (0, 0)
    leaking = target_test(TwoSites([-0.1, 0]), unseen, targets=1, objects=1)
    assert leaking.objects.dropped == 1


def test_a_velocity_model_is_steered_and_its_grasps_are_tested(taught, unseen):
    model = train(taught, control="velocity").model
    results = target_test(model, unseen, targets=3)
    objects = results.objects
    assert (results.summary.reached, objects.carried, objects.grasped_first_time) == (3, 2, 2)
    with pytest.raises(MsafeError, match="never holds the model's grasps"):
        target_test(model, simulate_contractions([1], rate_hz=400))
    with pytest.raises(MsafeError, match="can be 'velocity', not 'position'"):
        target_test(model, unseen, control="position")


def test_a_position_model_is_tested_by_aiming_at_poses(trained):
    unseen = simulate_contractions(seed=1, joints=["finger", "wrist"])
    model = trained.model
    low, high = np.array([(joint.low, joint.high) for joint in model.joints]).T
    for trial in unseen.trials:
        trial.position[:] += [joint.rest for joint in model.joints] - trial.position[0]
        trial.position[:] = low + trial.position * (high - low)
    assert target_test(model, unseen, targets=3).summary.reached == 3


@pytest.mark.parametrize(
    ("controller", "options", "cause"),
    [
        (lambda emg, position: [0.0], {}, "one finite number for each of 'grip', 'wrist'"),
        (lambda emg, position: [0.0, np.nan], {}, "one finite number"),
        (lambda emg, position: None, {}, "returned None"),
        (TwoSites(), {"control": "force"}, "'velocity' or 'position'"),
        (TwoSites(), {"targets": 0}, "targets"),
        (TwoSites(), {"reaction_s": -1}, "reaction_s"),
        (lambda emg: [0, 0], {}, "two arguments"),
        (TwoSites, {}, "not the class"),
        ("model.msafe", {}, "load_model"),
    ],
)
def test_slips_are_named(unseen, controller, options, cause):
    with pytest.raises(MsafeError, match=cause):
        target_test(controller, unseen, **options)


def test_a_recording_that_does_not_suit_is_refused(taught):
    with pytest.raises(MsafeError, match="rests and held poses"):
        LDA(simulate(3, rate_hz=200))
    with pytest.raises(MsafeError, match="fitted to the joints"):
        target_test(LDA(taught), simulate_contractions([1], rate_hz=400, joints=["wrist"]))
