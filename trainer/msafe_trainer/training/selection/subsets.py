"""Subset selection: reduce the proposed channels to the few that are worth an electrode.

Sets of sensors are compared by their cross-validated loss: 1 − R² of velocity plus 1 − R² of the
free run, summed over joints. Any set's linear fit is a sub-matrix of one Gram matrix per fold, so
hundreds of sets cost about as much as one full fit.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from msafe_runtime.arrays import Floats
from msafe_trainer.signals.blocks import kfold_blocks
from msafe_trainer.training.kernels.features import Batch
from msafe_trainer.training.kernels.fitting import (
    Tuning,
    decode,
    design,
    penalty,
    restoring_positions,
)

Sensors = tuple[int, ...]

# What a sensor must take off the loss to be selected, and to be kept by one more joint.
SENSOR_COST = 0.015
_SHARING_COST = 0.004
# The gain counts only after this many standard errors over blocks are taken off it.
_CAUTION = 0.25
_SETS_AT_ONCE = 24


class SubsetLoss(Protocol):
    def loss(self, sets: Sequence[Sensors]) -> Floats:
        """(sets, blocks). Each set is sorted."""
        ...


class KernelSubsetLoss:
    """Cross-validated loss of one joint, for any set of the candidate channels.

    penalties: (channels,) added to the loss of a set for each channel in it.
    """

    def __init__(
        self, batch: Batch, candidates: Sequence[int], penalties: Floats, closed_loop: bool
    ) -> None:
        self._penalties = penalties
        self._batch, self._candidates, self._closed_loop = batch, list(candidates), closed_loop
        self._known: dict[Sensors, Floats] = {}
        space, tuning = batch.space, Tuning()
        self._inputs = batch.inputs()
        self._inputs[..., :-1] -= self._inputs[batch.valid].mean(axis=0)[:-1]
        self._tests = [test for _, test in kfold_blocks(range(batch.valid.shape[1]))]
        parts = []
        for test in self._tests:
            valid = batch.valid[:, test]
            x, z, v = (a[:, test][valid] for a in (self._inputs, batch.position, batch.velocity))
            rows = np.column_stack([design(x, space.at(z)), v])
            moments = rows.T @ rows
            # Restoring rows at full weight stand in for the free-run term, which is not linear.
            if closed_loop:
                other = restoring_positions(len(z))
                pulled = v - tuning.restoring_per_s * (other - z)
                rows = np.column_stack([design(x, space.at(other)), pulled])
                moments += rows.T @ rows
            ridge = np.append(penalty(space, len(candidates), tuning.ridge), 0)
            parts.append(moments + len(z) * np.diag(ridge))
        # Per fold: its training rows' penalised Gram matrix, bordered by the response's moments.
        self._moments = np.sum(parts, axis=0) - np.array(parts)

    def loss(self, sets: Sequence[Sensors]) -> Floats:
        new = [sensors for sensors in dict.fromkeys(sets) if sensors not in self._known]
        for start in range(0, len(new), _SETS_AT_ONCE):
            some = new[start : start + _SETS_AT_ONCE]
            self._known |= dict(zip(some, self._score(some), strict=True))
        return np.array([self._known[sensors] for sensors in sets])

    def _score(self, sets: Sequence[Sensors]) -> Floats:
        batch, inputs = self._batch, self._inputs
        lags, modes = batch.lags.shape[3], len(batch.space.roughness)
        weights = np.zeros((len(self._tests), len(sets), inputs.shape[2] * modes))
        for index, sensors in enumerate(sets):
            starts = [self._candidates.index(sensor) * lags * modes for sensor in sensors]
            used = np.add.outer(starts, np.arange(lags * modes)).ravel().astype(np.intp)
            used = np.append(used, np.arange(weights.shape[2] - modes, weights.shape[2]))
            for fold, moments in enumerate(self._moments):
                rows = moments.take(used, axis=0)
                weights[fold, index, used] = dposv(rows.take(used, axis=1), rows[:, -1])[1]
        factors = np.empty((len(sets), *batch.valid.shape, modes))
        for test, fitted in zip(self._tests, weights, strict=True):
            flat = inputs[:, test].reshape(-1, inputs.shape[2]) @ fitted.reshape(
                len(sets), -1, modes
            )
            factors[:, :, test] = flat.reshape(len(sets), -1, len(test), modes)
        velocity, free_run = batch.loss(*decode(batch, factors))
        penalties = (
            np.array([self._penalties[list(sensors)].sum() for sensors in sets]) / velocity.shape[1]
        )
        return np.asarray(velocity + self._closed_loop * free_run + penalties[:, None])


def total_loss(criteria: Sequence[SubsetLoss], sets: Sequence[Sensors]) -> Floats:
    """(sets, blocks), summed over the joints."""
    return np.asarray(np.sum([criterion.loss(sets) for criterion in criteria], axis=0))


def best_subsets(
    criteria: Sequence[SubsetLoss], candidates: Sequence[int], required: Sensors, most: int
) -> list[Sensors]:
    """The best set found of each size up to `most`: add the best sensor, then try every swap.

    The swaps matter because a flexor and its extensor are each worth little alone.
    """

    def best(sets: Iterable[Iterable[int]]) -> Sensors:
        options = [tuple(sorted(sensors)) for sensors in sets]
        return options[int(np.argmin(total_loss(criteria, options).sum(axis=1)))]

    subsets = [tuple(sorted(required))] if required else []
    current = set(required)
    while len(current) < min(most, len(candidates)):
        current = set(best(current | {new} for new in candidates if new not in current))
        for _ in range(2):
            outside = [new for new in candidates if new not in current]
            swaps = [
                current - {old} | {new} for old in sorted(current - {*required}) for new in outside
            ]
            current, before = set(best([current, *swaps])), current
            if current == before:
                break
        subsets.append(tuple(sorted(current)))
    return subsets


def choose_size(criteria: Sequence[SubsetLoss], subsets: Sequence[Sensors]) -> Sensors:
    """The subset beyond which a further sensor lowers the loss by less than SENSOR_COST."""
    loss, chosen = total_loss(criteria, subsets), 0
    for subset in range(1, len(subsets)):
        if _sure_gain(loss[chosen] - loss[subset]) > SENSOR_COST * (subset - chosen):
            chosen = subset
    return subsets[chosen]


def assign_to_joints(
    criteria: Sequence[KernelSubsetLoss], sensors: Sensors, required: Sensors
) -> list[Sensors]:
    """Per joint, the sensors that help it. A required sensor stays with the joint it suits best."""
    shares = [_prune(criterion, sensors) for criterion in criteria]
    for sensor in required:
        if not any(sensor in share for share in shares):
            wider = [tuple(sorted((*share, sensor))) for share in shares]
            costs = [
                np.diff(criterion.loss([share, more]).sum(axis=1))[0]
                for criterion, share, more in zip(criteria, shares, wider, strict=True)
            ]
            joint = int(np.argmin(costs))
            shares[joint] = wider[joint]
    return shares


def _prune(criterion: KernelSubsetLoss, sensors: Sensors) -> Sensors:
    while len(sensors) > 1:
        fewer = [tuple(k for k in sensors if k != dropped) for dropped in sensors]
        whole, *rest = criterion.loss([sensors, *fewer]).sum(axis=1)
        if min(rest) - whole > _SHARING_COST:
            break
        sensors = fewer[int(np.argmin(rest))]
    return sensors


def _sure_gain(per_block: Floats) -> float:
    return float(per_block.sum() - _CAUTION * per_block.std(ddof=1) * np.sqrt(len(per_block)))
