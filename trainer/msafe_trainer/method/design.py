"""The design: what each mode of each sensor's kernel adds to each row's response."""

import math

import numpy as np

from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.method.penalty import Penalty


def lag_features(envelope: Floats, rows: Ints, taps: Floats) -> Floats:
    """(K, N, J) integrals of the EMG's recent past against each time basis function.

    envelope: (steps, K). rows: (N,) steps with a whole window behind them.
    taps: (window, J), newest sample first.
    """
    windows = envelope.T[:, rows[:, None] - np.arange(len(taps))]
    return windows @ taps


def entries(lags: Floats, positions: Floats) -> Floats:
    """(K, N, J, Q) entries of the paper's A_k, from (K, N, J) lags and (N, Q) position values."""
    return lags[..., None] * positions[:, None, :]


def keep_largest(matrices: Floats, fraction: float) -> Floats:
    """Each sensor's matrix with all but that fraction of its entries, the largest, set to zero."""
    sizes = np.abs(matrices).reshape(len(matrices), math.prod(matrices.shape[1:]))
    dropped = sizes.shape[1] - max(1, round(fraction * sizes.shape[1]))
    smallest_kept = np.partition(sizes, dropped, axis=1)[:, dropped, None]
    return matrices * (sizes >= smallest_kept).reshape(matrices.shape)


def build_design(
    lags: Floats, positions: Floats, penalty: Penalty, kept_fraction: float = 1.0
) -> Floats:
    """(K, N, J·Q) design in the penalty's modes. Entries are dropped in the bases' own terms."""
    time, position = penalty.time.vectors, penalty.position.vectors
    if kept_fraction < 1:
        design = time.T @ keep_largest(entries(lags, positions), kept_fraction) @ position
    else:
        design = entries(lags @ time, positions @ position)
    return design.reshape(*lags.shape[:2], len(time) * len(position))


def distinct_sensors(lags: Floats, preferred: Ints) -> Ints:
    """The sensors that vary and are not a multiple of another; `preferred` ones always stay.

    A constant channel would be selected as a stand-in for a position-only term, and copies would
    share one kernel and all be selected.
    """
    flat = lags.reshape(len(lags), -1)
    varies = np.ptp(lags, axis=1).max(axis=1) > 1e-9 * np.abs(flat).max(axis=1)
    unit = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    same = np.abs(unit @ unit.T) > 1 - 1e-9
    kept = preferred.tolist()
    for sensor in np.flatnonzero(varies).tolist():
        if sensor not in kept and not same[sensor, kept].any():
            kept.append(sensor)
    return np.array(sorted(kept), dtype=np.intp)
