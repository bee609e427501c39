"""Train a model: check what was asked, run the way of training that it calls for, and judge it."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from fnmatch import fnmatchcase
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
from pydantic import JsonValue
from threadpoolctl import threadpool_limits

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_trainer.judging.evidence import ChannelQuality, JointResult, TrainingResult
from msafe_trainer.judging.fit_to_wear import (
    MOST_WANDER,
    gaps_in,
    wander_of,
    wandering,
    warnings_for,
)
from msafe_trainer.method.options import method_settings
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.progress import Progress, silent
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import (
    SignalKind,
    choose_conditioning,
    describe_conditioning,
    doubts,
)
from msafe_trainer.signals.envelope import Signals, prepare
from msafe_trainer.signals.matching import (
    find_label,
    fingerprints,
    with_channels,
)
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.kernels.gating import OnRelax
from msafe_trainer.training.published import train_published
from msafe_trainer.training.selection import proposal
from msafe_trainer.training.selection.choice import WINDOWS_S, SelectionConstraints
from msafe_trainer.training.settings import DecoderKind, Settings

_MOST_FINGERPRINTS = 200
_WEAK_CONTRAST = 1.5
_SHORT_S = 45.0
_GOOD_SKILL = 0.7


def train(
    recording: Recording,
    *,
    preset: Literal["default", "paper"] = "default",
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

    previous: a model to recalibrate (`--from`). Only `reselect` moves its sensors.
    progress: called with the fraction done.
    method: settings of the method, such as `basis`, `window_s` or `stages`.
    """
    settings = Settings.checked(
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
            recording, signals, fitted = _from_previous(recording, previous, settings, method)
        else:
            recording, signals, fitted = _from_scratch(recording, settings, method, progress)

    joints = _judged(fitted, recording, signals, settings)
    record: dict[str, JsonValue] = {
        "msafe": version("msafe"),
        "settings": settings.model_dump(mode="json") | {"recalibrated": previous is not None},
        "method": method_settings(**method).model_dump(mode="json", include=set(method)),
        "seconds": round(recording.duration_s, 2),
        "trials": len(recording.trials),
        "chosen": fitted.chosen,
        "held_out": {joint.name: asdict(joint.scores) for joint in joints},
        "warnings": {joint.name: list(joint.warnings) for joint in joints},
        "without": {joint.name: dict(joint.without) for joint in joints if joint.without},
        "plain": fitted.plain.model_dump(),
        "fingerprints": " ".join(fingerprints(recording, fitted.model)[:_MOST_FINGERPRINTS]),
    }
    notes = [describe_conditioning(fitted.model.conditioning, found=not (signal or previous))]
    notes += doubts(recording, signal) if signal else ()
    for index, joint in enumerate(joints):
        scores, wander = joint.in_sample or joint.scores, wander_of(signals, index)
        notes += gaps_in(joint.name, scores)
        if wander > MOST_WANDER and (scores.skill or 1) < _GOOD_SKILL and not joint.warnings:
            notes.append(f"{joint.name!r} could do better. {wandering(wander)}")
    if fitted.unconverged:
        notes.append(
            f"{fitted.unconverged} group-lasso solves did not converge, so the selection may not "
            "be the best. Nearly identical channels can cause this."
        )
    return TrainingResult(
        model=fitted.model.model_copy(update={"training": record}),
        joints=joints,
        channels=_quality(signals),
        notes=(*recording.notes, *notes, *fitted.notes),
        movements=fitted.movements,
    )


def _from_scratch(
    recording: Recording, settings: Settings, given: dict[str, Any], progress: Progress
) -> tuple[Recording, Signals, FittedModel]:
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
    paper = settings.preset == "paper"
    if paper and settings.on_relax:
        raise MsafeError(
            "--on-relax is not part of the published method. Leave out --preset paper."
        )
    if paper and settings.decoder != "auto":
        raise MsafeError("--decoder is not part of the published method. Leave out --preset paper.")
    if settings.reselect:
        raise MsafeError("--reselect belongs to recalibration. Add --from MODEL.")
    if not paper and "ridge_phis" in given:
        raise MsafeError("--ridge-phi belongs to the paper's final fit. Add --preset paper.")
    method: MethodSettings = method_settings(**given if paper else proposal.DEFAULTS | given)

    recording = with_channels(recording, kept)
    signals = prepare(recording, choose_conditioning(recording, settings.signal))
    required_indices = tuple(index for index, label in enumerate(kept) if label in required)
    if paper:
        fitted = train_published(
            recording, signals, method, required_indices, settings.max_sensors, progress
        )
    else:
        from msafe_trainer.training.linear import train_linear
        from msafe_trainer.training.with_pattern import train_pattern

        windows_s = (method.window_s,) if "window_s" in given else WINDOWS_S
        constraints = SelectionConstraints(
            tuple(range(len(kept))), required_indices, settings.max_sensors, windows_s
        )
        task = recording, signals, method, constraints, settings.on_relax or "return", progress
        if settings.decoder == "linear":
            fitted = train_linear(*task)
        else:
            fitted = train_pattern(*task, optional=settings.decoder == "auto")
    return recording, signals, fitted


def _from_previous(
    recording: Recording, old: Model, settings: Settings, given: dict[str, Any]
) -> tuple[Recording, Signals, FittedModel]:
    if given or settings != Settings(on_relax=settings.on_relax, reselect=settings.reselect):
        raise MsafeError(
            "--from keeps the model's settings; only --on-relax and --reselect go with it. Leave "
            "out the other training options, or train without --from."
        )
    if old.response != "velocity":
        raise MsafeError("--from needs a model of velocity, and this one predicts acceleration.")
    from msafe_trainer.training.recalibration import recalibrate

    return recalibrate(old, recording, settings.on_relax, settings.reselect)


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


def _judged(
    fitted: FittedModel, recording: Recording, signals: Signals, settings: Settings
) -> tuple[JointResult, ...]:
    if settings.max_sensors and len(fitted.model.sensors) == settings.max_sensors:
        cause = "It may need more sensors than --max-sensors allows: a joint needs two muscles."
    elif recording.duration_s < _SHORT_S:
        cause = "The recording is short. Record a minute or more, with more movements."
    else:
        cause = "The EMG differs too much between repetitions. Check the electrodes' contact."
    misnamed = [
        (label, f"{label!r} {why}. If it is movement, leave it out of --emg and train again.")
        for label, why in recording.movement_like
    ]
    judged = []
    for index, (joint, result) in enumerate(zip(fitted.model.joints, fitted.joints, strict=True)):
        scores, wander = result.in_sample or result.scores, wander_of(signals, index)
        warnings = [*result.warnings, *(text for k, text in misnamed if k in result.sensors)]
        warnings += warnings_for(joint, scores, result.baseline, cause, wander)
        judged.append(replace(result, warnings=tuple(warnings)))
    return tuple(judged)


def _quality(signals: Signals) -> tuple[ChannelQuality, ...]:
    """From half-second means, since a single control step's envelope is mostly noise."""
    span = max(min(round(signals.rate_hz / 2), len(signals.time)), 1)
    means = signals.envelope[: len(signals.time) // span * span].reshape(
        -1, span, len(signals.scales)
    )
    quiet, active = np.quantile(means.mean(axis=1), [0.05, 0.99], axis=0).tolist()
    return tuple(
        ChannelQuality(
            label, low, high, "hardly changes with movement" if high <= _WEAK_CONTRAST * low else ""
        )
        for label, low, high in zip(signals.channels, quiet, active, strict=True)
    )
