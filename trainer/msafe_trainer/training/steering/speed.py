"""The kernels that give each movement's effort: the paper's historical model, a response each."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import Basis
from msafe_trainer.method.penalty import Modes
from msafe_trainer.training.steering.examples import Examples, gains

_ROWS = 700
# This share of the windows holds a step from or to rest, which counts once it is _LAG_S old.
_STEPS, _LAG_S = 0.15, 0.06
_RIDGE, _PHI = 0.3, 1e-3


def fit_kernels(
    examples: Examples, scaled: Floats, basis: Basis, window_s: float, rate_hz: float
) -> dict[int, Floats]:
    """For each gesture with rows, its kernels as the model holds them. scaled: (rows, sensors)."""
    random, modes = np.random.default_rng(0), Modes.of(basis)
    taps = (basis.taps(window_s, rate_hz)[::-1] @ modes.vectors).astype(np.float32)
    padded = np.pad(scaled.astype(np.float32) ** 2, ((len(taps) - 1, 0), (0, 0)), mode="edge")
    powers, sensors = sliding_window_view(padded, len(taps), axis=0), scaled.shape[1]
    age_s = np.arange(len(taps))[::-1] / rate_hz
    penalty = np.tile(_RIDGE * (1 + _PHI * modes.roughness), sensors)
    kernels = {}
    for label in examples.present:
        mixture = examples.mix(np.full(_ROWS, label), random, least=0.1)
        windows, effort = np.sqrt(mixture.of(powers)), abs(mixture.effort)
        some = round(_STEPS * _ROWS)
        since_s = random.uniform(_LAG_S, window_s, (some, 1))
        windows[:some] = np.where(
            (age_s < since_s)[:, None], windows[:some], np.sqrt(powers[mixture.sources[2, :some]])
        )
        design = ((windows * gains(mixture, sensors, random)[..., None]) @ taps).reshape(_ROWS, -1)
        effort = effort[:, [joint for joint, _ in examples.gestures.taught[label].movements]]
        # An error matters in proportion to the effort, most of all where the motion is fine.
        weights = 1 / (0.25 + effort.max(axis=1)) ** 2
        weights /= weights.sum()
        mean, usual = weights @ design, weights @ effort
        centred = (design - mean) * np.sqrt(weights)[:, None]
        gram = centred.T @ centred
        size = gram.diagonal()[:: basis.size].mean()
        beta = np.linalg.solve(
            gram + np.diag(penalty * max(size, 1e-12)),
            (design - mean).T * weights @ (effort - usual),
        )
        own = beta.T.reshape(-1, sensors, basis.size) @ modes.vectors.T
        kernels[label] = np.column_stack([own.reshape(len(own), -1), usual - mean @ beta])
    return kernels


def fit_imputation(examples: Examples, amplitudes: Floats) -> Floats:
    """(sensors, sensors): each one's amplitude as a weighted sum of the others'."""
    random, count = np.random.default_rng(0), amplitudes.shape[1]
    own = amplitudes[examples.steady(examples.labels(_ROWS, random), random)]
    gram, weights = own.T @ own, np.zeros((count, count))
    gram += (0.02 * gram.trace() / count + 1e-12) * np.eye(count)
    for sensor in range(count):
        others = np.arange(count) != sensor
        weights[sensor, others] = np.linalg.solve(gram[others][:, others], gram[others, sensor])
    return weights
