"""The constants of position control, whose source is in c/position."""

import numpy as np
from numpy.polynomial import Polynomial

from msafe_protocol.model import BasisSpec
from msafe_protocol.pattern import Pattern
from msafe_protocol.position import PositionModel, Relax
from msafe_runtime.law import pattern, relaxing, window
from msafe_runtime.law.bases import build_basis, multiscale_spec
from msafe_runtime.law.position import dense_kernels
from msafe_trainer.embedded.law import NEGLIGIBLE, LawExport, fold_lags, network_constants
from msafe_trainer.embedded.literals import Named

# Stands in the tables for a joint that never relaxes.
_NO_RELAX = Relax(
    mode="return", quiet=(), threshold=0, band=1, effort=(), effort_bias=0, effort_threshold=1
)


def export(model: PositionModel, step_rate_hz: float) -> LawExport:
    stage, sensors, joints = model.pattern, len(model.sensors), len(model.joints)
    kernels, positions = _kernels(model, step_rate_hz), _positions(model)
    tables = {
        "The window. PROFILES is [moment][step], and KERNELS [kernel][position function][moment]. "
        "A joint's kernels start at its FIRST_KERNEL.": kernels,
        "The position basis. On each piece, SUPPORT of its FUNCTIONS are not zero. Their "
        "POLYNOMIALS have the highest power first, and run from -1/2 to 1/2.": positions,
        "The joints' gates. QUIET_LEVEL and EFFORT are per kernel. ATTACK, RELEASE and RAMP are "
        "changes per step.": _joints(model, step_rate_hz),
    }
    amplitudes, poles = (len(stage.amplitude_s), len(stage.smooth_s)) if stage else (0, 0)
    support, terms = np.shape(positions["POLYNOMIALS"])[1:]
    count, _, moments = np.shape(kernels["KERNELS"])
    response = support * (count * moments + joints * (terms + 1 + 2 * poles))
    if stage:
        tables["The pattern stage."] = _pattern(stage, step_rate_hz)
    elif any(joint.relax for joint in model.joints):
        response *= 2
    return LawExport(
        sizes={"PATTERN": int(stage is not None), "AMPLITUDES": amplitudes, "POLES": poles},
        tables=tables,
        state_words=sensors * amplitudes + joints * (3 + 2 * poles) + 1,
        multiply_adds=response,
        libm_calls=sensors * (amplitudes + (model.compression != 1)),
    )


def _kernels(model: PositionModel, step_rate_hz: float) -> Named:
    """The first profile takes the window's mean, which the gates read."""
    taps, mean = (
        build_basis(spec).taps(model.window_s, step_rate_hz)[::-1]
        for spec in (model.time_basis, multiscale_spec(level=0, degree=0))
    )
    owned = [(joint, model.labels.index(k.sensor)) for joint in model.joints for k in joint.kernels]
    rows = [(taps @ dense_kernels(model, joint)[sensor]).T for joint, sensor in owned]
    shape = len(owned), model.position_basis.size, len(taps)
    profiles, weights = fold_lags(np.reshape(rows, shape), mean[:, 0])
    return {
        "COMPRESSION": model.compression,
        "PROFILES": profiles,
        "KERNELS": weights,
        "FIRST_KERNEL": np.cumsum([0, *(len(joint.kernels) for joint in model.joints)]),
        "KERNEL_SENSOR": np.array([sensor for _, sensor in owned], int),
    }


def _positions(model: PositionModel) -> Named:
    basis = model.position_basis
    return {
        **_pieces(basis),
        "DEGREE": basis.degree,
        "NODES": basis.nodes,
        "OFFSETS": [joint.offset or (0.0,) * basis.size for joint in model.joints],
    }


def _pieces(spec: BasisSpec) -> Named:
    """The position functions that are not zero on each piece, padded to one number of them."""
    pieces, terms = build_basis(spec).pieces, spec.degree + 1
    centring = np.zeros((terms, terms))
    for power in range(terms):
        centring[: power + 1, power] = (Polynomial([0.5, 1]) ** power).coef
    polynomials = (centring @ pieces)[:, ::-1].transpose(0, 2, 1)
    unused = np.abs(polynomials).max(axis=2) <= NEGLIGIBLE
    polynomials[unused] = 0
    functions = np.argsort(unused, axis=1, kind="stable")[:, : (~unused).sum(axis=1).max()]
    return {
        "PIECES": len(functions),
        "SUPPORT": functions.shape[1],
        "FUNCTIONS": functions,
        "POLYNOMIALS": np.take_along_axis(polynomials, functions[..., None], axis=1),
    }


def _joints(model: PositionModel, step_rate_hz: float) -> Named:
    joints = model.joints
    gates = [joint.relax or _NO_RELAX for joint in joints]
    quiet: list[float] = []
    effort: list[float] = []
    for joint, gate in zip(joints, gates, strict=True):
        quiet += gate.quiet or [0.0] * len(joint.kernels)
        effort += gate.effort or [0.0] * len(joint.kernels)
    return {
        "DEAD_BAND": [joint.dead_band for joint in joints],
        "RELAXES": [joint.relax is not None for joint in joints],
        "HOLDS": [gate.mode == "hold" for gate in gates],
        "THRESHOLD": [gate.threshold for gate in gates],
        "REST_BAND": [gate.band for gate in gates],
        "EFFORT_BIAS": [gate.effort_bias for gate in gates],
        "EFFORT_THRESHOLD": [gate.effort_threshold for gate in gates],
        "QUIET_LEVEL": quiet,
        "EFFORT": effort,
        "ATTACK": 1 / (relaxing.ATTACK_S * step_rate_hz),
        "RELEASE": 1 / (relaxing.RELEASE_S * step_rate_hz),
        "RAMP": 1 / (window.RAMP_S * step_rate_hz),
        "RETURN_PER_S": relaxing.RETURN_PER_S,
        "LANDING_PER_S": relaxing.LANDING_PER_S,
        "SETTLE_S": relaxing.SETTLE_S,
    }


def _pattern(stage: Pattern, step_rate_hz: float) -> Named:
    return network_constants(stage, step_rate_hz) | {
        "DEAD_ZONE": stage.dead_zone,
        "SIGNAL_SHARES": pattern.pole_shares(stage.smooth_s, step_rate_hz),
        "SIGNAL_WEIGHTS": [pattern.unpacked(weights).T for weights in stage.weights],
    }
