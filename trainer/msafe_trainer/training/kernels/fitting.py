"""Fit one joint's kernels for the closed loop.

With f the kernels' response after the dead band, and ẑ the integral of f(x, ẑ) from each block's
first position, the weights minimise

    mean (f(x, z) − v)²                          velocity at the true position
    + ρ · mean (f(x, z′) − v + κ (z′ − z))²      a pull back from anywhere else; ρ is larger
                                                 where the pull falls short, for a hand sticks there
    + α · var v / var z · mean (ẑ − z)²          the free run
    + a penalty on size and roughness.

Without the third term and the dead band this is linear. That fit starts Gauss–Newton on the whole.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from msafe_runtime.arrays import Floats
from msafe_trainer.judging.batch_decoder import shrink
from msafe_trainer.training.kernels.features import Batch, Space

RESTORING_WEIGHT = 0.25
SLACK_WEIGHT = 0.15
FREE_RUN_WEIGHT = 1.4
_GOLDEN = (5**0.5 - 1) / 2
# Sensitivities may grow no faster than this, so that one unstable moment cannot swamp a step.
_MAX_GROWTH_PER_S = 2.0


@dataclass(frozen=True)
class Tuning:
    """restoring_per_s: κ. ridge: the penalty's strength. gain_spread: see `_with_gain_shifts`.

    dead_band: in standard deviations of the joint's velocity.
    """

    restoring_per_s: float = 1.0
    dead_band: float = 0.08
    ridge: float = 3e-5
    gain_spread: float = 0.0


@dataclass(frozen=True)
class Kernels:
    """weights: (sensors · M + 1, L); `Batch.inputs() @ weights` are the position modes' factors."""

    weights: Floats
    dead_band: float

    def decode(self, batch: Batch) -> tuple[Floats, Floats]:
        """Velocity at the true position, and the free run's position: each (T, B)."""
        return decode(batch, batch.inputs() @ self.weights, self.dead_band)


def decode(batch: Batch, factors: Floats, dead_band: float = 0.0) -> tuple[Floats, Floats]:
    """factors: (..., T, B, L) → velocity at the true position, and the free run: (..., T, B)."""
    velocity = shrink(np.vecdot(factors, batch.space.at(batch.position)), dead_band)
    return velocity, _free_run(batch, factors, dead_band)


def _free_run(batch: Batch, factors: Floats, dead_band: float) -> Floats:
    steps = np.moveaxis(factors, -3, 0) * batch.step_s
    path = np.empty(steps.shape[:-1])
    z = np.broadcast_to(batch.position[0].clip(0, 1), path.shape[1:])
    for row, step in enumerate(steps):
        path[row] = z
        z = z + shrink(np.vecdot(step, batch.space.at(z)), dead_band * batch.step_s)
        z = np.minimum(np.maximum(z, 0.0), 1.0)
    return np.moveaxis(path, 0, -2)


def design(inputs: Floats, modes: Floats) -> Floats:
    """(..., I) and (..., L) → (..., I · L)."""
    return (inputs[..., None] * modes[..., None, :]).reshape(*inputs.shape[:-1], -1)


def restoring_positions(count: int) -> Floats:
    """The restoring rows' positions z′: spread evenly over any stretch of rows, with no seed."""
    return np.asarray(np.arange(1, count + 1) * _GOLDEN % 1)


def penalty(space: Space, sensors: int, ridge: float) -> Floats:
    """The diagonal, per row of data, in the order of `design`."""
    lag = np.append(np.tile(0.02 * np.arange(space.lag.shape[1]) ** 4, sensors), 0)
    diagonal = ridge * (1 + lag[:, None] + space.roughness / 500)
    diagonal[-1] /= 10
    return np.asarray(diagonal.ravel())


def fit_kernels(
    batch: Batch, tuning: Tuning, steps: int = 4, prior: tuple[Floats, float] | None = None
) -> Kernels:
    """prior: weights to stay near, and how many seconds of recording they count for."""
    objective = _Objective(_with_gain_shifts(batch, tuning.gain_spread), tuning, prior)
    weights = objective.linear_fit()
    state, damping = objective.evaluate(weights), 1e-4
    for _ in range(steps):
        hessian, gradient = objective.normal_equations(weights, state)
        step = _solve(hessian + damping * np.eye(len(weights)), gradient)
        for length in (1.0, 0.4, 0.12):
            trial = objective.evaluate(weights - length * step)
            if trial.loss < state.loss:
                weights, state = weights - length * step, trial
                damping *= 0.3 if length == 1 else 3
                break
        else:
            damping *= 10
    return Kernels(objective.uncentred(weights), objective.dead_band)


def _solve(matrix: Floats, vector: Floats) -> Floats:
    return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), vector, check_finite=False))


def _with_gain_shifts(batch: Batch, spread: float) -> Batch:
    """The batch twice, each block's sensors scaled up and down as electrode contact would."""
    if not spread:
        return batch
    _, blocks, sensors, _ = batch.lags.shape
    shifts = np.random.default_rng(0).standard_normal((blocks, sensors, 1))
    twice = batch.take([*range(blocks)] * 2)
    twice.lags[:] *= np.exp(spread * np.concatenate([shifts, -shifts]))
    return twice


