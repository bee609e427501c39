"""Know the recordings again that a model has learnt from, so that none passes for held out."""

import hashlib
from typing import NamedTuple

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.landmarks import has_landmark, landmarks
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.matching import find_label


class Fingerprints(NamedTuple):
    """Of one channel of the calibration with that number. words: with spaces between them."""

    number: int
    label: str
    words: str


def fingerprints(recording: Recording, label: str) -> list[str]:
    """Of that channel: landmarks that outlast a cut, then a digest of each whole trial."""
    columns = [trial.emg[:, recording.channels.index(label)] for trial in recording.trials]
    return [*landmarks(columns), *map(_digest, columns)]


def stored_fingerprints(model: Model) -> list[Fingerprints]:
    """The fitting's, and then those of the latest recalibrations."""
    record, later = model.training, model.training.get("later_fingerprints")
    label = str(record.get("fingerprinted", model.labels[0]))
    found = [Fingerprints(1, label, str(record.get("fingerprints", "")))]
    for entry in later if isinstance(later, list) else ():
        match entry:
            case [int(number), str(channel), str(words)]:
                found.append(Fingerprints(number, channel, words))
    return found


def seen_trials(recording: Recording, model: Model) -> list[bool]:
    """For each trial, whether the model has learnt from it, in whole or in part."""
    known: dict[int, list[str]] = {}
    for _, label, words in stored_fingerprints(model):
        if (channel := find_label(label, recording.channels)) is not None:
            known.setdefault(channel, []).extend(words.split())
    return [
        any(
            _digest(trial.emg[:, channel]) in words or has_landmark(trial.emg[:, channel], words)
            for channel, words in known.items()
        )
        for trial in recording.trials
    ]


def trials_seen(model: Model, *readings: Recording) -> int:
    """readings: of the same files, with different channels."""
    return max(sum(seen_trials(recording, model)) for recording in readings)


def _digest(column: Floats) -> str:
    return hashlib.sha256(column.astype("<f4").tobytes()).hexdigest()[:8]
