"""Match a recording to a model: its channels, its joints and its units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.columns.model_inputs import ModelInputs
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import Signals, prepare

# Amplitude differs between days by a factor of two or three. Units differ by 1000.
_LOUDER, _QUIETER = 10.0, 500.0


def inputs_of(model: Model, labels: Sequence[str] | None = None) -> ModelInputs:
    """What the readers must find in a file: the model's sensors, unless other labels are given."""
    return ModelInputs(
        channels=model.channels,
        sensors=labels or model.labels,
        joints={joint.name: joint.column for joint in model.joints},
        rate_hz=model.conditioning.rate_hz,
    )


def find_label(label: str, labels: Sequence[str]) -> int | None:
    """Where the label is; failing an exact match, where it alone is in another case."""
    if label in labels:
        return labels.index(label)
    found = [index for index, other in enumerate(labels) if other.casefold() == label.casefold()]
    return found[0] if len(found) == 1 else None


def with_channels(recording: Recording, labels: Sequence[str]) -> Recording:
    """Only those channels, in that order and spelling."""
    if tuple(labels) == recording.channels:
        return recording
    found = [find_label(label, recording.channels) for label in labels]
    if None in found:
        missing = [label for label, index in zip(labels, found, strict=True) if index is None]
        raise MsafeError(
            f"the model needs the channels {all_quoted(missing)}, and the recording has only "
            f"{all_quoted(recording.channels)}."
        )
    kept = [index for index in found if index is not None]
    return replace(
        recording,
        channels=tuple(labels),
        chosen=recording.chosen or recording.channels,
        trials=tuple(replace(trial, emg=trial.emg[:, kept]) for trial in recording.trials),
    )


def for_model(
    recording: Recording, model: Model, *, need_movement: bool, labels: Sequence[str] | None = None
) -> Recording:
    """The model's sensors and joints, in its order. A joint that was not recorded is all NaN."""
    recording = with_channels(recording, labels or model.labels)
    found = [find_label(joint.name, recording.joints) for joint in model.joints]
    trials = []
    for trial in recording.trials:
        unknown = np.full(len(trial.time), np.nan)
        columns = [unknown if index is None else trial.position[:, index] for index in found]
        trials.append(replace(trial, position=np.column_stack(columns)))
    for index, joint in enumerate(model.joints):
        if need_movement and not any(np.isfinite(t.position[:, index]).any() for t in trials):
            raise MsafeError(
                f"the recording has no position for the joint {joint.name!r} (column "
                f"{joint.column!r}). Name its column with --joint NAME=COLUMN. Only `predict "
                "--position integrated` works without it."
            )
    return replace(
        recording,
        joints=tuple(joint.name for joint in model.joints),
        columns=tuple(joint.column for joint in model.joints),
        trials=tuple(trials),
    )


def signals_for(model: Model, recording: Recording, detail: bool = True) -> Signals:
    """A recording from `for_model`, in the model's ranges and conditioning, less the smoothing."""
    conditioning = model.conditioning.model_copy(update={"smooth_hz": None})
    ranges = [(joint.low, joint.high) for joint in model.joints]
    return prepare(recording, conditioning, ranges, detail and model.detail)


def lost_sensor(model: Model, recording: Recording) -> int | None:
    """The one sensor that is constant throughout a recording from `for_model`.

    None unless there is just one, and the model was prepared to lose one.
    """
    first = recording.trials[0].emg[0]
    constant = np.all([(trial.emg == first).all(axis=0) for trial in recording.trials], axis=0)
    prepared = model.reads_pattern and constant.sum() == 1 < len(constant)
    return int(np.argmax(constant)) if prepared else None


def unit_warnings(model: Model, recording: Recording, envelope: Floats) -> tuple[str, ...]:
    """Signs that a recording from `for_model` has other units or a failed sensor."""
    warnings, ratios, lost = [], {}, lost_sensor(model, recording)
    if lost is not None:
        unfit = "" if model.can_lose(lost) else " Training found the model unfit without it."
        warnings.append(
            f"{model.labels[lost]!r} is constant throughout, so it is decoded as lost.{unfit}"
        )
    peaks = np.quantile(envelope, 0.99, axis=0)
    for index, (sensor, active) in enumerate(zip(model.sensors, peaks, strict=True)):
        # A recording at rest is quiet too, but not much quieter than rest was in training.
        floor = max(sensor.quiet / 4, sensor.scale / _QUIETER)
        if index != lost and not floor <= active <= _LOUDER * sensor.scale:
            ratios[sensor.label] = active / sensor.scale
    if ratios:
        ratio = float(np.median(list(ratios.values())))
        # A change of units moves every sensor, so one that is still as loud as ever rules it out.
        usual = peaks / [sensor.scale for sensor in model.sensors]
        cause = (
            "The file may be in other units (V against mV): convert it, or train again."
            if ratio > 1e-12 and not (np.abs(np.log(usual.clip(1e-12))) < 1).any()
            else "Check those electrodes, and those columns' units."
        )
        warnings.append(
            f"the amplitude of {all_quoted(ratios)} is {ratio:.3g} times what the model was "
            f"trained on. {cause}"
        )
    positions = np.vstack([trial.position for trial in recording.trials]).T
    for joint, position in zip(model.joints, positions, strict=True):
        z = (position[np.isfinite(position)] - joint.low) / (joint.high - joint.low)
        if len(z) and (np.mean(abs(z - 0.5) > 1.5) > 0.1 or 0 < np.ptp(z) < 0.025):
            warnings.append(
                f"{joint.name!r} spans {np.nanmin(position):.3g} to {np.nanmax(position):.3g}, and "
                f"the model was trained on {joint.low:.3g} to {joint.high:.3g}. Unless the joint "
                "is meant to be still, check its units (degrees against radians)."
            )
    return tuple(warnings)
