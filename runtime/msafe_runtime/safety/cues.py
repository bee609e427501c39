"""The movements that the prosthesis makes in a guided recalibration, for the wearer to follow.

A joint that is steered by velocity sweeps from end to end, and the wearer contracts while it moves.
One whose pose follows the effort goes out from rest, stays and returns, and the wearer copies it.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Joint, Model
from msafe_runtime.safety.joints import Joints
from msafe_runtime.settings import Settings

REST_S, _STILL_S = 3.0, 1.0
_LONGEST_S, _LEAST_SCALE = 38.0, 0.55
_SWEEP_S, _REOPEN_S, _PAUSE_S = 3.0, 1.8, 1.2
_OUT_S, _HOLD_S, _BACK_S = 1.0, 2.0, 1.0
_ONSET_S = 0.3
# A rest this close to an end leaves no movement that way.
_LEAST_ROOM = 0.12
# A sweep ends short of the ends, where fingers would meet or a wrist would strike its stop.
_MARGIN = 0.15


class Cue(NamedTuple):
    """One stretch of time.

    goals: joint → the model's position that it goes to meanwhile.
    joint: the one whose turn it is. movement, grasp: what the wearer should do; None is to relax.
    pose, ramp_s: the joint's position that the wearer's effort stands for, and how soon.
    """

    seconds: float
    goals: Mapping[str, float]
    joint: str | None = None
    movement: str | None = None
    grasp: str | None = None
    pose: float = 0.0
    ramp_s: float = _ONSET_S


def plan_cues(
    model: Model, settings: Settings, joints: Joints, grips: list[str], grasp: str | None
) -> list[Cue]:
    """Rest, each movement that the prosthetist allows, and back to the wearer's `grasp`."""
    off = {name for name, movement in settings.movements.items() if not movement.enabled}
    cues: list[Cue] = []
    start: dict[str, float] = {}
    end: dict[str, float] = {}
    for joint in model.joints:
        state, name = joints[joint.name], joint.name
        at = state.mirrored(state.position)
        if not state.shaping.gain or {f"{name}+", f"{name}-"} & off:
            continue
        if {f"{name}+", f"{name}-"} <= set(model.movements):
            grasps = model.grasps if name == "grip" else ()
            cues += _grasps(joint, at, grasps) if name in grips else _sweeps(joint, at)
            end |= {} if name in grips else {name: at}
        else:
            ends = [state.mirrored(state.reachable(z)) for z in (1.0, 0.0)]
            cues += _poses(joint, ends, model.movements)
            start[name] = joint.rest
    if not cues:
        raise MsafeError("The hand has no movement that it may make by itself.")
    scale = min((_LONGEST_S - REST_S) / sum(cue.seconds for cue in cues), 1.0)
    if scale < _LEAST_SCALE:
        raise MsafeError("This hand has too many movements to recalibrate without a screen.")
    cues = [cue._replace(seconds=scale * cue.seconds, ramp_s=scale * cue.ramp_s) for cue in cues]
    # Nothing moves at first, since a bridge takes a moment to report a new grip.
    first = [Cue(_STILL_S, {}), Cue(REST_S - _STILL_S, start)]
    # The last pause lets the wearer relax before the EMG is in control again.
    return [*first, *cues, Cue(_BACK_S, end, grasp=grasp), Cue(_PAUSE_S / 2, end)]


def _sweep(joint: Joint, goal: float, seconds: float, grasp: str | None = None) -> list[Cue]:
    """The grasp is named from the pause before, so that the hand has time to take its shape."""
    name, sign = joint.name, "+" if goal > 0.5 else "-"
    relax = Cue(_PAUSE_S / 2, {}, name, None, grasp, joint.rest)
    return [relax, Cue(seconds, {name: goal}, name, name + sign, grasp, round(goal)), relax]


def _sweeps(joint: Joint, at: float) -> Iterator[Cue]:
    for goal in sorted((1 - _MARGIN, _MARGIN), key=lambda goal: -abs(goal - at)):
        yield from _sweep(joint, goal, _SWEEP_S)


def _grasps(joint: Joint, at: float, grasps: tuple[str, ...]) -> Iterator[Cue]:
    """A hand changes its shape only while it is open."""
    if grasps and at > _MARGIN:
        yield from _sweep(joint, 0.0, _REOPEN_S)
    for number, grasp in enumerate(grasps or [None]):
        yield from _sweep(joint, 1 - _MARGIN, _SWEEP_S, grasp)
        yield from _sweep(joint, 0.0, _REOPEN_S if number else _SWEEP_S, grasp)


def _poses(joint: Joint, ends: list[float], movements: tuple[str, ...]) -> Iterator[Cue]:
    name, rest = joint.name, joint.rest
    for end, movement in zip(ends, (f"{name}+", f"{name}-"), strict=True):
        room = end - rest if movement.endswith("+") else rest - end
        if room > _LEAST_ROOM and (not movements or movement in movements):
            yield Cue(_PAUSE_S / 2, {}, name, pose=rest)
            yield Cue(_OUT_S, {name: end}, name, movement, pose=end, ramp_s=_OUT_S)
            yield Cue(_HOLD_S, {name: end}, name, movement, pose=end)
            yield Cue(_BACK_S, {name: rest}, name, pose=rest, ramp_s=_BACK_S)
            yield Cue(_PAUSE_S / 2, {name: rest}, name, pose=rest)
