"""Guess which columns are EMG, joints or labels, and write the command that trains on them."""

import re
from contextlib import suppress

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.clocks.positions import readings_of
from msafe_trainer.recordings.columns import naming
from msafe_trainer.recordings.columns.appearance import (
    Shape,
    called_emg,
    called_movement,
    likeness,
    readings,
    shape_of,
)
from msafe_trainer.recordings.columns.naming import Column
from msafe_trainer.recordings.content.labels import names_emg
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Source
from msafe_trainer.recordings.gestures.guessing import find_cues
from msafe_trainer.recordings.loading import main_stream

_MOST_JOINTS = 3
_JOINT = re.compile(r"angle|pos|joint|flex|glove|gonio|wrist|finger|elbow|grip|rotat", re.I)
_ANGLE = re.compile(r"(°|deg\w*|rad\w*)$", re.IGNORECASE)
_NEITHER = re.compile(
    r"(?<![a-z])(acc|gyr|mag|imu|trig|mark|event|stat|batt|other|digital|sync|label|class|temp)"
    r"|stimulus|repetition|trial|subject|gesture",
    re.IGNORECASE,
)
VELOCITY = ("--control", "velocity")
_NINAPRO_INDEX_KNUCKLE = "glove_5"
NINAPRO_INDEX = f"index={_NINAPRO_INDEX_KNUCKLE}"


def guess_options(source: Source, options: ReadOptions) -> ReadOptions:
    """The options, with `emg` and `joints` filled in where user and file leave them open."""
    signals = [column for column in naming.columns_of(source) if column.channel.is_signal]
    if any(column.channel.role == "joint" for column in signals):
        return options
    cues = find_cues(source)
    taken = [cue.column for cue in cues]
    for word in (*(joint.rpartition("=")[2] for joint in options.joints), *options.label_columns):
        with suppress(MsafeError):
            taken += naming.find(source, word)[0]
    shapes = {c: shape_of(readings(readings_of(c))) for c in signals if c not in taken}
    emg = naming.find_emg(source, options.emg, [])[0] if options.emg else _guess_emg(source, shapes)
    joints = options.joints
    if not (joints or options.labels or options.poses):
        others = {column: shape for column, shape in shapes.items() if column not in emg}
        joints = _guess_joints(source, others, any(not cue.counts_rounds for cue in cues))
    return options.model_copy(
        update={"emg": options.emg or (_words(source, emg),), "joints": joints}
    )


def train_command(path: str, options: ReadOptions, has_grasps: bool) -> list[str]:
    path = f"./{path}" if path.startswith("-") else path
    return ["msafe", "train", path, *options.words(), *VELOCITY * has_grasps, "-o", "model.msafe"]


def _guess_emg(source: Source, shapes: dict[Column, Shape]) -> list[Column]:
    """What is called EMG, else what looks most like it, in the largest stream that has any."""
    main = main_stream(source)
    streams = sorted(source.streams, key=lambda s: (s is not main, -s.samples * len(s.signals)))
    free = [
        [c for c in shapes if c.stream is s and not called_movement(c.channel)] for s in streams
    ]
    for own in free:
        marked = [column for column in own if column.channel.role == "emg"]
        if named := marked or [column for column in own if names_emg(column.label)]:
            return named
    for own in free:
        own = [c for c in own if called_emg(c.channel) or not _NEITHER.search(c.label)]
        if emg := _by_shape(own, shapes):
            return emg
    raise MsafeError(
        "no column looks like EMG. If this is the movement, give `train` the EMG's file as well; "
        "if not, name the EMG with --emg"
    )


def _by_shape(own: list[Column], shapes: dict[Column, Shape]) -> list[Column]:
    named = [column for column in own if called_emg(column.channel)]
    raw = [column for column in own if shapes[column] == "raw"]
    unnamed = [c for c in own if c in named or not _JOINT.search(c.label)]
    envelopes = [column for column in unnamed if shapes[column] == "envelope"]
    # One amplifier gives one kind of signal. Beside raw EMG, what is slow is something else.
    if len(raw) > len(envelopes) or (raw and not any(map(_is_jagged, envelopes))):
        chosen = {*named, *raw, *filter(_is_jagged, envelopes)}
    else:
        moving = [c for c in shapes if shapes[c] == "movement" or called_movement(c.channel)]
        chosen = {*named, *(c for c in envelopes if not _follows(c, moving[:8]))}
        slow = [c for c in unnamed if shapes[c] in ("slow", "raw") and not _follows(c, moving[:8])]
        chosen |= {column for column in slow if _is_jagged(column) or _among(column, chosen)}
        chosen = chosen or (set(slow) if len(slow) < len(shapes) else set(slow[:-1]))
    return [column for column in own if column in chosen]


def _is_jagged(column: Column) -> bool:
    values = readings(readings_of(column))
    return bool(np.median(np.abs(np.diff(values, 2))) > 0.02 * values.std())


def _follows(column: Column, others: list[Column]) -> bool:
    beside = (other for other in others if other.stream.shares_rows_with(column.stream))
    return any(likeness(readings_of(column), readings_of(other)) > 0.95 for other in beside)


def _among(column: Column, emg: set[Column]) -> bool:
    """Whether it lies between columns of EMG, or is labelled as they are but for its number."""
    numbers = [other.channel.number for other in emg]
    stems = {other.label.rstrip("0123456789") for other in emg} - {"ch"}
    between = bool(emg) and min(numbers) < column.channel.number < max(numbers)
    return between or column.label.rstrip("0123456789") in stems


def _guess_joints(source: Source, shapes: dict[Column, Shape], labelled: bool) -> tuple[str, ...]:
    """labelled: the file has gestures, which are a better guess than a column of unknown kind."""
    if "NinaPro" in source.format and naming.by_label(list(shapes), _NINAPRO_INDEX_KNUCKLE):
        return (NINAPRO_INDEX,)
    moving = [
        column
        for column, shape in shapes.items()
        if not re.search(rf"{_NEITHER.pattern}|volt", column.label, re.IGNORECASE)
        and shape not in ("flat", "raw")
        and not called_emg(column.channel)
        and len(np.unique(readings(readings_of(column)))) > 4
    ]
    named = [c for c in moving if _JOINT.search(c.address) or _ANGLE.match(c.channel.unit)]
    moving = named if labelled else moving
    chosen = moving if len(moving) <= _MOST_JOINTS else (named or moving)[:1]
    return tuple(c.address if "=" not in c.address else str(c.channel.number) for c in chosen)


def _words(source: Source, emg: list[Column]) -> str:
    """The shortest way to name exactly these columns."""
    labels = [column.label for column in emg]
    numbers = [column.channel.number for column in emg]
    spans = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    ranges = ",".join(f"{s[0]}-{s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)
    stem = labels[0].rstrip("0123456789")
    ways = [labels[0] if len(labels) == 1 else f"{stem}*", "*EMG*"]
    if len(source.streams) > 1:
        ways.insert(
            0 if emg == naming.columns_of(source, [emg[0].stream]) else 2, emg[0].stream.name
        )
    for way in (*ways, ranges, ",".join(labels)):
        try:
            if way != "*" and naming.find_emg(source, [way], [])[0] == emg:
                return way
        except MsafeError:
            continue
    return ranges
