"""Every size and constant that the C source names, from the model and the runtime's own law."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_protocol.pattern import Pattern
from msafe_protocol.position import PositionModel, Relax
from msafe_runtime.law import conditioning, pattern, relaxing, window
from msafe_runtime.law.filters import BUTTERWORTH_Q
from msafe_runtime.safety import electrode, feedback, health, raw_electrode, shaping
from msafe_runtime.settings import FeedbackSettings
from msafe_trainer.embedded.folding import fold_lags, fold_positions
from msafe_trainer.embedded.literals import Sections

Named = dict[str, ArrayLike]

# Sums of samples, and their squares, must stay well inside single precision.
_SCALES = 1e-12, 1e12
# Stands in the tables for a joint that never relaxes.
_NO_RELAX = Relax(
    mode="return", quiet=(), threshold=0, band=1, effort=(), effort_bias=0, effort_threshold=1
)


@dataclass(frozen=True)
class Constants:
    """sizes: what the state's layout depends on, without their prefix. tables: all the rest."""

    model: PositionModel
    rate_hz: float
    sizes: dict[str, int]
    tables: Sections

    @property
    def step_rate_hz(self) -> float:
        return self.rate_hz / self.sizes["STEP_SAMPLES"]


def constants_of(model: PositionModel, rate_hz: float | None = None) -> Constants:
    """rate_hz: the board's sample rate, if it is not the model's."""
    if model.response != "velocity":
        raise MsafeError(
            f"the model predicts {model.response}, which drifts without bound when worn. It is for "
            "offline use: train a velocity model to export."
        )
    for sensor in model.sensors:
        if not _SCALES[0] <= sensor.scale <= _SCALES[1]:
            raise MsafeError(
                f"{sensor.label!r} has an amplitude of {sensor.scale:g}, too far from 1 for single "
                "precision. Train on a recording in volts, microvolts or counts."
            )
    settings = model.conditioning
    rate_hz = conditioning.design_rate(settings, settings.rate_hz if rate_hz is None else rate_hz)
    conditioner = conditioning.Conditioner(settings, rate_hz, 1)
    step, step_rate_hz = conditioner.decimation, conditioner.step_rate_hz
    moments = fold_lags(model, step_rate_hz)
    checks = _checks(model, rate_hz, step)
    sizes = {
        "SENSORS": len(model.sensors),
        "JOINTS": len(model.joints),
        "STEP_SAMPLES": step,
        "FEEDBACK_SAMPLES": max(round(FeedbackSettings().timeout_ms / 1000 * rate_hz), step),
        "RAW": int(settings.kind == "raw"),
        "SECTIONS": 2 + len(settings.notch_hz) if settings.band_hz else 0,
        "HISTORY": max(step, int(np.asarray(checks.get("KEPT", 0)))),
        "WINDOW": moments.profiles.shape[1],
        "MOMENTS": len(moments.profiles),
        "TRAIL": shaping.HISTORY_STEPS,
        "PATTERN": int(model.pattern is not None),
        "AMPLITUDES": len(model.pattern.amplitude_s) if model.pattern else 0,
        "POLES": len(model.pattern.smooth_s) if model.pattern else 0,
    }
    tables: dict[str, Named] = {
        "Filters, as {g, k, d}: a high-pass, a low-pass and notches; then the smoothing.": (
            _filters(model, rate_hz, step_rate_hz)
        ),
        "The window. PROFILES is [moment][step], and KERNELS [kernel][position function][moment]. "
        "A joint's kernels start at its FIRST_KERNEL.": {
            "SCALE": [sensor.scale for sensor in model.sensors],
            "CEILING": window.CEILING,
            "COMPRESSION": model.compression,
            "PROFILES": moments.profiles,
            "KERNELS": moments.weights,
            "FIRST_KERNEL": np.cumsum([0, *(len(joint.kernels) for joint in model.joints)]),
            "KERNEL_SENSOR": np.array(
                [model.labels.index(k.sensor) for joint in model.joints for k in joint.kernels], int
            ),
        },
        "The position basis. On each piece, SUPPORT of its FUNCTIONS are not zero. Their "
        "POLYNOMIALS have the highest power first, and run from -1/2 to 1/2.": _positions(model),
        "Joints and their gates. QUIET_LEVEL and EFFORT are per kernel. ATTACK, RELEASE and RAMP "
        "are changes per step.": _joints(model, step_rate_hz),
        "The electrodes in calibration, and the margins of their checks.": checks,
        "The leash on a joint while an electrode is in doubt, and the margin of feedback.": {
            "LEASH": shaping.DOUBT_MARGIN,
            "CARRY_ON_S": shaping.CARRY_ON_S,
            "AT_REST": shaping.AT_REST,
            "FREE_STEPS": float(shaping.FREE_STEPS),
            "OVERSHOOT": feedback.OVERSHOOT,
        },
    }
    if model.pattern:
        title = "The pattern stage. NETWORK runs through layers, fours of units, and their inputs."
        tables[title] = _pattern(model.pattern, step_rate_hz)
    return Constants(model, rate_hz, sizes, tables)


