"""Everything that default training chooses, by cross-validation within the blocks it is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.signals.blocks import cut_blocks, kfold_blocks, spread
from msafe_trainer.signals.detection import RAW_SMOOTH_HZ
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.kernels.features import Batch, Features, Shape, Space
from msafe_trainer.training.kernels.fitting import Tuning, fit_kernels
from msafe_trainer.training.selection.proposal import DEFAULTS, Proposal, propose
from msafe_trainer.training.selection.relevance import relevance
from msafe_trainer.training.selection.subsets import (
    KernelSubsetLoss,
    Sensors,
    assign_to_joints,
    best_subsets,
    choose_size,
)

WINDOWS_S = (0.5, 1 / 3)
_COMPRESSIONS = (0.5, 0.35, 0.7)
_RESTORING_PER_S = (Tuning.restoring_per_s, 0.6, 1.6)
_DEAD_BANDS = (Tuning.dead_band, 0.16, 0.0)
_CANDIDATES = 10
_MOST_PER_JOINT = 4
# A channel whose own relevance is below _RELEVANT must gain up to _MOST_PENALTY more to be chosen.
_RELEVANT, _MOST_PENALTY = 0.25, 0.12
# Five minutes of movement choose as well as twenty. The final kernels use all of it.
_MOST_BLOCKS = 40
# A setting leaves its default only for more than the noise of the comparison.
_MARGIN = 0.008
# A hand that strays is worse than one whose speed is off.
_FREE_RUN_PRIORITY = 2.0
# A short recording shows too little of how amplitude varies, so it is varied for it.
_SHORT_S, _GAIN_SPREAD = 60.0, 0.08
_QUICK_STEPS = 2

_Option = TypeVar("_Option")


@dataclass(frozen=True)
class SelectionConstraints:
    """What the choice must respect. Channels are indices into the signals.

    windows_s: the values of δ to choose from, the default first.
    closed_loop: false when the response is not the position's derivative, so nothing can run free.
    """

    channels: Sensors
    required: Sensors = ()
    max_sensors: int | None = None
    windows_s: tuple[float, ...] = WINDOWS_S
    closed_loop: bool = True

    def most(self, joints: int) -> int:
        return self.max_sensors or max(_MOST_PER_JOINT * joints, len(self.required) + 2)


@dataclass(frozen=True)
class Selection:
    """The sensors, and the steps that led to them.

    penalties: per channel, what it must gain beyond SENSOR_COST.
    subsets: the best set of each size, over all joints.
    shares: each joint's chosen sensors.
    """

    proposals: list[Proposal]
    penalties: Floats
    candidates: list[int]
    subsets: list[Sensors]
    shares: list[Sensors]


def first_shape(features: Features, constraints: SelectionConstraints) -> Shape:
    return Shape(constraints.windows_s[0], _COMPRESSIONS[0], _smoothings(features)[0])


def shortlist(
    features: Features, blocks: Sequence[int], constraints: SelectionConstraints
) -> tuple[list[Proposal], Floats, list[int]]:
    """The first three parts of a `Selection`."""
    blocks, shape = spread(blocks, _MOST_BLOCKS), first_shape(features, constraints)
    joints = range(len(features.signals.joints))
    proposals = [
        propose(features, shape, joint, blocks, constraints.channels, constraints.closed_loop)
        for joint in joints
    ]
    each = max(_CANDIDATES, constraints.max_sensors or 0) if len(joints) == 1 else _CANDIDATES - 3
    penalties, chosen = relevance_penalties(features, blocks, constraints), {*constraints.required}
    for proposal in proposals:
        plausible = [
            channel for channel in proposal.ranked if penalties[channel] < _MOST_PENALTY / 2
        ]
        chosen |= {*proposal.ranked[:_MOST_PER_JOINT], *plausible[:each]}
    return proposals, penalties, sorted(chosen)


def relevance_penalties(
    features: Features, blocks: Sequence[int], constraints: SelectionConstraints
) -> Floats:
    own = relevance(features, first_shape(features, constraints), spread(blocks, _MOST_BLOCKS))
    penalties: Floats = _MOST_PENALTY * (1 - own / _RELEVANT).clip(0, 1)
    penalties[list(constraints.required)] = 0
    return penalties


def select(
    features: Features, blocks: Sequence[int], constraints: SelectionConstraints
) -> Selection:
    proposals, penalties, candidates = shortlist(features, blocks, constraints)
    chosen = select_subsets(features, blocks, candidates, penalties, constraints, beyond=2)
    return Selection(proposals, penalties, candidates, *chosen)


def kernel_criteria(
    features: Features,
    blocks: Sequence[int],
    candidates: Sequence[int],
    penalties: Floats,
    constraints: SelectionConstraints,
) -> list[KernelSubsetLoss]:
    blocks, shape = spread(blocks, _MOST_BLOCKS), first_shape(features, constraints)
    return [
        KernelSubsetLoss(
            features.batch(shape, candidates, joint, blocks),
            candidates,
            penalties,
            constraints.closed_loop,
        )
        for joint in range(len(features.signals.joints))
    ]


def select_subsets(
    features: Features,
    blocks: Sequence[int],
    candidates: Sequence[int],
    penalties: Floats,
    constraints: SelectionConstraints,
    beyond: int = 0,
) -> tuple[list[Sensors], list[Sensors]]:
    """The subsets, to `beyond` past the most that may be chosen, and each joint's sensors."""
    criteria = kernel_criteria(features, blocks, candidates, penalties, constraints)
    most = constraints.most(len(criteria))
    subsets = best_subsets(criteria, candidates, constraints.required, most + beyond)
    chosen = choose_size(criteria, [subset for subset in subsets if len(subset) <= most])
    return subsets, assign_to_joints(criteria, chosen, constraints.required)


