import numpy as np
import pytest

from msafe_runtime.safety.shaping import JointState
from msafe_runtime.settings import Shaping


def drive(velocities, rest=0.5, **shaping):
    joint, steps = JointState(Shaping(**shaping), rest), []
    for velocity in velocities:
        joint.step(velocity, 100.0, 0.0)
        steps.append((joint.velocity, joint.position))
    return np.transpose(steps)


@pytest.mark.parametrize(
    ("shaping", "expected"),
    [
        ({}, [0.05, -0.5, 2]),
        ({"dead_band": 0.1}, [0, -0.4, 1.9]),
        ({"dead_band": 0.1, "gain": 2.0}, [0, -0.8, 3.8]),
        ({"invert": True}, [-0.05, 0.5, -2]),
        ({"gain": 3.0, "max_speed": 1.0}, [0.15, -1, 1]),
        ({"max_acceleration": 10.0}, [0.05, -0.05, 0.05]),
    ],
)
def test_each_stage(shaping, expected):
    np.testing.assert_allclose(drive([0.05, -0.5, 2], **shaping)[0], expected)


def test_a_joint_brakes_in_time_to_land_on_its_stop_and_can_leave_it():
    velocity, position = drive([3] * 100 + [-3] * 200, max_acceleration=5.0, max_position=0.8)
    assert (position[99], velocity[99]) == pytest.approx((0.8, 0))
    assert (position[-1], velocity[-1]) == pytest.approx((0, 0))
    assert np.abs(np.diff(velocity)).max() <= 0.05 + 1e-9


def test_a_joint_starts_within_its_stops():
    assert drive([0], rest=0.1, min_position=0.3)[1] == [0.3]


def test_doubts_share_one_margin_until_the_joint_has_moved_freely():
    joint = JointState(Shaping(), 0.5)

    def after_a_fault():
        for doubted in range(1, 20):
            joint.step(1.0, 100.0, 0.0, doubted)
        joint.place(joint.position, 0.0)
        joint.halt(0.0)
        return joint.position

    assert [after_a_fault() for _ in range(3)] == pytest.approx([0.525] * 3)
    for velocity in [1.0] * 10 + [0.0]:
        joint.step(velocity, 100.0, 0.0)
    assert after_a_fault() == pytest.approx(0.65)
