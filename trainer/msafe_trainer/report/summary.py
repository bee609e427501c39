"""Results of training and evaluation, as text for people and as JSON for programs."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from msafe_protocol.model import Model
from msafe_protocol.modelfile import version_of
from msafe_runtime.safety.link import unfitness
from msafe_trainer.judging.evidence import Evaluation, JointResult, TrainingResult
from msafe_trainer.laws import law_module
from msafe_trainer.report.history import history_facts, history_lines
from msafe_trainer.report.text import joined, wrapped
from msafe_trainer.signals.detection import describe_conditioning


def summarise(result: TrainingResult) -> str:
    """What `msafe train` prints."""
    model, found = result.model, result.recalibration
    if found and found.spoiled:
        lines = wrapped([f"WARNING: this recording was refused. {found.summary} {found.remedy}"])
        return joined([*lines, *wrapped(f"NOT FIT TO WEAR. {text}" for text in unfitness(model))])
    lines = [*wrapped(result.notes), ""]
    lines.append(
        f"Keep {len(model.sensors)} of {len(model.channels)} channels: {', '.join(model.labels)}"
    )
    lines += law_module("report", model.control).training_lines(result)
    return joined([*lines, "", *_verdict(result.joints)])


def summarise_evaluation(evaluation: Evaluation) -> str:
    share = evaluation.unfamiliar
    lines = [] if share is None else [f"Unfamiliar EMG: {share:.1%}", ""]
    lines += law_module("report", evaluation.control).evaluation_lines(evaluation)
    return joined([*lines, *_verdict(evaluation.joints)])


def summarise_model(model: Model) -> str:
    share = f"{len(model.sensors)} of {len(model.channels)} channels"
    lines = [
        f"Sensors: {', '.join(model.labels)} ({share})",
        f"Signal:  {describe_conditioning(model.conditioning)}",
        f"Control: {model.control}",
    ]
    if model.reads_pattern:
        lines.append(
            f"Spare:   fit to wear without any one of: {', '.join(_spare(model)) or 'none'}"
        )
    lines += law_module("report", model.control).model_lines(model)
    lines += ["", *history_lines(model)]
    if warnings := unfitness(model):
        lines += ["", *wrapped(f"NOT FIT TO WEAR. {warning}" for warning in warnings)]
    return joined(lines)


def model_facts(model: Model) -> dict[str, Any]:
    """`msafe inspect MODEL --json`."""
    own = law_module("report", model.control).model_facts(model)
    return {
        **own,
        "control": model.control,
        "version": version_of(model),
        "sensors": model.labels,
        "can_lose": _spare(model),
        "channels": model.channels,
        "signal": model.conditioning.kind,
        "rate_hz": model.conditioning.rate_hz,
        "window_s": model.window_s,
        "response": model.response,
        "joints": {
            joint.name: {
                "sensors": model.sensors_of(index),
                "low": joint.low,
                "high": joint.high,
                "rest": joint.rest,
                **own["joints"][joint.name],
            }
            for index, joint in enumerate(model.joints)
        },
        "calibrations": history_facts(model),
        "training": {key: value for key, value in model.training.items() if key != "plain"},
    }


def joint_facts(joints: Iterable[JointResult]) -> dict[str, Any]:
    """The `joints` of `msafe train --json` and `msafe evaluate --json`."""
    return {
        joint.name: {
            "sensors": joint.sensors,
            **asdict(joint.scores),
            "baseline": asdict(joint.baseline),
            "warnings": joint.warnings,
        }
        for joint in joints
    }


def training_facts(result: TrainingResult) -> dict[str, Any]:
    """`msafe train --json`."""
    joints = joint_facts(result.joints)
    for joint in result.joints:
        joints[joint.name] |= {
            "in_sample": joint.in_sample and asdict(joint.in_sample),
            "stages": joint.stages,
            "budgets": [asdict(budget) for budget in joint.budgets],
            "stability": joint.stability,
            "substitutes": joint.substitutes,
            "strong": asdict(joint.strong),
            "without": joint.without,
        }
    return {
        "sensors": result.model.labels,
        "signal": result.model.conditioning.kind,
        "fit_to_wear": result.fit_to_wear,
        "control": result.model.control,
        "joints": joints,
        **law_module("report", result.model.control).training_facts(result),
        "notes": result.notes,
        "recalibration": result.recalibration and asdict(result.recalibration),
    }


def _spare(model: Model) -> list[str]:
    return [label for index, label in enumerate(model.labels) if model.can_lose(index)]


def _verdict(joints: Sequence[JointResult]) -> list[str]:
    warnings = [f"{joint.name}: {warning}" for joint in joints for warning in joint.warnings]
    if warnings:
        return ["WARNING: this model is not fit to wear.", *wrapped(warnings, "  ")]
    if any(joint.in_sample or not joint.scores.moved for joint in joints):
        return []
    return ["No warnings. Try it on a drawn hand before a real one: `msafe assess`."]