def tune(
    features: Features,
    blocks: Sequence[int],
    shares: Sequence[Sensors],
    constraints: SelectionConstraints,
) -> tuple[Shape, list[Tuning]]:
    """One setting at a time: the shape for all joints together, then each joint's tuning."""
    blocks = spread(blocks, _MOST_BLOCKS)
    first = Tuning(gain_spread=_GAIN_SPREAD * (features.seconds(blocks) < _SHORT_S))

    @cache
    def loss(shape: Shape, joint: int, tuning: Tuning) -> float:
        return _cross_validate(features.batch(shape, shares[joint], joint, blocks), tuning)

    def best_shape(options: Sequence[Shape]) -> Shape:
        joints = range(len(shares))
        return _best_setting(
            options, lambda s: sum(loss(s, j, first) for j in joints) / len(joints)
        )

    shape = first_shape(features, constraints)
    shape = best_shape([replace(shape, compression=power) for power in _COMPRESSIONS])
    shape = best_shape([replace(shape, window_s=window_s) for window_s in constraints.windows_s])
    shape = best_shape([replace(shape, smooth_hz=hz) for hz in _smoothings(features)])

    def best_tuning(joint: int) -> Tuning:
        own = partial(loss, shape, joint)
        tuning = _best_setting(
            [replace(first, restoring_per_s=kappa) for kappa in _RESTORING_PER_S], own
        )
        return _best_setting([replace(tuning, dead_band=width) for width in _DEAD_BANDS], own)

    return shape, [best_tuning(joint) for joint in range(len(shares))]


def _smoothings(features: Features) -> tuple[float | None, ...]:
    signals = features.signals
    options = (RAW_SMOOTH_HZ, 6.0) if signals.conditioning.kind == "raw" else (None, 6.0)
    return tuple(hz for hz in options if hz is None or hz < signals.rate_hz / 3)


def _best_setting(options: Sequence[_Option], loss: Callable[[_Option], float]) -> _Option:
    """The first option is the default."""
    return min(options, key=lambda option: loss(option) + _MARGIN * (option != options[0]))


def _cross_validate(batch: Batch, tuning: Tuning) -> float:
    velocity, position = np.empty((2, *batch.valid.shape))
    for train, test in kfold_blocks(range(batch.valid.shape[1])):
        kernels = fit_kernels(batch.take(train), tuning, _QUICK_STEPS)
        velocity[:, test], position[:, test] = kernels.decode(batch.take(test))
    return float(batch.loss(velocity, position).sum(axis=1) @ [1, _FREE_RUN_PRIORITY])


def select_for_response(signals: Signals, joint: int, response: Floats) -> Sensors:
    """Default selection for a response that is not the joint's own velocity, as in the study."""
    position = signals.position[:, [joint]]
    one = replace(
        signals,
        joints=(signals.joints[joint],),
        position=position,
        velocity=np.where(np.isfinite(position), response[:, None], np.nan),
    )
    constraints = SelectionConstraints(tuple(range(len(signals.channels))), closed_loop=False)
    window_s = max(constraints.windows_s)
    features = Features(one, cut_blocks(one, window_s), Space(MethodSettings(**DEFAULTS)), window_s)
    return select(features, range(len(features.blocks)), constraints).shares[0]
