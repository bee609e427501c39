"""Multistage adaptive group lasso: which sensors matter for one response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats, Ints
from msafe_trainer.method.design import build_design, distinct_sensors
from msafe_trainer.method.folds import Fold
from msafe_trainer.method.penalty import Penalty
from msafe_trainer.method.search import Search
from msafe_trainer.method.settings import LOG_LAMBDAS, LOG_PHIS, Rule
from msafe_trainer.method.solver import TOLERANCE, GroupLasso, Rows
from msafe_trainer.method.threads import one_blas_thread, workers
from msafe_trainer.progress import Progress, part, silent

# The position-only term's penalty is this times ‖μ‖² + φ‖μ″‖², beside the sum of squared errors.
_OFFSET_PENALTY, _OFFSET_PHI = 1e-2, 1e-2
# A required sensor's penalty is halved, so that it is preferred to a sensor that it can replace.
_REQUIRED_WEIGHT = 0.5**2
# Enough to tell which step of the λ grid a sensor enters at.
_PATH_TOLERANCE = 0.02


@dataclass(frozen=True)
class Stage:
    """One stage's result. Sensors are indices into the lag features given.

    kept: the sensors that go on, rising; `norms` holds their kernels' ‖γ‖.
    order: this stage's candidates as they enter the path, then those that never do, nearest first.
    cv_mse, cv_sd: mean and standard deviation over the folds at the chosen λ and φ.
    unconverged: how many solves missed the optimality conditions.
    """

    kept: tuple[int, ...]
    norms: tuple[float, ...]
    order: tuple[int, ...]
    lam: float
    phi_t: float
    phi_z: float
    cv_mse: float
    cv_sd: float
    unconverged: int


@one_blas_thread()
def select_sensors(
    lags: Floats,
    positions: Floats,
    response: Floats,
    folds: Sequence[Fold],
    penalty: Penalty,
    *,
    stages: int = 2,
    log_lambdas: Sequence[float] = LOG_LAMBDAS,
    log_phi_t: Sequence[float] = LOG_PHIS,
    log_phi_z: Sequence[float] = LOG_PHIS,
    rule: Rule = "minimum",
    offset: bool = False,
    required: Sequence[int] = (),
    kept_fraction: float = 1.0,
    exhaustive: bool = False,
    ordered: bool = True,
    threads: int | None = 1,
    progress: Progress | None = None,
) -> tuple[Stage, ...]:
    """The stages in order; the last one's `kept` is the selection, and may be empty.

    lags: (K, N, J). positions: (N, Q) values of the position basis. response: (N,).
    offset: add a lightly penalised position-only term μ(z).
    required: sensors that are never dropped.
    ordered: False is quicker, and gives each stage's `order` by the scores at its λ alone.
    threads: None uses as many as help. The result does not depend on it.

    Constant sensors, and copies of an earlier sensor, are never candidates.
    """
    sensors = distinct_sensors(lags, np.array(sorted(set(required)), dtype=np.intp))
    if not len(sensors):
        raise MsafeError("every EMG channel is constant. Check --emg and the electrodes.")
    design = build_design(lags[sensors], positions, penalty, kept_fraction)
    free = _offset_columns(positions, penalty) if offset else None
    folded = Rows(response, [train for train, _ in folds], free)
    whole = Rows(response, [np.arange(len(response))], free)
    lambdas = np.exp(np.unique(log_lambdas)[::-1])
    phi_t, phi_z = np.exp(np.unique(log_phi_t)), np.exp(np.unique(log_phi_z))
    weights = np.ones((len(sensors), 3))
    progress = progress or silent
    results: list[Stage] = []

    while len(results) < stages and len(sensors):
        needed = np.isin(sensors, required)
        weights[needed] *= _REQUIRED_WEIGHT
        search = Search(design, penalty, weights, folded, folds, lambdas, phi_t, phi_z)
        report = part(progress, len(results) / stages, (len(results) + 1) / stages)
        with workers(threads) as mapper:
            choice = (search.exhaustive if exhaustive else search.shortcut)(rule, mapper, report)

        start = None if ordered else choice.eta.mean(axis=0, keepdims=True)
        solver = GroupLasso(design, search.diagonal(choice.phi), whole, start)
        entered = _follow_path(solver, lambdas[: choice.lam + 1]) if ordered else None
        violation = solver.solve(lambdas[choice.lam])
        order = np.argsort(-solver.scores()[0], kind="stable") if entered is None else entered
        norms = penalty.norms(solver.coefficients()[0])
        kept = (norms[:, 0] > 0) | needed
        results.append(
            Stage(
                kept=tuple(sensors[kept].tolist()),
                norms=tuple(norms[kept, 0].tolist()),
                order=tuple(sensors[order].tolist()),
                lam=float(lambdas[choice.lam]),
                phi_t=float(phi_t[choice.phi[0]]),
                phi_z=float(phi_z[choice.phi[1]]),
                cv_mse=float(choice.errors.mean()),
                cv_sd=float(choice.errors.std()),
                unconverged=len(search.missed) + int(violation > TOLERANCE),
            )
        )
        sensors, design, weights = sensors[kept], design[kept], adaptive_weights(norms[kept])
    progress(1.0)
    return tuple(results)


def adaptive_weights(norms: Floats) -> Floats:
    """(K, 3) weights f, g, h for the next stage: the reciprocals of ‖γ‖, ‖γ_tt‖ and ‖γ_zz‖."""
    # Only a required sensor can have no kernel. It starts again level with the strongest.
    strongest = norms.max(axis=0, initial=0)
    return 1 / np.where(norms > 0, norms, np.where(strongest > 0, strongest, 1))


def _offset_columns(positions: Floats, penalty: Penalty) -> Floats:
    modes = penalty.position
    return (
        positions @ modes.vectors / np.sqrt(_OFFSET_PENALTY * (1 + _OFFSET_PHI * modes.roughness))
    )


def _follow_path(solver: GroupLasso, lambdas: Floats) -> Ints:
    """Run down to the last λ. Returns the sensors in order of entry."""
    closeness = solver.scores()[0]
    entry = np.full(len(closeness), np.inf)
    for step, lam in enumerate(lambdas[lambdas < solver.lambda_max()]):
        solver.solve(lam, _PATH_TOLERANCE)
        active = solver.eta[0] > 0
        entry[active] = np.minimum(entry[active], step)
        closeness = np.where(np.isinf(entry), solver.scores()[0], closeness)
    return np.lexsort((-closeness, entry))
