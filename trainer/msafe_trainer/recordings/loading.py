"""Load recordings from files: to train on, for a model to decode, or to replay."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.assembly import assemble
from msafe_trainer.recordings.columns import naming
from msafe_trainer.recordings.columns.label_columns import find_labels
from msafe_trainer.recordings.columns.model_inputs import ModelInputs, find_sensors, model_joints
from msafe_trainer.recordings.columns.naming import Column
from msafe_trainer.recordings.columns.pairing import Pairing, WantedJoint, pair
from msafe_trainer.recordings.content.choices import Condition
from msafe_trainer.recordings.content.labels import listed, loose, quoted, tidy, unnumbered
from msafe_trainer.recordings.content.options import (
    EmgChoice,
    GraspChoice,
    JointChoice,
    PoseChoice,
    ReadOptions,
    SpanChoice,
    TimeUnit,
    WhereChoice,
)
from msafe_trainer.recordings.content.source import Source, Stream
from msafe_trainer.recordings.formats import open_source
from msafe_trainer.recordings.gestures.poses import Gestures, with_remembered
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.recordings.request import Purpose, Request

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def load_recording(
    paths: Paths,
    emg: EmgChoice = None,
    joints: JointChoice = None,
    *,
    labels: str | int | None = None,
    poses: PoseChoice = None,
    grasps: GraspChoice = None,
    span: SpanChoice = None,
    where: WhereChoice = None,
    rate_hz: float | None = None,
    time: str | None = None,
    time_unit: TimeUnit | None = None,
    offset_s: float = 0.0,
    dropout: float | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
) -> Recording:
    """Read one file or several as one recording. Its `notes` say what was left out or assumed.

    emg: names, globs, numbers or ranges, as a sequence or separated by commas.
    joints: "COLUMN" or "NAME=COLUMN" strings, or a mapping from name to column.
    Either can be left out where the file itself says which columns they are.

    labels: in place of joints, the column or marker stream with the cued gesture, or "file".
    poses: each label's positions from 0 to 1, as in {"Fist": {"grip": 1}, "Rest": {"grip": 0.5}}.
    grasps: the labels that are ways of closing the joint "grip", or a mapping from name to label.
    span: (from, to), in seconds from each file's start. where: as in {"repetition": [1, 3]}.

    rate_hz: for a file without time. time: the time column, or "none" to count samples.
    time_unit, encoding, decimal: override what is detected.
    separator: a character that separates values wherever it stands, even inside quotes.
    offset_s: added to the movement's times. dropout: the position that means "not measured".
    """
    options = ReadOptions.checked(
        emg=emg,
        joints=joints,
        labels=labels,
        poses=poses,
        grasps=grasps,
        span=span,
        where=where,
        rate_hz=rate_hz,
        time=time,
        time_unit=time_unit,
        offset_s=offset_s,
        dropout=dropout,
        encoding=encoding,
        decimal=decimal,
        separator=separator,
    )
    return from_sources(_open(paths, options), options)


def load_with_options(paths: Paths, options: ReadOptions) -> Recording:
    """`load_recording` for a command that trains, and so needs a joint."""
    sources = _open(paths, options)
    if not Gestures.asked(options) and not _joints(sources, options.joints):
        raise MsafeError(
            "no joint is named. Give the column with its position as --joint [NAME=]COLUMN, or "
            "gesture labels with --labels and --pose; "
            "`msafe inspect FILE` lists the columns and suggests a command"
        )
    return from_sources(sources, options)


def load_for_model(
    paths: Paths, inputs: ModelInputs, options: ReadOptions | None = None, *, causal: bool = False
) -> Recording:
    """The model's sensors and joints, in its order and spelling. An absent joint is all NaN.

    causal: no position draws on a later reading.
    """
    options = options or ReadOptions()
    # To predict, a model needs no labels, so it looks for them only when asked.
    if not options.joints and (options.labels or options.poses or options.grasps or not causal):
        options = with_remembered(options, inputs.joints.values())
    sources = _open(paths, options)
    gestures = Gestures.asked(options, list(inputs.joints))
    wanted = () if gestures else model_joints(inputs, options.joints)
    joints = tuple(_or_by_name(joint, sources) for joint in wanted)
    finder = partial(find_sensors, inputs, options.emg)
    files = pair(sources, finder, joints, _labels(options, gestures))
    purpose: Purpose = "predict" if causal else "evaluate"
    request = Request(purpose, tuple(inputs.sensors), joints, inputs.rate_hz, gestures)
    return assemble(files, request, options)


def load_signals(paths: Paths, options: ReadOptions | None = None) -> Recording:
    """Every signal of the file's main stream, or those of `options.emg`, faults included."""
    options = options or ReadOptions()
    sources = _open(paths, options)

    def find(source: Source, joints: Sequence[Column]) -> tuple[list[Column], list[str]]:
        if options.emg:
            return naming.find_emg(source, options.emg, joints)
        columns = naming.columns_of(source, [main_stream(source)])
        return [c for c in columns if c.channel.role in ("signal", "emg") and c not in joints], []

    joints = _joints(sources, options.joints) if options.joints else ()
    files = pair(sources, find, joints, _labels(options, Gestures.asked(options)))
    for file in files:
        file.joints = []
    return assemble(files, Request("replay", _in_one_order(files)), options)


