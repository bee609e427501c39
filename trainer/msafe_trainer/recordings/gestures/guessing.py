"""Notice gesture labels in a file, and propose poses for them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.columns.appearance import called_emg, called_movement
from msafe_trainer.recordings.columns.naming import Column, columns_of
from msafe_trainer.recordings.content.choices import label_key
from msafe_trainer.recordings.content.source import Source
from msafe_trainer.recordings.content.stretches import is_missing
from msafe_trainer.recordings.gestures.holding import LEAST_ROWS, NONE, coded
from msafe_trainer.recordings.gestures.poses import GRIP, MIDDLE, REST, quiet

_MOST_LABELS = 64
_LONGEST_LABEL = 60
_GESTURE = re.compile(r"label|class|gesture|stimulus|cue|pose|grasp|task|mark|event|target", re.I)
_ROUND = re.compile(r"repet|(?<![a-z])(rep|trial|run|block|session|round|subject|day)", re.I)
# Under the names that the bridges have shapes for, where there is one. The first that fits counts.
_GRASPS = {
    "key": r"\bkey|lateral|side grip",
    "tripod": r"tripod|chuck|three finger",
    "pinch": r"pinch|fine grip|precision|\btip\b",
    "point": r"\bpoint",
    "thumb_up": r"thumbs? ?up|agree",
    "hook": r"hook",
    "spherical": r"spher",
    "power": r"fist|clos|power|cylind|grip|grasp",
}
_NOT_THE_WRIST = r"(?!.*(thumb|index|middle|ring|little|pinky|finger|elbow))"
_CLOSED, _OPEN = f"{GRIP}=1", f"{GRIP}=0"
_POSES = {
    r"open|spread|release": _OPEN,
    rf"^{_NOT_THE_WRIST}.*(flex|wave ?in)": "wrist=1",
    rf"^{_NOT_THE_WRIST}.*(exten|wave ?out)": "wrist=0",
    r"pronat": "rotation=1",
    r"supinat": "rotation=0",
}


@dataclass(frozen=True)
class Cue:
    """A column of labels. counts_rounds: it numbers repetitions or the like, not gestures."""

    column: Column
    labels: tuple[str, ...]
    counts_rounds: bool

    @property
    def word(self) -> str:
        """What to call it on a command line."""
        channel = self.column.channel
        by_number = channel.label == channel.role
        return str(channel.number) if by_number else self.column.address


def find_cues(source: Source) -> list[Cue]:
    """The likeliest first. NinaPro's `re…` columns follow the person, so they outrank the cue."""
    cues = []
    for column in columns_of(source, (*source.streams, *source.markers)):
        named = f"{column.label} {column.stream.name * (len(column.stream.channels) == 1)}"
        if labels := _labels(column, bool(_GESTURE.search(named) or _ROUND.search(named))):
            cues.append(Cue(column, labels, bool(_ROUND.search(column.label))))
    return sorted(
        cues,
        key=lambda cue: (
            not _GESTURE.search(cue.column.label),
            not cue.column.channel.words,
            cue.column.label not in ("restimulus", "rerepetition"),
        ),
    )


def _labels(column: Column, named: bool) -> tuple[str, ...]:
    channel, stream = column.channel, column.stream
    if channel.role in ("time", "emg", "joint") or (channel.role == "text" and not channel.words):
        return ()
    if not channel.words:
        probe = stream.values[channel.row, :: 1 + stream.samples // 5000].astype(np.float64)
        probe = probe[~is_missing(probe)]
        odd = called_emg(channel) or called_movement(channel) or channel.role == "counter"
        if (probe % 1).any() or len(np.unique(probe)) > _MOST_LABELS or (odd and not named):
            return ()
    try:
        found = coded(column)
    except MsafeError:
        return ()
    (codes,) = found.codes
    labels = tuple(found.names[code] for code in np.unique(codes[codes != NONE]))
    steps = np.diff(codes)
    changes = np.flatnonzero(steps)
    is_markers = stream in column.source.markers or (named and len(stream.channels) <= 2)
    lasting = LEAST_ROWS * len(changes) < len(codes) or is_markers
    if not (named or channel.words or found.filler) and len(changes):
        # A slow sensor's whole numbers last too, but go from each one to the next.
        creeps = len(labels) > 3 and np.mean(np.abs(steps[changes]) == 1) > 0.7
        lasting = 5 * LEAST_ROWS * len(changes) < len(codes) and not creeps
    lasting &= max(map(len, labels), default=0) <= _LONGEST_LABEL
    return labels if lasting and 2 <= len(labels) <= _MOST_LABELS else ()


def guess_poses(
    labels: tuple[str, ...], levels: Mapping[str, float]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The words for --pose and for --grasp, by what the labels say.

    Of labels that say nothing, the quietest is rest, and two active ones close and open the hand.
    levels: the muscles' activity under each label, as far as it is known.
    """
    poses: dict[str, str] = {}
    grasps: dict[str, str] = {}
    silent = []
    for label in labels:
        key = label_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
        pose = next((pose for words, pose in _POSES.items() if re.search(words, key)), None)
        name = next((name for name, words in _GRASPS.items() if re.search(words, key)), None)
        if not pose and not name:
            silent.append(label)
        elif "+" in label:
            continue
        elif name and not pose:
            grasps.setdefault(name, label)
        elif pose and pose not in poses.values():
            poses[label] = pose
    if grasps and (len(grasps) == 1 or _OPEN not in poses.values()):
        poses[grasps.get("power") or next(iter(grasps.values()))] = _CLOSED
        grasps = {}
    still = [label for label in quiet(levels) if label in silent]
    rest = next((label for label in labels if REST.fullmatch(label_key(label))), None)
    rest = rest or next(iter(still if levels else silent[:1]), None)
    if not poses:
        # Beside another label for rest, 0 mostly marks what lies between the gestures.
        active = [label for label in silent if label != rest and (label != "0" or len(silent) < 4)]
        if len(active) > 2 and levels:
            active = [a for a in active if a != min(levels, key=levels.__getitem__)]
        if rest and rest in levels:
            active = [a for a in active if levels.get(a, 0) > 1.5 * levels[rest]] or active
        poses = dict(zip(active, (_CLOSED, _OPEN), strict=False))
    ordered = {label: poses[label] for label in labels if label in poses}
    joints = dict.fromkeys(pose.partition("=")[0] for pose in ordered.values())
    if rest and joints:
        ordered = {rest: ",".join(f"{joint}={MIDDLE}" for joint in joints), **ordered}
    return (
        tuple(f"{label}:{pose}" for label, pose in ordered.items()),
        tuple(label if label == name else f"{name}={label}" for name, label in grasps.items()),
    )
