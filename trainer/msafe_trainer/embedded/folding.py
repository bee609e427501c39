"""A model's kernels and bases, folded into the few numbers that one control step needs."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from msafe_protocol.model import BasisSpec
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.bases import build_basis, multiscale_spec
from msafe_runtime.law.position import dense_kernels

# Far below what single precision can hold, and far above the rounding of the bases.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Moments:
    """Kernel k's taps for position function l are weights[k, l] @ profiles.

    profiles: (moments, window), the oldest step first. The first takes the window's mean.
    weights: (all joints' kernels in order, position basis, moments).
    """

    profiles: Floats
    weights: Floats


@dataclass(frozen=True)
class Pieces:
    """The position functions that are not zero on each piece, padded to one number of them.

    functions: (pieces, support).
    polynomials: (pieces, support, degree + 1), highest power first, in −½…½ over the piece.
    """

    functions: Ints
    polynomials: Floats


def fold_lags(model: PositionModel, step_rate_hz: float) -> Moments:
    """The profiles are orthogonal, so no sum cancels more digits than the kernel itself does."""
    taps, constant = (
        build_basis(spec).taps(model.window_s, step_rate_hz)[::-1]
        for spec in (model.time_basis, multiscale_spec(level=0, degree=0))
    )
    mean, size = constant[:, 0], model.position_basis.size
    kernels = [
        dense_kernels(model, joint)[model.labels.index(kernel.sensor)]
        for joint in model.joints
        for kernel in joint.kernels
    ]
    rows = np.reshape([(taps @ kernel).T for kernel in kernels], (-1, len(mean)))
    levels = rows @ mean / (mean @ mean)
    _, strengths, shapes = np.linalg.svd(rows - np.outer(levels, mean), full_matrices=False)
    shapes = shapes[strengths > _NEGLIGIBLE * np.linalg.norm(rows)]
    weights = np.column_stack([levels, rows @ shapes.T])
    return Moments(np.vstack([mean, shapes]), weights.reshape(len(kernels), size, 1 + len(shapes)))


def fold_positions(spec: BasisSpec) -> Pieces:
    pieces, terms = build_basis(spec).pieces, spec.degree + 1
    centring = np.zeros((terms, terms))
    for power in range(terms):
        centring[: power + 1, power] = (Polynomial([0.5, 1]) ** power).coef
    polynomials = (centring @ pieces)[:, ::-1].transpose(0, 2, 1)
    unused = np.abs(polynomials).max(axis=2) <= _NEGLIGIBLE
    polynomials[unused] = 0
    functions = np.argsort(unused, axis=1, kind="stable")[:, : (~unused).sum(axis=1).max()]
    return Pieces(functions, np.take_along_axis(polynomials, functions[..., None], axis=1))
