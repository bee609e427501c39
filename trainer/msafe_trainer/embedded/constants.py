"""Every size and constant that the C source names, from the model and the runtime's own law."""

import math
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.law import conditioning, window
from msafe_runtime.law.filters import BUTTERWORTH_Q
from msafe_runtime.safety import feedback, shaping
from msafe_runtime.safety.health import HealthMonitor
from msafe_runtime.settings import FeedbackSettings
from msafe_trainer.embedded import checks
from msafe_trainer.embedded.law import LawExport
from msafe_trainer.embedded.literals import Named, Sections, named_in
from msafe_trainer.laws import law_module

# Sums of samples, and their squares, must stay well inside single precision.
_SCALES = 1e-12, 1e12


@dataclass(frozen=True)
class Constants:
    """sizes: what the state's layout depends on, without their prefix. tables: all the rest."""

    model: Model
    rate_hz: float
    sizes: dict[str, int]
    tables: Sections
    law: LawExport

    @property
    def step_rate_hz(self) -> float:
        return self.rate_hz / self.sizes["STEP_SAMPLES"]


def constants_of(model: Model, rate_hz: float | None = None) -> Constants:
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
    sensors, raw = len(model.sensors), settings.kind == "raw"
    conditioner = conditioning.Conditioner(settings, rate_hz, 1)
    step, step_rate_hz = conditioner.decimation, conditioner.step_rate_hz
    law: LawExport = law_module("embedded", model.control).export(model, step_rate_hz)
    (profiles,) = (part["PROFILES"] for part in law.tables.values() if "PROFILES" in part)
    monitor = HealthMonitor([sensor.limits for sensor in model.sensors], raw, rate_hz, step)
    electrodes, detector = checks.electrode_constants(model, monitor), monitor.detector
    columns = conditioning.column_sensors(sensors, model.detail).shape[1]
    sizes = {
        "SENSORS": sensors,
        "JOINTS": len(model.joints),
        "GRASPS": len(model.grasps),
        "STEP_SAMPLES": step,
        "FEEDBACK_SAMPLES": max(round(FeedbackSettings().timeout_ms / 1000 * rate_hz), step),
        "RAW": int(raw),
        "SECTIONS": 2 + len(settings.notch_hz) if settings.band_hz else 0,
        "DETAIL": int(model.detail),
        "PAIRS": columns - 2 * sensors if model.detail else 0,
        "COLUMNS": columns,
        "HISTORY": max(step, int(np.asarray(electrodes.get("KEPT", 0)))),
        "SLOPES": detector.window + detector.longest if detector else 0,
        "WINDOW": np.shape(profiles)[1],
        "MOMENTS": np.shape(profiles)[0],
        "TRAIL": shaping.HISTORY_STEPS,
        **law.sizes,
    }
    tables: dict[str, Named] = {
        "Filters, as {g, k, d}. The band is a high-pass, a low-pass and notches.": (
            _filters(model, rate_hz, step_rate_hz)
        ),
        "The sensors, and the joints.": {
            "SCALE": [sensor.scale for sensor in model.sensors],
            "SPARE": [model.can_lose(sensor) for sensor in range(sensors)],
            "CEILING": window.CEILING,
            "REST": [joint.rest for joint in model.joints],
            "MAX_SPEED": [joint.max_speed for joint in model.joints],
        },
        **law.tables,
        "The electrodes in calibration, and the margins of their checks.": electrodes,
        "The check for a co-contraction.": checks.cocontraction_constants(model, step_rate_hz),
        "How far a joint may go while an electrode is in doubt, and the margin of feedback.": {
            **named_in(shaping, "DOUBT_MARGIN CARRY_ON_S AT_REST FREE_STEPS"),
            "OVERSHOOT": feedback.OVERSHOOT,
        },
    }
    if detector:
        tables["The check for interference."] = checks.interference_constants(detector)
    return Constants(model, rate_hz, sizes, tables, law)


def _section(hz: float, rate_hz: float, q: float) -> list[float]:
    g = math.tan(math.pi * hz / rate_hz)
    return [g, 1 / q, 1 / (1 + g * (g + 1 / q))]


def _filters(model: Model, rate_hz: float, step_rate_hz: float) -> Named:
    settings, named = model.conditioning, Named()
    if settings.band_hz:
        band = [(hz, BUTTERWORTH_Q) for hz in settings.band_hz]
        band += [(hz, hz / conditioning.NOTCH_WIDTH_HZ) for hz in settings.notch_hz]
        named["BAND"] = [_section(hz, rate_hz, q) for hz, q in band]
        if model.detail:
            upper_hz = conditioning.upper_band_hz(settings.band_hz)
            named["UPPER_BAND"] = _section(upper_hz, rate_hz, BUTTERWORTH_Q)
    return named | {
        "SMOOTHED": bool(settings.smooth_hz),
        "SMOOTHER": _section(settings.smooth_hz or 0, step_rate_hz, conditioning.SMOOTHING_Q),
    }
