"""Refit kernels alone on a short new recording.

The old kernels are the starting belief, worth a minute of recording. Each sensor is scaled anew,
which takes out a plain change of gain before the kernels see it.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np
from pydantic import TypeAdapter, ValidationError

from msafe_protocol.errors import MsafeError
from msafe_protocol.position import PositionJoint, PositionModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.position import dense_kernels
from msafe_trainer.judging.baseline import plain_inputs, plain_weights
from msafe_trainer.method.options import method_settings
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.blocks import cut_blocks, kfold_blocks
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.matching import signals_for, with_channels
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.history.placement import Move
from msafe_trainer.training.holdout import hold_out
from msafe_trainer.training.kernels.export import build_model
from msafe_trainer.training.kernels.features import Batch, Features, Shape, Space
from msafe_trainer.training.kernels.fitting import (
    RESTORING_WEIGHT,
    Tuning,
    fit_kernels,
    restoring_positions,
)
from msafe_trainer.training.linear import joint_fit

# Much less, and two or three real movements are overfitted; much more, and a shift is not learnt.
PRIOR_S = 60.0
_GAIN_RIDGE = 0.1


def plain_loss(old: PositionModel, signals: Signals) -> Callable[[Move], float]:
    """Kernels need a position, so a move is tried on the plain decoder stored beside them."""
    plain = plain_weights(old)
    if not plain or not {*plain.channels} <= {*signals.channels}:
        return lambda _: 1.0
    known = np.isfinite(signals.position).all(axis=1)
    amplitudes = plain_inputs(signals.envelope, signals.rate_hz)[known]
    weights = np.array(plain.position)[:, :-1]

    def loss(move: Move) -> float:
        if not {*move.of(plain.channels)} <= {*signals.channels}:
            return np.inf
        own = [signals.channels.index(label) for label in move.of(plain.channels)]
        pairs = zip(weights @ amplitudes[:, own].T, signals.position[known].T, strict=True)
        return max(1 - float(np.mean([np.corrcoef(*pair)[0, 1] for pair in pairs])), 0.1)

    return loss


def refit_kernels(old: PositionModel, recording: Recording) -> FittedModel:
    recording = with_channels(recording, old.labels)
    signals = signals_for(old, recording)
    method = _method_of(old)
    shape = Shape(old.window_s, old.compression, old.conditioning.smooth_hz)
    features = Features(signals, cut_blocks(signals, old.window_s), Space(method), old.window_s)
    tunings = [_tuning_of(old, joint) for joint in old.joints]

    def fit(blocks: Sequence[int], final: bool) -> PositionModel:
        fits = []
        for index, joint in enumerate(old.joints):
            channels = tuple(old.labels.index(kernel.sensor) for kernel in joint.kernels)
            batch = features.joined(shape, channels, index, blocks)
            prior = None
            # The paper's kernels are no guide to a closed loop.
            if joint.relax:
                weights = _weights_of(old, joint, features.space)
                prior = _with_fitted_gains(weights, batch, tunings[index]), PRIOR_S
            kernels = fit_kernels(batch, tunings[index], prior=prior)
            fits.append(joint_fit(batch, channels, kernels))
        return build_model(recording, signals, method, shape, fits, final=final)

    model = fit(range(len(features.blocks)), final=True)
    model = model.model_copy(update={"channels": old.channels})
    folds = [
        (fit(train, final=False), [features.blocks[block] for block in test])
        for train, test in kfold_blocks(range(len(features.blocks)))
    ]
    fitted = hold_out(signals, features.blocks, model, folds)
    chosen = {name: asdict(tuning) for name, tuning in zip(signals.joints, tunings, strict=True)}
    return replace(fitted, chosen=dict(chosen))


def _with_fitted_gains(weights: Floats, batch: Batch, tuning: Tuning) -> Floats:
    """The weights, with each sensor's multiplied by the factor that best fits the recording.

    The new scales come from the peaks of a few movements, so they are only roughly right.
    """
    sensors, lags = batch.lags.shape[2:]
    x, z, velocity = (a[batch.valid] for a in (batch.inputs(), batch.position, batch.velocity))
    gram, moment = _GAIN_RIDGE * velocity.var() * len(z) * np.eye(sensors), np.zeros(sensors)
    for at, share in ((z, 1.0), (restoring_positions(len(z)), RESTORING_WEIGHT)):
        terms = x * (batch.space.at(at) @ weights.T)
        each = terms[:, :-1].reshape(len(z), sensors, lags).sum(axis=2)
        error = velocity - tuning.restoring_per_s * (at - z) - terms.sum(axis=1)
        gram += share * each.T @ each
        moment += share * error @ each
    gains = (1 + np.linalg.solve(gram, moment)).clip(0)
    return np.asarray(weights * np.append(gains.repeat(lags), 1)[:, None])


def _method_of(model: PositionModel) -> MethodSettings:
    time_basis = model.time_basis
    fields = {"basis": time_basis.kind, "spline_size": model.position_basis.size}
    if time_basis.kind == "multiscale":
        fields |= {
            "level": (len(time_basis.nodes) - 1).bit_length() - 1,
            "degree": time_basis.degree,
        }
    method = method_settings(**fields)
    if (method.time_basis, method.position_basis) != (time_basis, model.position_basis):
        raise MsafeError("the model's bases are not ones that msafe trains. Train without --from.")
    return method


def _tuning_of(model: PositionModel, joint: PositionJoint) -> Tuning:
    chosen = model.training.get("chosen")
    try:
        stored = chosen.get(joint.name) if isinstance(chosen, dict) and joint.relax else None
        return TypeAdapter(Tuning).validate_python(stored or {})
    except ValidationError:
        return Tuning()


def _weights_of(model: PositionModel, joint: PositionJoint, space: Space) -> Floats:
    """The joint's kernels projected on the modes, which are orthonormal."""
    to_lag = space.lag.T @ build_basis(model.time_basis).gram()
    to_position = build_basis(model.position_basis).gram() @ space.position
    own = dense_kernels(model, joint)[[model.labels.index(k.sensor) for k in joint.kernels]]
    offset = joint.offset or [0.0] * len(to_position)
    return np.asarray(np.vstack([*(to_lag @ own), offset]) @ to_position)
