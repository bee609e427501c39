"""Turn fitted coefficients into a `Model`."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.limits import SensorLimits
from msafe_protocol.model import Sensor
from msafe_protocol.pattern import Pattern
from msafe_protocol.position import Kernel, PositionJoint, PositionModel, Relax
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.window import compress
from msafe_runtime.safety.health import measure_limits
from msafe_trainer.method.design import lag_features
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.kernels.features import Shape

# Dropping coefficients may change the response by this share of its RMS. The promise is 0.5%;
# the rest is margin for recordings other than the one that it is measured on.
SPARSE_TOLERANCE = 0.001
_SPARSE_ROWS = 600
_SPEED_HEADROOM = 2.0


@dataclass(frozen=True)
class JointFit:
    """coefficients: (channels, time basis, position basis). offset: (position basis,) or empty."""

    channels: tuple[int, ...]
    coefficients: Floats
    rest: float
    offset: tuple[float, ...] = ()
    dead_band: float = 0.0
    relax: Relax | None = None


def build_model(
    recording: Recording,
    signals: Signals,
    method: MethodSettings,
    shape: Shape,
    fits: Sequence[JointFit],
    *,
    final: bool = True,
    pattern: Pattern | None = None,
) -> PositionModel:
    """A model that is not `final` is only scored: it stays dense and has no health limits."""
    channels = sorted({channel for fit in fits for channel in fit.channels})
    conditioning = signals.conditioning.model_copy(update={"smooth_hz": shape.smooth_hz})
    limits = [SensorLimits(low=0, high=1)] * len(channels)
    if final:
        limits = measure_limits([t.emg[:, channels] for t in recording.trials], conditioning)
    joints = []
    for index, fit in enumerate(fits):
        coefficients = fit.coefficients
        if final and not pattern:
            coefficients = _sparse(signals, method, shape, index, fit)
        joints.append(
            PositionJoint(
                name=recording.joints[index],
                column=recording.columns[index],
                low=signals.ranges[index, 0],
                high=signals.ranges[index, 1],
                rest=fit.rest,
                max_speed=_SPEED_HEADROOM * np.nanquantile(abs(signals.velocity[:, index]), 0.999),
                kernels=tuple(
                    Kernel.from_dense(signals.channels[channel], kernel.astype(np.float32).flat)
                    for channel, kernel in zip(fit.channels, coefficients, strict=True)
                ),
                offset=fit.offset,
                dead_band=fit.dead_band,
                relax=fit.relax,
            )
        )
    return PositionModel(
        channels=recording.chosen or recording.channels,
        conditioning=conditioning,
        compression=shape.compression,
        window_s=shape.window_s,
        time_basis=method.time_basis,
        position_basis=method.position_basis,
        response=method.response,
        sensors=tuple(
            Sensor(
                label=signals.channels[channel],
                scale=signals.scales[channel],
                quiet=signals.quiet[channel],
                limits=limit,
            )
            for channel, limit in zip(channels, limits, strict=True)
        ),
        joints=tuple(joints),
        pattern=pattern,
    )


def _sparse(
    signals: Signals, method: MethodSettings, shape: Shape, joint: int, fit: JointFit
) -> Floats:
    """Zero the coefficients that matter least, as far as SPARSE_TOLERANCE allows.

    Effects are measured at every position and not only the recorded one, since a worn hand may be
    anywhere.
    """
    usable, channels = signals.usable_rows(joint, shape.window_s), list(fit.channels)
    rows = usable[np.linspace(0, len(usable) - 1, _SPARSE_ROWS).astype(int)]
    seen = compress(signals.envelope[:, channels], signals.scales[channels], shape.compression)
    taps = build_basis(method.time_basis).taps(shape.window_s, signals.rate_hz)
    lags = lag_features(seen, rows, taps).transpose(1, 0, 2).reshape(len(rows), -1)
    position_basis = build_basis(method.position_basis)
    values = fit.coefficients.reshape(lags.shape[1], -1)
    offset = np.array(fit.offset or 0.0)
    at_true = position_basis.evaluate(signals.position[rows, joint])
    allowed = SPARSE_TOLERANCE**2 * np.mean(np.vecdot(lags @ values + offset, at_true) ** 2)

    lag_gram, position_gram = lags.T @ lags / len(rows), position_basis.gram()
    order = np.argsort(values**2 * np.outer(np.diag(lag_gram), np.diag(position_gram)), axis=None)
    rank = np.argsort(order).reshape(values.shape)

    def too_many(count: int) -> bool:
        dropped = values * (rank < count)
        anywhere = np.sum(dropped * (lag_gram @ dropped @ position_gram))
        return bool(max(anywhere, np.mean(np.vecdot(lags @ dropped, at_true) ** 2)) > allowed)

    count = bisect_left(range(values.size + 1), True, key=too_many) - 1
    return np.asarray(np.where(rank < count, 0, values).reshape(fit.coefficients.shape))
