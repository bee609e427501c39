"""Causal IIR filters in numpy alone: importing scipy.signal would double the daemon's memory.

A cascade of biquads is linear, so a block of samples and the state map to the block's output and
the next state by one matrix. Blocks have a fixed length, which makes the output independent of how
the samples arrived.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from msafe_runtime.arrays import Floats

BUTTERWORTH_Q = math.sqrt(0.5)


class Biquad(NamedTuple):
    """(b0 + b1 z⁻¹ + b2 z⁻²) / (1 + a1 z⁻¹ + a2 z⁻²)."""

    b0: float
    b1: float
    b2: float
    a1: float
    a2: float


def biquad(
    kind: Literal["low", "high", "notch"], hz: float, rate_hz: float, q: float = BUTTERWORTH_Q
) -> Biquad:
    """The bilinear transform of a second-order section, pre-warped at `hz`."""
    k = math.tan(math.pi * hz / rate_hz)
    numerator = {
        "low": (k * k, 2 * k * k, k * k),
        "high": (1, -2, 1),
        "notch": (1 + k * k, 2 * (k * k - 1), 1 + k * k),
    }[kind]
    a0 = 1 + k / q + k * k
    return Biquad(*(c / a0 for c in (*numerator, 2 * (k * k - 1), 1 - k / q + k * k)))


@dataclass(slots=True)
class _Buffer:
    """The state with the outputs below it, and views of that."""

    whole: Floats
    operand: Floats
    block: Floats
    output: Floats


class BlockFilter:
    """Filters blocks of (length, channels), starting as if the first sample had always been there.

    outputs: so many of the last sections give their output, one below the other.
    """

    def __init__(
        self, sections: Sequence[Biquad], length: int, channels: int, outputs: int = 1
    ) -> None:
        order = 2 * len(sections)
        # Run the transposed direct form II on unit vectors to read off the matrix.
        unit = np.eye(order + length)
        state, after = unit[:order].copy(), np.empty((len(sections), length, order + length))
        for n, x in enumerate(unit[order:]):
            for i, (b0, b1, b2, a1, a2) in enumerate(sections):
                after[i, n] = y = b0 * x + state[2 * i]
                state[2 * i] = b1 * x - a1 * y + state[2 * i + 1]
                state[2 * i + 1] = b2 * x - a2 * y
                x = y
        self._matrix = np.vstack([state, *after[-outputs:]])
        self._settled = np.linalg.solve(np.eye(order) - state[:, :order], state[:, order:].sum(1))
        # Each product lands in the other buffer, where its state is in place for the next.
        self._this, self._next = (
            _Buffer(own, own[: order + length], own[order : order + length], own[order:])
            for own in np.zeros((2, len(self._matrix), channels))
        )
        self._fresh: list[int] = []
        self.reset()

    def reset(self) -> None:
        self._fresh = list(range(self._this.whole.shape[1]))

    def restart(self, channel: int) -> None:
        if channel not in self._fresh:
            self._fresh.append(channel)

    def step(self, block: Floats) -> Floats:
        """One block. The next step overwrites the result, and so may the caller."""
        this, following = self._this, self._next
        if self._fresh:
            settled = np.outer(self._settled, block[0, self._fresh])
            this.whole[: len(settled), self._fresh], self._fresh = settled, []
        this.block[...] = block
        self._matrix.dot(this.operand, following.whole)
        self._this, self._next = following, this
        return following.output

    def process(self, blocks: Floats) -> Floats:
        """(blocks, length, channels), for a filter with one output."""
        output = np.empty_like(blocks)
        for i, block in enumerate(blocks):
            output[i] = self.step(block)
        return output
