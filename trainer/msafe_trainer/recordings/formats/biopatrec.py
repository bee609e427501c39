"""BioPatRec's `recSession`: a trial for each movement, in which contraction and rest alternate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.content.labels import tidy
from msafe_trainer.recordings.content.limits import check_shape
from msafe_trainer.recordings.content.source import Channel, Source, Stream

_FIELDS = ("tdata", "mov", "sF", "cT", "rT")


def read_session(name: str, kind: str, variables: Mapping[str, NDArray[Any]]) -> Source | None:
    """None unless the variables are one such session."""
    stems = [path.removesuffix("tdata") for path in variables if path.endswith("tdata")]
    if len(stems) != 1 or not all(stems[0] + field in variables for field in _FIELDS):
        return None
    data, names, *numbers = (variables[stems[0] + field] for field in _FIELDS)
    rate_hz, contraction_s, rest_s = (float(number.ravel()[0]) for number in numbers)
    movements = [tidy(str(movement)) for movement in names.ravel()]
    # HDF5 holds MATLAB's axes in reverse, and axes of length 1 are dropped on loading.
    data = data.T if data.shape[-1] > data.shape[0] else data
    if data.ndim < 3:
        data = data.reshape(len(data), *((-1, 1) if len(movements) == 1 else (1, -1)))
    samples, electrodes, count = data.shape
    if count != len(movements) or not (1 <= rate_hz <= 1e6 and contraction_s > 0 <= rest_s):
        raise MsafeError(
            f"its BioPatRec session does not add up: tdata has {count} movements and mov names "
            f"{len(movements)}, with sF {rate_hz:g}, cT {contraction_s:g} and rT {rest_s:g}. "
            "Save it again from BioPatRec"
        )
    check_shape(electrodes, samples * count)
    repetition, since_s = np.divmod(np.arange(samples) / rate_hz, contraction_s + rest_s)
    active = since_s < contraction_s
    # The arm is at rest when the first cue comes.
    active[0] = False
    values = np.vstack(
        [
            data.transpose(1, 2, 0).reshape(electrodes, -1),
            np.outer(np.arange(1, count + 1), active).ravel(),
            np.tile(repetition + 1, count),
        ]
    )
    channels = (
        *(Channel(f"emg_{row + 1}", row, role="emg") for row in range(electrodes)),
        Channel("movement", electrodes, role="text", words=("Rest", *movements)),
        Channel("repetition", electrodes + 1, role="counter"),
    )
    breaks = tuple(range(samples, samples * count, samples))
    stream = Stream(name, channels, values, None, rate_hz, breaks)
    return Source(name, f"{kind} (BioPatRec)", (stream,))
