"""Train position control: run the way of fitting that the settings call for, and judge it."""

from dataclasses import asdict, replace
from typing import Any

from pydantic import JsonValue

from msafe_protocol.errors import MsafeError
from msafe_trainer.judging.evidence import JointResult, TrainingResult
from msafe_trainer.judging.fit_to_wear import (
    MOST_WANDER,
    gaps_in,
    wander_of,
    wandering,
    warnings_for,
)
from msafe_trainer.judging.holding import one_way_warnings, relaxing
from msafe_trainer.judging.quality import channel_quality
from msafe_trainer.method.options import method_settings
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.progress import Progress
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import (
    choose_conditioning,
)
from msafe_trainer.signals.envelope import Signals, prepare
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.history import keeping
from msafe_trainer.training.published import train_published
from msafe_trainer.training.selection import proposal
from msafe_trainer.training.selection.choice import WINDOWS_S, SelectionConstraints
from msafe_trainer.training.settings import OnRelax, Settings

_SHORT_S = 45.0
_GOOD_SKILL = 0.7


def method_for(settings: Settings, given: dict[str, Any]) -> MethodSettings:
    """Refuses options that do not go together."""
    paper = settings.preset == "paper"
    if paper and settings.on_relax:
        raise MsafeError(
            "--on-relax is not part of the published method. Leave out --preset paper."
        )
    if paper and settings.decoder != "auto":
        raise MsafeError("--decoder is not part of the published method. Leave out --preset paper.")
    if not paper and "ridge_phis" in given:
        raise MsafeError("--ridge-phi belongs to the paper's final fit. Add --preset paper.")
    return method_settings(**given if paper else proposal.DEFAULTS | given)


def fit(
    recording: Recording,
    settings: Settings,
    given: dict[str, Any],
    required: tuple[int, ...],
    progress: Progress,
) -> TrainingResult:
    """given: the settings of the method that the user set. required: channels that must be kept."""
    if recording.grasps:
        raise MsafeError("position control has one way to close. Grasps need --control velocity.")
    method, paper = method_for(settings, given), settings.preset == "paper"
    signals = prepare(recording, choose_conditioning(recording, settings.signal))
    if paper:
        fitted = train_published(
            recording, signals, method, required, settings.max_sensors, progress
        )
    else:
        from msafe_trainer.training.linear import train_linear
        from msafe_trainer.training.with_pattern import train_pattern

        windows_s = (method.window_s,) if "window_s" in given else WINDOWS_S
        constraints = SelectionConstraints(
            tuple(range(len(recording.channels))), required, settings.max_sensors, windows_s
        )
        task = recording, signals, method, constraints, progress
        if settings.decoder == "linear":
            fitted = train_linear(*task)
        else:
            fitted = train_pattern(*task, optional=settings.decoder == "auto")
    if settings.max_sensors and len(fitted.model.sensors) == settings.max_sensors:
        cause = "It may need more sensors than --max-sensors allows: a joint needs two muscles."
    elif recording.duration_s < _SHORT_S:
        cause = "The recording is short. Record a minute or more, with more movements."
    else:
        cause = "The EMG differs too much between repetitions. Check the electrodes' contact."
    result = result_of(signals, fitted, settings.on_relax or "return", cause)
    # Kernels alone stay in a version 1 file, which the first release reads.
    if not fitted.model.pattern:
        return result
    sites = keeping.choose_sites(result.model, signals, result.joints[0].substitutes.values())
    own = signals.only([signals.channels.index(label) for label in sites])
    return replace(result, model=keeping.started(result.model, own))


def result_of(
    signals: Signals, fitted: FittedModel, on_relax: OnRelax, cause: str
) -> TrainingResult:
    """Fits and figures are those of `return`, since the recorded hand returned."""
    fitted = replace(fitted, model=relaxing(fitted.model, on_relax))
    joints = _judged(fitted, signals, cause)
    record: dict[str, JsonValue] = {
        "chosen": fitted.chosen,
        "held_out": {joint.name: asdict(joint.scores) for joint in joints},
        "without": {joint.name: dict(joint.without) for joint in joints if joint.without},
        "plain": fitted.plain.model_dump(),
    }
    notes: list[str] = []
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
        channels=channel_quality(signals),
        notes=(*notes, *fitted.notes),
        movements=fitted.movements,
    )


def _judged(fitted: FittedModel, signals: Signals, cause: str) -> tuple[JointResult, ...]:
    judged = []
    for index, (joint, result) in enumerate(zip(fitted.model.joints, fitted.joints, strict=True)):
        scores, wander = result.in_sample or result.scores, wander_of(signals, index)
        warnings = [*result.warnings]
        warnings += warnings_for(joint, scores, result.baseline, cause, wander)
        warnings += one_way_warnings(joint, signals.position[:, index])
        judged.append(replace(result, warnings=tuple(warnings)))
    return tuple(judged)
