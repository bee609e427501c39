import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.simulation import simulate_contractions
from msafe_trainer.simulation.holds import Ranges, find_ranges
from msafe_trainer.simulation.recorded import RecordedArm

# A held pose, and the amplitude that it gives each of three channels.
HELD = {
    (0, 0): (1, 1, 1),
    (0.5, 0): (10, 1, 1),
    (1, 0): (40, 1, 1),
    (0, 1): (1, 30, 1),
    (-1, 1): (1, 1, 50),
}


def arm_of(held):
    random = np.random.default_rng(0)
    trials = tuple(
        Trial(np.arange(4000) / 1000, 7 + random.normal(0, size, (4000, 3)), np.tile(z, (4000, 1)))
        for z, size in held.items()
    )
    recording = Recording(1000, tuple("abc"), ("x", "y"), ("x", "y"), trials)
    return RecordedArm(recording, Ranges(np.full(2, -0.5), np.ones(2), np.full(2, 0.5)))


@pytest.mark.parametrize(
    ("pose", "amplitudes"),
    [
        *HELD.items(),
        ((0.25, 0), (5, 1, 1)),
        ((0.9, 0), (36, 1, 1)),
        ((1, 1), (40, 30, 1.4)),
        ((-0.6, 1), (1, 24, 30)),
        ((0, -1), (1, 1, 1)),
    ],
)
def test_the_answer_is_the_nearest_recorded_piece_scaled_or_mixed(pose, amplitudes):
    emg = arm_of(HELD).step(np.array(pose, dtype=float), 4000)
    assert emg.std(axis=0) == pytest.approx(amplitudes, rel=0.08)
    assert emg.mean() == pytest.approx(7, abs=1)


def test_half_of_a_recorded_pair_is_that_pair_at_half_the_effort_whatever_each_joint_reaches():
    arm = arm_of({(0, 0): (1, 1, 1), (0, 1): (1, 30, 1), (0.5, 1): (1, 1, 50)})
    emg = arm.step(np.array([0.25, 0.5]), 4000)
    assert emg.std(axis=0) == pytest.approx((1, 1, 25), rel=0.08)


def test_a_hold_plays_on_unbroken():
    pose, arm = np.array([0.0, 1.0]), arm_of(HELD)
    pieces = [arm.step(pose, 10) for _ in range(30)]
    np.testing.assert_allclose(np.vstack(pieces), arm_of(HELD).step(pose, 300))


def test_a_recording_with_no_rest_is_refused():
    with pytest.raises(MsafeError, match="rests and held poses"):
        arm_of({(1, 0): (9, 1, 1), (0, 1): (1, 9, 1)})


def test_envelopes_are_mixed_in_power_and_stay_positive():
    sizes = {(0, 0): (0, 0), (1, 0): (30, 0), (0, 1): (40, 8)}
    trials = tuple(
        Trial(np.arange(300) / 100, np.tile(size, (300, 1)) + 2.0, np.tile(z, (300, 1)))
        for z, size in sizes.items()
    )
    recording = Recording(100, ("a", "b"), ("x", "y"), ("x", "y"), trials)
    arm = RecordedArm(recording, Ranges(np.zeros(2), np.ones(2), np.zeros(2)))
    assert arm.step(np.array([1.0, 1.0]), 1)[0] == pytest.approx([52, 10])
    assert arm.step(np.array([0.5, 0.0]), 1)[0] == pytest.approx([17, 2])


def test_the_rest_is_the_quietest_pose():
    assert find_ranges(simulate_contractions([0.5], rate_hz=200)).rest == pytest.approx([0.4, 0.5])


def test_a_gentle_contraction_that_is_quieter_than_rest_is_not_taken_for_it():
    random, held = np.random.default_rng(0), [(0.5, 1.2), (0.6, 1), (0.5, 1.2), (0, 9), (1, 9)]
    trials = tuple(
        Trial(np.arange(1000) / 1000, random.normal(0, size, (1000, 1)), np.full((1000, 1), z))
        for z, size in held
    )
    assert find_ranges(Recording(1000, ("a",), ("x",), ("x",), trials)).rest == [0.5]
