"""The group lasso for several responses at once. A group is all of one sensor's kernels.

    minimise ½ Σ_m ‖y_m − Σ_k A_k β_km‖² / N + Σ_k λ_k ‖β_k‖_F

As in `solver`, Newton's method works on one unknown η_k per sensor. The rows are many and the
columns few, so it uses G = AᵀA / N and B = AᵀY / N. With D = diag(η), the residual's correlations
are C = (I + GD)⁻¹B, the kernels are β = DC, and sensor k's score is s_k = ‖C_k‖_F. At the optimum
s_k = λ_k where η_k > 0, and s_k ≤ λ_k elsewhere.
"""

import numpy as np

from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.method.bounded import bounded_step

TOLERANCE = 1e-3
_MOST_STEPS, _MOST_BACKTRACKS, _JOINING_AT_ONCE = 50, 12, 4
_LAMBDA_STEP, _SMALLEST_LAMBDA = 0.7, 1e-3


class MultiResponseLasso:
    """gram: (K, P, K, P), in coordinates where the penalty is the plain norm. moments: (K, P, M).

    coefficients: (K, P, M) after a `solve`, which starts from the one before.
    """

    def __init__(self, gram: Floats, moments: Floats) -> None:
        self._gram, self._moments = gram, moments
        self._eta, self.coefficients = np.zeros(len(moments)), np.zeros_like(moments)

    def solve(self, penalties: Floats) -> bool:
        """penalties: (K,) λ_k. Returns whether it met the optimality conditions."""
        for _ in range(_MOST_STEPS):
            correlations = self._moments - np.tensordot(self._gram, self.coefficients, 2)
            excess = np.linalg.norm(correlations, axis=(1, 2)) / penalties - 1
            active = self._eta > 0
            if np.where(active, abs(excess), excess).max() < TOLERANCE:
                return True
            joining = np.argsort(np.where(active, np.inf, -excess))[:_JOINING_AT_ONCE]
            active[joining[excess[joining] > 0]] = True
            self._newton(np.flatnonzero(active), penalties)
        return False

    def _newton(self, members: Ints, penalties: Floats) -> None:
        count, size, lam = len(members), self._moments.shape[1], penalties[members]
        gram = self._gram[members][:, :, members].reshape(count * size, -1)
        moments = self._moments[members].reshape(count * size, -1)

        def at(eta: Floats) -> tuple[Floats, Floats, float]:
            """(I + GD)⁻¹, C, and twice the objective less a constant."""
            inverse = np.asarray(np.linalg.inv(np.eye(len(gram)) + gram * eta.repeat(size)), float)
            own = inverse @ moments
            return inverse, own, float(lam**2 @ eta - eta.repeat(size) @ np.vecdot(moments, own))

        start = self._eta[members]
        inverse, own, ceiling = at(start)
        squares = np.vecdot(own, own).reshape(count, size).sum(axis=1)
        hessian = ((inverse @ gram) * (own @ own.T)).reshape(count, size, count, size).sum((1, 3))
        # Newton's method on 1 / s_k = 1 / λ_k, which is nearly linear in η.
        step = bounded_step(hessian[None], (squares * (squares**0.5 / lam - 1))[None], start[None])[
            0
        ]
        if step @ (squares - lam**2) <= 0:
            step = bounded_step(hessian[None], (squares - lam**2)[None] / 2, start[None])[0]
        for attempt in range(_MOST_BACKTRACKS):
            eta = np.maximum(start + step * 0.3**attempt, 0)
            _, own, objective = at(eta)
            if objective <= ceiling + 1e-12 * abs(ceiling):
                break
        self._eta[members] = eta
        self.coefficients[members] = eta[:, None, None] * own.reshape(count, size, -1)

    def path(self, weights: Floats, most: int) -> Floats:
        """Lower λ_k = λ w_k until more than `most` sensors, or all, are in. Returns each ‖β_k‖."""
        scores = np.linalg.norm(self._moments, axis=(1, 2)) / weights
        lam, least = scores.max(), _SMALLEST_LAMBDA * np.median(scores)
        while lam > least and np.count_nonzero(self._eta) < min(most + 1, len(weights)):
            lam *= _LAMBDA_STEP
            self.solve(lam * weights)
        return np.asarray(np.linalg.norm(self.coefficients, axis=(1, 2)))
