"""The law of a model with a pattern stage, on many stretches at once.

Stepping the daemon's decoder through every held-out block would take longer than training. This
gives the same numbers, and a test holds it to that. `predict` and `evaluate` use the decoder.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.pattern import Pattern
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.bases import build_basis, multiscale_spec
from msafe_runtime.law.pattern import (
    EASE_S,
    JUDGE_EVERY,
    RECOVER_S,
    centre_distance,
    pole_shares,
    unpacked,
)
from msafe_runtime.law.position import dense_kernels
from msafe_runtime.law.relaxing import ATTACK_S, LANDING_PER_S, RELEASE_S, RETURN_PER_S, SETTLE_S
from msafe_runtime.law.window import RAMP_S, compress
from msafe_trainer.judging.decoders import ModelDecoder, Run
from msafe_trainer.signals.envelope import Signals


def step_numbers(lengths: Sequence[int] | Ints) -> Ints:
    """For stretches laid end to end, each row's number within its own, from 1."""
    return np.concatenate([np.arange(1, length + 1) for length in lengths])


def followed(
    values: Floats, time_constants_s: Sequence[float], rate_hz: float, steps: Ints
) -> Floats:
    """The law's one-pole filters, as bidiagonal systems: (rows, n) → (rows, constants, n)."""
    from scipy.linalg.lapack import dtbtrs

    result = np.empty((len(values), len(time_constants_s), values.shape[1]))
    for index, least in enumerate(pole_shares(time_constants_s, rate_hz)):
        share = np.maximum(least, 1 / steps)
        bands = np.array([share, np.roll(share, -1) - 1])
        result[:, index] = dtbtrs(bands, share[:, None] * values, uplo="L", diag="U")[0]
    return result


def shrink(values: Floats, width: float | Floats) -> Floats:
    return values - np.minimum(np.maximum(values, -width), width)


