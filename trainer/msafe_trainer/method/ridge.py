"""The final fit on the selected sensors: ‖y − Σ A_k β_k‖² + Σ φ‖γ‖² + φ_t‖γ_tt‖² + φ_z‖γ_zz‖²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.method.folds import Fold, fold_errors
from msafe_trainer.method.penalty import Penalty

# With φ = 0 the modes without curvature are unpenalised; this floor keeps the system definite.
_LEAST_PENALTY = 1e-8


@dataclass(frozen=True)
class Ridge:
    """coefficients: (sensors, J, Q) in the two bases. phis: the chosen φ, φ_t and φ_z.

    errors: (folds,) mean squared test errors at that choice, with no design entry dropped.
    """

    coefficients: Floats
    phis: tuple[float, float, float]
    errors: Floats


def fit_ridge(
    design: Floats,
    full_design: Floats,
    response: Floats,
    folds: Sequence[Fold],
    penalty: Penalty,
    grid: Sequence[tuple[float, float, float]],
) -> Ridge:
    """Choose the penalty by cross-validation, then fit on all rows. Designs are (sensors, N, J·Q).

    `design` is fitted and may be truncated; `full_design` is what the decoder will compute.
    """
    sensors = len(design)
    columns = design.transpose(1, 0, 2).reshape(len(response), -1)
    trains = [train for train, _ in folds]
    terms = np.tile(penalty.terms, sensors)

    def solve(phis: Sequence[float], trains: Sequence[Ints]) -> Floats:
        """(fits, sensors·J·Q). In the dual form, as there are fewer rows than unknowns."""
        scale = np.maximum(np.array(phis) @ terms, _LEAST_PENALTY) ** -0.5
        whitened = columns * scale
        matrix = whitened @ whitened.T + np.eye(len(response))
        residuals = np.zeros((len(trains), len(response)))
        for residual, train in zip(residuals, trains, strict=True):
            factor = cho_factor(matrix[train][:, train].T, True, True, check_finite=False)
            residual[train] = cho_solve(factor, response[train], check_finite=False)
        return residuals @ whitened * scale  # type: ignore[no-any-return]

    errors = [fold_errors(response, solve(phis, trains) @ columns.T, folds) for phis in grid]
    best = grid[int(np.mean(errors, axis=1).argmin())]
    modes = solve(best, [np.arange(len(response)), *trains])
    decoded = modes[1:] @ full_design.transpose(0, 2, 1).reshape(-1, len(response))
    coefficients = penalty.coefficients(modes[0].reshape(sensors, design.shape[2]))
    return Ridge(coefficients, best, fold_errors(response, decoded, folds))
