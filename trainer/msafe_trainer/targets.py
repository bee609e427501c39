"""Velocity and acceleration targets from a penalised spline fit of position, as in the paper."""

import math

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from msafe_runtime.arrays import Floats

# Voluntary movement lies below about 3 Hz; above it a tracker's signal is mostly noise and steps.
CUTOFF_HZ = 2.5
_DEGREE = 5
_KNOTS_PER_S = 20


def fit_movement(position: Floats, rate_hz: float) -> tuple[Floats, Floats, Floats]:
    """Position, velocity and acceleration of one trial's evenly spaced samples: each (samples,).

    Minimises ∫ (z − ẑ)² + λ ∫ (ẑ‴)² over order-6 splines. That is a zero-phase low-pass with gain
    1 / (1 + λω⁶), so λ follows from the cutoff. NaN samples are bridged by the fit, and stay NaN.
    """
    known = np.isfinite(position)
    if known.sum() <= _DEGREE:
        return position, np.full_like(position, np.nan), np.full_like(position, np.nan)
    time = np.arange(len(position)) / rate_hz
    pieces = math.ceil(time[-1] * _KNOTS_PER_S) + 1
    knots = np.arange(-_DEGREE, pieces + _DEGREE + 1) / _KNOTS_PER_S
    size = pieces + _DEGREE

    design = BSpline.design_matrix(time[known], knots, _DEGREE)
    normal = design.T @ design / rate_hz
    bands = np.zeros((_DEGREE + 1, size))
    roughness = _piece_roughness() / (2 * math.pi * CUTOFF_HZ) ** 6
    for offset in range(_DEGREE + 1):
        bands[offset, : size - offset] = normal.diagonal(offset)
        bands[offset, : size - offset] += np.convolve(np.ones(pieces), roughness.diagonal(offset))
    # The small ridge keeps a long gap at a trial's end from making the system singular.
    bands[0] += 1e-12
    mean = position[known].mean()
    weights = solveh_banded(bands, design.T @ (position[known] - mean) / rate_hz, lower=True)

    spline = BSpline(knots, weights, _DEGREE)
    fit, velocity, acceleration = (np.where(known, spline(time, n), np.nan) for n in range(3))
    return fit + mean, velocity, acceleration


def _piece_roughness() -> Floats:
    """∫ Bᵢ‴ Bⱼ‴ over one piece, for the six B-splines that live on it."""
    knots = np.arange(-_DEGREE, _DEGREE + 2) / _KNOTS_PER_S
    points, weights = np.polynomial.legendre.leggauss(3)
    third = BSpline(knots, np.eye(_DEGREE + 1), _DEGREE)((points + 1) / 2 / _KNOTS_PER_S, 3)
    return np.asarray((third.T * weights) @ third / 2 / _KNOTS_PER_S)
