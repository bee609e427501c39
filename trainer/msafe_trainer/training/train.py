"""Train a model: check what was asked, and hand it to the control law's own fitting."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from importlib.metadata import version
from typing import Any, Literal

from pydantic import JsonValue
from threadpoolctl import threadpool_limits

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.laws import law_module
from msafe_trainer.method.options import method_settings
from msafe_trainer.progress import Progress, silent
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import (
    SignalKind,
    describe_conditioning,
    doubts,
)
from msafe_trainer.signals.matching import (
    find_label,
    fingerprints,
    with_channels,
)
from msafe_trainer.training.settings import DecoderKind, OnRelax, Settings

_MOST_FINGERPRINTS = 200


def train(
    recording: Recording,
    *,
    preset: Literal["default", "paper"] = "default",
    control: str | None = None,
    signal: SignalKind | None = None,
    max_sensors: int | None = None,
    require: str | Sequence[str] = (),
    exclude: str | Sequence[str] = (),
    on_relax: OnRelax | None = None,
    previous: Model | None = None,
    decoder: DecoderKind = "auto",
    reselect: bool = False,
    progress: Progress = silent,
    **method: Any,
) -> TrainingResult:
    """Select sensors and fit their kernels. The arguments are the options of `msafe train`.

    control: the control law. None is position control, or with `previous` that model's law.
    previous: a model to recalibrate (`--from`). Only `reselect` moves its sensors.
    progress: called with the fraction done.
    method: settings of the method, such as `basis`, `window_s` or `stages`.
    """
    settings = Settings.checked(
        control=control or (previous.control if previous else "position"),
        preset="paper" if method.get("response") == "acceleration" else preset,
        signal=signal,
        max_sensors=max_sensors,
        require=require,
        exclude=exclude,
        on_relax=on_relax,
        decoder=decoder,
        reselect=reselect,
    )
    if not recording.joints:
        raise MsafeError("training needs a movement. Name its column with --joint.")
    # One thread: these matrices are too small for more, and the sums then always round alike.
    with threadpool_limits(1):
        if previous:
            result = _from_previous(recording, previous, settings, method)
        else:
            result = _from_scratch(recording, settings, method, progress)

    misnamed = [
        (label, f"{label!r} {why}. If it is movement, leave it out of --emg and train again.")
        for label, why in recording.movement_like
    ]
    joints = tuple(
        replace(own, warnings=(*(text for k, text in misnamed if k in own.sensors), *own.warnings))
        for own in result.joints
    )
    model = result.model
    seen = fingerprints(with_channels(recording, model.labels[:1]), model)
    record: dict[str, JsonValue] = {
        "msafe": version("msafe"),
        "settings": settings.model_dump(mode="json") | {"recalibrated": previous is not None},
        "method": method_settings(**method).model_dump(mode="json", include=set(method)),
        "seconds": round(recording.duration_s, 2),
        "trials": len(recording.trials),
        "warnings": {joint.name: list(joint.warnings) for joint in joints},
        "fingerprints": " ".join(seen[:_MOST_FINGERPRINTS]),
    }
    notes = [describe_conditioning(model.conditioning, found=not (signal or previous))]
    notes += doubts(recording, signal) if signal else ()
    return replace(
        result,
        model=model.model_copy(update={"training": record | model.training}),
        joints=joints,
        notes=(*recording.notes, *notes, *result.notes),
    )


def _from_scratch(
    recording: Recording, settings: Settings, given: dict[str, Any], progress: Progress
) -> TrainingResult:
    excluded = _named("--exclude", settings.exclude, recording.chosen or recording.channels)
    required = _named("--require", settings.require, recording.channels)
    if both := sorted(required & excluded):
        raise MsafeError(f"{all_quoted(both)} cannot be both required and excluded.")
    if settings.max_sensors and len(required) > settings.max_sensors:
        raise MsafeError(
            f"{len(required)} sensors are required, and --max-sensors is {settings.max_sensors}."
        )
    if not (kept := [label for label in recording.channels if label not in excluded]):
        raise MsafeError("--exclude leaves no channel to train on.")
    if settings.reselect:
        raise MsafeError("--reselect belongs to recalibration. Add --from MODEL.")
    indices = tuple(index for index, label in enumerate(kept) if label in required)
    result: TrainingResult = law_module("training", settings.control).fit(
        with_channels(recording, kept), settings, given, indices, progress
    )
    return result


def _from_previous(
    recording: Recording, old: Model, settings: Settings, given: dict[str, Any]
) -> TrainingResult:
    allowed = {"control": old.control, "on_relax": settings.on_relax, "reselect": settings.reselect}
    if given or settings != Settings.checked(**allowed):
        raise MsafeError(
            "--from keeps the model's settings; only --on-relax and --reselect go with it. Leave "
            "out the other training options, or train without --from."
        )
    result: TrainingResult = law_module("training", old.control).recalibrate(
        old, recording, settings
    )
    return result


def _named(option: str, words: Sequence[str], labels: Sequence[str]) -> set[str]:
    """The labels that the names and globs stand for. A word may list several, with commas."""
    named = set()
    for word in words:
        for name in [word] if word in labels else filter(None, map(str.strip, word.split(","))):
            index = find_label(name, labels)
            globbed = [label for label in labels if fnmatchcase(label.casefold(), name.casefold())]
            if index is None and not globbed:
                raise MsafeError(
                    f"{option} names {name!r}, which is not among {all_quoted(labels)}."
                )
            named |= {*globbed} if index is None else {labels[index]}
    return named
