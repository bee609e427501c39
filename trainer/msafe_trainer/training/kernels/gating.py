"""Find a joint's rest, and set the gate that hands it over when its muscles relax."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafe_protocol.position import Relax
from msafe_runtime.arrays import Bools, Floats
from msafe_runtime.law.relaxing import ATTACK_S, RELEASE_S
from msafe_trainer.judging.batch_decoder import returning, shrink
from msafe_trainer.training.kernels.features import Batch
from msafe_trainer.training.kernels.fitting import Kernels

# The gate is set as firm as it can be for at most this much more of the loss.
_AFFORDABLE = 0.008
_FIRMNESS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)
_QUIETEST = 0.1
_DISTANCES = np.linspace(-1, 1, 401)


def find_rest(batch: Batch) -> tuple[float, Bools]:
    """The relaxed position, and the rows (T, B) where the joint lies still near it.

    Rest is where the joint is when it is still and its sensors are at their quietest.
    """
    valid = batch.valid
    speed = _around(batch, np.abs(batch.velocity)).max(axis=2)
    still = valid & (
        speed <= max(0.5 * batch.velocity[valid].std(), np.quantile(speed[valid], 0.1))
    )
    activity = batch.lags[..., 0].sum(axis=2)
    calm = still & (activity <= np.quantile(activity[still], 0.4))
    rest = float(np.quantile(batch.position[calm], 0.5, method="nearest"))
    return min(max(rest, 0.0), 1.0), still & (np.abs(batch.position - rest) < 0.15) | calm


def at_rest(batch: Batch, rest: float, resting: Bools) -> tuple[Floats, float]:
    """The sensors' levels when they are quietest, and the band in which the resting joint lies."""
    levels = batch.lags[..., 0]
    activity = _around(batch, levels.sum(axis=2)).mean(axis=2)
    quietest = resting & (activity <= np.quantile(activity[resting], _QUIETEST))
    band = float(np.clip(np.quantile(np.abs(batch.position[resting] - rest), 0.9), 0.05, 0.5))
    return 1.01 * np.quantile(levels[quietest], 0.98, axis=0), band


def set_gate(batch: Batch, kernels: Kernels) -> tuple[float, Relax]:
    """The rest position and the gate."""
    rest, resting = find_rest(batch)
    levels, (quiet, band) = batch.lags[..., 0], at_rest(batch, rest, resting)
    factors = batch.inputs() @ kernels.weights
    drive = np.abs(factors @ batch.space.at(np.array(rest)))
    thresholds = np.maximum(np.quantile(drive[resting], _FIRMNESS), kernels.dead_band)
    awake = (drive > np.append(0, thresholds)[:, None, None]) & (levels > quiet).any(axis=2)
    open_loss, *loss = _gated_loss(batch, kernels, awake, rest, band)
    affordable = np.flatnonzero(np.array(loss) <= open_loss + _AFFORDABLE)

    # A pull shows in the position of a springy joint, and in the velocity of a loose one.
    pull = batch.position - rest + batch.velocity / 2
    x = np.concatenate([levels, np.ones((*pull.shape, 1))], axis=2)
    ridge = np.diag([1e-4 * batch.valid.sum()] * levels.shape[2] + [0.0])
    rows = x[batch.valid]
    effort = np.linalg.solve(rows.T @ rows + ridge, rows.T @ pull[batch.valid])
    effort[-1] -= np.median(x[resting] @ effort)
    return rest, Relax(
        mode="return",
        quiet=tuple(quiet.tolist()),
        threshold=float(thresholds[affordable[-1] if len(affordable) else 0]),
        band=band,
        effort=tuple(effort[:-1].tolist()),
        effort_bias=float(effort[-1]),
        effort_threshold=float(np.clip(np.quantile(np.abs(x[resting] @ effort), 0.95), 0.05, 0.2)),
    )


def _around(batch: Batch, values: Floats) -> Floats:
    """(T, B) → (T, B, rows within half a second)."""
    half = round(0.5 / batch.step_s)
    return sliding_window_view(np.pad(values, ((half, half), (0, 0)), "edge"), 2 * half + 1, axis=0)


def _gated_loss(batch: Batch, kernels: Kernels, awake: Bools, rest: float, band: float) -> Floats:
    """The loss with each of G gates in place. awake: (G, T, B)."""
    relaxed = returning(_DISTANCES, band)
    factors = batch.inputs() @ kernels.weights
    change = np.where(awake, batch.step_s / ATTACK_S, -batch.step_s / RELEASE_S)
    velocity, path = np.empty(awake.shape), np.empty(awake.shape)
    engagement = np.ones_like(path[:, 0])
    # Row 0 is at the true position and row 1 runs free.
    z = np.broadcast_to(batch.position[0].clip(0, 1), (2, *engagement.shape)).copy()
    for row, step in enumerate(factors):
        engagement = (engagement + change[:, row]).clip(0, 1)
        share = np.minimum(2 * engagement, 1)
        z[0], path[:, row] = batch.position[row], z[1]
        driven = shrink(np.vecdot(step, batch.space.at(z)), kernels.dead_band)
        command = share * driven + (1 - share) * np.interp(z - rest, _DISTANCES, relaxed)
        velocity[:, row] = command[0]
        z[1] = (z[1] + batch.step_s * command[1]).clip(0, 1)
    return np.asarray(batch.loss(velocity, path).sum(axis=(0, 2)))