def outputs_of(pattern: Pattern, logs: Floats, kept: Floats) -> Floats:
    """(rows, constants, sensors) of log amplitudes → (rows, the poses and then the speeds)."""
    first, *others = map(unpacked, pattern.layers)
    weights = first[: -1 - len(kept)] * np.tile(kept, logs.shape[1])[:, None]
    values = logs.reshape(len(logs), -1) @ weights + np.append(1 - kept, 1) @ first[len(weights) :]
    for layer in others:
        values = np.maximum(values, 0, out=values) @ layer[:-1]
        values += layer[-1]
    return shrink(values, np.repeat([pattern.dead_zone, 0], values.shape[1] // 2))


def unfamiliar_steps(pattern: Pattern, slow_logs: Floats, kept: Floats, steps: Ints) -> Floats:
    """(rows,) 1 where the EMG counts as unfamiliar."""
    judged, verdicts = steps % JUDGE_EVERY == 0, np.zeros(len(steps))
    distances = centre_distance(slow_logs[judged], unpacked(pattern.familiar), kept)
    verdicts[judged] = distances > pattern.radius**2
    latest = np.arange(len(steps)) - steps % JUDGE_EVERY
    return np.where(steps >= JUDGE_EVERY, verdicts[latest], 0.0)


def unfamiliar_share(model: PositionModel, signals: Signals, lost: int | None) -> float | None:
    """signals: of the model's sensors."""
    if not (pattern := model.pattern):
        return None
    scaled = compress(signals.envelope, np.array([sensor.scale for sensor in model.sensors]), 1)
    steps, kept = step_numbers(np.diff(signals.bounds)), np.arange(len(model.sensors)) != lost
    slow = followed(scaled + pattern.floor, pattern.amplitude_s[-1:], signals.rate_hz, steps)[:, 0]
    return float(unfamiliar_steps(pattern, np.log(slow), 1.0 * kept, steps).mean())


def running_total(changes: Floats, start: float) -> Floats:
    """Sum along the first axis, never leaving 0…1."""
    totals, total = np.empty_like(changes), np.full(changes.shape[1:], start)
    for row, change in enumerate(changes):
        totals[row] = total = np.minimum(np.maximum(total + change, 0.0), 1.0)
    return totals


def returning(distance: Floats, band: float | Floats) -> Floats:
    """`relaxing.return_velocity`, on arrays."""
    slow = band / SETTLE_S
    landing = np.minimum(np.maximum(LANDING_PER_S * distance, -slow), slow)
    return -RETURN_PER_S * shrink(distance, band) - landing


@dataclass(frozen=True)
class BatchDecoder(ModelDecoder):
    """For what training makes: kernels on every sensor, one cubic in position, and `return`."""

    def run_all(self, runs: Sequence[Run]) -> list[tuple[Floats, Floats]]:
        if not runs:
            return []
        model, rate_hz, lengths = self.model, self.signals.rate_hz, [len(r.envelope) for r in runs]
        steps = step_numbers(lengths)
        # (time, run) → its row; a run that has ended repeats its last.
        ends = np.cumsum(lengths)
        rows = np.minimum(ends - lengths + np.arange(max(lengths))[:, None], ends - 1)
        cubics, shares, ramp = self._without_position(runs, steps, rows)
        rest, band, dead_band, fastest = np.array(
            [(j.rest, j.relax.band, j.dead_band, j.max_speed) for j in model.joints if j.relax]
        ).T
        given = np.concatenate([np.stack(run.given, axis=1) for run in runs])[rows]
        z = np.array([run.starts for run in runs]).clip(0, 1)
        free, clipped = np.isnan(given), given.clip(0, 1)
        moves, path = np.empty((2, *given.shape))
        for row, ((c0, c1, c2, c3), share) in enumerate(zip(cubics, shares, strict=True)):
            z = np.where(free[row], z, clipped[row])
            v = share * shrink(c0 + z * (c1 + z * (c2 + z * c3)), dead_band)
            v += (1 - share) * returning(z - rest, band)
            v = np.minimum(np.maximum(v, -fastest), fastest) * ramp[row]
            path[row] = moved = np.minimum(np.maximum(z + v, 0.0), 1.0)
            moves[row] = moved - z
            z = np.where(free[row], moved, z)
        path, moves = np.where(free, path, given), moves * rate_hz
        return [
            (moves[:length, run].swapaxes(0, 1), path[:length, run].swapaxes(0, 1))
            for run, length in enumerate(lengths)
        ]

    def _without_position(
        self, runs: Sequence[Run], steps: Ints, rows: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """Cubics (T, 4, runs, 1, joints), gates' shares (T, runs, 1, joints), and ramp ÷ rate."""
        model, rate_hz, pattern = self.model, self.signals.rate_hz, self.model.pattern
        assert pattern
        own = [self.signals.channels.index(label) for label in model.labels]
        scales, kept = np.array([sensor.scale for sensor in model.sensors]), np.ones(len(own))
        scaled = compress(np.vstack([run.envelope[:, own] for run in runs]), scales, 1)
        if self.lost is not None:
            kept[self.lost] = scaled[:, self.lost] = 0
        logs = np.log(followed(scaled + pattern.floor, pattern.amplitude_s, rate_hz, steps))
        smoothed = followed(outputs_of(pattern, logs, kept), pattern.smooth_s, rate_hz, steps)
        signals = smoothed.reshape(len(steps), -1, 2, len(model.joints)).transpose(3, 0, 2, 1)

        # All kernels lie in a few directions of lag, so the window is read through just those.
        taps = build_basis(model.time_basis).taps(model.window_s, rate_hz)
        mean = build_basis(multiscale_spec(0, 0)).taps(model.window_s, rate_hz)
        kernels = np.array([dense_kernels(model, joint) for joint in model.joints])
        used = np.flatnonzero(np.abs(kernels).sum(axis=(0, 1, 3)))
        lags = np.array(
            [
                [np.convolve(seen, tap)[: len(steps)] for tap in (*taps.T[used], *mean.T)]
                for seen in scaled.T**model.compression
            ]
        )
        flat, levels = lags[:, :-1].reshape(-1, len(steps)).T, lags[:, -1].T
        (powers,) = build_basis(model.position_basis).pieces
        cubics = np.empty((len(steps), 4, len(model.joints)))
        awake = np.empty((len(steps), len(model.joints)), dtype=bool)
        for index, joint in enumerate(model.joints):
            assert joint.relax
            weights = flat @ kernels[index][:, used].reshape(-1, len(powers)) + joint.offset
            weights += signals[index].reshape(len(steps), -1) @ unpacked(pattern.weights[index])
            cubics[..., index] = weights @ powers.T
            awake[:, index] = np.abs(smoothed[:, 0, index]) > joint.relax.threshold
            awake[:, index] &= (levels > joint.relax.quiet).any(axis=1)

        awake &= steps[:, None] >= len(taps)
        engagement = running_total(np.where(awake, 1 / ATTACK_S, -1 / RELEASE_S)[rows] / rate_hz, 0)
        strange = unfamiliar_steps(pattern, logs[:, -1], kept, steps)[rows]
        trust = running_total(np.where(strange, -1 / EASE_S, 1 / RECOVER_S) / rate_hz, 1)
        shares = np.minimum(2 * engagement, 1) * trust[..., None]
        ramp = ((np.arange(len(rows)) + 2 - len(taps)) / (RAMP_S * rate_hz)).clip(0, 1)
        return cubics[rows].transpose(0, 2, 1, 3)[:, :, :, None], shares[:, :, None], ramp / rate_hz
