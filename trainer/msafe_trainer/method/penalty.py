"""The kernel penalty f‖γ‖² + φ_t·g‖γ_tt‖² + φ_z·h‖γ_zz‖², in coordinates where it is diagonal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import Basis

# Eigenvalues this far below the largest are rounding errors on functions with no curvature.
_FLAT = 1e-13


@dataclass(frozen=True)
class Modes:
    """Orthonormal functions whose second derivatives are orthogonal too, smoothest first.

    vectors: (size, size), a mode's basis coefficients in each column.
    roughness: (size,) squared norm of each mode's second derivative.
    """

    vectors: Floats
    roughness: Floats

    @classmethod
    def of(cls, basis: Basis) -> "Modes":
        whiten = np.linalg.inv(np.linalg.cholesky(basis.gram()))
        roughness, rotation = np.linalg.eigh(whiten @ basis.gram(2) @ whiten.T)
        roughness[roughness <= _FLAT * roughness[-1]] = 0
        return cls(whiten.T @ rotation, roughness)


@dataclass(frozen=True)
class Penalty:
    """The products of J time modes and Q position modes. Mode (j, l) has index j·Q + l."""

    time: Modes
    position: Modes

    @classmethod
    def of(cls, time_basis: Basis, position_basis: Basis) -> "Penalty":
        return cls(Modes.of(time_basis), Modes.of(position_basis))

    @cached_property
    def terms(self) -> Floats:
        """(3, J·Q): what a unit of each mode adds to ‖γ‖², ‖γ_tt‖² and ‖γ_zz‖²."""
        time, position = np.meshgrid(self.time.roughness, self.position.roughness, indexing="ij")
        return np.stack([np.ones(time.size), time.ravel(), position.ravel()])

    def diagonal(self, weights: Floats, phi_t: float, phi_z: float) -> Floats:
        """(..., 3) weights f, g, h → (..., J·Q) diagonals of the penalty matrices."""
        return np.asarray((weights * np.array([1, phi_t, phi_z])) @ self.terms)

    def norms(self, modes: Floats) -> Floats:
        """(..., J·Q) kernels → (..., 3) norms ‖γ‖, ‖γ_tt‖, ‖γ_zz‖."""
        return np.asarray(np.sqrt(modes**2 @ self.terms.T))

    def coefficients(self, modes: Floats) -> Floats:
        """(..., J·Q) kernels → (..., J, Q) coefficients in the two bases."""
        shape = (*modes.shape[:-1], len(self.time.roughness), len(self.position.roughness))
        return self.time.vectors @ modes.reshape(shape) @ self.position.vectors.T
