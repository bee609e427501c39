"""Decode recordings offline, with the daemon's own conditioner and law."""

import csv
import io
import os
from dataclasses import dataclass
from typing import Literal

import numpy as np

from msafe_protocol.atomic import replacing
from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.position import PositionModel
from msafe_protocol.showing import Shown
from msafe_runtime.arrays import Floats
from msafe_runtime.law.pipeline import Pipeline
from msafe_trainer.judging.decoders import follow
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import condition
from msafe_trainer.signals.matching import for_model, lost_sensor, unit_warnings


@dataclass(frozen=True)
class Prediction(Shown):
    """One row per control step, in the recording's own units and clock.

    time: (rows,). velocity, position: (rows, joints).
    acceleration: (rows, joints) for a model of acceleration, whose velocity is its integral.
    notes: warnings about the recording, such as units that differ from the model's.
    grasp: each row's grasp, for a model that has several.
    """

    joints: tuple[str, ...]
    time: Floats
    velocity: Floats
    position: Floats
    acceleration: Floats | None = None
    notes: tuple[str, ...] = ()
    grasp: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Prediction: {', '.join(self.joints)} at {len(self.time):,} control steps>"


def predict(
    model: Model, recording: Recording, position: Literal["measured", "integrated"] = "integrated"
) -> Prediction:
    """Decode as the daemon would. A row depends on nothing later than its time.

    `measured` feeds the decoder the recorded position. `integrated` takes only each trial's first
    position, or the rest position where there is none, and integrates the decoder's own output.
    """
    if position not in ("measured", "integrated"):
        raise MsafeError(f"position must be 'measured' or 'integrated', not {position!r}.")
    recording = for_model(recording, model, need_movement=position == "measured")
    low, high, rest = np.array([(joint.low, joint.high, joint.rest) for joint in model.joints]).T
    times, envelopes, outputs, lost = [], [], [], lost_sensor(model, recording)
    grasps: list[str] = []
    for trial in recording.trials:
        pipeline = Pipeline(model, recording.rate_hz)
        envelope, steps = condition(pipeline.conditioner, trial.emg)
        recorded = (trial.position - low) / (high - low)
        given = recorded[steps] if position == "measured" else recorded[steps] * np.nan
        start = np.where(np.isfinite(recorded[0]), recorded[0], rest)
        times.append(trial.time[steps])
        envelopes.append(envelope[:, : len(model.sensors)])
        if isinstance(model, PositionModel) and model.response == "acceleration":
            rate_hz = pipeline.conditioner.step_rate_hz
            outputs.append(follow(model, rate_hz, envelope, [start], [given], lost)[:, 0])
            continue
        pipeline.law.lose(lost)
        pipeline.position = start.clip(0, 1).tolist()
        motion = pipeline.move(envelope, given)
        outputs.append(np.array([motion.velocity, motion.velocity, motion.position]))
        grasps += filter(None, motion.grasp)
    response, velocity, path = np.concatenate(outputs, axis=1) * (high - low)
    if not len(path):
        raise MsafeError("the recording is shorter than one control step. Record for longer.")
    return Prediction(
        joints=recording.joints,
        time=np.concatenate(times),
        velocity=velocity,
        position=path + low,
        acceleration=response if model.response == "acceleration" else None,
        notes=unit_warnings(model, recording, np.vstack(envelopes)),
        grasp=tuple(grasps),
    )


def write_prediction(prediction: Prediction, path: str | os.PathLike[str]) -> None:
    """A CSV file of `time`, then `<joint>_velocity` and `<joint>_position` for each joint.

    A model with grasps adds the column `grasp`.
    """
    outputs = {"velocity": prediction.velocity, "position": prediction.position}
    if prediction.acceleration is not None:
        outputs["acceleration"] = prediction.acceleration
    columns = {"time": prediction.time} | {
        f"{joint}_{name}": values[:, index]
        for index, joint in enumerate(prediction.joints)
        for name, values in outputs.items()
    }
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*map(_as_text, columns), *["grasp"] * bool(prediction.grasp)])
        for index, row in enumerate(np.column_stack(list(columns.values()))):
            writer.writerow([*row.tolist(), *map(_as_text, prediction.grasp[index : index + 1])])
        text.detach()


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{name}" if name[0] in "=+-@\t\r" else name
