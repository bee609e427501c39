"""Drop one calibration from a model's history, or strip the whole of it."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from msafe_protocol.errors import MsafeError
from msafe_protocol.history import GROUP_ROWS
from msafe_protocol.model import Model
from msafe_runtime.law.conditioning import Conditioner
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.laws import refit_module
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training import record
from msafe_trainer.training.history import keeping
from msafe_trainer.training.history.pooling import Refit, calibration_weights, recall
from msafe_trainer.training.history.rows import as_signals

_LEAST_SHARE = 0.15


def strip_history(model: Model) -> Model:
    """The same decoder, without the EMG and the dates of its calibrations."""
    return model.model_copy(update={"history": None})


def drop_calibration(model: Model, number: int) -> TrainingResult:
    """Fit the decoder afresh on all its other calibrations, and judge it on the latest of them."""
    history = model.history
    if not history or number not in [each.number for each in history.calibrations]:
        raise MsafeError(
            f"the model has no calibration {number}. `msafe inspect MODEL` lists them."
        )
    if not model.reads_pattern:
        raise MsafeError("kernels alone cannot forget a calibration. Use the model from before it.")
    others = tuple(each for each in history.calibrations if each.number != number)
    latest = next((each for each in others[::-1] if each.setup and each.excerpts), None)
    if not latest or not latest.setup:
        raise MsafeError(
            f"without calibration {number}, the history has no recording left to learn from. Use "
            "the model from before it, or train without --from."
        )
    codec, setup = keeping.codec_of(history, model), latest.setup
    means = codec.decode(latest.patterns) if latest.patterns else None
    excerpts = [codec.decode(content, GROUP_ROWS) for content in latest.excerpts]
    sites = np.flatnonzero(np.isfinite(excerpts[0].logs[0])).tolist()
    empty = np.zeros((0, 0))
    like = Signals(
        conditioning=model.conditioning,
        rate_hz=Conditioner(model.conditioning, model.conditioning.rate_hz, 1).step_rate_hz,
        channels=tuple(setup.channels[k] for k in sites),
        joints=tuple(joint.name for joint in model.joints),
        time=empty,
        envelope=empty,
        scales=np.multiply(history.scales, setup.gains)[sites],
        position=empty,
        velocity=empty,
        acceleration=empty,
        ranges=np.array([(joint.low, joint.high) for joint in model.joints]),
        bounds=np.zeros(1, np.intp),
        detail=empty if history.detail else None,
        grasps=model.grasps,
    )
    signals, weights = (
        as_signals([e.at(sites) for e in excerpts], like),
        calibration_weights(others),
    )
    rest = history.model_copy(update={"calibrations": tuple(c for c in others if c is not latest)})
    past, row_weights = recall(rest, model, signals, means or excerpts[0], sites, 0.0)
    share = max(weights[others.index(latest)] / weights.sum(), _LEAST_SHARE)
    sensors, law = keeping.sensors_of(history, setup), refit_module(model)
    own = tuple(signals.channels.index(sensor.label) for sensor in sensors)
    by_label = {sensor.label: sensor for sensor in sensors}
    task = Refit(signals, past, row_weights, share, own, own, by_label.__getitem__, afresh=True)
    with threadpool_limits(1):
        result, _ = law.refit(law.with_sensors(model, sensors), task)
    renamed = dict(zip(history.setup.channels, setup.channels, strict=True))
    result = record.carried_over(
        result, record.without_fingerprints(model, number), None, renamed, True
    )
    # The model is worn as that calibration left it, so no later one keeps a setup.
    kept = tuple(
        c if c.number <= latest.number else c.model_copy(update={"setup": None}) for c in others
    )
    history = history.model_copy(update={"calibrations": kept, "refused": None})
    note = f"Calibration {number} is dropped. The figures are those of calibration {latest.number}."
    dropped: TrainingResult = replace(
        result,
        model=result.model.model_copy(update={"history": history}),
        notes=(note, *result.notes),
    )
    return dropped
