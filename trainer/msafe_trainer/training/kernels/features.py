"""Blocks as padded arrays, in the few smooth modes that the worn kernels are made of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre

from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.law.bases import build_basis, window_samples
from msafe_runtime.law.window import compress
from msafe_trainer.method.penalty import Modes
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.signals.blocks import join
from msafe_trainer.signals.envelope import Signals, smoothed

# Movement lies below 3 Hz, so rows at 20 Hz lose nothing, and fits run five times faster.
ROW_HZ = 20.0
_LAG_MODES = 4
_POSITION_MODES = 6
_GRID = 512


@dataclass(frozen=True)
class Shape:
    """How the envelope reaches the kernels. All joints of a model share it."""

    window_s: float
    compression: float
    smooth_hz: float | None


class Space:
    """Orthonormal modes in lag and in position, smoothest first, with their basis coefficients.

    The lag modes are Legendre polynomials: level 0 of the multiscale basis. Finer levels help to
    select sensors, but in the final kernels they fit only noise.

    lag: (time basis, M). position: (position basis, L). roughness: (L,).
    """

    def __init__(self, method: MethodSettings) -> None:
        self.method = method
        time_basis, position_basis = map(build_basis, (method.time_basis, method.position_basis))
        count = min(_LAG_MODES, method.kept_time_functions)
        x = (np.arange(_GRID) + 0.5) / _GRID
        wanted = legendre.legvander(2 * x - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)
        kept = time_basis.evaluate(x)[:, : method.kept_time_functions]
        self.lag = np.zeros((time_basis.size, count))
        self.lag[: kept.shape[1]] = np.linalg.lstsq(kept, wanted, rcond=None)[0]
        modes = Modes.of(position_basis)
        self.position = modes.vectors[:, :_POSITION_MODES]
        self.roughness = modes.roughness[:_POSITION_MODES]
        grid = np.linspace(0, 1, _GRID + 1)
        self._values, self._slopes = (
            position_basis.evaluate(grid, n) @ self.position for n in (0, 1)
        )

    def at(self, z: Floats) -> Floats:
        """The position modes at z, from a table: z's shape + (L,)."""
        return self._values.take(_cell(z), axis=0, mode="clip")

    def slope_at(self, z: Floats) -> Floats:
        return self._slopes.take(_cell(z), axis=0, mode="clip")


def _cell(z: Floats) -> Ints:
    return (z * _GRID + 0.5).astype(np.intp)


@dataclass(frozen=True)
class Batch:
    """One joint over B blocks of up to T rows, `step_s` apart.

    lags: (T, B, sensors, M); mode 0 is the sensor's level. position, velocity, valid: (T, B).
    """

    space: Space
    step_s: float
    lags: Floats
    position: Floats
    velocity: Floats
    valid: Bools

    def take(self, blocks: Sequence[int]) -> "Batch":
        return replace(
            self,
            lags=self.lags[:, blocks],
            position=self.position[:, blocks],
            velocity=self.velocity[:, blocks],
            valid=self.valid[:, blocks],
        )

    def inputs(self) -> Floats:
        """(T, B, sensors · M + 1): the lags, then a 1 for the position-only term."""
        rows, blocks = self.valid.shape
        return np.concatenate([self.lags.reshape(rows, blocks, -1), np.ones((rows, blocks, 1))], 2)

    def loss(self, velocity: Floats, position: Floats) -> Floats:
        """(..., T, B) decoded → (2, ..., B): each block's share of 1 − R², for the two outputs."""
        shares = []
        for decoded, truth in ((velocity, self.velocity), (position, self.position)):
            total = max(float(truth[self.valid].var()), 1e-9) * self.valid.sum()
            shares.append(((decoded - truth) ** 2 * self.valid).sum(axis=-2) / total)
        return np.array(shares)


class Features:
    """Makes batches from a recording's blocks. Each channel is filtered once per shape.

    rows: (T, B) the control step of each row. valid: (T, B), false where a block is padded.
    """

    def __init__(self, signals: Signals, blocks: Sequence[slice], space: Space, window_s: float):
        self.signals, self.blocks, self.space = signals, blocks, space
        stride = max(round(signals.rate_hz / ROW_HZ), 1)
        self._step_s = stride / signals.rate_hz
        first = np.array([b.start for b in blocks]) + window_samples(window_s, signals.rate_hz) - 1
        last = np.array([b.stop for b in blocks]) - 1
        rows = first + np.arange(0, (last - first).max() + 1, stride)[:, None]
        self.valid: Bools = rows <= last
        self.rows: Ints = np.minimum(rows, last)
        self._envelopes: dict[float | None, Floats] = {}
        self._lags: dict[tuple[Shape, int], Floats] = {}

    def seconds(self, blocks: Sequence[int]) -> float:
        return float(self.valid[:, blocks].sum() * self._step_s)

    def joined(
        self, shape: Shape, channels: Sequence[int], joint: int, blocks: Sequence[int]
    ) -> Batch:
        """As `batch`, with neighbouring blocks joined. For a fit that holds none of them out."""
        stretches = join(self.signals, [self.blocks[block] for block in blocks])
        longer = Features(self.signals, stretches, self.space, shape.window_s)
        longer._envelopes = self._envelopes
        return longer.batch(shape, channels, joint, range(len(stretches)))

    def seen(self, shape: Shape, channels: Sequence[int]) -> Floats:
        """What the kernels see: (control steps, channels)."""
        signals = self.signals
        if shape.smooth_hz not in self._envelopes:
            self._envelopes[shape.smooth_hz] = np.vstack(
                [
                    smoothed(signals.envelope[trial], shape.smooth_hz, signals.rate_hz)
                    for trial in signals.trials()
                ]
            )
        envelope = self._envelopes[shape.smooth_hz][:, channels]
        return compress(envelope, signals.scales.take(channels), shape.compression)

    def batch(
        self, shape: Shape, channels: Sequence[int], joint: int, blocks: Sequence[int]
    ) -> Batch:
        if missing := [channel for channel in channels if (shape, channel) not in self._lags]:
            time_basis = build_basis(self.space.method.time_basis)
            taps = time_basis.taps(shape.window_s, self.signals.rate_hz)[::-1] @ self.space.lag
            for channel, seen in zip(missing, self.seen(shape, missing).T, strict=True):
                windows = sliding_window_view(seen, len(taps))[self.rows - len(taps) + 1]
                self._lags[shape, channel] = windows @ taps
        rows = self.rows[:, blocks]
        return Batch(
            space=self.space,
            step_s=self._step_s,
            lags=np.stack([self._lags[shape, channel][:, blocks] for channel in channels], axis=2),
            position=self.signals.position[rows, joint],
            velocity=self.signals.velocity[rows, joint],
            valid=self.valid[:, blocks],
        )
