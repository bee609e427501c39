"""The process that fits a guided recalibration for the daemon, which must not load the trainer.

`msafe_runtime.daemon.recalibration` starts it, and says what passes over its input and output.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import msgpack
import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.modelfile import decode_model, encode_model
from msafe_runtime.arrays import Floats
from msafe_runtime.safety.cues import Cue
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.signals.lag import remove_lag
from msafe_trainer.training.train import train

# The hand takes a moment to come to rest, and so does the wearer.
_SETTLING_S = 0.5


def recording_of(
    model: Model,
    channels: Sequence[str],
    rate_hz: float,
    emg: Floats,
    seconds: Floats,
    cues: Sequence[Cue],
) -> Recording:
    """A trial for the rest, and one for each joint or grasp, with the wearer's lag taken out.

    emg: (samples, channels). seconds: (samples,) when each arrived, from the first cue's start.
    """
    usable = np.isfinite(emg).all(axis=0)
    names, rests = [joint.name for joint in model.joints], [joint.rest for joint in model.joints]
    low, high = np.transpose([(joint.low, joint.high) for joint in model.joints])
    recording = Recording(
        rate_hz,
        tuple(label for label, keep in zip(channels, np.atleast_1d(usable), strict=True) if keep),
        tuple(names),
        tuple(joint.column for joint in model.joints),
        trials=(),
        grasps=model.grasps,
    )
    trials: list[Trial] = []
    end_s = 0.0
    for (joint, grasp), turn in groupby(cues, lambda cue: (cue.joint, cue.grasp)):
        start_s, index = end_s, names.index(joint) if joint else 0
        times, poses = [start_s], [rests[index]]
        for cue in turn:
            times += [end_s + cue.ramp_s, end_s := end_s + cue.seconds]
            poses += [cue.pose] * 2
        if joint is None and trials:
            break
        rows = np.flatnonzero((seconds >= max(start_s, _SETTLING_S)) & (seconds < end_s))
        position = np.tile(rests, (len(rows), 1))
        if joint:
            position[:, index] = np.interp(seconds[rows], times, poses)
        trial = Trial(rows / rate_hz, emg[rows][:, usable], position)
        position, _ = remove_lag(replace(recording, trials=(trial,)))
        closing = position[:, index] > rests[index]
        labels = np.where(closing, grasp or "", "").astype(object) if model.grasps else None
        trials.append(replace(trial, position=low + position * (high - low), labels=labels))
    return replace(recording, trials=tuple(trials))


def fit(job: dict[str, Any], emg: Floats) -> dict[str, Any]:
    model = decode_model(job["model"])
    counts, arrived_s = np.transpose(job["arrivals"])
    seconds = np.interp(np.arange(len(emg)) + 1, counts, arrived_s)
    cues = [Cue(*fields) for fields in job["cues"]]
    try:
        recording = recording_of(model, job["channels"], job["rate_hz"], emg, seconds, cues)
        reselect = model.labels != recording.channels == model.channels
        every = {f"{joint.name}{sign}" for joint in model.joints for sign in "+-"}
        omit = sorted(every.difference(cue.movement for cue in cues))
        result = train(recording, previous=model, reselect=reselect, omit=omit)
    except MsafeError as error:
        return {"message": f"The recording could not be used: {str(error).rstrip('.')}."}
    assert result.recalibration
    found = result.recalibration
    message = f"{found.summary} {found.remedy}".strip()
    return {"outcome": found.outcome, "message": message, "model": encode_model(result.model)}


def main() -> None:
    content = sys.stdin.buffer.read()
    unpacker = msgpack.Unpacker(max_buffer_size=len(content))
    unpacker.feed(content)
    job = unpacker.unpack()
    samples = np.frombuffer(content[unpacker.tell() :], np.float32).astype(float)
    del content, unpacker
    sys.stdout.buffer.write(msgpack.packb(fit(job, samples.reshape(-1, len(job["channels"])))))


if __name__ == "__main__":
    main()
