"""Responses with a known truth: real or simulated EMG through known kernels, plus noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.window import compress
from msafe_trainer.method.design import lag_features
from msafe_trainer.method.paper import fit_kernels, fit_problem, pose
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.method.threads import one_blas_thread
from msafe_trainer.signals.envelope import Signals

TRUE_SENSORS = 2
THETAS = (0.25, 10.0, 100.0)
ETAS = (10.0, 100.0)


class Scenario(NamedTuple):
    """theta: the correlated noise's variance over the white noise's. eta: its reach in rows."""

    theta: float
    eta: float


SCENARIOS = tuple(Scenario(theta, eta) for theta in THETAS for eta in ETAS)


@dataclass(frozen=True)
class Truth:
    """signals: one joint, whose velocity is exactly what the kernels on `sensors` give.

    row_spacing: control steps from one of the protocol's rows to the next.
    """

    signals: Signals
    sensors: tuple[int, ...]
    noise_variance: float
    row_spacing: float

    def noisy(self, scenario: Scenario, seed: int, noise_set: int) -> Signals:
        """One data set. It depends on nothing but the arguments, so any order of runs gives it."""
        key = np.array(scenario, dtype="<f8").view("<u8").tolist()
        generator = np.random.default_rng([seed, noise_set, *key])
        velocity = self.signals.velocity.copy()
        known = np.flatnonzero(np.isfinite(velocity[:, 0]))
        noise = draw_noise(generator, len(known), scenario.theta, scenario.eta * self.row_spacing)
        velocity[known, 0] += math.sqrt(self.noise_variance) * noise
        return replace(self.signals, velocity=velocity)


def draw_noise(generator: np.random.Generator, count: int, theta: float, reach: float) -> Floats:
    """(count,) Gaussian noise of covariance (δ_ij + θ·exp(−(i − j)² / reach²)) / (1 + θ)."""
    # On a circle this long the two ends are unrelated, and the covariance is diagonal in frequency.
    length = 2 ** math.ceil(math.log2(count + 10 * reach))
    distance = np.minimum(np.arange(length), length - np.arange(length))
    spectrum = 1 + theta * np.fft.rfft(np.exp(-((distance / reach) ** 2))).real
    white = np.fft.rfft(generator.standard_normal(length))
    return np.fft.irfft(white * np.sqrt(spectrum / (1 + theta)))[:count]


@one_blas_thread()
def find_truth(
    signals: Signals, joint: int, safe: MethodSettings, sensors: Sequence[int] = ()
) -> Truth:
    """Fit SAFE's kernels to the recorded movement, on `sensors` or on the two that it picks first.

    As in the paper, the noise variance is the standard deviation of that fit's CV errors.
    """
    problem = pose(signals, joint, safe)
    if not sensors:
        last = fit_problem(problem, ordered=True).stages[-1]
        sensors = [sensor for sensor in last.order if sensor in last.kept][:TRUE_SENSORS]
    if not sensors:
        raise MsafeError(
            f"SAFE finds no sensor that predicts {signals.joints[joint]!r}, so there is no truth "
            "to simulate. Check --emg and --joint, or name sensors with --true-sensors."
        )
    chosen = sorted(set(sensors))
    ridge = fit_kernels(problem, chosen)

    rows = signals.usable_rows(joint, safe.window_s)
    taps = build_basis(safe.time_basis).taps(safe.window_s, signals.rate_hz)
    lags = lag_features(compress(signals.envelope, signals.scales, 1)[:, chosen], rows, taps)
    positions = build_basis(safe.position_basis).evaluate(signals.position[rows, joint])
    velocity = np.full((len(signals.time), 1), np.nan)
    velocity[rows, 0] = ((lags @ ridge.coefficients) * positions).sum(axis=(0, 2))
    clean = replace(
        signals,
        joints=(signals.joints[joint],),
        position=signals.position[:, [joint]],
        velocity=velocity,
        acceleration=np.full_like(velocity, np.nan),
        ranges=signals.ranges[[joint]],
    )
    spacing = (len(rows) - 1) / (safe.rows - 1)
    return Truth(clean, tuple(chosen), float(ridge.errors.std(ddof=1)), spacing)
