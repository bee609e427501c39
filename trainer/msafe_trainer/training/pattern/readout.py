"""Join the network to the kernels. A joint's response at position z is

    κ (rest + slow pose − z) + Σ input · (a polynomial in z)

where the inputs are changes: of the pose and the speed between one smoothing and the next, and of
each electrode over the window. So a steady pose is the network's alone, and a lost electrode leaves
no offset behind. The free run is then a linear filter of the weights, and one ridge regression fits
it together with the velocity at the true position.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from msafe_protocol.position import Relax
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_trainer.training.kernels.export import JointFit
from msafe_trainer.training.kernels.features import Batch
from msafe_trainer.training.kernels.fitting import design
from msafe_trainer.training.kernels.gating import at_rest, find_rest

SMOOTH_S = (0.03, 0.08, 0.2, 0.5)
# A pose this near rest is rest, and the gate opens _THRESHOLD beyond it. Both in ranges.
DEAD_ZONE, _THRESHOLD = 0.02, 0.01
# Per second. The changes already carry the hand along with the pose, so κ only takes out what they
# lose. A larger one would turn every error of the pose into velocity.
_KAPPA = 0.6
_FREE_RUN_WEIGHT = 5.0
# A wearer must be able to hold a pose, so a stray velocity there counts this many times.
_HOLDING_WEIGHT = 10.0
_DEGREE = 2
# Relative to each term's own power: the pattern's constant terms, its others, and the kernels'.
_RIDGE, _POSITION_RIDGE, _EMG_RIDGE = 0.003, 0.05, 0.1
_LAG_MODES = slice(1, 3)
_WIDEST_BAND = 0.1


@dataclass(frozen=True)
class Readout:
    """weights: (signals, position basis), as `Pattern.weights` holds them."""

    fit: JointFit
    weights: Floats


def fit_readout(
    batch: Batch, sensors: Sequence[int], signals: Floats, ahead: Floats, rest: float
) -> Readout:
    """signals: (T, B, 2 · len(SMOOTH_S)), the joint's smoothed poses and then speeds.

    ahead: their means from each row to the next, which is what moves the hand meanwhile.
    """
    poles, valid, lags = len(SMOOTH_S), batch.valid, batch.lags[..., _LAG_MODES]
    changes = np.kron(np.eye(2), -np.diff(np.eye(poles)))
    # Unless the data say otherwise, the hand follows the second smoothing of the pose.
    following = np.zeros(2 * poles)
    following[:2] = np.array([1, -1]) / (SMOOTH_S[1] - SMOOTH_S[0]) + [0, _KAPPA]

    def terms(own: Floats, z: Floats) -> Floats:
        inputs = np.dstack([lags.reshape(*valid.shape, -1), own @ changes])
        return np.dstack([design(inputs, _modes(z)), own @ following])

    away, z = batch.position - rest, batch.position.clip(0, 1)
    # A free hand is about where the pose is, so that is where its weights are read.
    path = terms(ahead, (rest + signals[..., 1]).clip(0, 1)) * batch.step_s
    path, decay = np.roll(path, 1, axis=0), 1 - _KAPPA * batch.step_s
    path[0] = 0
    path[0, :, -1] = away[0]
    for row in range(1, len(path)):
        path[row] += decay * path[row - 1]
    speed = terms(signals, z)
    path[..., -1] -= away
    speed[..., -1] -= _KAPPA * away + batch.velocity
    speed[(np.abs(batch.velocity) < 0.1) & (np.abs(away) > 0.1)] *= _HOLDING_WEIGHT**0.5
    speed, path = speed[valid], path[valid]
    moments = speed.T @ speed / max(batch.velocity[valid].var(), 1e-4)
    moments += _FREE_RUN_WEIGHT * (path.T @ path) / max(away[valid].var(), 1e-4)

    count = lags[0, 0].size
    ridge = np.full((count + changes.shape[1], _DEGREE + 1), _POSITION_RIDGE)
    ridge[:, 0], ridge[:count] = _RIDGE, _EMG_RIDGE
    gram = moments[:-1, :-1] + np.diag(ridge.ravel() * np.diag(moments)[:-1] + 1e-6 * len(path))
    weights = -np.linalg.solve(gram, moments[:-1, -1]).reshape(ridge.shape)

    grid = np.linspace(0, 1, 9)
    to_basis = np.linalg.pinv(build_basis(batch.space.method.position_basis).evaluate(grid)).T
    weights, one = weights @ _modes(grid).T @ to_basis, to_basis.sum(axis=0)
    lag = np.where(np.abs(batch.space.lag) > 1e-9, batch.space.lag, 0)[:, _LAG_MODES]
    fit = JointFit(
        channels=tuple(sensors),
        coefficients=lag @ weights[:count].reshape(len(sensors), lag.shape[1], len(one)),
        rest=rest,
        offset=tuple((_KAPPA * (rest - grid) @ to_basis).tolist()),
        relax=_gate(batch, signals[..., 0], rest),
    )
    return Readout(fit, changes @ weights[count:] + np.outer(following, one))


def _modes(z: Floats) -> Floats:
    return np.asarray(legvander(2 * z - 1, _DEGREE))


def _gate(batch: Batch, pose: Floats, rest: float) -> Relax:
    resting = find_rest(batch)[1]
    quiet, band = at_rest(batch, rest, resting)
    return Relax(
        mode="return",
        quiet=tuple(quiet.tolist()),
        threshold=_THRESHOLD,
        band=min(band, _WIDEST_BAND),
        effort=(0.0,) * len(quiet),
        effort_bias=0.0,
        effort_threshold=float(np.clip(np.quantile(np.abs(pose[resting]), 0.9), 0.05, 0.15)),
    )
