"""Train a model: check what was asked, and hand it to the control law's own fitting."""

from collections.abc import Sequence
from dataclasses import replace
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
    with_channels,
)
from msafe_trainer.training import record
from msafe_trainer.training.settings import DecoderKind, OnRelax, Settings, named_channels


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
    omit: Sequence[str] = (),
    progress: Progress = silent,
    **method: Any,
) -> TrainingResult:
    """Select sensors and fit their kernels. The arguments are the options of `msafe train`.

    control: the control law. None is position control, or with `previous` that model's law.
    previous: a model to recalibrate (`--from`). Only `reselect` moves its sensors.
    omit: with `previous`, movements such as `grip+` that the recording lacks on purpose.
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
    if omit and not previous:
        raise MsafeError("`omit` belongs to recalibration. Add --from MODEL.")
    check_options(settings, method, previous)
    # One thread: these matrices are too small for more, and the sums then always round alike.
    with threadpool_limits(1):
        if previous:
            from msafe_trainer.training.recalibration import recalibrate

            result = recalibrate(previous, recording, settings, omit)
        else:
            options: dict[str, JsonValue] = {
                "settings": settings.model_dump(mode="json") | {"recalibrated": False},
                "method": method_settings(**method).model_dump(mode="json", include=set(method)),
            }
            fitted = _from_scratch(recording, settings, method, progress)
            result = record.of_fitting(fitted, recording, options)
    notes = [describe_conditioning(result.model.conditioning, found=not (signal or previous))]
    notes += doubts(recording, signal) if signal else ()
    if previous:
        return replace(result, notes=(*result.notes, *recording.notes, *notes))
    return replace(result, notes=(*recording.notes, *notes, *result.notes))


def _from_scratch(
    recording: Recording, settings: Settings, given: dict[str, Any], progress: Progress
) -> TrainingResult:
    excluded = named_channels("--exclude", settings.exclude, recording.chosen or recording.channels)
    required = named_channels("--require", settings.require, recording.channels)
    if both := sorted(required & excluded):
        raise MsafeError(f"{all_quoted(both)} cannot be both required and excluded.")
    if settings.max_sensors and len(required) > settings.max_sensors:
        raise MsafeError(
            f"{len(required)} sensors are required, and --max-sensors is {settings.max_sensors}."
        )
    if not (kept := [label for label in recording.channels if label not in excluded]):
        raise MsafeError("--exclude leaves no channel to train on.")
    indices = tuple(index for index, label in enumerate(kept) if label in required)
    result: TrainingResult = law_module("training", settings.control).fit(
        with_channels(recording, kept), settings, given, indices, progress
    )
    return result


def check_options(settings: Settings, given: dict[str, Any], old: Model | None) -> None:
    """Refuse options that do not go together. It needs no recording. old: the --from model."""
    if old is None:
        if settings.reselect:
            raise MsafeError("--reselect belongs to recalibration. Add --from MODEL.")
        law_module("training", settings.control).method_for(settings, given)
        return
    allowed = {"control": old.control, "on_relax": settings.on_relax, "reselect": settings.reselect}
    if given or settings != Settings.checked(**allowed):
        raise MsafeError(
            "--from keeps the model's settings; only --on-relax and --reselect go with it. Leave "
            "out the other training options, or train without --from."
        )
