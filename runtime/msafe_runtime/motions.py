"""The motion of a hand that a joint's name means, and the plain names of its movements."""

import re
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Motion:
    """`names` is a pattern for the joint names that mean this motion; `ends` are 0 and 1."""

    names: str
    ends: tuple[str, str]
    rest: float


def _finger(names: str, number: int) -> Motion:
    pattern = rf"(?<![a-z])({names})(?!er|itud)|(finger|digit)[ _-]?{number}(?!\d)"
    return Motion(pattern, ("straight", "bent"), 0.4)


MOTIONS = {
    "grip": Motion("finger|grip|grasp|hand|fist|pinch|open|clos|mcp", ("open", "closed"), 0.4),
    "wrist": Motion("wrist|flex|exten", ("bent back", "bent forward"), 0.5),
    "rotation": Motion("rotat|pron|supin|twist|roll|turn", ("pronated", "supinated"), 0.5),
    "deviation": Motion("deviat|radial|ulnar", ("to the thumb", "to the little finger"), 0.5),
    "thumb": Motion(r"thumb|(finger|digit)[ _-]?1(?!\d)", ("out", "in"), 0.4),
    "index": _finger("index|pointer|forefinger", 2),
    "middle": _finger("middle|long", 3),
    "ring": _finger("ring", 4),
    "little": _finger("little|pink|small", 5),
}
# The more telling word wins: "wrist_rotation" is a rotation, and "finger_flexion" a grip.
_BY_PRECEDENCE = (*list(MOTIONS)[4:], "deviation", "rotation", "grip", "wrist")
_BEYOND_THE_HAND = "elbow|shoulder|humer|knee|ankle|foot|(?<![a-z])(hip|toe|neck|trunk)"


def motion_of(joint: str) -> str | None:
    """The key in MOTIONS that the joint's name means, if any."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", joint).lower()
    if re.search(_BEYOND_THE_HAND, words):
        return None
    return next((name for name in _BY_PRECEDENCE if re.search(MOTIONS[name].names, words)), None)


def movement_name(joint: str, direction: float, drawn: Mapping[str, str] | None = None) -> str:
    """Such as "grip open" or "elbow to 100%". A positive direction is towards position 1.

    drawn: the motions that were chosen for joints with --draw.
    """
    motion = (drawn or {}).get(joint) or motion_of(joint)
    ends = MOTIONS[motion].ends if motion else ("to 0%", "to 100%")
    return f"{joint} {ends[1] if direction > 0 else ends[0]}"