def _section(hz: float, rate_hz: float, q: float) -> list[float]:
    g = math.tan(math.pi * hz / rate_hz)
    return [g, 1 / q, 1 / (1 + g * (g + 1 / q))]


def _filters(model: PositionModel, rate_hz: float, step_rate_hz: float) -> Named:
    settings, named = model.conditioning, Named()
    if settings.band_hz:
        band = [(hz, BUTTERWORTH_Q) for hz in settings.band_hz]
        band += [(hz, hz / conditioning.NOTCH_WIDTH_HZ) for hz in settings.notch_hz]
        named["BAND"] = [_section(hz, rate_hz, q) for hz, q in band]
    return named | {
        "SMOOTHED": bool(settings.smooth_hz),
        "SMOOTHER": _section(settings.smooth_hz or 0, step_rate_hz, conditioning.SMOOTHING_Q),
    }


def _positions(model: PositionModel) -> Named:
    basis = model.position_basis
    pieces = fold_positions(basis)
    return {
        "PIECES": len(pieces.functions),
        "SUPPORT": pieces.functions.shape[1],
        "DEGREE": basis.degree,
        "NODES": basis.nodes,
        "FUNCTIONS": pieces.functions,
        "POLYNOMIALS": pieces.polynomials,
        "OFFSETS": [joint.offset or np.zeros(basis.size) for joint in model.joints],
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
        "REST": [joint.rest for joint in joints],
        "MAX_SPEED": [joint.max_speed for joint in joints],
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
    layers = [pattern.unpacked(layer) for layer in stage.layers]
    # No sensor is ever lost here, so the inputs that would say so are always zero.
    logs = len(stage.amplitude_s) * len(stage.spare)
    layers[0] = np.vstack([layers[0][:logs], layers[0][-1]])
    widths = [logs, *(layer.shape[1] for layer in layers)]
    padded = [np.pad(layer, ((0, 0), (0, -layer.shape[1] % 4))) for layer in layers]
    return {
        "FLOOR": stage.floor,
        "AMPLITUDE_SHARES": pattern.pole_shares(stage.amplitude_s, step_rate_hz),
        "LAYERS": len(layers),
        "WIDEST": max(logs, *(layer.shape[1] for layer in padded)),
        "WIDTHS": widths,
        "NETWORK": np.vstack([four for m in padded for four in np.hsplit(m, m.shape[1] // 4)]),
        "DEAD_ZONE": stage.dead_zone,
        "SIGNAL_SHARES": pattern.pole_shares(stage.smooth_s, step_rate_hz),
        "SIGNAL_WEIGHTS": [pattern.unpacked(weights).T for weights in stage.weights],
        "CENTRES": stage.familiar.rows,
        "FAMILIAR": pattern.unpacked(stage.familiar),
        "RADIUS_SQUARED": stage.radius * stage.radius,
        "FORGIVEN": pattern.FORGIVEN,
        "JUDGE_EVERY": pattern.JUDGE_EVERY,
        "TRUST_FALL": 1 / (pattern.EASE_S * step_rate_hz),
        "TRUST_RISE": 1 / (pattern.RECOVER_S * step_rate_hz),
    }


def _checks(model: PositionModel, rate_hz: float, step: int) -> Named:
    limits = [sensor.limits for sensor in model.sensors]
    monitor = health.HealthMonitor(limits, model.conditioning.kind == "raw", rate_hz, step)
    first = monitor.electrodes[0]
    named: Named = {
        "LOWEST": [own.low for own in limits],
        "HIGHEST": [own.high for own in limits],
        "STRONG": [own.strong or math.inf for own in limits],
        "SURGE": monitor.ceilings,
        "STILL": [each.still_levels for each in monitor.electrodes],
        "LASTS_STEPS": first.lasts_steps,
        "STILL_STEPS": first.still_steps,
        "LINGER_STEPS": first.linger_steps,
        "FADE": first.fade,
        "TOO_STRONG": electrode.TOO_STRONG,
        "STILL_TOO_STRONG": electrode.STILL_TOO_STRONG,
    }
    if not isinstance(first, raw_electrode.RawElectrode):
        return named | {"BELOW_FLOOR": electrode.BELOW_FLOOR}
    return named | {
        "QUIET": [own.quiet or 0.0 for own in limits],
        "CLIPPED": [own.clipped for own in limits],
        "WILD": electrode.WILD,
        "LOUD": electrode.LOUD,
        "TOO_WEAK": electrode.TOO_WEAK,
        "REPEATS": electrode.REPEATS,
        "STILL_REPEATS": electrode.STILL_REPEATS,
        "REPEATS_STEPS": first.repeats_steps,
        "TELLING_STEPS": first.telling_steps,
        "NEWEST": first.window,
        "KEPT": first.keep,
        "FILLED": first.filled,
        "MAINS": len(first.periods),
        "MAINS_DELAY": [delay for delay, _, _ in first.periods],
        "MAINS_WEIGHTS": [weights for _, *weights in first.periods],
        "BACKGROUND_RISE": float(first.rise),
        "BACKGROUND_FALL": float(first.fall),
    }
