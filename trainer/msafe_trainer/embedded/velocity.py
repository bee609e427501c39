"""The constants of velocity control, whose source is in c/velocity."""

import math
from itertools import accumulate, repeat

import numpy as np

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.law import steering
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.pattern import unpacked
from msafe_runtime.law.velocity import column_scales, kernel_taps
from msafe_trainer.embedded.law import LawExport, fold_lags, network_constants
from msafe_trainer.embedded.literals import Named, named_in


def export(model: VelocityModel, step_rate_hz: float) -> LawExport:
    sensors, poles, movements = len(model.sensors), len(model.amplitude_s), len(model.taught)
    scales = column_scales(np.array([sensor.scale for sensor in model.sensors]), model.detail)
    kernels, logs = _kernels(model, step_rate_hz), poles * sensors * (1 + model.detail)
    pairs = len(scales) - sensors * (1 + model.detail)
    return LawExport(
        sizes={"AMPLITUDES": poles, "MOVEMENTS": movements},
        tables={
            "The network that tells the gestures apart.": {
                "COLUMN_SCALE": scales,
                **network_constants(model, step_rate_hz),
            },
            "The window. PROFILES is [moment][step], and KERNELS [kernel][sensor][moment]. A "
            "movement's kernels start at its FIRST_KERNEL.": kernels,
            "The movements, and their gates.": _movements(model, step_rate_hz),
            "The grip, and its grasps.": _grip(model, step_rate_hz),
        },
        state_words=logs + pairs + 3 * movements + len(model.grasps) + 5,
        multiply_adds=int(np.size(kernels["KERNELS"])) // movements,
        libm_calls=logs + len(model.gestures) + 2,
    )


def _kernels(model: VelocityModel, step_rate_hz: float) -> Named:
    taps, constants = kernel_taps(model, step_rate_hz)
    owners = [(k, g + 1) for g, gesture in enumerate(model.gestures) for k in gesture.movements]
    movement, gesture = np.transpose(owners)
    order = np.argsort(movement, kind="stable")
    first = build_basis(model.time_basis).taps(model.window_s, step_rate_hz)[::-1, 0]
    profiles, weights = fold_lags(taps[order].mT, first)
    return {
        "PROFILES": profiles,
        "KERNELS": weights,
        "KERNEL_CONSTANT": constants[order],
        "KERNEL_GESTURE": gesture[order],
        "FIRST_KERNEL": np.cumsum([0, *np.bincount(movement)]),
        "IMPUTATION": unpacked(model.imputation),
    }


def _movements(model: VelocityModel, step_rate_hz: float) -> Named:
    names, step_s = [joint.name for joint in model.joints], 1 / step_rate_hz
    # Counted as Python sums them, so that single precision cannot be a step out.
    waits_s = enumerate(accumulate(repeat(step_s)), 1)
    margins = "DOUBTFUL CERTAIN FULL_SPEED EXPONENT SLOW_PER_S QUICK_PER_S UNLIKELY RETURN_PER_S"
    return named_in(steering, margins) | {
        "GESTURES": len(model.gestures),
        "JOINT": [names.index(movement.joint) for movement in model.taught],
        "DIRECTION": [float(movement.direction) for movement in model.taught],
        "THRESHOLD": [movement.threshold for movement in model.taught],
        "FOLLOWS": [movement.joint in model.follows_effort for movement in model.taught],
        "PROBABILITY_SHARE": -math.expm1(-step_s / steering.SMOOTH_S),
        "ENGAGEMENT_RISE": step_s / steering.RISE_S,
        "FOLLOWING_BAND": steering.BAND,
        "RETURN_AFTER_STEPS": next(n for n, s in waits_s if s >= steering.RETURN_AFTER_S),
    }


def _grip(model: VelocityModel, step_rate_hz: float) -> Named:
    if model.grip is None:
        return {"GRIP_OPENS": False}
    named = named_in(steering, "GUARD_S RELEASED WAITING_PER_S OPEN") | {
        "GRIP_OPENS": True,
        "GRIP": [joint.name for joint in model.joints].index(model.grip),
        "OPENING": model.movements.index(f"{model.grip}-"),
        "GUARD_KEPT": 1 - min(1 / (steering.GUARD_FADE_S * step_rate_hz), 1.0),
        "VOTE_KEPT": 1 - min(1 / (steering.VOTE_S * step_rate_hz), 1.0),
    }
    if model.grasps:
        grasps = [gesture.grasp for gesture in model.gestures]
        named["GESTURE_GRASP"] = [model.grasps.index(name) if name else -1 for name in grasps]
    return named
