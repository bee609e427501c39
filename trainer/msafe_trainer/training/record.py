"""A model's training record: what a fitting writes in it, and what a recalibration carries over."""

from collections.abc import Mapping
from dataclasses import fields, replace
from importlib.metadata import version
from typing import Any

from pydantic import JsonValue

from msafe_protocol.model import Model
from msafe_trainer.judging.evidence import JointResult, Scores, TrainingResult
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.fingerprints import Fingerprints, fingerprints, stored_fingerprints

_MOST_FINGERPRINTS = 200
# Of the recalibrations, so many are known again, each by so many fingerprints.
_REMEMBERED, _LATER_FINGERPRINTS = 40, 12
_MISNAMED = "If it is movement, leave it out of --emg and train again."


def _by_joint(model: Model, key: str) -> dict[str, Any]:
    stored = model.training.get(key)
    return stored if isinstance(stored, dict) else {}


def _table(model: Model, key: str, joint: str) -> dict[str, Any]:
    stored = _by_joint(model, key).get(joint)
    return stored if isinstance(stored, dict) else {}


def stored_warnings(model: Model) -> dict[str, tuple[str, ...]]:
    """Of each joint that has any."""
    stored = _by_joint(model, "warnings").items()
    return {name: tuple(map(str, own)) for name, own in stored if own and isinstance(own, list)}


def _written(result: TrainingResult, record: dict[str, JsonValue]) -> TrainingResult:
    joints = result.joints
    record = record | {
        "msafe": version("msafe"),
        "warnings": {joint.name: list(joint.warnings) for joint in joints},
        "substitutes": {joint.name: dict(joint.substitutes) for joint in joints},
        "stability": {
            joint.name: {k: round(share, 2) for k, share in joint.stability.items() if share}
            for joint in joints
        },
    }
    return replace(result, model=result.model.model_copy(update={"training": record}))


def _with_misnamed(joint: JointResult, recording: Recording) -> JointResult:
    own = [f"{k!r} {why}. {_MISNAMED}" for k, why in recording.movement_like if k in joint.sensors]
    return replace(joint, warnings=(*own, *joint.warnings))


def of_fitting(
    result: TrainingResult, recording: Recording, options: dict[str, JsonValue]
) -> TrainingResult:
    """The law's own entries are already in the result's model."""
    model = result.model
    record: dict[str, JsonValue] = {
        "seconds": round(recording.duration_s, 2),
        "trials": len(recording.trials),
        "fingerprints": " ".join(fingerprints(recording, model.labels[0])[:_MOST_FINGERPRINTS]),
    }
    joints = tuple(_with_misnamed(joint, recording) for joint in result.joints)
    return _written(replace(result, joints=joints), options | record | model.training)


def _with_alternatives(
    joint: JointResult, old: Model, new: Model, renamed: Mapping[str, str]
) -> JointResult:
    """The stored substitutes and stability, on the channels that now carry their muscles."""

    def now(label: str) -> str:
        return renamed.get(label, label)

    stored = {now(k): now(str(by)) for k, by in _table(old, "substitutes", joint.name).items()}
    # An electrode that was just replaced is the substitute of the one in its place.
    substitutes = stored | {
        k: now(by) for k, by in zip(new.labels, old.labels, strict=True) if k != now(by)
    }
    shares = {
        now(k): v for k, v in _table(old, "stability", joint.name).items() if isinstance(v, float)
    }
    return replace(
        joint,
        substitutes={
            k: by for k, by in substitutes.items() if k in joint.sensors and by not in new.labels
        },
        stability={label: shares.get(label, 0.0) for label in new.channels if shares},
        without=joint.without
        or {
            now(k): v for k, v in _table(old, "without", joint.name).items() if isinstance(v, float)
        },
    )


def carried_over(
    result: TrainingResult,
    old: Model,
    recording: Recording | None,
    renamed: Mapping[str, str],
    learnt: bool,
    number: int = 0,
) -> TrainingResult:
    """The old record, with today's verdict. learnt: whether the decoder is new.

    number: the recording's in the history.
    """
    new, stored, joints = result.model, stored_warnings(old), []
    # A short recording cannot clear a decoder that failed on a longer one.
    seconds = old.training.get("seconds")
    failed_on_more = (
        recording and isinstance(seconds, float) and seconds > 1.5 * recording.duration_s
    )
    for joint in result.joints:
        lasting = [
            text
            for text in stored.get(joint.name, ())
            if text.endswith(_MISNAMED) or (failed_on_more and not learnt and not joint.warnings)
        ]
        joint = replace(joint, warnings=(*lasting, *joint.warnings))
        joint = _with_misnamed(joint, recording) if recording and not lasting else joint
        joints.append(_with_alternatives(joint, old, new, renamed))
    record = old.training | new.training
    record["without"] = {joint.name: dict(joint.without) for joint in joints if joint.without}
    record["settings"] = _by_joint(old, "settings") | {"recalibrated": True}
    first, *later = stored_fingerprints(old)
    if recording:
        marks = fingerprints(recording, new.labels[0])
        marks = marks[:: -(-len(marks) // _LATER_FINGERPRINTS)]
        later.append(Fingerprints(number, new.labels[0], " ".join(marks)))
        if learnt or not stored:
            record |= {"seconds": round(recording.duration_s, 2), "trials": len(recording.trials)}
    record["fingerprinted"] = first.label
    record["later_fingerprints"] = [[*each] for each in later[-_REMEMBERED:]]
    return _written(replace(result, joints=tuple(joints)), record)


def without_fingerprints(model: Model, number: int) -> Model:
    """So that the recording of a dropped calibration counts as new."""
    later = [[*each] for each in stored_fingerprints(model)[1:] if each.number != number]
    record: dict[str, Any] = model.training | {"later_fingerprints": later}
    if number == 1:
        record["fingerprints"] = ""
    return model.model_copy(update={"training": record})


def of_unchanged(result: TrainingResult, old: Model, seen: bool) -> TrainingResult:
    """The old model, judged on a refused recording. A stored warning stands.

    seen: whether it learnt from that recording. Only its stored figures are then held out.
    """
    stored, joints = stored_warnings(old), []
    for joint in result.joints:
        joint = replace(joint, warnings=stored.get(joint.name) or (() if seen else joint.warnings))
        if seen:
            figures = _table(old, "held_out", joint.name)
            known = {f.name: figures.get(f.name) for f in fields(Scores)}
            scores = Scores(**{k: v for k, v in known.items() if isinstance(v, float)})
            joint = replace(joint, scores=scores, baseline=Scores(), trace=None)
        joints.append(_with_alternatives(joint, old, old, {}))
    result = replace(result, movements=(), steering=None, notes=()) if seen else result
    return replace(result, model=old, joints=tuple(joints))
