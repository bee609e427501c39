"""Choose the electrodes with one network, which has learnt to work with any subset of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.training.pattern.examples import OWN_GAIN, Examples
from msafe_trainer.training.pattern.network import Network, TrainingSet, any_subset, learn
from msafe_trainer.training.selection.alternatives import LOOKALIKES, substitute
from msafe_trainer.training.selection.choice import SelectionConstraints
from msafe_trainer.training.selection.proposal import Proposal
from msafe_trainer.training.selection.subsets import SENSOR_COST, Sensors, best_subsets, choose_size

# One network compares about this many channels well.
CAPACITY = 12
STEPS, RATE = 800, 0.012
_ROWS = 1500
# A joint's loss is 1 − the pose's skill and 1 − the speed's, with these weights.
WEIGHTS = (1.0, 0.3)
# An electrode must take this much off its mean over the joints. It is rescaled to SENSOR_COST.
_WORTH = 0.038
_SCALE = SENSOR_COST / _WORTH
# A joint needs two muscles, and with fewer electrodes a wearer cannot correct it without moving
# another. So the first two per joint, up to this many in all, cost only this share of that.
_MOST_CHEAP, _CHEAP = 6, 0.35


class NetworkSubsetLoss:
    """The loss of any set of the network's channels, on its own rows under new random gains.

    A channel that the network never knew stands in for the absent one that is most like it.

    penalties: (all channels,) added to the loss of a set for each channel in it.
    """

    def __init__(
        self, examples: Examples, network: Network, blocks: Sequence[int], penalties: Floats
    ):
        rows = examples.rows_of(blocks)
        rows = rows[np.linspace(0, len(rows) - 1, min(_ROWS, len(rows))).astype(np.intp)]
        random = np.random.default_rng(0)
        self._all, self._targets = examples.varied(rows, range(len(penalties)), random, OWN_GAIN)
        self._logs = np.ascontiguousarray(self._all[..., network.channels])
        self.likeness = examples.likeness
        self._starts = np.flatnonzero(np.diff(examples.blocks[rows], prepend=-1))
        power = np.maximum((self._targets**2).sum(axis=0), 1e-3 * len(rows))
        self.joints = joints = len(power) // 2
        self._weights = (np.repeat(WEIGHTS, joints) * _SCALE / joints / power).astype(np.float32)
        self._penalties = penalties * _SCALE
        self._known: dict[Sensors, Floats] = {}
        self.network, self.blocks = network, len(self._starts)

    def loss(self, sets: Sequence[Sensors]) -> Floats:
        for sensors in {*sets} - {*self._known}:
            own, logs = self.network.channels, self._logs
            kept = np.array([channel in sensors for channel in own], dtype=float)
            for unknown in (channel for channel in sensors if channel not in own):
                slot, logs = np.argmax(self.likeness[unknown, own] - 2 * kept), logs.copy()
                kept[slot], logs[..., slot] = 1, self._all[..., unknown]
            errors = (self.network.outputs(logs, kept) - self._targets) ** 2 @ self._weights
            cheap = min(len(sensors), 2 * self.joints, _MOST_CHEAP) * (1 - _CHEAP) * SENSOR_COST
            penalty = (self._penalties[list(sensors)].sum() - cheap) / len(self._starts)
            self._known[sensors] = np.add.reduceat(errors, self._starts) + penalty
        return np.array([self._known[sensors] for sensors in sets])


@dataclass(frozen=True)
class _Resampled:
    criterion: NetworkSubsetLoss
    blocks: Sequence[int]

    def loss(self, sets: Sequence[Sensors]) -> Floats:
        return self.criterion.loss(sets)[:, self.blocks] * self.criterion.blocks / len(self.blocks)


@dataclass(frozen=True)
class SensorChoice:
    """subsets: the best set of each size. sensors: the one that is worth its sensors."""

    criterion: NetworkSubsetLoss
    subsets: list[Sensors]
    sensors: Sensors

    def substitute(self, sensor: int) -> int | None:
        alike = np.argsort(-self.criterion.likeness[sensor])[: LOOKALIKES + 1].tolist()
        others = sorted({*self.criterion.network.channels, *alike} - {*self.sensors})
        return substitute([self.criterion], self.sensors, sensor, others)

    def again(self, blocks: Sequence[int], constraints: SelectionConstraints) -> Sensors:
        """What only some of the blocks would have chosen."""
        criterion, channels = _Resampled(self.criterion, blocks), self.criterion.network.channels
        most = min(len(self.sensors) + 1, constraints.most(self.criterion.joints))
        return choose_size(
            [criterion], best_subsets([criterion], channels, constraints.required, most)
        )


def candidates_of(
    proposals: Sequence[Proposal], shortlist: Sequence[int], constraints: SelectionConstraints
) -> Sensors:
    """As many as one network can compare: each joint's first before any joint's second."""
    ranked = [[k for k in proposal.ranked if k in shortlist] for proposal in proposals]
    turns = [k for turn in zip_longest(*ranked) for k in turn if k is not None]
    room = max(
        CAPACITY, (constraints.max_sensors or len(constraints.required)) + 4, 3 * len(proposals)
    )
    return tuple(sorted(list(dict.fromkeys([*constraints.required, *turns]))[:room]))


def choose(
    examples: Examples,
    blocks: Sequence[int],
    candidates: Sensors,
    penalties: Floats,
    constraints: SelectionConstraints,
) -> SensorChoice:
    most = constraints.most(examples.targets.shape[1] // 2)
    training_set = TrainingSet(
        examples.rows_of(blocks), candidates, any_subset(len(candidates), most + 2)
    )
    criterion = NetworkSubsetLoss(
        examples, learn(examples, training_set, STEPS, RATE), blocks, penalties
    )
    subsets = best_subsets([criterion], candidates, constraints.required, most + 2)
    return SensorChoice(
        criterion,
        subsets,
        choose_size([criterion], [subset for subset in subsets if len(subset) <= most]),
    )
