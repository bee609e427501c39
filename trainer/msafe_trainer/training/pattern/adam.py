"""Fit a small ReLU network by Adam in float32. The same batches always give the same weights."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

Singles = np.typing.NDArray[np.float32]
Array = np.typing.NDArray[Any]

HIDDEN = (48, 48)
_DECAY = 3e-4
_FLUSH_EVERY = 50


def random_layers(inputs: int, outputs: int, random: np.random.Generator) -> tuple[Singles, ...]:
    """Each (inputs + 1, outputs), the bias last."""
    return tuple(
        np.vstack([random.standard_normal((a, b), np.float32) / a**0.5, np.zeros(b, np.float32)])
        for a, b in pairwise((inputs, *HIDDEN, outputs))
    )


def descend(
    start: Sequence[Singles],
    batches: Iterator[tuple[Singles, Array]],
    slope_of: Callable[[Singles, Array], Singles],
    steps: int,
    rate: float,
    decay: float = _DECAY,
) -> list[Singles]:
    """The layers after that many steps, with the rate falling to zero.

    batches: inputs that end in a column of ones, and targets.
    slope_of: outputs, which it may overwrite, and targets → the loss's gradient in the outputs.
    """
    weights = np.concatenate([layer.ravel() for layer in start])
    gradient, mean, square, work = np.zeros((4, len(weights)), np.float32)
    cuts = np.cumsum([layer.size for layer in start])[:-1]
    layers, slopes = (
        [part.reshape(layer.shape) for part, layer in zip(np.split(flat, cuts), start, strict=True)]
        for flat in (weights, gradient)
    )
    for step, (x, y) in zip(range(1, steps + 1), batches, strict=False):
        hidden, values = [], x @ layers[0]
        for layer in layers[1:]:
            hidden.append(np.maximum(values, 0, out=values))
            values = values @ layer[:-1]
            values += layer[-1]
        error = slope_of(values, y)
        for layer, slope, active in zip(layers[:0:-1], slopes[:0:-1], hidden[::-1], strict=True):
            np.matmul(active.T, error, out=slope[:-1])
            np.matmul(x[:, -1], error, out=slope[-1])
            error = error @ layer[:-1].T
            error *= active > 0
        np.matmul(x.T, error, out=slopes[0])

        gradient += np.multiply(weights, np.float32(decay), out=work)
        mean *= np.float32(0.9)
        mean += gradient
        square *= np.float32(0.99)
        square += np.square(gradient, out=work)
        np.sqrt(square, out=work)
        work += np.float32(1e-7)
        np.divide(mean, work, out=work)
        work *= np.float32(
            rate * (1 - (step - 1) / steps) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        )
        weights -= work
        if step % _FLUSH_EVERY == 0 or step == steps:
            # Weights that nothing uses decay toward denormal numbers, which are very slow.
            for values in (weights, mean, square):
                values[np.abs(values) < 1e-15] = 0
    return layers
