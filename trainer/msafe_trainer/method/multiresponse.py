"""MSAFE for several responses at once. A group is all of one sensor's kernels.

    minimise ½ Σ_m u_m ‖y_m − Σ_k A_k β_km‖² / N + λ Σ_k w_k ‖β_k‖_F

The rows are many and the columns few, so it works on Gram matrices. With a group's columns
orthogonal, its minimiser given the others has one unknown, and block coordinate descent is exact.
"""

import numpy as np

from msafe_runtime.arrays import Floats

_TOLERANCE = 1e-3
_MOST_SWEEPS = 200
_LAMBDA_STEP = 0.8
_SMALLEST_LAMBDA = 1e-3


class MultiResponseLasso:
    """design: (N, K, P), centred, in coordinates where the penalty is the plain norm.

    responses: (N, M), centred. coefficients: (K, P, M), in each group's own rotation.
    """

    def __init__(self, design: Floats, responses: Floats) -> None:
        rows, count, size = design.shape
        own = design.transpose(1, 0, 2)
        self._spectra, rotations = np.linalg.eigh(own.mT @ own / rows)
        flat = (own @ rotations).transpose(1, 0, 2).reshape(rows, -1)
        self._gram = (flat.T @ flat / rows).reshape(count, size, -1)
        self._moments = (flat.T @ responses / rows).reshape(count, size, -1)
        self.coefficients = np.zeros_like(self._moments)

    def gradients(self, emphasis: Floats) -> Floats:
        """(K, P, M) each group's correlation with the residual."""
        flat = self.coefficients.reshape(-1, len(emphasis))
        return np.asarray(self._moments * np.sqrt(emphasis) - self._gram @ flat)

    def solve(self, penalties: Floats, emphasis: Floats) -> None:
        """penalties: (K,) λ w_k. emphasis: (M,) u. It starts from the last solution."""
        beta, moments = self.coefficients, self._moments * np.sqrt(emphasis)
        flat = beta.reshape(-1, len(emphasis))
        for _ in range(_MOST_SWEEPS):
            scores = np.linalg.norm(self.gradients(emphasis), axis=(1, 2))
            norms = np.linalg.norm(beta, axis=(1, 2))
            excess = scores / penalties - 1
            if np.where(norms > 0, abs(excess) * np.isfinite(penalties), excess).max() < _TOLERANCE:
                return
            for k in np.flatnonzero((norms > 0) | (excess > 0)):
                spectrum = self._spectra[k]
                pull = moments[k] - self._gram[k] @ flat + spectrum[:, None] * beta[k]
                beta[k] = pull * _shrinkage(spectrum, (pull**2).sum(axis=1), penalties[k])[:, None]

    def path(self, weights: Floats, emphasis: Floats, most: int) -> Floats:
        """Lower λ until more than `most` sensors are in. Returns their norms ‖β_k‖."""
        self.coefficients[:] = 0
        scores = np.linalg.norm(self.gradients(emphasis), axis=(1, 2)) / weights
        lam = largest = float(scores.max())
        norms = np.zeros(len(weights))
        while lam > _SMALLEST_LAMBDA * largest and np.count_nonzero(norms) <= most:
            lam *= _LAMBDA_STEP
            self.solve(lam * weights, emphasis)
            norms = np.linalg.norm(self.coefficients, axis=(1, 2))
            if np.count_nonzero(norms) == np.isfinite(weights).sum() and lam < 0.05 * largest:
                break
        return norms


def _shrinkage(spectrum: Floats, squares: Floats, penalty: float) -> Floats:
    """1 / (spectrum + penalty / ‖β‖), by Newton's method for ‖β‖; zero if the group drops out."""
    if squares.sum() <= penalty**2:
        return np.zeros(len(spectrum))
    norm = 0.0
    for _ in range(30):
        divisors = spectrum * norm + penalty
        terms = squares / divisors**2
        size = terms.sum() ** 0.5
        if size < 1 + 1e-6:
            break
        norm += (size - 1) * size**2 / (terms * spectrum / divisors).sum()
    return np.asarray(norm / (spectrum * norm + penalty))
