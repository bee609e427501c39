"""A recording from arrays, with the checks that a file gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.assembly import assemble
from msafe_trainer.recordings.columns.naming import Column, columns_of
from msafe_trainer.recordings.columns.pairing import Pairing, WantedJoint
from msafe_trainer.recordings.content.labels import tidy
from msafe_trainer.recordings.content.options import GraspChoice, PoseChoice, ReadOptions
from msafe_trainer.recordings.content.source import (
    Source,
    Stream,
    make_channels,
    marker_stream,
    name_streams,
)
from msafe_trainer.recordings.gestures.poses import Gestures
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.recordings.request import Request

_LABELS = "labels"


def from_arrays(
    emg: ArrayLike | Sequence[ArrayLike],
    position: ArrayLike | Sequence[ArrayLike] | None,
    rate_hz: float,
    *,
    channels: Sequence[str] | None = None,
    joints: Sequence[str] | None = None,
    labels: ArrayLike | Sequence[ArrayLike] | None = None,
    poses: PoseChoice = None,
    grasps: GraspChoice = None,
) -> Recording:
    """A recording from one trial's arrays, or from a list with one array per trial.

    emg: (samples, channels), raw or envelope.
    position: (samples, joints) or (samples,), NaN where it is not known; None if there is none.
    channels, joints: their names; by default ch1, ch2… and joint1, joint2…
    labels, poses: in place of a position, each sample's gesture, and its positions as for `load`.
    grasps: the labels that are ways of closing the joint "grip", and need no pose.
    """
    options = ReadOptions.checked(rate_hz=rate_hz, poses=poses, grasps=grasps)
    if (labels is None) != (poses is None and grasps is None) or not (
        labels is None or position is None
    ):
        raise MsafeError("give either `position`, or None for it with both `labels` and `poses`")
    signals = _trials(emg, "emg")
    several = _is_list_of_trials(emg)
    moves = [np.empty((len(signal), 0)) for signal in signals]
    if position is not None:
        moves = _trials(position, "position", several)
    lengths = [len(signal) for signal in signals]
    if lengths != [len(move) for move in moves]:
        raise MsafeError(
            f"emg has {lengths} samples per trial and position {[len(move) for move in moves]}. "
            "Give both as (samples, columns), sampled together"
        )
    electrodes = _names(channels, signals[0].shape[1], "channels", "ch")
    names = _names(joints, moves[0].shape[1], "joints", "joint")
    values = np.ascontiguousarray(np.hstack([np.vstack(signals), np.vstack(moves)]).T)
    breaks = tuple(np.cumsum(lengths[:-1]).tolist())
    stream = Stream("arrays", make_channels([*electrodes, *names]), values, breaks=breaks)
    source = Source("arrays", "arrays", name_streams([stream]))
    columns, count = columns_of(source), len(electrodes)
    file = Pairing(source, columns[:count], [[column] for column in columns[count:]])
    if labels is not None:
        cues = marker_stream(_LABELS, _texts(labels, lengths), None)
        file.labels = [Column(source, cues, cues.channels[0])]
        options = options.model_copy(update={"labels": _LABELS})
    wanted = tuple(WantedJoint(name, name) for name in names)
    request = Request("train", tuple(electrodes), wanted, gestures=Gestures.asked(options))
    return assemble([file], request, options)


def _texts(labels: Any, lengths: list[int]) -> list[str]:
    """Each sample's label, from one for each sample, or from one or several for each trial."""
    by_trial = isinstance(labels, list | tuple | np.ndarray) and len(labels) == len(lengths)
    parts, sizes = (labels, lengths) if by_trial else ([labels], [sum(lengths)])
    texts: list[str] = []
    for part, size in zip(parts, sizes, strict=True):
        own = np.ravel(part).astype(str).tolist()
        if len(own) not in (1, size):
            raise MsafeError(f"there are {len(own):,} labels for {size:,} samples")
        texts += own * (size // len(own))
    return texts


def _is_list_of_trials(data: Any) -> bool:
    """A list of matrices or of arrays. A list of lists of numbers is one matrix."""
    if not isinstance(data, list | tuple):
        return getattr(data, "ndim", 0) == 3
    first = data[0] if data else None
    if isinstance(first, list | tuple):
        return bool(first) and np.iterable(first[0])
    return getattr(first, "ndim", 0) > 0


def as_numbers(data: Any, what: str) -> Floats:
    """Masked values become NaN."""
    if isinstance(data, Recording):
        raise MsafeError(f"{what} must be an array, not a recording. Its `.trials` have arrays")
    try:
        if data is None or np.iscomplexobj(data):
            raise TypeError("it is None" if data is None else "they are complex")
        return np.asarray(np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise MsafeError(f"{what} must be an array of numbers: {error}") from None


def _trials(data: Any, what: str, several: bool | None = None) -> list[Floats]:
    several = _is_list_of_trials(data) if several is None else several
    trials = [
        as_numbers(part, what) for part in (data if several and np.iterable(data) else [data])
    ]
    trials = [trial[:, None] if trial.ndim == 1 else trial for trial in trials]
    if not trials:
        raise MsafeError(f"{what} has no trials")
    for trial in trials:
        if trial.ndim != 2 or not 0 < trial.shape[1] <= len(trial):
            raise MsafeError(
                f"{what} must have the shape (samples, columns), not {trial.shape}. "
                "Transpose it if time runs along its rows"
            )
        if trial.shape[1] != trials[0].shape[1]:
            raise MsafeError(f"the trials of {what} differ in their number of columns")
    return trials


def _names(given: Sequence[str] | None, count: int, what: str, prefix: str) -> list[str]:
    if given is None:
        return [f"{prefix}{place}" for place in range(1, count + 1)]
    names = [tidy(str(name)) for name in ([given] if isinstance(given, str) else given)]
    if len(names) != count or len(set(names) - {""}) != count:
        raise MsafeError(f"{what} must be {count} distinct labels, one per column, not {names}")
    return names
