"""Newton steps that keep every unknown at or above zero, for a stack of small problems."""

import numpy as np

from msafe_runtime.arrays import Floats

# Relative to the diagonal: it keeps the Hessian of nearly collinear sensors invertible.
_DAMPING = 1e-11
_BLOCK_ROUNDS = 6


def bounded_step(hessian: Floats, slope: Floats, start: Floats) -> Floats:
    """The δ that minimises ½ δᵀHδ − slopeᵀδ subject to start + δ ≥ 0.

    hessian: (F, K, K). slope, start and the result: (F, K).

    Principal pivoting: guess which unknowns rest on the bound, solve for the others, and move all
    that are on the wrong side. That can cycle, so later rounds move only the first (Murty's rule).
    """
    size = start.shape[1]
    identity = np.eye(size)
    diagonal = hessian.diagonal(axis1=1, axis2=2)
    damped = hessian + identity * (_DAMPING * diagonal + 1e-300)[:, None]
    free = (start > 0) | (slope > 0)
    if free.all():
        unbounded = np.asarray(np.linalg.solve(damped, slope[..., None])[..., 0], dtype=float)
        if (unbounded >= -start).all():
            return unbounded
    for attempt in range(_BLOCK_ROUNDS + 4 * size):
        pinned = np.where(free, 0, -start)
        system = np.where(free[:, :, None] & free[:, None], damped, identity)
        pull = np.where(free, slope - (damped @ pinned[..., None])[..., 0], pinned)
        step: Floats = np.linalg.solve(system, pull[..., None])[..., 0]
        wrong = np.where(free, step < -start, slope > (damped @ step[..., None])[..., 0])
        if not wrong.any():
            return step
        if attempt >= _BLOCK_ROUNDS:
            wrong &= wrong.cumsum(axis=1) == 1
        free ^= wrong
    return np.maximum(step, -start)
