"""What `--from` needs of velocity control. `position_refit` describes each function."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Sensor
from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.pattern import centre_distance, unpacked
from msafe_trainer.judging import velocity as judging
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.judging.quality import channel_quality
from msafe_trainer.judging.recognition import follow_columns, recognise
from msafe_trainer.method.options import method_settings
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.gestures import Gestures, find_gestures
from msafe_trainer.training.history.placement import Move
from msafe_trainer.training.history.pooling import Refit, apart_from, best_swaps, halves
from msafe_trainer.training.settings import Settings
from msafe_trainer.training.steering.examples import Examples
from msafe_trainer.training.steering.fitting import fit_model
from msafe_trainer.training.steering.selection import SelectionRows
from msafe_trainer.training.velocity import held_out

_CAUSE = "Check the electrodes' contact and places, and recalibrate with clear, firm movements."
# Today's share in the speed kernels. A gesture is known by its pattern on any day, but the
# amplitude of a given effort is today's own.
_SPEED_SHARE = 0.9
_FORGOTTEN = (
    "The model had no history, and this recording lacks some of its pairs of movements. Those "
    "are no longer recognised. Recalibrate a model that has its history, or train again."
)


def with_options(model: VelocityModel, settings: Settings) -> VelocityModel:
    if settings.on_relax:
        raise MsafeError("--on-relax belongs to position control. Leave it out.")
    return model


def with_sensors(model: VelocityModel, sensors: Sequence[Sensor]) -> VelocityModel:
    return model.model_copy(update={"sensors": tuple(sensors)})


def prototypes(_: VelocityModel) -> None:
    """The network needs the detail, which the familiar centres lack."""


def move_loss(model: VelocityModel, signals: Signals) -> Callable[[Move], float]:
    """How far the EMG lies from the familiar centres."""
    ones, centres = np.ones(len(signals.channels)), unpacked(model.familiar)
    slow = follow_columns(signals, ones, model.amplitude_s[-1:])[
        :: round(signals.rate_hz / 5) or 1, 0
    ]
    scales = np.array([sensor.scale for sensor in model.sensors])

    def loss(move: Move) -> float:
        own = slow[:, [signals.channels.index(label) for label in move.of(model.labels)]]
        return float(
            centre_distance(np.log(own / scales + model.floor), centres, scales * 0 + 1).mean()
        )

    return loss


def _of_sensors(model: VelocityModel, signals: Signals) -> Signals:
    return signals.only([signals.channels.index(label) for label in model.labels])


def _right(model: VelocityModel, signals: Signals, gestures: Gestures) -> Floats:
    """(rows,) the probability that the network gives to each row's gesture, if it is familiar."""
    parts = []
    for trial in signals.trials():
        found = recognise(model, signals, np.arange(trial.start, trial.stop))
        own = np.take_along_axis(found.probabilities, gestures.label[trial, None], 1)[:, 0]
        parts.append(own * ~found.unfamiliar)
    return np.concatenate(parts)


def _skill(right: Floats, gestures: Gestures) -> float:
    """The mean over rest and the gestures, in their steady rows."""
    labels = gestures.label[gestures.steady]
    means = [right[gestures.steady][labels == label].mean() for label in np.unique(labels)]
    return float(np.mean(means)) if means else 0.0


def skill_on(model: VelocityModel, signals: Signals) -> float:
    gestures = find_gestures(signals, model)
    return _skill(_right(model, _of_sensors(model, signals), gestures), gestures)


def judge(model: VelocityModel, signals: Signals) -> TrainingResult:
    scores, _ = judging.judge(model, _of_sensors(model, signals))
    joints = judging.joint_results(model, scores, _CAUSE)
    record = {"held_out": {j.name: asdict(j.scores) for j in joints}, "steering": scores.as_json()}
    return TrainingResult(
        model=model.model_copy(update={"training": record}),
        joints=joints,
        channels=channel_quality(signals),
        notes=tuple(judging.notes_on(scores)),
        steering=scores,
    )


def refit(old: VelocityModel, task: Refit) -> tuple[TrainingResult, float]:
    today, pooled = task.today, task.pooled()
    gestures, taught = find_gestures(today, old), find_gestures(pooled, old)
    everything = Examples(taught, task.pooled_weights(np.ones(len(today.time), dtype=bool)))
    if not everything.present or not (taught.steady & (taught.label == 0)).any():
        raise MsafeError(
            "the recording has no steady contraction, or no rest. Hold each movement for two "
            "seconds, with as much rest between."
        )
    sensors = tuple(map(today.channels.index, old.labels))
    if len(task.candidates) > len(sensors):
        rows = SelectionRows(pooled, everything, method_settings(window_s=old.window_s))

        def loss(channels: Sequence[int]) -> float:
            shares = rows.recognised(channels)
            return float(1 - (shares.mean() + shares.min()) / 2)

        sensors = best_swaps(sensors, task, loss)
    own, pooled = today.only(sensors), pooled.only(sensors)
    folds, right = [], np.zeros(len(today.time))
    for test in halves(today, gestures.rests):
        examples = Examples(taught, task.pooled_weights(apart_from(test, today.rate_hz)))
        fitted = fit_model(pooled, examples, old.time_basis, old.window_s)
        folds.append((fitted, own, test))
        right[test] = _right(fitted, own, gestures)[test]
    kept = {"channels": old.channels, "joints": old.joints, "taught": old.taught}
    rows_of_today = np.ones(len(today.time), dtype=bool)
    for_speed = Examples(taught, replace(task, share=_SPEED_SHARE).pooled_weights(rows_of_today))
    model = fit_model(pooled, everything, old.time_basis, old.window_s, for_speed=for_speed)
    model = with_sensors(
        model.model_copy(update=kept), [task.sensor_of(label) for label in own.channels]
    )
    result = held_out(model, gestures, folds, _CAUSE)
    notes = [_FORGOTTEN] * (len(everything.present) < len(old.gestures) and not task.past)
    result = replace(result, channels=channel_quality(today), notes=(*notes, *result.notes))
    return result, _skill(right, gestures)
