"""Train velocity control: choose the electrodes, fit the model, and judge it on held-out rows."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import JsonValue

from msafe_protocol.errors import MsafeError
from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Bools, Floats
from msafe_runtime.motions import movement_name
from msafe_runtime.safety.health import measure_limits
from msafe_trainer.judging.evidence import ElectrodeSet, TrainingResult
from msafe_trainer.judging.fit_to_wear import MOST_WANDER, wander_of, wandering
from msafe_trainer.judging.quality import channel_quality
from msafe_trainer.judging.recognition import recognise
from msafe_trainer.judging.steering import SteeringScorer, quick_recognition
from msafe_trainer.judging.velocity import LEAST_RECOGNISED, joint_results, notes_on
from msafe_trainer.method.options import flag_of, method_settings
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.progress import Progress
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.blocks import FOLDS
from msafe_trainer.signals.detection import choose_conditioning
from msafe_trainer.signals.envelope import Signals, prepare, with_detail
from msafe_trainer.signals.gestures import Gestures, find_gestures, gesture_folds, stretches
from msafe_trainer.training.history import keeping
from msafe_trainer.training.settings import Settings
from msafe_trainer.training.steering.examples import Examples
from msafe_trainer.training.steering.fitting import fit_model
from msafe_trainer.training.steering.selection import SelectionRows, select, substitutes

DEFAULTS: dict[str, Any] = {"level": 1, "stages": 4}
_SETTABLE = ("basis", "level", "degree", "spline_size", "window_s", "stages")
# Five minutes give the figures as well as twenty.
_MOST_JUDGED_S = 300.0

Fold = tuple[VelocityModel, Signals, Bools]


def fit(
    recording: Recording,
    settings: Settings,
    given: dict[str, Any],
    required: tuple[int, ...],
    progress: Progress,
) -> TrainingResult:
    """given: the settings of the method that the user set. required: channels that must be kept."""
    method = method_for(settings, given)
    signals = prepare(recording, choose_conditioning(recording, settings.signal))
    gestures = find_gestures(signals)
    tests = _tests(signals, gestures)
    examples = [Examples(gestures, np.ones(len(signals.time)))]
    examples += [Examples(gestures, _apart(signals, gestures, test, method)) for test in tests]
    rows = [SelectionRows(signals, own, method) for own in examples]
    selections = [select(rows[0], method.stages, required, settings.max_sensors)]
    count = len(selections[0].chosen)
    selections += [select(own, method.stages, required, count, count) for own in rows[1:]]
    union = sorted({channel for own in selections for channel in own.chosen})
    wide = with_detail(signals.only(union), recording)
    fits: list[tuple[VelocityModel, Signals]] = []
    for own, selection in zip(examples, selections, strict=True):
        progress((len(fits) + 1) / (len(examples) + 2))
        chosen = wide.only([union.index(channel) for channel in selection.chosen])
        fits.append((fit_model(chosen, own, method.time_basis, method.window_s), chosen))

    model = completed(fits[0][0], recording)
    folds = [(*fitted, test) for fitted, test in zip(fits[1:], tests, strict=True)]
    if settings.max_sensors and len(model.sensors) == settings.max_sensors:
        cause = "It may need more electrodes than --max-sensors allows."
    elif (wander := max(wander_of(signals, j) for j in range(len(model.joints)))) > MOST_WANDER:
        cause = wandering(wander)
    else:
        cause = (
            "Its EMG differs too much between repetitions, or too little from another movement's. "
            "Check the electrodes' contact, or teach another contraction for it."
        )
    result = held_out(model, gestures, folds, cause)
    final, labels = selections[0], signals.channels
    shared: dict[str, Any] = {
        "stages": tuple({labels[k]: norm for k, norm in own.items()} for own in final.stages),
        "stability": {
            label: float(np.mean([k in own.chosen for own in selections[1:]]))
            for k, label in enumerate(labels)
        },
        "substitutes": {
            labels[k]: labels[j] for k, j in substitutes(rows[0], final.chosen).items()
        },
    }
    sites = keeping.choose_sites(model, signals, shared["substitutes"].values())
    kept = [labels.index(label) for label in sites]
    remembered = wide if kept == union else with_detail(signals.only(kept), recording)
    progress(1.0)
    return replace(
        result,
        model=keeping.started(result.model, remembered),
        joints=tuple(replace(joint, **shared) for joint in result.joints),
        channels=channel_quality(signals),
        notes=(*result.notes, *_made_once(signals, gestures)),
        sets=tuple(
            ElectrodeSet(tuple(labels[k] for k in own), weakest)
            for own, weakest in zip(final.sets, final.weakest, strict=True)
        ),
    )


def method_for(settings: Settings, given: dict[str, Any]) -> MethodSettings:
    foreign = [flag_of(field) for field in given if field not in _SETTABLE]
    foreign += ["--preset paper"] * (settings.preset == "paper") + ["--on-relax"] * bool(
        settings.on_relax
    )
    foreign += ["--decoder"] * (settings.decoder != "auto")
    if foreign:
        raise MsafeError(f"{foreign[0]} belongs to position control. Leave it out, or --control.")
    return method_settings(**DEFAULTS | given)


def _tests(signals: Signals, gestures: Gestures) -> list[Bools]:
    fold = gesture_folds(signals, gestures)
    return [fold == index for index in range(FOLDS) if (fold == index).any()]


def _apart(signals: Signals, gestures: Gestures, test: Bools, method: MethodSettings) -> Floats:
    """1 for the rows that share no window with the tested ones."""
    reach = round(method.window_s * signals.rate_hz)
    apart = np.convolve(test, np.ones(2 * reach + 1))[reach:][: len(test)] == 0
    labels = gestures.label[apart & gestures.steady]
    if not (labels == 0).any() or not (labels > 0).any():
        raise MsafeError(
            "the recording is too short to hold a part out. Record each movement three times, "
            "held for two seconds, with as much rest between."
        )
    return np.asarray(apart, dtype=float)


def _made_once(signals: Signals, gestures: Gestures) -> list[str]:
    held = np.where(gestures.steady, gestures.label, -1)
    holds = [
        gestures.taught[held[run.start]] for run in stretches(signals, held) if held[run.start] > 0
    ]
    once = [own for own in gestures.movements if sum(own in each.movements for each in holds) == 1]
    names = ", ".join(repr(movement_name(signals.joints[joint], way)) for joint, way in once)
    text = f"Only one contraction shows {names}. It is held out in parts, which flatters it."
    return [text] * bool(once)


def completed(model: VelocityModel, recording: Recording) -> VelocityModel:
    """With what the recording says of its channels, its joints' columns and its electrodes."""
    own = [recording.channels.index(label) for label in model.labels]
    limits = measure_limits([trial.emg[:, own] for trial in recording.trials], model.conditioning)
    sensors = (
        s.model_copy(update={"limits": each}) for s, each in zip(model.sensors, limits, strict=True)
    )
    joints = (
        j.model_copy(update={"column": each})
        for j, each in zip(model.joints, recording.columns, strict=True)
    )
    channels = recording.chosen or recording.channels
    return model.model_copy(
        update={"channels": channels, "sensors": (*sensors,), "joints": (*joints,)}
    )


