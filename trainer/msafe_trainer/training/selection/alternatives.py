"""What else the socket could have: other numbers of sensors, and other channels."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from msafe_trainer.judging.evidence import Budget
from msafe_trainer.judging.figures import r_squared
from msafe_trainer.training.kernels.features import Features, Shape
from msafe_trainer.training.kernels.fitting import Tuning, fit_kernels
from msafe_trainer.training.selection.choice import (
    Selection,
    SelectionConstraints,
    kernel_criteria,
    select_subsets,
)
from msafe_trainer.training.selection.subsets import SENSOR_COST, Sensors, SubsetLoss, total_loss

_RESAMPLES = 7
_RESAMPLE_SHARE = 0.7
LOOKALIKES = 3


class BudgetCurve:
    """Held-out accuracy at each number of sensors, gathered fold by fold."""

    def __init__(self, features: Features, subsets: Sequence[Sensors]) -> None:
        self._features, self._subsets = features, subsets
        shape = (len(features.signals.joints), len(subsets), 2, *features.valid.shape)
        self._decoded = np.full(shape, np.nan)

    def add(
        self,
        train: Sequence[int],
        test: Sequence[int],
        subsets: Sequence[Sensors],
        shape: Shape,
        tunings: Sequence[Tuning],
    ) -> None:
        """The subsets, shape and tunings are those that the training blocks chose."""
        for decoded, (joint, tuning) in zip(self._decoded, enumerate(tunings), strict=True):
            for output, sensors in zip(decoded, subsets, strict=False):
                kernels = fit_kernels(self._features.batch(shape, sensors, joint, train), tuning, 2)
                output[:, :, test] = kernels.decode(
                    self._features.batch(shape, sensors, joint, test)
                )

    def budgets(self, joint: int) -> tuple[Budget, ...]:
        signals, valid = self._features.signals, self._features.valid
        rows = self._features.rows[valid]
        return tuple(
            Budget(
                sensors=tuple(signals.channels[channel] for channel in sensors),
                velocity_r2=r_squared(signals.velocity[rows, joint], velocity[valid]),
                free_run_r2=r_squared(signals.position[rows, joint], position[valid]),
            )
            for sensors, (velocity, position) in zip(
                self._subsets, self._decoded[joint], strict=True
            )
            if np.isfinite(position).all()
        )


def resamples(count: int) -> list[list[int]]:
    """Random subsets of that many blocks."""
    random, size = np.random.default_rng(0), max(round(_RESAMPLE_SHARE * count), 2)
    return [np.sort(random.permutation(count)[:size]).tolist() for _ in range(_RESAMPLES)]


def shares_chosen(outcomes: Sequence[Sensors], labels: Sequence[str]) -> dict[str, float]:
    counts = Counter(channel for sensors in outcomes for channel in sensors)
    return {label: counts[channel] / len(outcomes) for channel, label in enumerate(labels)}


def stability(
    features: Features,
    whole: Selection,
    folds: Sequence[Selection],
    constraints: SelectionConstraints,
) -> list[dict[str, float]]:
    """Per joint, how often each channel is selected: in the outer folds, and in random subsets."""
    outcomes = [selection.shares for selection in folds]
    for index, blocks in enumerate(resamples(len(features.blocks))):
        source = [whole, *folds][index % (len(folds) + 1)]
        outcomes.append(
            select_subsets(features, blocks, source.candidates, source.penalties, constraints)[1]
        )
    return [shares_chosen(own, features.signals.channels) for own in zip(*outcomes, strict=True)]


def substitute(
    criteria: Sequence[SubsetLoss], used: Sensors, sensor: int, others: Sequence[int]
) -> int | None:
    """The channel that can replace the sensor at little cost in loss."""
    swapped = [tuple(sorted({*used, other} - {sensor})) for other in others]
    without = tuple(channel for channel in used if channel != sensor)
    whole, lacking, *loss = total_loss(criteria, [used, without, *swapped]).sum(axis=1)
    # It must make up for most of the loss, or any idle channel would replace a weak sensor.
    if loss and min(loss) - whole < min(2 * SENSOR_COST, (lacking - whole) / 2):
        return others[int(np.argmin(loss))]
    return None


def substitutes(
    features: Features, selection: Selection, constraints: SelectionConstraints
) -> dict[str, str]:
    """Among the candidates, and the channels that look most like each sensor."""
    signals = features.signals
    used = sorted({channel for share in selection.shares for channel in share})
    spare = [channel for channel in constraints.channels if channel not in used]
    centred = signals.envelope[features.rows[features.valid]]
    centred = centred - centred.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    found = {}
    for sensor in used:
        likeness = centred[:, sensor] @ centred[:, spare]
        lookalikes = {spare[index] for index in np.argsort(-likeness)[:LOOKALIKES]}
        if others := sorted(lookalikes | ({*selection.candidates} - {*used})):
            criteria = kernel_criteria(
                features,
                range(len(features.blocks)),
                [*used, *others],
                selection.penalties,
                constraints,
            )
            if (other := substitute(criteria, tuple(used), sensor, others)) is not None:
                found[signals.channels[sensor]] = signals.channels[other]
    return found