@dataclass(frozen=True)
class _State:
    loss: float
    true: Floats
    restoring: Floats
    factors: Floats
    path: Floats


class _Objective:
    """Works on centred inputs, so that the penalty does not pull the mean velocity to zero."""

    def __init__(self, batch: Batch, tuning: Tuning, prior: tuple[Floats, float] | None) -> None:
        self.batch, valid, space = batch, batch.valid, batch.space
        self.inputs = batch.inputs()
        self.mean = np.append(self.inputs[valid].mean(axis=0)[:-1], 0)
        self.inputs -= self.mean
        x, z, self.velocity = self.inputs[valid], batch.position[valid], batch.velocity[valid]
        other = restoring_positions(len(z))
        self.pulled = self.velocity - tuning.restoring_per_s * (other - z)
        self.side = np.sign(other - z)
        self.at_true, self.at_other = design(x, space.at(z)), design(x, space.at(other))
        self.restoring_gram = RESTORING_WEIGHT * (self.at_other.T @ self.at_other) / len(z)
        self.dead_band = tuning.dead_band * float(self.velocity.std())
        self.free_weight = FREE_RUN_WEIGHT * float(self.velocity.var() / max(z.var(), 1e-4))
        self.penalty = penalty(space, batch.lags.shape[2], tuning.ridge)
        self.centre = np.zeros(len(self.penalty))
        if prior:
            weights, seconds = prior
            self.centre = np.vstack([weights[:-1], weights[-1] + self.mean @ weights]).ravel()
            power = np.diag(self.restoring_gram) / RESTORING_WEIGHT
            self.penalty = self.penalty + power * seconds / (len(z) * batch.step_s)

    def uncentred(self, flat: Floats) -> Floats:
        weights = flat.reshape(len(self.mean), -1).copy()
        weights[-1] -= self.mean @ weights
        return weights

    def linear_fit(self) -> Floats:
        def widened(target: Floats) -> Floats:
            return np.asarray(target + np.clip(target, -self.dead_band, self.dead_band))

        rows = len(self.velocity)
        gram = self.at_true.T @ self.at_true / rows + self.restoring_gram + np.diag(self.penalty)
        moment = widened(self.velocity) @ self.at_true
        moment += RESTORING_WEIGHT * widened(self.pulled) @ self.at_other
        return _solve(gram, moment / rows + self.penalty * self.centre)

    def evaluate(self, weights: Floats) -> _State:
        batch = self.batch
        true, restoring = (
            shrink(d @ weights, self.dead_band) for d in (self.at_true, self.at_other)
        )
        factors = self.inputs @ weights.reshape(len(self.mean), -1)
        path = _free_run(batch, factors, self.dead_band)
        loss = (
            np.mean((true - self.velocity) ** 2)
            + RESTORING_WEIGHT * np.mean((restoring - self.pulled) ** 2)
            + SLACK_WEIGHT * np.mean((self.side * (restoring - self.pulled)).clip(0) ** 2)
            + self.free_weight * np.mean((path - batch.position)[batch.valid] ** 2)
            + self.penalty @ (weights - self.centre) ** 2
        )
        return _State(float(loss), true, restoring, factors, path)

    def normal_equations(self, weights: Floats, state: _State) -> tuple[Floats, Floats]:
        """Half the Gauss–Newton Hessian and half the gradient."""
        batch, rows = self.batch, len(self.velocity)
        live = state.true != 0
        moving = self.at_true[live]
        sensitivity = self._sensitivity(state)
        hessian = moving.T @ moving + self.free_weight * (sensitivity.T @ sensitivity)
        gradient = (state.true - self.velocity)[live] @ moving
        restoring_error = (state.restoring - self.pulled) * (state.restoring != 0)
        gradient += RESTORING_WEIGHT * restoring_error @ self.at_other
        slack = self.side * restoring_error > 0
        weak = self.at_other[slack]
        hessian += SLACK_WEIGHT * (weak.T @ weak)
        gradient += SLACK_WEIGHT * restoring_error[slack] @ weak
        gradient += self.free_weight * (state.path - batch.position)[1:].ravel() @ sensitivity
        return (
            hessian / rows + self.restoring_gram + np.diag(self.penalty),
            gradient / rows + self.penalty * (weights - self.centre),
        )

    def _sensitivity(self, state: _State) -> Floats:
        """∂ẑ/∂weights after each step, by S ← (1 + Δt ∂f/∂z) S + Δt ∂f/∂weights; zero at a stop."""
        batch, path, factors = self.batch, state.path, state.factors[:-1]
        modes = batch.space.at(path[:-1])
        live = np.abs(np.vecdot(factors, modes)) > self.dead_band
        growth = np.minimum(np.vecdot(factors, batch.space.slope_at(path[:-1])), _MAX_GROWTH_PER_S)
        free = (path[1:] > 0) & (path[1:] < 1) & batch.valid[1:]
        carry = ((1 + batch.step_s * growth * live).clip(-1, None) * free)[..., None]
        sensitivity = design(self.inputs[:-1], modes * (batch.step_s * (live & free))[..., None])
        for row in range(1, len(sensitivity)):
            sensitivity[row] += carry[row] * sensitivity[row - 1]
        return sensitivity.reshape(-1, sensitivity.shape[2])
