"""The self-test's vectors: a simulated signal that works this very model, and Python's commands.

c/selftest/selftest.c makes the same signal from the same few numbers. It contracts the muscles in
several patterns, and breaks one sample midway, so that a fault and the recovery are tested too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.law.pattern import unpacked
from msafe_runtime.law.pipeline import Pipeline
from msafe_trainer.embedded.constants import Constants
from msafe_trainer.embedded.literals import Sections
from msafe_trainer.embedded.reference import commands_for

# The order of `msafe_status`.
_STATUS = ("warming_up", "active", "bad_signal", "no_feedback")
# A linear congruential generator modulo 2³², from Numerical Recipes.
_MULTIPLIER, _INCREMENT = 1664525, 1013904223
_KNOT_S, _HELD_KNOTS = 0.25, 4
_MOVING_S, _JOINT_S = 3.0, 1.5
# Raw EMG is noise through a one-pole low-pass, since a law may read its spectrum.
_CORNERS_HZ = 100.0, 250.0
_ANY_PATTERNS = 8
_ROWS = 120
_SEEDS = 4
_ENOUGH_TRAVEL = 0.05


@dataclass(frozen=True)
class Vectors:
    """travel: the least that any joint moves during the test, in ranges."""

    tables: Sections
    travel: float


def vectors_for(constants: Constants) -> Vectors:
    """Those of the first seed that moves every joint well, or else of the best."""
    tried = []
    for seed in range(1, _SEEDS + 1):
        tried.append(_vectors(constants, seed))
        if tried[-1].travel >= _ENOUGH_TRAVEL:
            break
    return max(tried, key=lambda vectors: vectors.travel)


def _noise(seed: int, samples: int, sensors: int) -> Floats:
    # The n-th state is aⁿ seed + c (1 + a + … + aⁿ⁻¹), and uint32 wraps as the generator does.
    powers = np.cumprod(np.r_[1, np.full(4 * samples * sensors, _MULTIPLIER)], dtype=np.uint32)
    states = powers[1:] * np.uint32(seed) + np.cumsum(powers[:-1], dtype=np.uint32) * _INCREMENT
    return np.asarray(((states >> 22).reshape(samples, sensors, 4).sum(2) - 2046.0) / 1024)


def _patterns(model: Model, random: np.random.Generator) -> Floats:
    """(patterns, sensors): envelopes like those that the model knows, or else any."""
    scales, quiet = np.array([(sensor.scale, sensor.quiet) for sensor in model.sensors]).T
    if model.patterns:
        shares = np.exp(np.minimum(random.permutation(unpacked(model.patterns)), 0))
        shares -= shares.min()
    else:
        shares = random.uniform(0, 1, (_ANY_PATTERNS, len(scales))) ** 3
    return np.asarray(np.maximum(shares * scales, np.maximum(quiet, 0.01 * scales)))


def _strongest(constants: Constants, signals: Iterable[Floats]) -> list[int]:
    """For each direction of each joint that any of these signals moves, the one that does most."""
    travels = []
    for signal in signals:
        pipeline = Pipeline(constants.model, constants.rate_hz)
        start = pipeline.position
        travels.append(pipeline.run(signal).position[-1] - start)
    both = np.hstack([travels, np.negative(travels)])
    return list(dict.fromkeys(both.argmax(0)[both.max(0) > 0].tolist())) or [0]


def _vectors(constants: Constants, seed: int) -> Vectors:
    model, rate_hz, step = constants.model, constants.rate_hz, constants.sizes["STEP_SAMPLES"]
    moving_s = _MOVING_S + _JOINT_S * len(model.joints)
    steps = round(moving_s * constants.step_rate_hz) + 2 * constants.sizes["WINDOW"]
    every, knot = max(steps // _ROWS, 1), max(round(_KNOT_S * rate_hz), 1)
    noise = _noise(seed, steps * step, len(model.sensors))
    centre, steady, spread, colour = np.zeros(len(model.sensors)), 1.0, 0.15, 0.0
    if model.conditioning.kind == "raw":
        centre += [(sensor.limits.low + sensor.limits.high) / 2 for sensor in model.sensors]
        colour = math.exp(-2 * math.pi * _CORNERS_HZ[seed % len(_CORNERS_HZ)] / rate_hz)
        for before, row in pairwise(noise):
            row += colour * before
        gain = Conditioner(model.conditioning, rate_hz, 1).process(noise[:, :1]).mean()
        steady, spread = 0.0, 1 / float(gain)
    carrier = steady + spread * noise

    patterns = _patterns(model, np.random.default_rng(seed))
    tried = carrier[: constants.sizes["WINDOW"] * step + 3 * knot]
    chosen = _strongest(constants, (centre + pattern * tried for pattern in patterns))
    levels = patterns[np.resize(np.repeat(chosen, _HELD_KNOTS), len(noise) // knot + 2)]
    at, along = np.divmod(np.arange(len(noise)), knot)
    level = levels[at] + (along / knot)[:, None] * (levels[at + 1] - levels[at])
    samples = centre + level * carrier
    broken = round(0.55 * len(samples))
    samples[broken, 0] = np.nan
    commands, rows = commands_for(model, rate_hz, samples), slice(every - 1, None, every)
    tables: Sections = {
        "The signal: CENTRE + level (STEADY + SPREAD noise), with the level linear in between.": {
            "STEPS": steps,
            "SEED": seed,
            "MULTIPLIER": _MULTIPLIER,
            "INCREMENT": _INCREMENT,
            "KNOT_SAMPLES": knot,
            "BROKEN_SAMPLE": broken,
            "STEADY": steady,
            "SPREAD": spread,
            "COLOUR": colour,
            "CENTRE": centre,
            "LEVELS": levels,
        },
        "What the Python controller commands, every few steps.": {
            "CHECK_EVERY": every,
            "POSITION_TOLERANCE": 2e-4,
            "VELOCITY_TOLERANCE": 2e-3,
            "STATUS": [_STATUS.index(status) for status in commands.status[rows]],
            "GRASP": [model.grasps.index(name) if name else -1 for name in commands.grasp[rows]],
            "VELOCITY": commands.velocity[rows],
            "POSITION": commands.position[rows],
        },
    }
    return Vectors(tables, float(np.ptp(commands.position, axis=0).min()))