def held_out(
    model: VelocityModel, gestures: Gestures, folds: Sequence[Fold], cause: str
) -> TrainingResult:
    """The model with its figures, its verdict and the electrodes that it can spare.

    folds: models, each with the signals of its sensors and the rows that it owes nothing to.
    """
    signals = folds[0][1]
    scorer = SteeringScorer(gestures, signals.rate_hz, signals.joints)
    minute = np.arange(len(signals.time)) // round(30 * signals.rate_hz)
    judged = minute % np.ceil(len(minute) / signals.rate_hz / _MOST_JUDGED_S) == 0
    counts = np.zeros((len(model.sensors), 2, len(gestures.movements)))
    for fitted, own, test in folds:
        scorer.add(fitted, own, test & judged)
        rows = np.flatnonzero(test & judged)
        for index, label in enumerate(model.labels if len(rows) else ()):
            lost = fitted.labels.index(label) if label in fitted.labels else None
            counts[index] += quick_recognition(gestures, rows, recognise(fitted, own, rows, lost))
    scores, shares = scorer.scores(model), counts[:, 0] / np.maximum(counts[:, 1], 1)
    owners = np.array([joint for joint, _ in gestures.movements])
    joints = tuple(
        replace(
            joint,
            without=dict(
                zip(model.labels, shares[:, owners == index].min(axis=1).tolist(), strict=True)
            ),
        )
        for index, joint in enumerate(joint_results(model, scores, cause))
    )
    fit_to_wear = len(model.sensors) > 1 and not any(joint.warnings for joint in joints)
    record: dict[str, JsonValue] = {
        "held_out": {joint.name: asdict(joint.scores) for joint in joints},
        "without": {joint.name: dict(joint.without) for joint in joints},
        "steering": scores.as_json(),
    }
    spare = tuple(fit_to_wear and bool(own.min() >= LEAST_RECOGNISED) for own in shares)
    following = [
        f"{joint!r} was taught only one movement, so it cannot be steered back. It follows the "
        "effort instead, and returns to rest when the wearer relaxes."
        for joint in model.follows_effort
    ]
    return TrainingResult(
        model=model.model_copy(update={"spare": spare, "training": record}),
        joints=joints,
        channels=(),
        notes=(*following, *notes_on(scores)),
        steering=scores,
    )
