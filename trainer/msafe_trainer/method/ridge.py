"""The final fit on the selected sensors: ‖y − Σ A_k β_k‖² + Σ φ‖γ‖² + φ_t‖γ_tt‖² + φ_z‖γ_zz‖²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.method.cholesky import Blocks, Factor, pack
from msafe_trainer.method.folds import Fold, fold_errors
from msafe_trainer.method.penalty import Penalty
from msafe_trainer.method.threads import workers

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
    threads: int | None = 1,
) -> Ridge:
    """Choose the penalty by cross-validation, then fit on all rows. Designs are (sensors, N, J·Q).

    `design` is fitted and may be truncated; `full_design` is what the decoder will compute.
    """
    columns, full_columns = (
        each.transpose(1, 0, 2).reshape(len(response), -1) for each in (design, full_design)
    )
    terms = np.tile(penalty.terms, len(design))
    folded, whole = Blocks([train for train, _ in folds]), Blocks([np.arange(len(response))])

    def solve(phis: Sequence[float], blocks: Blocks) -> Floats:
        """(blocks, sensors·J·Q). In the dual form, as there are fewer rows than unknowns."""
        scale: Floats = np.maximum(np.array(phis) @ terms, _LEAST_PENALTY) ** -0.5
        whitened = columns * scale
        matrix = whitened @ whitened.T
        matrix.flat[:: len(response) + 1] += 1
        packed, residuals = pack(matrix), np.zeros((len(blocks.trains), len(response)))
        for fold, residual in enumerate(residuals):
            factor = Factor(blocks, fold)
            if not factor.factorise(packed):
                raise MsafeError("the final fit is singular. Give --ridge-phi a value above 0.")
            factor.divide(response, residual)
        return residuals @ whitened * scale

    def errors(phis: Sequence[float], tested: Floats = columns) -> Floats:
        return fold_errors(response, solve(phis, folded) @ tested.T, folds)

    with workers(threads) as mapper:
        best = grid[int(np.mean(list(mapper(errors, grid)), axis=1).argmin())]
        modes = solve(best, whole).reshape(len(design), design.shape[2])
        return Ridge(penalty.coefficients(modes), best, errors(best, full_columns))
