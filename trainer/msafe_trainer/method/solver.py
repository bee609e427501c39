"""The group lasso by Newton's method on one unknown per sensor.

    minimise ‖y − Σ A_k β_k‖² / 2n + λ Σ ‖β_k‖_k,   where ‖β‖_k² = Σ_p penalty[k, p] β_p²

With K_k = A_k diag(1 / penalty[k]) A_kᵀ, μ = nλ and M = I + Σ η_k K_k, that is the smooth problem

    minimise ½ yᵀM⁻¹y + ½ μ² Σ η_k   over η ≥ 0.

The residual is r = M⁻¹y. Sensor k's score is s_k = √(rᵀK_k r), the gradient is ½(μ² − s_k²), the
Hessian is (K_j r)ᵀM⁻¹(K_k r), and β_k = η_k A_kᵀr / penalty[k]. At the optimum s_k = μ where
η_k > 0, and s_k ≤ μ elsewhere.

All folds advance together, so that they share each pass over the design and the K_k.
"""

from collections.abc import Sequence

import numpy as np

from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_trainer.method.bounded import bounded_step
from msafe_trainer.method.cholesky import Blocks, Factor, pack

TOLERANCE = 1e-6
"""How far a score may be from its optimal value, as a fraction of μ."""

_BEND = 0.3
_MOST_STEPS = 60
_MOST_BACKTRACKS = 12
_FIRST_MEMBERS = 16
_JOINING_AT_ONCE = 8
# A sensor whose score is this close to μ joins early, with those that have to.
_NEAR = 0.2
# The objective is known to about this relative accuracy when M is ill-conditioned.
_OBJECTIVE_NOISE = 1e-8


class Rows:
    """What every problem on the same rows shares.

    response: (N,). trains: the training rows of each of F folds.
    free: (N, Q) columns outside the group penalty, under a unit ridge penalty on ‖r‖².
    """

    def __init__(self, response: Floats, trains: Sequence[Ints], free: Floats | None = None):
        self.response = response
        self.blocks = Blocks(trains)
        self.counts = np.array([len(train) for train in trains], dtype=float)
        self.free = np.zeros((len(response), 0)) if free is None else free
        self.base = pack(np.eye(len(response)) + self.free @ self.free.T)
        self.trace = len(response) + float(np.square(self.free).sum())


