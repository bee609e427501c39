"""How well each channel itself follows the movement.

With a dozen trials, an unrelated channel can lower the cross-validated error merely because its
slow drift tells one trial from another. A muscle that moves a joint also rises and falls with it
inside each block, and an unrelated channel does not.
"""

from collections.abc import Sequence

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.signals.blocks import kfold_blocks
from msafe_trainer.training.kernels.features import Features, Shape

_POSITION_MODES = 4
_FOLDS = 6


def relevance(features: Features, shape: Shape, blocks: Sequence[int]) -> Floats:
    """(channels,) cross-validated R² of a channel's level on the movement, within blocks."""
    signals, rows, valid = (
        features.signals,
        features.rows[:, blocks],
        features.valid[:, blocks, None],
    )
    velocity = signals.velocity[rows]
    position = features.space.at(signals.position[rows])[..., :_POSITION_MODES]
    movement = np.dstack(
        [position.reshape(*rows.shape, -1), velocity.clip(0), velocity.clip(None, 0)]
    )
    levels = features.batch(shape, range(len(signals.channels)), 0, blocks).lags[..., 0]
    x, y = ((a - (a * valid).sum(axis=0) / valid.sum(axis=0)) * valid for a in (movement, levels))
    errors = np.zeros(y.shape[2])
    for train, test in kfold_blocks(range(len(blocks)), _FOLDS):
        inputs = x[:, train].reshape(-1, x.shape[2])
        ridge = (0.01 * x.var() + 1e-12) * len(inputs) * np.eye(x.shape[2])
        weights = np.linalg.solve(
            inputs.T @ inputs + ridge, inputs.T @ y[:, train].reshape(len(inputs), -1)
        )
        errors += ((x[:, test] @ weights - y[:, test]) ** 2).sum(axis=(0, 1))
    return np.asarray(1 - (errors + 1e-12) / ((y**2).sum(axis=(0, 1)) + 1e-12))
