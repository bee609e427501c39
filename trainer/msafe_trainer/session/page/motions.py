"""Which movement of the drawn hand shows which joint, and where it rests."""

from collections.abc import Mapping, Sequence

from msafe_protocol.errors import MsafeError
from msafe_runtime.motions import MOTIONS, motion_of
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
