import numpy as np
import pytest
from scipy.optimize import nnls

from msafe_trainer.method import solver as solver_module
from msafe_trainer.method.bounded import bounded_step
from msafe_trainer.method.design import build_design
from msafe_trainer.method.settings import LOG_LAMBDAS
from msafe_trainer.method.solver import TOLERANCE, GroupLasso, Rows
from support.regression import known_problem

LAMBDAS = np.exp(LOG_LAMBDAS[::-1])


def lasso(phi=1e-3, channels=6, sensors=slice(None), **settings):
    """The design, its penalty, the response and two folds' training rows."""
    problem = known_problem(channels=channels, noise=0.1, **{"rows": 60} | settings)
    design = build_design(problem.lags, problem.positions, problem.penalty)[sensors]
    weights = np.random.default_rng(1).uniform(0.5, 2, (len(design), 3))
    penalty = problem.penalty.diagonal(weights, phi, phi)
    return design, penalty, problem.response, [train for train, _ in problem.folds[:2]]


def violation(design, penalty, response, beta, lam):
    """How far β is from the optimality conditions of the problem as the paper states it."""
    residual = response - np.einsum("knp,kp->n", design, beta)
    pull = residual @ design / np.sqrt(penalty) / (len(response) * lam)
    whitened = beta * np.sqrt(penalty)
    return max(
        np.linalg.norm(g - b / np.linalg.norm(b)) if b.any() else np.linalg.norm(g) - 1
        for g, b in zip(pull, whitened, strict=True)
    )


def check_path(design, penalty, response, trains, lambdas, limit=1e-4):
    solver = GroupLasso(design, penalty, Rows(response, trains))
    for lam in lambdas:
        assert solver.solve(lam) <= TOLERANCE, np.log(lam)
        for beta, train in zip(solver.coefficients(), trains, strict=True):
            assert violation(design[:, train], penalty, response[train], beta, lam) < limit
    return solver


@pytest.mark.parametrize("phi", [np.exp(-10), 1.0])
@pytest.mark.parametrize("sensors", [slice(None), slice(1, 2)], ids=["six", "one"])
def test_every_lambda_of_the_published_grid_is_optimal(phi, sensors):
    check_path(*lasso(phi, sensors=sensors), LAMBDAS)


def test_a_small_lambda_is_reached_from_a_cold_start():
    check_path(*lasso(), [np.exp(-14)])


def test_the_path_can_be_followed_backwards():
    assert not check_path(*lasso(), LAMBDAS[48::-4]).eta.any()


def test_lambda_max_is_where_the_first_sensor_enters():
    design, penalty, response, trains = lasso()
    solver = GroupLasso(design, penalty, Rows(response, trains))
    largest = solver.lambda_max()
    solver.solve(largest * 1.001)
    assert not solver.coefficients().any()
    solver.solve(largest * 0.999)
    assert solver.coefficients().any()


def test_sensors_outside_the_working_set_join_when_they_should():
    solver = check_path(*lasso(channels=60), LAMBDAS[:40:2])
    assert 16 < len(solver.members) < 60


@pytest.mark.parametrize("difference", [0, 1e-9, 1e-6, 1e-3])
def test_nearly_collinear_and_empty_sensors_are_solved(difference):
    design, penalty, response, trains = lasso()
    design[0], penalty[0] = design[1] + difference * design[0], penalty[1]
    design[2] = 0
    check_path(design, penalty, response, trains, LAMBDAS[::3])


def test_fitted_values_cover_the_test_rows_and_the_free_columns():
    design, penalty, response, trains = lasso()
    free = np.random.default_rng(2).normal(size=(len(response), 3))
    solver = GroupLasso(design, penalty, Rows(response, trains, free))
    solver.solve(1e-3)
    for beta, fitted, train in zip(solver.coefficients(), solver.fitted(), trains, strict=True):
        sensors, known = np.einsum("knp,kp->n", design, beta), free[train]
        weights = np.linalg.solve(known.T @ known + np.eye(3), (response - sensors)[train] @ known)
        np.testing.assert_allclose(fitted, sensors + free @ weights, atol=1e-9)
        rest = (response - free @ weights)[train]
        assert beta.any()
        assert violation(design[:, train], penalty, rest, beta, 1e-3) < 1e-5


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(solver_module, "_MOST_STEPS", 1)
    design, penalty, response, trains = lasso()
    assert GroupLasso(design, penalty, Rows(response, trains)).solve(1e-5) > TOLERANCE


def test_a_lambda_beyond_floating_point_is_reported_and_stays_finite():
    design, penalty, response, trains = lasso(1.0, sensors=slice(1, 2), spline_size=4, level=0)
    solver = GroupLasso(design, penalty, Rows(response, trains))
    assert solver.solve(np.exp(-40)) > TOLERANCE
    assert np.isfinite(solver.fitted()).all()


def test_it_agrees_with_skglm(monkeypatch):
    # On a problem this small, plain Python is quicker than waiting for numba to compile.
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    skglm = pytest.importorskip("skglm")
    design, penalty, response, trains = lasso(level=1, spline_size=5)
    train = trains[0]
    columns = np.hstack(list(design[:, train] / np.sqrt(penalty)[:, None]))
    solver = GroupLasso(design, penalty, Rows(response, trains))
    peer = skglm.GroupLasso(design.shape[2], tol=1e-11, fit_intercept=False, warm_start=True)
    sizes = set()
    for lam in solver.lambda_max() * np.exp([-0.5, -2, -3.5, -5]):
        solver.solve(lam)
        ours = solver.coefficients()[0] * np.sqrt(penalty)
        theirs = peer.set_params(alpha=lam).fit(columns, response[train]).coef_.reshape(ours.shape)
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())
        assert (ours.any(axis=1) == theirs.any(axis=1)).all()
        sizes.add(ours.any(axis=1).sum())
    assert len(sizes) > 1


def test_the_bounded_step_equals_non_negative_least_squares():
    random = np.random.default_rng(3)
    roots = random.normal(size=(200, 10, 8)) + 3 * random.normal(size=(200, 10, 1))
    targets = random.normal(size=(200, 10))
    start = np.maximum(random.normal(size=(200, 8)), 0)
    slope = np.einsum("fnk,fn->fk", roots, targets - np.einsum("fnk,fk->fn", roots, start))
    expected = [nnls(root, target)[0] for root, target in zip(roots, targets, strict=True)]
    np.testing.assert_allclose(
        start + bounded_step(roots.mT @ roots, slope, start), expected, atol=1e-6
    )
