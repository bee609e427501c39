import numpy as np
import pytest
from sklearn.linear_model import MultiTaskLasso

from msafe_trainer.method.multiresponse import MultiResponseLasso


def problem(seed, size):
    """Twenty correlated groups, of which the first three make four responses."""
    random = np.random.default_rng(seed)
    design = random.standard_normal((300, 20, size)) + random.standard_normal((300, 1, size))
    flat = design.reshape(300, -1)
    responses = flat[:, : 3 * size] @ random.standard_normal((3 * size, 4))
    responses += random.standard_normal(responses.shape)
    gram, moments = flat.T @ flat / 300, flat.T @ responses / 300
    lasso = MultiResponseLasso(gram.reshape(20, size, 20, size), moments.reshape(20, size, 4))
    return flat, responses, lasso


@pytest.mark.parametrize("lam", [1.0, 0.05])
def test_it_agrees_with_another_solver(lam):
    design, responses, lasso = problem(0, 1)
    assert lasso.solve(np.full(20, lam))
    peer = MultiTaskLasso(lam, fit_intercept=False, tol=1e-10, max_iter=10**5).fit(
        design, responses
    )
    np.testing.assert_allclose(lasso.coefficients[:, 0], peer.coef_.T, atol=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_groups_meet_the_optimality_conditions(seed):
    design, responses, lasso = problem(seed, 4)
    penalties = np.random.default_rng(seed).uniform(0.1, 0.5, 20)
    assert lasso.solve(penalties)
    beta = lasso.coefficients
    pulls = (design.T @ (responses - design @ beta.reshape(80, 4)) / 300).reshape(20, -1)
    pulls, norms = pulls / penalties[:, None], np.linalg.norm(beta, axis=(1, 2))
    assert 3 <= np.count_nonzero(norms) < 20
    assert np.linalg.norm(pulls, axis=1).max() < 1.002
    directions = beta.reshape(20, -1)[norms > 0] / norms[norms > 0, None]
    np.testing.assert_allclose(pulls[norms > 0], directions, atol=2e-3)


def test_the_path_finds_the_true_groups():
    norms = problem(1, 4)[2].path(np.ones(20), 3)
    assert sorted(np.argsort(-norms)[:3]) == [0, 1, 2]
