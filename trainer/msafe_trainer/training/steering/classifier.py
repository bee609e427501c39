"""The network that says which gesture the EMG is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msafe_runtime.arrays import Bools
from msafe_runtime.law.conditioning import column_sensors
from msafe_trainer.judging.recognition import network_inputs
from msafe_trainer.training.pattern.adam import Array, Singles, descend, random_layers
from msafe_trainer.training.steering.examples import Examples, gains

AMPLITUDE_S = (0.04, 0.16)
FLOOR = 0.01
STEPS, RATE, DECAY = 900, 0.01, 5e-4
_BATCH, _ROWS = 160, 24_000
# Shares of the rows: recorded starts and ends, sudden ones, with an electrode lost, and with two
# gestures at once that were not taught together.
_RECORDED, _SUDDEN, _LOST, _UNTAUGHT = 0.12, 0.3, 0.15, 0.04
# For this long after a sudden change, either answer will do.
_EITHER_S, _SUDDEN_S = 0.05, 0.4
# Standard deviations of the upper band's logarithm, and of a pair's correlation.
_TILT, _CORRELATION = 0.06, 0.05


@dataclass(frozen=True)
class Amplitudes:
    """values: (rows, time constants, the conditioner's columns), in the sensors' scales."""

    values: Singles
    sensors: int

    @property
    def columns(self) -> Array:
        return column_sensors(self.sensors, self.values.shape[2] > self.sensors)

    def sizes(self, values: Singles) -> Singles:
        """Each column's size: its own amplitude, or for a pair the geometric mean of theirs."""
        first, second = self.columns
        pairs = first != second
        sizes = values.copy()
        sizes[..., pairs] = np.sqrt(values[..., first[pairs]] * values[..., second[pairs]])
        return sizes


def varied(
    examples: Examples, amplitudes: Amplitudes, count: int, random: np.random.Generator
) -> tuple[Singles, Bools]:
    """Amplitudes as wear would give them, and the gestures that each row may be taken for."""
    mixture, (first, second) = (
        examples.mix(examples.labels(count, random), random),
        amplitudes.columns,
    )
    pairs, allowed = first != second, mixture.allowed
    # A pair's column times its size is a covariance, which adds as a power does.
    values = mixture.of(amplitudes.values * amplitudes.sizes(amplitudes.values))

    some = np.flatnonzero(random.random(count) < _UNTAUGHT)
    other = random.integers(count, size=len(some))
    one, two = mixture.effort[some], mixture.effort[other]
    opposed = (one * two).min(axis=1) < -0.5 * np.maximum(one**2, two**2).max(axis=1)
    values[some[opposed]] += values[other[opposed]]
    allowed[some[opposed]] = np.arange(allowed.shape[1]) == 0

    values[..., ~pairs] = np.sqrt(values[..., ~pairs])
    values[..., pairs] /= np.maximum(amplitudes.sizes(values)[..., pairs], 1e-12)
    spread = examples.spread(amplitudes.values[:, -1, : amplitudes.sensors])
    own = np.sqrt(gains(mixture, amplitudes.sensors, random, spread))
    values *= (own[:, first] * own[:, second])[:, None]

    # Half of the sudden changes start from rest. The rest start from anything.
    some = np.flatnonzero(random.random(count) < np.where(mixture.label, _SUDDEN, 1.3 * _SUDDEN))
    before = random.integers(count, size=len(some))
    resting = (mixture.label[some] > 0) & (random.random(len(some)) < 0.6)
    before[resting] = random.choice(np.flatnonzero(mixture.label == 0), resting.sum())
    since_s = 0.01 + _SUDDEN_S * random.random(len(some), np.float32) ** 2
    left = np.exp(-since_s[:, None] / np.array(AMPLITUDE_S, np.float32))[..., None]
    values[some] += left * (values[before] - values[some])
    early = since_s < _EITHER_S
    allowed[some[early]] |= allowed[before[early]]
    allowed[some[early], 0] = True

    rows = examples.changes(round(_RECORDED * count), random)
    values[: len(rows)] = (
        amplitudes.values[rows] * (own[:, first] * own[:, second])[: len(rows), None]
    )
    allowed[: len(rows)] = examples.gestures.allowed[rows]
    return values, allowed


def fit_network(examples: Examples, amplitudes: Amplitudes, steps: int = STEPS) -> list[Singles]:
    """The layers as the model holds them."""
    random, sensors = np.random.default_rng(0), amplitudes.sensors
    values, allowed = varied(examples, amplitudes, _ROWS, random)
    first, second = amplitudes.columns
    pairs = np.flatnonzero(first != second)
    values[..., sensors : len(first) - len(pairs)] *= np.exp(
        _TILT * random.standard_normal((_ROWS, 1, sensors * (len(first) > sensors)), np.float32)
    )
    inputs = network_inputs(values, FLOOR, sensors)
    inputs[:, inputs.shape[1] - len(pairs) :] += _CORRELATION * random.standard_normal(
        (_ROWS, len(pairs)), np.float32
    )
    mean, spread = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), np.float32(0.2))
    source = np.append(np.tile(np.flatnonzero(first == second), len(AMPLITUDE_S)), pairs)
    reads = (first[source] == np.c_[:sensors]) | (second[source] == np.c_[:sensors])
    lost = (random.random((_ROWS, 1)) * sensors / _LOST).astype(int) == np.arange(sensors)
    missing = (lost & (sensors > 1)).astype(np.float32)
    inputs = (inputs - mean) / spread * (1 - missing @ reads.astype(np.float32))
    inputs = np.hstack([inputs, missing, np.ones((_ROWS, 1), np.float32)])
    targets = allowed.astype(np.float32)

    def batches() -> Iterator[tuple[Singles, Singles]]:
        while True:
            for rows in random.permutation(_ROWS).reshape(-1, _BATCH):
                yield inputs.take(rows, axis=0), targets.take(rows, axis=0)

    start = random_layers(inputs.shape[1] - 1, targets.shape[1], random)
    layers = descend(start, batches(), _slope, steps, RATE, DECAY)
    own = layers[0]
    own[: len(mean)] /= spread[:, None]
    offsets = own[: len(mean)] * mean[:, None]
    own[len(mean) : -1] += reads @ offsets
    own[-1] -= offsets.sum(axis=0)
    return layers


def _slope(logits: Singles, allowed: Array) -> Singles:
    """Of −log(the probability of any allowed gesture)."""
    logits -= logits.max(axis=1, keepdims=True)
    odds = np.exp(np.maximum(logits, -30, out=logits), out=logits)
    own, ones = odds * allowed, np.ones((logits.shape[1], 1), np.float32) * _BATCH
    odds /= odds @ ones
    own /= own @ ones
    odds -= own
    return odds
