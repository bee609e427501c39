"""Simulated arms with two muscles and three electrodes, and their models.

Those for position control are built here, and are brisk, so that whatever gets past the checks
moves the hand a long way. Those for velocity control are trained.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from msafe_protocol.model import Conditioning, Sensor
from msafe_protocol.pattern import Matrix, Pattern
from msafe_protocol.position import Kernel, PositionJoint, PositionModel, Relax
from msafe_runtime.law.bases import build_basis, multiscale_spec, spline_spec
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.safety.health import measure_limits
from msafe_trainer import from_arrays, train

LABELS = "flexor", "flexor_2", "extensor"
REST, TOP, GRAIN = 0.5, 4095, 0.0024
_QUIET = 0.02
# Position control that returns to rest or holds when the wearer relaxes, and velocity control.
LAWS = "return", "hold", "velocity"


class Wearer(NamedTuple):
    """pattern: whether the model has a pattern stage, and so can spare either flexor electrode.

    law: one of LAWS.
    """

    kind: str
    rate_hz: int
    pattern: bool = False
    law: str = "return"

    def emg(self, effort, random):
        """effort: (samples,), from −1, full extension, to 1. Returns (samples, electrodes)."""
        level = _QUIET + np.maximum(np.outer(effort, [1, 0.8, -1]), 0)
        noise = random.standard_normal(level.shape)
        if self.kind == "raw":
            return np.round(2048 + 400 * level * noise).clip(0, TOP)
        wavering = (noise + np.roll(noise, 1, 0) + np.roll(noise, 2, 0)) / 30
        return GRAIN * np.round(level * (1 + wavering) / GRAIN)

    def efforts(self, seconds, random):
        """A new pull about every second, reached in a quarter of one."""
        starts = np.cumsum(random.uniform(0.5, 1.5, round(2 * seconds) + 1)) - 0.5
        pulls = random.choice([-1, -0.6, 0, 0.6, 1], len(starts))
        times = np.column_stack([starts, starts + 0.25]).ravel()
        levels = np.repeat([0, *pulls], 2)[1:-1]
        return np.interp(np.arange(round(seconds * self.rate_hz)) / self.rate_hz, times, levels)


WEARERS = (
    Wearer("raw", 1000),
    Wearer("raw", 464),
    Wearer("envelope", 100),
    Wearer("raw", 2000, pattern=True),
    Wearer("envelope", 100, pattern=True),
)


def _matrix(values):
    values = np.array(values, "<f4")
    return Matrix(rows=values.shape[0], columns=values.shape[1], values=values.tobytes())


def _pattern(size):
    """The pose is the flexors' mean log amplitude above a threshold, less the extensor's."""
    above = -np.log(4 * _QUIET)
    hidden = np.zeros((7, 5))
    for unit, (sensor, other_lost) in enumerate([(0, 0), (1, 0), (2, 0), (0, 4), (1, 3)]):
        hidden[[sensor, 3 + sensor, 6], unit] = 1, -10, above
        if other_lost:
            hidden[[other_lost, 6], unit] += 10, -10
    pose = np.array([0.5, 0.5, -1, 0.5, 0.5, 0]) / above / 2
    pulls = [[1, 0.8, 0], [0.3, 0.24, 0], [0.1, 0.08, 0], [0, 0, 0], [0, 0, 0.2], [0, 0, 1]]
    return Pattern(
        amplitude_s=(0.08,),
        floor=0.001,
        layers=(_matrix(hidden), _matrix(np.column_stack([pose, 0 * pose]))),
        dead_zone=0.01,
        smooth_s=(0.1,),
        weights=(_matrix([[6.0] * size, [0.0] * size]),),
        familiar=_matrix(np.log(_QUIET + np.array(pulls))),
        radius=0.8,
        spare=(True, True, False),
    )


def _trained(wearer, random):
    pulls = [0, 0.7, 0, -0.7, 0, 0.35, 0, -0.35, 0, 1, 0, -1] * 3 + [0]
    times = (1.5 * np.arange(1, len(pulls))[:, None] + [0, 0.25]).ravel()
    time = np.arange(1.5 * len(pulls) * wearer.rate_hz) / wearer.rate_hz
    effort = np.interp(time, times, np.repeat(pulls, 2)[1:-1])
    recording = from_arrays(
        wearer.emg(effort, random),
        REST + effort / 2,
        wearer.rate_hz,
        channels=LABELS,
        joints=["grip"],
    )
    return train(recording, control="velocity", signal=wearer.kind, require=LABELS).model


@cache
def model_of(wearer):
    random, rate_hz = np.random.default_rng(0), wearer.rate_hz
    if wearer.law == "velocity":
        return _trained(wearer, random)
    conditioning = Conditioning(kind="envelope", rate_hz=rate_hz)
    if wearer.kind == "raw":
        band_hz = 20, min(450, 0.45 * rate_hz)
        conditioning = Conditioning(
            kind="raw", rate_hz=rate_hz, band_hz=band_hz, notch_hz=(50, 60), smooth_hz=12
        )
    calibration = wearer.emg(wearer.efforts(40, random), random)
    limits = measure_limits([calibration], conditioning)
    envelope = Conditioner(conditioning, rate_hz, len(LABELS)).process(calibration)
    scales, size = np.quantile(envelope, 0.95, axis=0), 6
    kernel = np.zeros((16, size))
    kernel[0] = 0.0 if wearer.pattern else 3.5
    grid = np.linspace(0, 1, 50)
    spring = np.linalg.lstsq(build_basis(spline_spec(size)).evaluate(grid), 6 * (REST - grid), None)
    joint = PositionJoint(
        name="grip",
        column="grip",
        low=0.0,
        high=90.0,
        rest=REST,
        max_speed=3.0,
        kernels=tuple(
            Kernel.from_dense(label, gain * kernel.ravel())
            for label, gain in zip(LABELS, (0.5, 0.5, -1), strict=True)
        ),
        offset=tuple(spring[0]),
        relax=Relax(
            mode=wearer.law,
            quiet=(2.5 * _QUIET,) * 3,
            threshold=0.02,
            band=0.05,
            effort=(1, 1, -1),
            effort_bias=0,
            effort_threshold=0.1,
        ),
    )
    return PositionModel(
        channels=LABELS,
        conditioning=conditioning,
        window_s=1 / 3,
        time_basis=multiscale_spec(2),
        position_basis=spline_spec(size),
        sensors=[
            Sensor(label=label, scale=scale, quiet=_QUIET * scale, limits=own)
            for label, scale, own in zip(LABELS, scales, limits, strict=True)
        ],
        joints=[joint],
        pattern=_pattern(size) if wearer.pattern else None,
    )


def noisy_grip(after_a_fault):
    """A model, and 5 s of a grip that is let go at 4 s. From 2 s on, the extensor takes up noise.

    No check can tell that noise from muscle. after_a_fault: whether it begins during one.
    """
    wearer, random, time = Wearer("raw", 1000), np.random.default_rng(0), np.arange(5000) / 1000
    emg = wearer.emg(np.interp(time, [4, 4.1], [1, 0]), random)
    emg[2000:, 2] += np.round(random.normal(0, 300, 3000))
    if after_a_fault:
        emg[1900:2000, 0] = np.nan
    return model_of(wearer), emg
