"""The published protocol on one joint: evenly spaced rows, selection, then the ridge fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.bases import build_basis, window_samples
from msafe_runtime.law.window import compress
from msafe_trainer.method.design import build_design, lag_features
from msafe_trainer.method.folds import Fold, blocked_folds
from msafe_trainer.method.penalty import Penalty
from msafe_trainer.method.ridge import Ridge, fit_ridge
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.method.stages import Stage, select_sensors
from msafe_trainer.method.threads import one_blas_thread
from msafe_trainer.progress import Progress, part, silent
from msafe_trainer.signals.envelope import Signals


@dataclass(frozen=True)
class Problem:
    """One joint's regression on N rows of a recording.

    rows: (N,) control steps. lags: (channels, N, J). positions: (N, Q). response: (N,).
    """

    settings: MethodSettings
    rows: Ints
    lags: Floats
    positions: Floats
    response: Floats
    folds: list[Fold]
    penalty: Penalty

    @property
    def truncated_lags(self) -> Floats:
        return self.lags * (np.arange(self.lags.shape[2]) < self.settings.kept_time_functions)


@dataclass(frozen=True)
class PaperFit:
    """channels: the selected ones, rising; empty if none predicts the response.

    ridge: the final fit; its `coefficients` are (selected channels, time basis, position basis).
    """

    channels: tuple[int, ...]
    ridge: Ridge
    stages: tuple[Stage, ...]

    @property
    def unconverged(self) -> int:
        return sum(stage.unconverged for stage in self.stages)


def fit_paper(
    signals: Signals,
    joint: int,
    settings: MethodSettings,
    progress: Progress = silent,
    *,
    required: Sequence[int] = (),
    threads: int | None = None,
) -> PaperFit:
    """The kernels see `compress(envelope, scales, 1)`. `threads` never changes the result."""
    return fit_problem(pose(signals, joint, settings), progress, required=required, threads=threads)


@one_blas_thread()
def pose(signals: Signals, joint: int, settings: MethodSettings) -> Problem:
    usable = signals.usable_rows(joint, settings.window_s)
    if len(usable) < settings.rows:
        raise MsafeError(
            f"the recording is too short: {signals.joints[joint]!r} has {len(usable)} usable "
            f"control steps, and {settings.rows} rows are needed. Record for longer, or lower "
            "--rows."
        )
    rows = usable[np.linspace(0, len(usable) - 1, settings.rows).round().astype(int)]
    time_basis, position_basis = map(build_basis, (settings.time_basis, settings.position_basis))
    taps = time_basis.taps(settings.window_s, signals.rate_hz)
    response = signals.velocity if settings.response == "velocity" else signals.acceleration
    gap_steps = window_samples(settings.window_s, signals.rate_hz)
    return Problem(
        settings=settings,
        rows=rows,
        lags=lag_features(compress(signals.envelope, signals.scales, 1), rows, taps),
        positions=position_basis.evaluate(signals.position[rows, joint]),
        response=response[rows, joint],
        folds=blocked_folds(rows, settings.folds, gap_steps),
        penalty=Penalty.of(time_basis, position_basis),
    )


def fit_problem(
    problem: Problem,
    progress: Progress = silent,
    *,
    required: Sequence[int] = (),
    threads: int | None = None,
    ordered: bool = False,
) -> PaperFit:
    """ordered: as in `select_sensors`."""
    report = part(progress, 0, 0.9)
    stages = select(problem, report, required=required, threads=threads, ordered=ordered)
    ridge = fit_kernels(problem, stages[-1].kept, threads)
    progress(1.0)
    return PaperFit(stages[-1].kept, ridge, stages)


def select(
    problem: Problem,
    progress: Progress = silent,
    *,
    required: Sequence[int] = (),
    threads: int | None = None,
    ordered: bool = True,
) -> tuple[Stage, ...]:
    settings = problem.settings
    return select_sensors(
        problem.truncated_lags,
        problem.positions,
        problem.response,
        problem.folds,
        problem.penalty,
        stages=settings.stages,
        log_lambdas=settings.log_lambdas,
        log_phi_t=settings.log_phi_t,
        log_phi_z=settings.log_phi_z,
        rule=settings.rule,
        required=required,
        kept_fraction=settings.kept_fraction,
        exhaustive=settings.exhaustive,
        ordered=ordered,
        threads=threads,
        progress=progress,
    )


@one_blas_thread()
def fit_kernels(problem: Problem, channels: Sequence[int], threads: int | None = None) -> Ridge:
    """The final ridge fit on those channels."""
    settings, penalty, chosen = problem.settings, problem.penalty, list(channels)
    lags, positions = problem.truncated_lags[chosen], problem.positions
    phi_t, phi_z = np.exp(settings.log_phi_t).tolist(), np.exp(settings.log_phi_z).tolist()
    return fit_ridge(
        build_design(lags, positions, penalty, settings.kept_fraction),
        build_design(problem.lags[chosen], positions, penalty),
        problem.response,
        problem.folds,
        penalty,
        list(product(settings.ridge_phis, phi_t, phi_z)),
        threads,
        settings.exhaustive,
    )
