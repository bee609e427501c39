"""Everything that default training chooses, by cross-validation within the blocks it is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from msafe_trainer.detection import RAW_SMOOTH_HZ
from msafe_trainer.worn.blocks import deal, spread
from msafe_trainer.worn.features import Batch, Features, Shape
from msafe_trainer.worn.kernels import Tuning, fit_kernels
from msafe_trainer.worn.proposal import Proposal, propose
from msafe_trainer.worn.thinning import Contest, Sensors, climb, ladder, share_out

WINDOWS_S = (0.5, 1 / 3)
_COMPRESSIONS = (0.5, 0.3, 0.8)
_CANDIDATES = 7
_MOST_PER_JOINT = 4
# Five minutes of movement choose as well as twenty. The final kernels use all of it.
_MOST_BLOCKS = 40
# A setting leaves its default only for more than the noise of the comparison.
_MARGIN = 0.006
_QUICK_STEPS = 2


@dataclass(frozen=True)
class Brief:
    """What the choice must respect. Channels are indices into the signals.

    windows_s: the values of δ to choose from, the default first.
    closed_loop: false when the response is not the position's derivative, so nothing can run free.
    """

    channels: Sensors
    required: Sensors = ()
    max_sensors: int | None = None
    windows_s: tuple[float, ...] = WINDOWS_S
    closed_loop: bool = True


@dataclass(frozen=True)
class Selection:
    """rungs: the best set of each size, over all joints. shares: each joint's chosen sensors."""

    proposals: list[Proposal]
    candidates: list[int]
    rungs: list[Sensors]
    shares: list[Sensors]


def first_shape(features: Features, brief: Brief) -> Shape:
    return Shape(brief.windows_s[0], _COMPRESSIONS[0], _smoothings(features)[0])


def select(features: Features, blocks: Sequence[int], brief: Brief) -> Selection:
    blocks, shape = spread(blocks, _MOST_BLOCKS), first_shape(features, brief)
    joints = range(len(features.signals.joints))
    proposals = [
        propose(features, shape, joint, blocks, brief.channels, brief.closed_loop)
        for joint in joints
    ]
    each = max(_CANDIDATES, brief.max_sensors or 0) if len(joints) == 1 else _CANDIDATES - 1
    candidates = sorted({*brief.required, *(k for p in proposals for k in p.ranked[:each])})
    return Selection(proposals, candidates, *thin(features, blocks, candidates, brief, beyond=2))


def contests(
    features: Features, blocks: Sequence[int], candidates: Sequence[int], brief: Brief
) -> list[Contest]:
    blocks, shape = spread(blocks, _MOST_BLOCKS), first_shape(features, brief)
    return [
        Contest(features.batch(shape, candidates, joint, blocks), candidates, brief.closed_loop)
        for joint in range(len(features.signals.joints))
    ]


def thin(
    features: Features,
    blocks: Sequence[int],
    candidates: Sequence[int],
    brief: Brief,
    beyond: int = 0,
) -> tuple[list[Sensors], list[Sensors]]:
    """The rungs, to `beyond` past the most that may be chosen, and each joint's sensors."""
    judges = contests(features, blocks, candidates, brief)
    most = brief.max_sensors or max(_MOST_PER_JOINT * len(judges), len(brief.required) + 2)
    rungs = ladder(judges, candidates, brief.required, most + beyond)
    chosen = climb(judges, [rung for rung in rungs if len(rung) <= most])
    return rungs, share_out(judges, chosen, brief.required)


def tune(
    features: Features, blocks: Sequence[int], shares: Sequence[Sensors], brief: Brief
) -> tuple[Shape, list[Tuning]]:
    """One setting at a time: the shape for all joints together, then each joint's tuning."""
    blocks = spread(blocks, _MOST_BLOCKS)

    @cache
    def misses(shape: Shape, joint: int, tuning: Tuning) -> float:
        return _cross_validate(features.batch(shape, shares[joint], joint, blocks), tuning)

    shape, joints = first_shape(features, brief), range(len(shares))
    for field, values in (
        ("compression", _COMPRESSIONS),
        ("window_s", brief.windows_s),
        ("smooth_hz", _smoothings(features)),
    ):
        shapes = [replace(shape, **{field: value}) for value in values]  # type: ignore[arg-type]
        shape = shapes[_winner([np.mean([misses(s, j, Tuning()) for j in joints]) for s in shapes])]
    tunings = []
    for joint in joints:
        tuning = Tuning()
        for field, others in (("restoring_per_s", (0.6, 1.6)), ("ridge", (2e-4,))):
            options = [tuning, *(replace(tuning, **{field: value}) for value in others)]
            tuning = options[_winner([misses(shape, joint, option) for option in options])]
        tunings.append(tuning)
    return shape, tunings


def _smoothings(features: Features) -> tuple[float | None, ...]:
    signals = features.signals
    options = (RAW_SMOOTH_HZ, 6.0) if signals.conditioning.kind == "raw" else (None, 6.0)
    return tuple(hz for hz in options if hz is None or hz < signals.rate_hz / 3)


def _winner(misses: Sequence[float]) -> int:
    return int(np.argmin(np.array(misses) + _MARGIN * (np.arange(len(misses)) > 0)))


def _cross_validate(batch: Batch, tuning: Tuning) -> float:
    velocity, position = np.empty((2, *batch.valid.shape))
    for train, test in deal(range(batch.valid.shape[1])):
        kernels = fit_kernels(batch.take(train), tuning, _QUICK_STEPS)
        velocity[:, test], position[:, test] = kernels.decode(batch.take(test))
    return float(batch.misses(velocity, position).sum())
