"""Cross-validation folds that do not leak through overlapping windows."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats, Ints

Fold: TypeAlias = tuple[Ints, Ints]
"""Indices of the training rows and of the test rows."""

FEWEST_TRAINING_ROWS = 8


def blocked_folds(steps: Ints, count: int, gap_steps: int) -> list[Fold]:
    """`count` contiguous test blocks, each trained on the rows at least `gap_steps` away from it.

    steps: (N,) the control step of each row, in order.
    """
    folds = []
    for test in np.array_split(np.arange(len(steps)), count):
        if len(test):
            far = (steps <= steps[test[0]] - gap_steps) | (steps >= steps[test[-1]] + gap_steps)
            far[test] = False
            folds.append((np.flatnonzero(far), test))
    if len(folds) < count or min(len(train) for train, _ in folds) < FEWEST_TRAINING_ROWS:
        raise MsafeError(
            f"the recording is too short for {count} folds with a window's gap between training "
            f"and test rows ({len(steps)} usable rows). Record for longer, or use fewer folds or "
            "a shorter window."
        )
    return folds


def fold_errors(response: Floats, fitted: Floats, folds: Sequence[Fold]) -> Floats:
    """(folds,) mean squared error on each fold's test rows, from (folds, N) fitted values."""
    squares = (fitted - response) ** 2
    return np.array(
        [row[test].sum() / len(test) for row, (_, test) in zip(squares, folds, strict=True)]
    )
