"""How far the wearer's movement lags the cue, found from the EMG alone.

A muscle's activity rises with the position that it holds and the speed at which it pulls, each
in one direction only. The lag is the shift of the cue at which those four terms best explain the
envelopes. Their sharp corners matter: on smooth terms, a shift of position would pass for speed.
"""

from dataclasses import dataclass, replace

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_runtime.conditioning import Conditioner
from msafe_trainer.detection import choose_conditioning
from msafe_trainer.envelope import condition
from msafe_trainer.recording import Recording

# A wearer can run ahead of a steady cue, which is easy to foresee.
SEARCH_S = (-0.3, 0.9)
# A limb moves this long after its envelope rises. Leaving it in gives the decoder time to average.
MOVEMENT_AFTER_ENVELOPE_S = 0.06
TYPICAL_LAG_S = 0.3
LEAST_EXPLAINED = 0.2


@dataclass(frozen=True)
class Lag:
    """explained: the share of the best channel's variance that the cue accounts for.

    followed: whether the EMG followed the cue at all. If not, `lag_s` is only a typical one.
    """

    lag_s: float
    explained: float
    followed: bool


def estimate_lag(envelope: Floats, cue: Floats, rate_hz: float) -> Lag:
    """envelope: (steps, channels). cue: (steps,), which starts at rest."""
    centred = envelope - envelope.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    centred = centred / np.where(norms > 0, norms, 1.0)
    time_s = np.arange(len(cue)) / rate_hz
    lags_s = np.arange(SEARCH_S[0], SEARCH_S[1] + 0.005, 0.01)
    explained = np.empty((len(lags_s), envelope.shape[1]))
    for row, lag_s in zip(explained, lags_s, strict=True):
        stretch = np.interp(time_s - lag_s, time_s, cue) - cue[0]
        signed = np.column_stack([stretch, np.gradient(stretch) * rate_hz])
        terms = np.maximum(np.hstack([signed, -signed]), 0.0)
        terms -= terms.mean(axis=0)
        products = terms.T @ centred
        row[:] = np.sum(products * (np.linalg.pinv(terms.T @ terms) @ products), axis=0)
    # Squaring lets the channels over the moving muscles outvote any number of idle ones.
    best = int(np.argmax(np.sum(explained**2, axis=1)))
    share = float(explained[best].max())
    if share < LEAST_EXPLAINED or best in (0, len(lags_s) - 1):
        return Lag(TYPICAL_LAG_S, share, followed=False)
    return Lag(float(lags_s[best]) + MOVEMENT_AFTER_ENVELOPE_S, share, followed=True)


def remove_lag(cued: Recording) -> tuple[Recording, Lag | None]:
    """One cue's recording with the cue moved to when the wearer moved. A rest has no lag.

    The recording has several trials only where samples were missing; the longest sets the lag.
    """
    longest = max(cued.trials, key=lambda trial: len(trial.time))
    travel = np.nan_to_num(np.ptp(longest.position, axis=0))
    if not travel.any():
        return cued, None
    conditioner = Conditioner(choose_conditioning(cued), cued.rate_hz, len(cued.channels))
    envelope, steps = condition(conditioner, longest.emg)
    lag = estimate_lag(envelope, longest.position[steps, travel.argmax()], conditioner.step_rate_hz)
    trials = []
    for trial in cued.trials:
        shifted = [np.interp(trial.time - lag.lag_s, trial.time, cue) for cue in trial.position.T]
        trials.append(replace(trial, position=np.column_stack(shifted)))
    return replace(cued, trials=tuple(trials)), lag
