"""The plain linear decoder that a lab would write first, to score a model against.

Position is a ridge regression on every channel's root mean amplitude over 200 ms. Velocity is one
on that amplitude, its change since the 200 ms before, and the position.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.decoders import OfflineDecoder
from msafe_trainer.signals.envelope import Signals

_SPAN_S = 0.2
_RIDGE = 0.005


class PlainWeights(BaseModel):
    """Kept in the model's training record, so that `evaluate` can score it on new recordings.

    Per joint, `position` weighs [amplitudes, 1] and `velocity` [amplitudes, changes, position, 1].
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    channels: list[str]
    position: list[list[float]]
    velocity: list[list[float]]


@dataclass(frozen=True)
class PlainDecoder(OfflineDecoder):
    weights: PlainWeights
    rate_hz: float

    @property
    def warm_up_s(self) -> float:
        return 2 * _SPAN_S

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        inputs = plain_inputs(envelope, self.rate_hz)
        position, velocity = np.array(self.weights.position), np.array(self.weights.velocity)
        path = (inputs[:, : envelope.shape[1]] @ position[:, :-1].T + position[:, -1]).clip(0, 1)
        drive = inputs @ velocity[:, :-2].T + velocity[:, -1]
        paths = np.where(np.isnan(given), path, given)
        return drive + paths * velocity[:, -2], paths


def fit_plain(signals: Signals, stretches: Sequence[slice]) -> PlainDecoder:
    skip = round(2 * _SPAN_S * signals.rate_hz)
    inputs = np.vstack(
        [plain_inputs(signals.envelope[s], signals.rate_hz)[skip::2] for s in stretches]
    )
    rows = np.concatenate([np.arange(s.start, s.stop)[skip::2] for s in stretches])
    position, velocity = [], []
    for z, v in zip(signals.position[rows].T, signals.velocity[rows].T, strict=True):
        known = np.isfinite(v)
        position.append(_ridge(inputs[known, : len(signals.channels)], z[known]))
        velocity.append(_ridge(np.column_stack([inputs, z])[known], v[known]))
    weights = PlainWeights(channels=list(signals.channels), position=position, velocity=velocity)
    return PlainDecoder(weights, signals.rate_hz)


def plain_inputs(envelope: Floats, rate_hz: float) -> Floats:
    """(rows, 2 · channels): the amplitudes, then their changes."""
    span = max(round(_SPAN_S * rate_hz), 1)
    sums = np.cumsum(np.pad(envelope, ((2 * span, 0), (0, 0)), "edge"), axis=0)
    amplitude = np.sqrt(np.maximum(sums[span:] - sums[:-span], 0) / span)
    return np.hstack([amplitude[span:], amplitude[span:] - amplitude[:-span]])


def _ridge(inputs: Floats, target: Floats) -> list[float]:
    """Weights on the inputs as they are, then the intercept. The penalty is on z-scores."""
    mean, spread = inputs.mean(axis=0), inputs.std(axis=0)
    spread = np.where(spread > 1e-6 * np.abs(mean), spread, np.inf)
    x = (inputs - mean) / spread
    weights = np.linalg.solve(x.T @ x / len(x) + _RIDGE * np.eye(len(mean)), x.T @ target / len(x))
    weights /= spread
    return [*weights.tolist(), float(target.mean() - mean @ weights)]


def plain_weights(model: Model) -> PlainWeights | None:
    try:
        return PlainWeights.model_validate(model.training.get("plain"))
    except ValidationError:
        return None
