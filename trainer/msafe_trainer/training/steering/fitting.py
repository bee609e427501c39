"""Fit a model of velocity control to given electrodes."""

import numpy as np

from msafe_protocol.limits import SensorLimits
from msafe_protocol.model import BasisSpec, Joint, Sensor
from msafe_protocol.velocity import GRIP, Gesture, Movement, VelocityModel
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.motions import motion_of
from msafe_trainer.judging.recognition import follow_columns
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.pattern.adam import Singles
from msafe_trainer.training.pattern.familiarity import cluster
from msafe_trainer.training.pattern.fitting import packed
from msafe_trainer.training.steering.classifier import (
    AMPLITUDE_S,
    FLOOR,
    STEPS,
    Amplitudes,
    fit_network,
)
from msafe_trainer.training.steering.examples import Examples
from msafe_trainer.training.steering.speed import fit_imputation, fit_kernels

THRESHOLD = 0.08
MAX_SPEED = 2.0
_FAMILIAR_ROWS = 1600


def fit_model(
    signals: Signals,
    examples: Examples,
    basis: BasisSpec,
    window_s: float,
    steps: int = STEPS,
    for_speed: Examples | None = None,
) -> VelocityModel:
    """signals: of just the model's sensors, with their detail.

    for_speed: the same rows with other weights, for the kernels.

    The model lacks what only a recording can give: the other channels, the joints' columns and the
    electrodes' limits. It is taken to have no spare electrode.
    """
    gestures, count = examples.gestures, len(signals.channels)
    amplitudes = follow_columns(signals, signals.scales, AMPLITUDE_S).astype(np.float32)
    layers = fit_network(examples, Amplitudes(amplitudes, count), steps)
    slow = amplitudes[:, -1, :count]
    centres, radius = _familiar(examples, slow)
    scaled = np.maximum(signals.envelope / signals.scales, 0)
    kernels = fit_kernels(
        for_speed or examples, scaled, build_basis(basis), window_s, signals.rate_hz
    )
    movements = gestures.movements
    grips = [
        name
        for joint, name in enumerate(signals.joints)
        if motion_of(name) == GRIP and {(joint, 1), (joint, -1)} <= {*movements}
    ]
    return VelocityModel(
        channels=signals.channels,
        conditioning=signals.conditioning,
        window_s=window_s,
        sensors=tuple(
            Sensor(label=label, scale=scale, quiet=quiet, limits=SensorLimits(low=0, high=1))
            for label, scale, quiet in zip(
                signals.channels, signals.scales, signals.quiet, strict=True
            )
        ),
        joints=tuple(
            Joint(name=name, column=name, low=low, high=high, rest=rest, max_speed=MAX_SPEED)
            for name, (low, high), rest in zip(
                signals.joints, signals.ranges, gestures.rests, strict=True
            )
        ),
        taught=tuple(
            Movement(
                joint=signals.joints[joint], direction=1 if way > 0 else -1, threshold=THRESHOLD
            )
            for joint, way in movements
        ),
        gestures=tuple(
            Gesture(
                movements=tuple(map(movements.index, own.movements)),
                grasp=own.grasp,
                kernels=packed(
                    kernels.get(label, np.zeros((len(own.movements), count * basis.size + 1)))
                ),
            )
            for label, own in enumerate(gestures.taught)
            if label
        ),
        grip=GRIP if GRIP in grips else next(iter(grips), None),
        time_basis=basis,
        amplitude_s=AMPLITUDE_S,
        floor=FLOOR,
        layers=tuple(map(packed, layers)),
        imputation=packed(fit_imputation(examples, slow.astype(float))),
        familiar=packed(centres),
        radius=radius,
        spare=(False,) * count,
    )


def _familiar(examples: Examples, slow: Singles) -> tuple[Floats, float]:
    """From every gesture at every effort, and the recorded changes between them."""
    random = np.random.default_rng(0)
    mixture = examples.mix(examples.labels(_FAMILIAR_ROWS, random), random)
    own = np.vstack(
        [np.sqrt(mixture.of(slow**2)), slow[examples.changes(_FAMILIAR_ROWS // 4, random)]]
    )
    return cluster(np.log(own + FLOOR, dtype=float))