def from_sources(sources: Sequence[Source], options: ReadOptions) -> Recording:
    gestures = Gestures.asked(options)
    joints = () if gestures else _joints(sources, options.joints)

    def find(source: Source, taken: Sequence[Column]) -> tuple[list[Column], list[str]]:
        # Beside its labels, a file of gestures with no header is taken to hold only EMG.
        bare = gestures and all(map(naming.is_unlabelled, source.streams))
        return naming.find_emg(source, options.emg or ("ch*",) * bool(bare), taken)

    files = pair(sources, find, joints, _labels(options, gestures))
    return assemble(files, Request("train", _in_one_order(files), joints, None, gestures), options)


def _labels(options: ReadOptions, gestures: Gestures | None) -> list[WantedJoint]:
    """The column of each condition, and then that of the gestures."""
    words = [Condition.parse(word).column for word in options.where]
    words += [gestures.column] if gestures else []
    find = partial(find_labels, posed=[pose.label for pose in gestures.poses] if gestures else [])
    return [WantedJoint(word, word, find=find) for word in words]


def main_stream(source: Source) -> Stream:
    """The stream marked as EMG, else the one with the most values."""
    if not (streams := [stream for stream in source.streams if stream.signals]):
        raise naming.not_found(source, "signals")
    return max(
        streams,
        key=lambda s: (any(c.role == "emg" for c in s.channels), s.samples * len(s.signals)),
    )


def _open(paths: Paths, options: ReadOptions) -> list[Source]:
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not paths:
        raise MsafeError("no file is given")
    real = [os.path.realpath(path) for path in paths]
    if twice := [path for path, own in zip(paths, real, strict=True) if real.count(own) > 1]:
        raise MsafeError(f"{Path(twice[0])} is given twice, so held-out trials would not be new")
    sources = [open_source(path, options) for path in paths]
    time = options.time or "none"
    if time != "none" and not any(_is_timed_by(source, time) for source in sources):
        raise naming.not_found(sources[0], f"time column {quoted(time)}")
    return sources


def _is_timed_by(source: Source, name: str) -> bool:
    labels = [stream.stamps.column or "" for stream in source.streams if stream.stamps]
    times = [c.channel for c in naming.columns_of(source) if c.channel.role == "time"]
    return loose(name) in {*map(loose, labels), *(str(channel.number) for channel in times)}


def _joints(sources: Sequence[Source], words: Sequence[str]) -> tuple[WantedJoint, ...]:
    columns = [column for source in sources for column in naming.columns_of(source)]
    if not words:
        marked = [c for c in columns if c.channel.role == "joint"]
        return tuple(dict.fromkeys(WantedJoint(c.label, c.label) for c in marked))
    joints = []
    for word in map(tidy, words):
        name, named, column = (part.strip() for part in word.partition("="))
        if not named or any(c.label == word for c in columns):
            name, column = _default_name(sources, word), word
        if not name or not column:
            raise MsafeError(f"--joint takes COLUMN or NAME=COLUMN, not {quoted(word)}")
        joints.append(WantedJoint(name, column))
    names = [joint.name for joint in joints]
    if twice := [name for name in names if names.count(name) > 1]:
        raise MsafeError(f"two joints are named {quoted(twice[0])}. Name each: --joint NAME=COLUMN")
    return tuple(joints)


def _default_name(sources: Sequence[Source], word: str) -> str:
    """The label as the user spelt it, or the label that a number or a pattern stands for."""
    for source in sources if word else ():
        try:
            label = naming.find_joint(source, word).label
        except naming.NotFoundError:
            continue
        return word if loose(word) in (loose(label), loose(unnumbered(label))) else label
    return word


def _or_by_name(joint: WantedJoint, sources: Sequence[Source]) -> WantedJoint:
    """A later file may have the joint under the model's name for it, not its training label."""
    columns = [column for source in sources for column in naming.columns_of(source)]
    signals = [column for column in columns if column.channel.role != "counter"]
    if joint.required or any(column.address == joint.word for column in signals):
        return joint
    for word in (joint.word, joint.word.partition(":")[2], joint.name):
        if word and naming.by_label(signals, word):
            return WantedJoint(joint.name, word, False)
    return WantedJoint(joint.name, joint.word, False, absent=True)


def _in_one_order(files: Sequence[Pairing]) -> tuple[str, ...]:
    """Put every file's EMG in the first file's order, and give its labels."""
    first = files[0]
    first.emg.sort(key=lambda column: column.channel.number)
    labels = [column.label for column in first.emg]
    if len(set(labels)) < len(labels):
        labels = [column.address for column in first.emg]
    for file in files[1:]:
        matches = [naming.by_label(file.emg, column.label) for column in first.emg]
        if absent := [label for label, match in zip(labels, matches, strict=True) if not match]:
            raise MsafeError(
                f"{file.source.path} lacks {listed(absent)}, which {first.source.path} has. "
                "Choose with --emg the channels that all the files share"
            )
        shared = [naming.only(m, label) for m, label in zip(matches, labels, strict=True)]
        if extra := [column.label for column in file.emg if column not in shared]:
            file.notes.append(f"left out {listed(extra)}, which {first.source.path} lacks")
        file.emg = shared
    return tuple(labels)
