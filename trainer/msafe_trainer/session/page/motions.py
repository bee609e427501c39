"""Which movement of the drawn hand shows which joint, and where it rests."""

import re
from collections.abc import Mapping, Sequence

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.motions import MOTIONS, motion_of
from msafe_trainer.recordings.content.labels import tidy
from msafe_trainer.session.page.view import Gauge


def gauges_for(joints: Sequence[str], chosen: Mapping[str, str] | None = None) -> list[Gauge]:
    """An empty gauge per joint, drawn as `chosen` says, or as its name says.

    A joint whose name means no motion, or one that another joint has taken, has only its gauge.
    """
    known = {joint: motion for joint, motion in (chosen or {}).items() if joint in joints}
    for joint in joints:
        if joint not in known and (motion := motion_of(joint)) and motion not in known.values():
            known[joint] = motion
    return [
        Gauge(joint, known[joint], MOTIONS[known[joint]].ends)
        if joint in known
        else Gauge(joint, None, ("0%", "100%"))
        for joint in joints
    ]


def parse_choices(words: Sequence[str]) -> dict[str, str]:
    """From the values of --draw JOINT=MOTION."""
    chosen: dict[str, str] = {}
    for word in words:
        joint, _, motion = word.rpartition("=")
        if not joint or motion not in MOTIONS:
            raise MsafeError(
                f"--draw takes JOINT=MOTION, where MOTION is one of {', '.join(MOTIONS)}; "
                f"not {word!r}"
            )
        if motion in chosen.values():
            raise MsafeError(f"--draw gives {motion} to two joints. Give each its own motion")
        chosen[joint] = motion
    return chosen


def cued_joints(
    joints: Sequence[str], draw: Sequence[str], rest: Sequence[str], previous: Model | None
) -> tuple[list[Gauge], dict[str, float]]:
    """A calibration's gauges and rest positions, from --joint, --draw, --rest and --from."""
    rests = {joint.name: joint.rest for joint in previous.joints} if previous else {}
    if rests and joints and list(joints) != list(rests):
        raise MsafeError(f"the --from model has the joints {list(rests)}. Leave out --joint")
    joints = joints or list(rests) or ["finger", "wrist"]
    if len(set(joints)) < len(joints) or not all(name and name == tidy(name) for name in joints):
        raise MsafeError("each --joint needs a name of its own, in printable characters")
    chosen = parse_choices(draw)
    if unknown := set(chosen) - set(joints):
        raise MsafeError(f"--draw names {unknown.pop()!r}, which is not a --joint")
    gauges = gauges_for(joints, chosen)
    rests = rests or {g.name: MOTIONS[g.motion].rest if g.motion else 0.5 for g in gauges}
    for word in rest:
        joint, _, place = word.rpartition("=")
        if joint not in rests or not re.fullmatch(r"0|0?\.\d+|1(\.0*)?", place):
            raise MsafeError(f"--rest takes JOINT=X, for a --joint and X from 0 to 1; not {word!r}")
        rests[joint] = float(place)
    return gauges, rests