class GroupLasso:
    """One penalty's solutions on every fold. Each `solve` starts from the one before.

    design: (K, N, P). penalty: (K, P), positive. start: (F, K) η of a similar problem.

    Only `members` have their K_k formed. The other sensors are checked after each solve, and join
    if their score says that they should.
    """

    def __init__(self, design: Floats, penalty: Floats, rows: Rows, start: Floats | None = None):
        self.rows = rows
        self._dtype = dtype = design.dtype
        self._all_design, self._all_variance = design, (1 / penalty).astype(dtype)
        self._factors = [Factor(rows.blocks, fold, dtype) for fold in range(len(rows.counts))]
        self._residual = np.zeros((len(rows.counts), len(rows.response)), dtype)
        self._refine_above = np.inf
        self.members: Ints = np.zeros(0, dtype=np.intp)
        self._eta: Floats = np.zeros((len(rows.counts), 0))
        self._kernels, self._traces = rows.base[None].astype(dtype), np.zeros(0)
        if start is None:
            start = np.zeros((len(rows.counts), len(design)))
        if len(design) <= _FIRST_MEMBERS:
            self._admit(np.arange(len(design)))
        else:
            self._admit(np.flatnonzero(start.any(axis=0)) if start.any() else np.arange(1))
        self.restart(start)

    @property
    def eta(self) -> Floats:
        """(F, K), zero for a sensor that is not selected."""
        eta = np.zeros((len(self._eta), len(self._all_design)))
        eta[:, self.members] = self._eta
        return eta

    def restart(self, eta: Floats) -> None:
        """Go back to an earlier η."""
        self._eta = eta[:, self.members]
        if not self._factorise(np.ones(len(eta), dtype=bool)).all() and eta.any():
            self.restart(np.zeros_like(eta))

    def solve(self, lam: float, tolerance: float = TOLERANCE) -> float:
        """Move to the solution at λ. Returns the worst violation of the optimality conditions."""
        mu = lam * self.rows.counts[:, None]
        self._refine_above = 1e13 * tolerance
        while True:
            violation = self._newton(mu, tolerance)
            if len(self.members) == len(self._all_design) or violation == np.inf:
                return violation
            excess = (self.scores() / mu).max(axis=0) - 1
            excess[self.members] = -np.inf
            if excess.max() <= tolerance:
                return max(violation, float(excess.max()))
            joining = np.argsort(-excess, kind="stable")[:_JOINING_AT_ONCE]
            self._admit(joining[excess[joining] > -_NEAR])
            self._project()

    def lambda_max(self) -> float:
        """Before any `solve`: the smallest λ at which no fold has a sensor."""
        return float((self.scores().max(axis=1) / self.rows.counts).max())

    def scores(self) -> Floats:
        """(F, K) every sensor's score."""
        if len(self.members) == len(self._all_design):
            return np.asarray(np.sqrt(self._squares)[:, self.members.argsort()])
        squares = (self._residual @ self._all_design) ** 2
        return np.asarray(np.sqrt(np.einsum("kfp,kp->fk", squares, self._all_variance)))

    def fitted(self) -> Floats:
        """(F, N) each fold's prediction for every row."""
        free = self.rows.free
        sensors: Floats = (self._eta[:, None] @ self._pulls.transpose(1, 0, 2))[:, 0]
        return sensors + self._residual @ free @ free.T

    def coefficients(self) -> Floats:
        """(F, K, P) each fold's β."""
        beta = self._eta.T[..., None] * self._directions
        # η is huge at small λ and magnifies the rounding in Aᵀr, so solve for what is left over.
        free = self.rows.free
        fitted = (beta @ self._design.mT).sum(axis=0) + self._residual @ free @ free.T
        correction = self._divide(self.rows.response - fitted - self._residual)
        beta += self._eta.T[..., None] * (correction @ self._design) * self._variance[:, None]
        result = np.zeros((len(self._eta), *self._all_variance.shape))
        result[:, self.members] = beta.transpose(1, 0, 2)
        return result

    def _admit(self, sensors: Ints) -> None:
        self.members = np.concatenate([self.members, sensors])
        self._eta = np.hstack([self._eta, np.zeros((len(self._eta), len(sensors)))])
        whole = np.array_equal(self.members, np.arange(len(self._all_design)))
        self._design = self._all_design if whole else self._all_design[self.members]
        self._variance = self._all_variance[self.members]
        kernels = np.empty((1 + len(self.members), self._kernels.shape[1]), self._dtype)
        kernels[: len(self._kernels)] = self._kernels
        traces = []
        for row, sensor in enumerate(sensors, len(self._kernels)):
            whitened = self._all_design[sensor] * np.sqrt(self._all_variance[sensor])
            kernel = whitened @ whitened.T
            kernels[row] = pack(kernel)
            traces.append(kernel.trace())
        self._kernels, self._traces = kernels, np.append(self._traces, traces)

    def _newton(self, mu: Floats, tolerance: float) -> float:
        for steps in range(_MOST_STEPS + 1):
            if not self._within_reach(tolerance):
                return np.inf
            excess = np.sqrt(self._squares) / mu - 1
            violation = np.where(self._eta > 0, np.abs(excess), excess).max(axis=1, initial=0)
            pending = violation > tolerance
            if not pending.any() or steps == _MOST_STEPS:
                break
            start = self._eta
            self._descend(self._direction(mu, excess) * pending[:, None], mu, pending)
            if np.array_equal(start, self._eta):
                break
        return float(violation.max())

    def _within_reach(self, tolerance: float) -> bool:
        return True

    def _objective_noise(self) -> float:
        return _OBJECTIVE_NOISE

    def _load(self) -> float:
        """The most that the sensors add to the trace of a fold's M."""
        return float((self._eta @ self._traces).max())

    def _direction(self, mu: Floats, excess: Floats) -> Floats:
        # 1/s_k is nearly linear in η where s_k² is far from it, so Newton's method on 1/s_k = 1/μ
        # takes long steps well, the one from the previous λ included. It bends a little, so they
        # fall short; the correction vanishes at the solution.
        hessian, downhill = self._hessian(), (self._squares - mu**2) / 2
        aim = excess * (1 + _BEND * np.minimum(excess, 1))
        step = bounded_step(hessian, self._squares * aim, self._eta)
        uphill = (step * downhill).sum(axis=1) <= 0
        if uphill.any():
            step[uphill] = bounded_step(hessian[uphill], downhill[uphill], self._eta[uphill])
        return step

    def _descend(self, step: Floats, mu: Floats, pending: Bools) -> None:
        start, ceiling = self._eta, self._objective(mu) * (1 + self._objective_noise())
        for attempt in range(_MOST_BACKTRACKS + 1):
            self._eta = np.maximum(start + step, 0)
            pending = ~self._factorise(pending) | (self._objective(mu) > ceiling)
            if not pending.any():
                return
            step[pending] *= 0.3 if attempt + 1 < _MOST_BACKTRACKS else 0

    def _objective(self, mu: Floats) -> Floats:
        penalty: Floats = (mu**2 * self._eta).sum(axis=1)
        return self._residual @ self.rows.response + penalty

    def _factorise(self, folds: Bools) -> Bools:
        """Bring those folds up to date with η. False where M was too ill-conditioned to factor."""
        weights = np.ones((len(folds), len(self._kernels)), self._dtype)
        weights[:, 1:] = self._eta
        packed = weights[folds] @ self._kernels
        factored = np.ones(len(folds), dtype=bool)
        for fold, matrix in zip(np.flatnonzero(folds), packed, strict=True):
            factored[fold] = self._factors[fold].factorise(matrix)
            if factored[fold]:
                self._factors[fold].divide(self.rows.response, self._residual[fold])
        self._project()
        if factored.all() and self._load() > self._refine_above:
            # Forming K_k squared the condition number; the design itself has the lost digits.
            self._residual += self._divide(self.rows.response - self.fitted() - self._residual)
            self._project()
        return factored

    def _project(self) -> None:
        correlations = self._residual @ self._design
        self._directions = correlations * self._variance[:, None]
        self._squares = np.einsum("kfp,kfp->fk", correlations, self._directions)
        self._pulls = self._directions @ self._design.mT

    def _hessian(self) -> Floats:
        pulls = self._pulls.transpose(1, 0, 2)
        return np.array(list(map(Factor.inner_products, self._factors, pulls)))

    def _divide(self, vectors: Floats) -> Floats:
        """(F, N) M⁻¹ applied on each fold's training rows, zero elsewhere."""
        result = np.zeros_like(vectors)
        for factor, vector, out in zip(self._factors, vectors, result, strict=True):
            factor.divide(vector, out)
        return result
