"""MSAFE proposes the channels that may become sensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msafe_runtime.arrays import Ints
from msafe_runtime.law.bases import build_basis
from msafe_trainer.method.design import lag_features
from msafe_trainer.method.penalty import Penalty
from msafe_trainer.method.stages import select_sensors
from msafe_trainer.signals.blocks import kfold_blocks
from msafe_trainer.training.kernels.features import Features, Shape
from msafe_trainer.training.kernels.fitting import restoring_positions

# Only the order of the channels is needed, and it hardly depends on φ.
DEFAULTS: dict[str, Any] = {
    "stages": 2,
    "rows": 240,
    "folds": 3,
    "kept_fraction": 1.0,
    "log_lambdas": tuple(step / 2 for step in range(-24, 1)),
    "log_phi_t": (-5.0,),
    "log_phi_z": (-5.0,),
}
_RESTORING_PER_S = 2.0


@dataclass(frozen=True)
class Proposal:
    """ranked: channels, best first: those that survive more stages, then by entry on the path."""

    ranked: tuple[int, ...]
    stages: tuple[dict[int, float], ...]
    unconverged: int

    def named(self, labels: Sequence[str]) -> tuple[dict[str, float], ...]:
        """The stages' kernel norms by label."""
        return tuple({labels[k]: norm for k, norm in stage.items()} for stage in self.stages)


def propose(
    features: Features,
    shape: Shape,
    joint: int,
    blocks: Sequence[int],
    channels: Sequence[int],
    closed_loop: bool,
) -> Proposal:
    """Multistage adaptive group lasso on evenly spaced rows of those blocks.

    In the closed loop every second row is a restoring row. At the true position alone, the position
    tells flexion from extension, and the sensor that would have to do so when worn is passed over.
    """
    signals, method = features.signals, features.space.method
    which, row = np.nonzero(features.valid[:, blocks].T)
    picks = np.linspace(0, len(row) - 1, min(method.rows, len(row))).round().astype(int)
    owner = np.array(blocks)[which[picks]]
    steps = features.rows[row[picks], owner]
    z, response = signals.position[steps, joint], signals.velocity[steps, joint]
    if closed_loop:
        other = restoring_positions(len(z[::2]))
        response[::2] -= _RESTORING_PER_S * (other - z[::2])
        z[::2] = other

    def rows_of(part: Sequence[int]) -> Ints:
        return np.flatnonzero(np.isin(owner, part))

    time_basis, position_basis = map(build_basis, (method.time_basis, method.position_basis))
    taps = time_basis.taps(shape.window_s, signals.rate_hz)
    taps[:, method.kept_time_functions :] = 0
    stages = select_sensors(
        lag_features(features.seen(shape, channels), steps, taps),
        position_basis.evaluate(z),
        response,
        [(rows_of(train), rows_of(test)) for train, test in kfold_blocks(blocks, method.folds)],
        Penalty.of(time_basis, position_basis),
        stages=method.stages,
        log_lambdas=method.log_lambdas,
        log_phi_t=method.log_phi_t,
        log_phi_z=method.log_phi_z,
        rule=method.rule,
        offset=True,
        kept_fraction=method.kept_fraction,
        exhaustive=method.exhaustive,
    )
    ranked = [k for stage in reversed(stages) for k in stage.order]
    return Proposal(
        ranked=tuple(channels[k] for k in dict.fromkeys(ranked)),
        stages=tuple(
            {channels[k]: norm for k, norm in zip(stage.kept, stage.norms, strict=True)}
            for stage in stages
        ),
        unconverged=sum(stage.unconverged for stage in stages),
    )
