"""The small languages of --pose, --grasp, --where and --span. A slip in one raises ValueError."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from msafe_trainer.recordings.content.labels import folded, quoted, tidy

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def label_key(label: str) -> str:
    """The same for 1, 01 and 1.0, and for 'Hand Open' and 'hand_open'."""
    label = tidy(label)
    if re.fullmatch(_NUMBER, label):
        return f"{float(label) + 0.0:.12g}"
    return re.sub(r"[\s_-]+", " ", folded(label))


@dataclass(frozen=True)
class Pose:
    """positions: joint → 0…1."""

    label: str
    positions: dict[str, float]

    def __str__(self) -> str:
        pairs = (f"{joint}={str(x).removesuffix('.0')}" for joint, x in self.positions.items())
        return f"{self.label}:{','.join(pairs)}"


def parse_poses(words: Iterable[str]) -> list[Pose]:
    """One pose for each label, however many words name it."""
    poses: dict[str, Pose] = {}
    joints: dict[str, str] = {}
    for word in map(tidy, words):
        label, _, rest = (part.strip() for part in word.rpartition(":"))
        pairs = [
            re.fullmatch(rf"\s*([^=]*[^=\s])\s*=\s*({_NUMBER})\s*", p) for p in rest.split(",")
        ]
        if not label or not all(pairs):
            raise ValueError(f"write LABEL:JOINT=X, as in Fist:grip=1, not {quoted(word)}")
        pose = poses.setdefault(label_key(label), Pose(label, {}))
        for name, position in ((pair[1], float(pair[2])) for pair in pairs if pair):
            joint = joints.setdefault(folded(name), name)
            if not 0 <= position <= 1:
                raise ValueError(
                    f"a position runs from 0 to 1, and {quoted(word)} has {position:g}"
                )
            if pose.positions.setdefault(joint, position) != position:
                raise ValueError(f"{quoted(label)} is given two positions for {joint}")
    return list(poses.values())


def parse_grasps(words: Iterable[str]) -> dict[str, str]:
    """From [NAME=]LABEL: each label, and the name of the grasp that it stands for."""
    grasps: dict[str, tuple[str, str]] = {}
    spelling: dict[str, str] = {}
    for word in map(tidy, words):
        name, named, label = (part.strip() for part in word.partition("="))
        label = label if named else name
        if not name or not label:
            raise ValueError(f"write LABEL or NAME=LABEL, as in key=6, not {quoted(word)}")
        name = spelling.setdefault(label_key(name), name)
        if grasps.setdefault(label_key(label), (label, name))[1] != name:
            raise ValueError(f"{quoted(label)} is given as two grasps")
    return dict(grasps.values())


@dataclass(frozen=True)
class Condition:
    """Rows whose `column` has one of `values`; or, if not `wanted`, has none of them."""

    column: str
    values: tuple[str, ...]
    wanted: bool

    @classmethod
    def parse(cls, word: str) -> "Condition":
        found = re.fullmatch(r"([^=]*?[^=!\s])\s*(!?)==?(.*)", tidy(word))
        values = tuple(filter(None, map(str.strip, found[3].split(",")))) if found else ()
        if not found or not values:
            raise ValueError(f"write COLUMN=VALUES, as in repetition=1,3-5, not {quoted(word)}")
        return cls(found[1], values, not found[2])

    def names(self, label: str) -> bool:
        key = label_key(label)
        ranges = (
            re.fullmatch(rf"({_NUMBER}) ?(?:-|–|\.\.|:) ?({_NUMBER})", v) for v in self.values
        )
        return key in map(label_key, self.values) or (
            re.fullmatch(_NUMBER, key) is not None
            and any(float(ends[1]) <= float(key) <= float(ends[2]) for ends in ranges if ends)
        )


@dataclass(frozen=True)
class Interval:
    """Each end is a number, and whether that is a percentage and not seconds."""

    start: tuple[float, bool]
    stop: tuple[float, bool]

    @classmethod
    def parse(cls, word: str) -> "Interval":
        ends = [re.fullmatch(rf"\s*(?:({_NUMBER})\s*(%|s)?)?\s*", end) for end in word.split(":")]
        if len(ends) != 2 or ends[0] is None or ends[1] is None:
            raise ValueError(
                f"write FROM:TO in seconds, as in 10:70, :70 or 75%:, not {quoted(word)}"
            )
        start = float(ends[0][1] or 0), ends[0][2] == "%"
        stop = float(ends[1][1] or math.inf), ends[1][2] == "%"
        if min(start[0], stop[0]) < 0 or (start[1] == stop[1] and start[0] >= stop[0]):
            raise ValueError(f"it must run forward from 0 or later, and {quoted(word)} does not")
        return cls(start, stop)

    def seconds(self, length_s: float) -> tuple[float, float]:
        start, stop = (
            end * length_s / 100 if share else end for end, share in (self.start, self.stop)
        )
        return start, stop
