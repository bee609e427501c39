"""The pattern stage's network, and how it learns poses and speeds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.training.pattern.adam import descend, random_layers
from msafe_trainer.training.pattern.examples import OWN_GAIN, Examples, Singles

_BATCH = 128
_STEPS_AT_ONCE = 50
# Errors count linearly beyond this many standard deviations. The output then leans to the median,
# and a joint that is usually still stays still.
_HUBER = 0.7
_SPEED_WEIGHT = 0.3

# (random numbers, rows) → (rows, channels), true where a channel is present.
Presence = Callable[[np.random.Generator, int], np.typing.NDArray[np.bool_]]


@dataclass(frozen=True)
class Network:
    """Log amplitudes of `channels` → poses and speeds, with layers as the model file holds them.

    The first layer's inputs are kept · logs for each time constant, then 1 − kept, then 1.
    """

    channels: tuple[int, ...]
    layers: tuple[Singles, ...]

    def outputs(self, logs: Singles, kept: Floats | None = None) -> Singles:
        """(rows, constants, channels) → (rows, 2 · joints). kept: (channels,), 1 or 0."""
        first, count = self.layers[0], len(self.channels)
        present = np.ones(count, np.float32) if kept is None else kept.astype(np.float32)
        weights = first[: -1 - count] * np.tile(present, logs.shape[1])[:, None]
        values = logs.reshape(len(logs), -1) @ weights
        values += (1 - present) @ first[-1 - count : -1] + first[-1]
        for layer in self.layers[1:]:
            values = np.maximum(values, 0, out=values) @ layer[:-1]
            values += layer[-1]
        return values

    def only(self, channels: Sequence[int]) -> "Network":
        """The same network with the other channels missing for good."""
        first, kept = self.layers[0], np.isin(self.channels, channels)
        groups = first[:-1].reshape(-1, len(kept), first.shape[1])
        bias = first[-1] + groups[-1, ~kept].sum(axis=0)
        own = groups[:, [self.channels.index(channel) for channel in channels]]
        return Network(tuple(channels), (np.vstack([*own, bias]), *self.layers[1:]))


@dataclass(frozen=True)
class TrainingSet:
    """rows: of the examples, which may repeat. start: None for random weights."""

    rows: Ints
    channels: tuple[int, ...]
    presence: Presence
    start: Network | None = None


def all_but_one(count: int, share: float) -> Presence:
    """That share of the rows loses one channel."""

    def draw(random: np.random.Generator, rows: int) -> np.typing.NDArray[np.bool_]:
        lost = random.random((rows, 1)) * count / max(share * (count > 1), 1e-9)
        return np.asarray(lost.astype(np.intp) != np.arange(count))

    return draw


def any_subset(count: int, most: int) -> Presence:
    """Subsets of every size up to about `most`, so that one network can compare them all."""

    def draw(random: np.random.Generator, rows: int) -> np.typing.NDArray[np.bool_]:
        share = random.uniform(min(1.5 / count, 0.5), min(most / count, 1.0) + 0.1, (rows, 1))
        return np.asarray(random.random((rows, count), np.float32) < share)

    return draw


class _Standardisation:
    """The standardisation that Adam works in, and the way between it and a `Network`'s layers."""

    def __init__(self, examples: Examples, training_set: TrainingSet) -> None:
        logs = examples.logs(training_set.rows[::4], training_set.channels)
        self.mean, self.spread = logs.mean(axis=0), np.maximum(logs.std(axis=0), np.float32(0.1))
        self.size = np.maximum(
            np.sqrt((examples.targets[training_set.rows] ** 2).mean(axis=0)), 0.02
        )

    def outward(self, layers: Sequence[Singles]) -> tuple[Singles, ...]:
        first, count = layers[0].copy(), self.mean.shape[1]
        logs = first[: -1 - count].reshape(*self.mean.shape, -1)
        logs /= self.spread[..., None]
        offsets = (logs * self.mean[..., None]).sum(axis=0)
        first[-1 - count : -1] += offsets
        first[-1] -= offsets.sum(axis=0)
        return first, *(layer.copy() for layer in layers[1:-1]), layers[-1] * self.size

    def inward(self, layers: Sequence[Singles]) -> tuple[Singles, ...]:
        first, count = layers[0].copy(), self.mean.shape[1]
        logs = first[: -1 - count].reshape(*self.mean.shape, -1)
        offsets = (logs * self.mean[..., None]).sum(axis=0)
        logs *= self.spread[..., None]
        first[-1 - count : -1] -= offsets
        first[-1] += offsets.sum(axis=0)
        return first, *layers[1:-1], layers[-1] / self.size


def learn(
    examples: Examples,
    training_set: TrainingSet,
    steps: int,
    rate: float,
    own_gain: float = OWN_GAIN,
) -> Network:
    """Adam, with the rate falling to zero."""
    random, scaling = np.random.default_rng(steps), _Standardisation(examples, training_set)
    count, outputs = len(training_set.channels), examples.targets.shape[1]
    if training_set.start:
        start = scaling.inward(training_set.start.layers)
    else:
        start = random_layers(scaling.mean.size + count, outputs, random)
    emphasis = (np.repeat([1, _SPEED_WEIGHT], outputs // 2) / _BATCH).astype(np.float32)

    def batches() -> Iterator[tuple[Singles, Singles]]:
        while True:
            yield from zip(
                *_batches(examples, training_set, scaling, random, own_gain), strict=True
            )

    def huber_slope(values: Singles, targets: Singles) -> Singles:
        values -= targets
        np.minimum(np.maximum(values, -_HUBER, out=values), _HUBER, out=values)
        values *= emphasis
        return values

    layers = descend(start, batches(), huber_slope, steps, rate)
    return Network(training_set.channels, scaling.outward(layers))


def _batches(
    examples: Examples,
    training_set: TrainingSet,
    scaling: _Standardisation,
    random: np.random.Generator,
    own_gain: float,
) -> tuple[Singles, Singles]:
    """The standardised inputs and targets of several steps: each (steps, batch, width)."""
    total = _STEPS_AT_ONCE * _BATCH
    rows = training_set.rows[random.integers(len(training_set.rows), size=total)]
    logs, targets = examples.varied(rows, training_set.channels, random, own_gain)
    present = training_set.presence(random, total)
    logs -= scaling.mean
    logs /= scaling.spread
    logs *= present[:, None]
    inputs = np.hstack([logs.reshape(total, -1), ~present, np.ones((total, 1), np.float32)])
    return inputs.reshape(_STEPS_AT_ONCE, _BATCH, -1), (targets / scaling.size).reshape(
        _STEPS_AT_ONCE, _BATCH, -1
    )
