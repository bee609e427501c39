import pytest

from msafe_runtime.motions import movement_name


@pytest.mark.parametrize(
    ("joint", "direction", "name"),
    [
        ("grip", -1, "grip open"),
        ("grip", 1, "grip closed"),
        ("wrist_rotation", 1, "wrist_rotation supinated"),
        ("elbow_flexion", -1, "elbow_flexion to 0%"),
        ("dof1", -1, "dof1 bent back"),
    ],
)
def test_a_movement_is_named_by_its_joint_and_the_end_that_it_goes_to(joint, direction, name):
    assert movement_name(joint, direction, {"dof1": "wrist"}) == name
