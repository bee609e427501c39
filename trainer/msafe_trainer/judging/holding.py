"""Judge `--on-relax hold`: a joint must follow a contraction either way, and stay in between.

A recorded hand returns to rest and a holding one does not, so their paths cannot be compared. Its
accuracy is scored on the same model with `return`, and what `hold` adds is checked here.
"""

from typing import Literal

import numpy as np

from msafe_protocol.position import PositionJoint, PositionModel
from msafe_runtime.arrays import Floats
from msafe_runtime.motions import movement_name
from msafe_trainer.judging.evidence import Trace

# A rest this close to an end leaves no movement that way.
LEAST_ROOM = 0.12
ONE_WAY = "It holds its position and has no movement for"
# Under `hold`, a joint must cover this share of the distance that it covers under `return`.
_LEAST_TRAVEL = 0.25


def holds(model: PositionModel) -> bool:
    return any(joint.relax and joint.relax.mode == "hold" for joint in model.joints)


def relaxing(model: PositionModel, mode: Literal["return", "hold"]) -> PositionModel:
    """The model with that behaviour on relaxing, in each joint that has a gate."""
    joints = tuple(
        joint.model_copy(update={"relax": joint.relax.model_copy(update={"mode": mode})})
        if joint.relax
        else joint
        for joint in model.joints
    )
    return model.model_copy(update={"joints": joints})


def one_way_warnings(joint: PositionJoint, taught: Floats | None = None) -> tuple[str, ...]:
    """taught: the joint's positions in training, where they are known."""
    if not joint.relax or joint.relax.mode != "hold":
        return ()
    ends = (0.0, 1.0) if taught is None else np.nanquantile(taught, [0.005, 0.995])
    return tuple(
        f"{ONE_WAY} {movement_name(joint.name, way)!r}, so it "
        "would move once and never come back. Record both directions, or use --on-relax return."
        for way, end in zip((-1, 1), ends, strict=True)
        if way * (end - joint.rest) < LEAST_ROOM
    )


def stalling_warnings(joint: PositionJoint, held: Trace, returned: Trace) -> tuple[str, ...]:
    """From the velocities under both modes, while the recorded joint moves away from rest."""
    warnings = []
    for way in (-1, 1):
        rows = (way * held.true_velocity > 0) & (way * (held.true_position - joint.rest) > 0)
        own, usual = (way * np.nansum(t.velocity[rows]) / t.rate_hz for t in (held, returned))
        if usual > 2 * LEAST_ROOM and own < _LEAST_TRAVEL * usual:
            name = movement_name(joint.name, way)
            warnings.append(
                f"Under `hold` it makes only {own / usual:z.0%} of {name!r}. Record that movement "
                "with more effort, or use --on-relax return."
            )
    return tuple(warnings)
