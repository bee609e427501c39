"""Drift and delay, measured by playing made-up envelopes to a decoder."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafe_runtime.arrays import Bools, Floats
from msafe_trainer.judging.decoders import OfflineDecoder, Run
from msafe_trainer.signals.blocks import runs
from msafe_trainer.signals.envelope import Signals

NEAR_REST = 0.15
_SETTLE_S, _WATCH_S, _AVERAGE_S = 15.0, 60.0, 10.0


def resting_rows(signals: Signals, rests: Floats) -> Bools:
    """(rows, joints): near rest, and slow for half a second either way."""
    half = round(signals.rate_hz / 2)
    speed = np.nan_to_num(np.abs(signals.velocity), nan=np.inf)
    slow = np.pad(speed < 0.15, ((half, half), (0, 0)), "edge")
    still = sliding_window_view(slow, 2 * half + 1, axis=0).all(axis=2)
    return np.asarray(still & (np.abs(signals.position - rests) < NEAR_REST))


def drifts(decoder: OfflineDecoder, signals: Signals, resting: Bools) -> list[float | None]:
    """Loop a relaxed stretch, from both end stops and the middle, and see how far each creeps."""
    rate_hz, joints = signals.rate_hz, resting.shape[1]
    stretches = [
        signals.envelope[trial][rows]
        for trial in signals.trials()
        for rows in runs(np.asarray(resting[trial].all(axis=1)))
        if rows.stop - rows.start >= 0.75 * rate_hz
    ]
    if not stretches:
        return [None] * joints
    # A joint also lies still while muscles brace it, so take one of the quieter stretches.
    stretches.sort(key=lambda stretch: float((stretch / signals.scales).mean()))
    relaxed = stretches[len(stretches) // 4]
    rows, average = round((_SETTLE_S + _WATCH_S) * rate_hz), round(_AVERAGE_S * rate_hz)
    looped = np.resize(np.vstack([relaxed, relaxed[::-1]]), (rows, relaxed.shape[1]))
    starts = [np.full(joints, start) for start in (0.0, 0.5, 1.0)]
    free = [np.full((rows, joints), np.nan)] * len(starts)
    ((_, paths),) = decoder.run_all([Run(looped, starts, free)])
    watched = paths[:, round(_SETTLE_S * rate_hz) :]
    creep = np.abs(watched[:, -average:].mean(axis=1) - watched[:, :average].mean(axis=1))
    return list((creep.max(axis=0) * 60 / (_WATCH_S - _AVERAGE_S)).tolist())


def delays(
    decoder: OfflineDecoder, signals: Signals, resting: Bools, rests: Floats
) -> list[float | None]:
    """Step the envelope from its resting pattern to each direction's, and time half the peak."""
    rate_hz, steps, moves = signals.rate_hz, [], []
    before, after = round((decoder.warm_up_s + 2.5) * rate_hz), round(1.5 * rate_hz)
    relaxed = resting.all(axis=1)
    quiet = np.median(signals.envelope[relaxed], axis=0) if relaxed.any() else signals.quiet
    for joint, rest in enumerate(rests):
        for direction in (1, -1):
            away = direction * (signals.position[:, joint] - rest) > NEAR_REST
            pulling = away & (direction * signals.velocity[:, joint] > 0)
            if pulling.sum() < rate_hz / 2:
                continue
            pattern = signals.envelope[pulling].mean(axis=0)
            envelope = np.repeat([quiet, pattern], [before, after], axis=0)
            steps.append(Run(envelope, [rests], [np.tile(rests, (len(envelope), 1))]))
            moves.append((joint, direction))
    found: list[list[float]] = [[] for _ in rests]
    for (joint, direction), (response, _) in zip(moves, decoder.run_all(steps), strict=True):
        rise = direction * (response[0, before:, joint] - response[0, before - 1, joint])
        if rise.max() > 0.05:
            found[joint].append(float(np.argmax(rise >= rise.max() / 2) + 1) / rate_hz)
    return [float(np.mean(each)) if each else None for each in found]
