"""The grasps of a calibration, whose file gives them beside positions of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.clocks.track import Span, Track
from msafe_trainer.recordings.columns.naming import columns_of
from msafe_trainer.recordings.content.choices import label_key, parse_grasps
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.recordings.content.source import Source
from msafe_trainer.recordings.content.stretches import counted
from msafe_trainer.recordings.gestures.holding import held
from msafe_trainer.recordings.recording import Recording


def cued_grasps(
    source: Source, track: Track, spans: Sequence[Span]
) -> Sequence[NDArray[np.object_] | None]:
    """Each span's `Trial.labels`."""
    column = next((c for c in columns_of(source) if c.channel.holds_grasps), None)
    if column is None:
        return [None] * len(spans)
    labels = held(column, source, track, spans)
    return [np.array([*labels.names, ""], object)[codes] for codes in labels.codes]


def with_cued_grasps(recording: Recording, words: Sequence[str]) -> Recording:
    """words: as given to --grasp. Trials of the other grasps are left out; with none, all stay."""
    cued = [
        [*filter(None, dict.fromkeys(() if trial.labels is None else trial.labels))]
        for trial in recording.trials
    ]
    found = list(dict.fromkeys(label for own in cued for label in own))
    asked = parse_grasps(words) or dict(zip(found, found, strict=True))
    if not asked:
        return recording
    if not found:
        raise MsafeError(
            "--grasp names a gesture label. Give the labels' column with --labels, and the "
            "other gestures with --pose, in place of --joint"
        )
    spelling = {label_key(label): label for label in found}
    if absent := [label for label in asked if label_key(label) not in spelling]:
        raise MsafeError(
            f"no sample has the label {listed(absent)}, which --grasp names. "
            f"The grasps are {listed(found)}"
        )
    names = {spelling[label_key(label)]: name for label, name in asked.items()}
    trials = []
    for trial, own in zip(recording.trials, cued, strict=True):
        if names.keys() >= set(own):
            labels = np.full(len(trial.time), "", object)
            for label in own:
                labels[trial.labels == label] = names[label]
            trials.append(replace(trial, labels=labels))
    others = listed([label for label in found if label not in names])
    if not trials:
        raise MsafeError(f"every trial also has a grasp that --grasp leaves out: {others}")
    left_out = f"left out {counted(len(cued) - len(trials), 'trial')} with the grasps {others}"
    return replace(
        recording,
        trials=tuple(trials),
        grasps=tuple(dict.fromkeys(names.values())),
        notes=(*recording.notes, *[left_out] * bool(others)),
    )
