"""The ways to load a recording."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.readers.options import EmgChoice, JointChoice, ReadOptions, TimeUnit
from msafe_trainer.recording import Recording, Trial

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class ModelInputs:
    """What a model needs from a file.

    channels: every EMG label of the training file, in order. sensors: those that the model uses.
    joints: joint name → its column in the training file. rate_hz: for a file with no time.
    """

    channels: Sequence[str]
    sensors: Sequence[str]
    joints: Mapping[str, str]
    rate_hz: float


def _load(paths: Paths, emg: Sequence[str], joints: Mapping[str, str]) -> Recording:
    trials: list[Trial] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        try:
            with Path(path).open() as file:
                names = file.readline().strip().split(",")
                table = np.loadtxt(file, delimiter=",", ndmin=2)
        except (OSError, ValueError) as error:
            raise MsafeError(f"cannot read {path}: {error}") from error
        free = [n for n in names[1:] if n not in joints.values()]
        channels = [n for pattern in emg for n in free if fnmatch(n, pattern)]
        table = np.c_[table, np.full(len(table), np.nan)]
        moves = [names.index(c) if c in names else -1 for c in joints.values()]
        for part in np.split(table, np.flatnonzero(abs(np.diff(table[:, 0])) > 0.1) + 1):
            signal = part[:, [names.index(n) for n in channels]]
            trials.append(Trial(part[:, 0], np.ascontiguousarray(signal), part[:, moves]))
    time = trials[0].time
    rate_hz = round(float((len(time) - 1) / (time[-1] - time[0])), 2)
    return Recording(rate_hz, tuple(channels), tuple(joints), tuple(joints.values()), tuple(trials))


def load_with_options(paths: Paths, options: ReadOptions) -> Recording:
    joints = {word.split("=")[0]: word.split("=")[-1] for word in options.joints}
    return _load(paths, ",".join(options.emg).split(","), joints)


def load_recording(
    paths: Paths,
    emg: EmgChoice = None,
    joints: JointChoice = None,
    *,
    rate_hz: float | None = None,
    time: str | None = None,
    time_unit: TimeUnit | None = None,
    offset_s: float = 0.0,
    dropout: float | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Recording:
    return load_with_options(paths, ReadOptions.checked(emg=emg, joints=joints, rate_hz=rate_hz))


def load_for_model(
    paths: Paths, inputs: ModelInputs, options: ReadOptions | None = None, *, causal: bool = False
) -> Recording:
    return _load(paths, inputs.sensors, inputs.joints)


def load_signals(paths: Paths, options: ReadOptions | None = None) -> Recording:
    return _load(paths, ["*"], {})


def from_arrays(
    emg: Any,
    position: Any,
    rate_hz: float,
    *,
    channels: Sequence[str] | None = None,
    joints: Sequence[str] | None = None,
) -> Recording:
    if isinstance(emg, np.ndarray):
        emg, position = [emg], [position]
    trials, start = [], 0.0
    for signal, moves in zip(emg, position, strict=True):
        time = start + np.arange(len(signal)) / rate_hz
        trials.append(Trial(time, np.asarray(signal, float), np.reshape(moves, (len(time), -1))))
        start = time[-1] + 2
    channels = tuple(channels or (f"ch{k + 1}" for k in range(trials[0].emg.shape[1])))
    joints = tuple(joints or (f"joint{k + 1}" for k in range(trials[0].position.shape[1])))
    return Recording(rate_hz, channels, joints, joints, tuple(trials))
