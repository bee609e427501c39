"""The poses that labels stand for, and how a model remembers them."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.columns.label_columns import BY_FILE
from msafe_trainer.recordings.content.choices import Pose, label_key, parse_grasps, parse_poses
from msafe_trainer.recordings.content.labels import listed, loose, quoted
from msafe_trainer.recordings.content.options import ReadOptions

GRIP = "grip"
MIDDLE = 0.5
REST = re.compile(
    r"rest(ing)?|relax(ed)?|neutral|idle|none|ruhe|repos|no ?(motion|move(ment)?|gesture)"
)
# Rest has at most this share of the activity of a usual gesture.
_QUIET = 0.7
_Label = TypeVar("_Label")


def quiet(levels: Mapping[_Label, float]) -> list[_Label]:
    """The labels whose activity is low enough for rest, the quietest first."""
    order = sorted(levels, key=levels.__getitem__)
    usual = np.median([levels[label] for label in order[1:]]) if order[1:] else 0.0
    return [label for label in order if levels[label] < _QUIET * usual]


@dataclass(frozen=True)
class Gestures:
    """column: where the labels are, as a user names it. joints: the recording's, in order.

    grasps: label → the grasp's name. Each of those labels also has a pose, with the grip closed.
    """

    column: str
    poses: tuple[Pose, ...]
    joints: tuple[str, ...]
    grasps: Mapping[str, str]

    @classmethod
    def asked(cls, options: ReadOptions, joints: Sequence[str] = ()) -> "Gestures | None":
        """joints: a model's. By default they are those that the poses name."""
        if not options.labels and not options.poses:
            return None
        if options.joints:
            raise MsafeError("give either --joint, or --labels with --pose, and not both")
        poses = parse_poses(options.poses)
        named = list(dict.fromkeys(joint for pose in poses for joint in pose.positions))
        spelling = {loose(joint): joint for joint in joints or named}
        if foreign := [joint for joint in named if loose(joint) not in spelling]:
            raise MsafeError(
                f"the model has no joint {quoted(foreign[0])}. --pose can name {listed(joints)}"
            )
        grasps = parse_grasps(options.grasps)
        posed = {label_key(pose.label) for pose in poses}
        if both := [word for pair in grasps.items() for word in pair if label_key(word) in posed]:
            raise MsafeError(
                f"{quoted(both[0])} is given with both --pose and --grasp. A grasp closes the "
                f"joint {GRIP} and needs no pose, so leave out one of the two"
            )
        if grasps and (GRIP not in spelling or GRIP not in map(loose, named)):
            raise MsafeError(
                f"a grasp closes the joint {GRIP}, and no pose names that joint. Give the label "
                f"that opens the hand, as in --pose 'open:{GRIP}=0'"
            )
        if grasps:
            spelling[GRIP] = spelling[GRIP] if joints else GRIP
        poses += [Pose(label, {GRIP: 1.0}) for label in grasps]
        poses = [
            Pose(pose.label, {spelling[loose(joint)]: x for joint, x in pose.positions.items()})
            for pose in poses
        ]
        return cls(options.labels or BY_FILE, tuple(poses), tuple(spelling.values()), grasps)

    @property
    def names(self) -> list[str]:
        """What a recording calls each pose: its label, or its grasp's name."""
        return [self.grasps.get(pose.label, pose.label) for pose in self.poses]

    def index(self, label: str) -> int | None:
        keys = [label_key(pose.label) for pose in self.poses]
        return keys.index(label_key(label)) if label_key(label) in keys else None

    def rest(self, levels: dict[int, float]) -> int | None:
        """The pose of a relaxed arm: by its label, else by its positions, else by quiet EMG.

        levels: the muscles' activity in each pose that occurs.
        """
        for place, pose in enumerate(self.poses):
            if REST.fullmatch(label_key(pose.label)):
                return place
        for place, pose in enumerate(self.poses):
            if set(pose.positions.values()) == {MIDDLE}:
                return place
        return next((k for k in quiet(levels) if self.poses[k].label not in self.grasps), None)

    def table(self, rest: int | None) -> Floats:
        """(poses, joints). A joint that a pose does not name stays at rest; NaN if none does."""
        table = np.array([[p.positions.get(j, np.nan) for j in self.joints] for p in self.poses])
        resting = np.where(np.isnan(table).all(axis=0), np.nan, MIDDLE)
        if rest is not None:
            resting = np.where(np.isnan(table[rest]), resting, table[rest])
        return np.where(np.isnan(table), resting, table)

    def columns(self, table: Floats) -> tuple[str, ...]:
        """For each joint, in place of its column's label: the options that make its position."""
        grasps = [
            f"--grasp={label}" if label == name and "=" not in label else f"--grasp={name}={label}"
            for label, name in self.grasps.items()
        ]
        return tuple(
            shlex.join(
                ["--labels", self.column]
                + [
                    f"--pose={Pose(p.label, {joint: float(x)})}"
                    for p, x in zip(self.poses, own, strict=True)
                    if p.label not in self.grasps
                ]
                + grasps * (loose(joint) == GRIP)
            )
            for joint, own in zip(self.joints, table.T, strict=True)
        )


def with_remembered(options: ReadOptions, columns: Iterable[str]) -> ReadOptions:
    """What the options leave open, from the columns of a model that was trained on gestures."""
    try:
        lines = [shlex.split(column) for column in columns if column.startswith("--labels ")]
        words = [word.partition("=") for line in lines for word in line[2:]]
        poses = [value for flag, _, value in words if flag == "--pose"]
        grasps = [value for flag, _, value in words if flag == "--grasp"]
        known = ReadOptions(labels=lines[0][1], poses=tuple(poses), grasps=tuple(grasps))
    except (ValueError, IndexError):
        return options
    # A label that the user gives anew loses its old meaning.
    given = [*(pose.label for pose in parse_poses(options.poses)), *parse_grasps(options.grasps)]
    taken = set(map(label_key, given))
    poses = [w for w in known.poses if label_key(parse_poses([w])[0].label) not in taken]
    grasps = [w for w in known.grasps if label_key(*parse_grasps([w])) not in taken]
    return options.model_copy(
        update={
            "labels": options.labels or known.labels,
            "poses": options.poses or tuple(poses),
            "grasps": options.grasps or tuple(grasps),
        }
    )
