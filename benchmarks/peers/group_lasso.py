"""Time adelie or skglm on one group-lasso path. `benchmarks/solver.py` runs this.

usage: python group_lasso.py adelie|adelie-default|skglm PROBLEM.npz CPU_LIMIT_S

Prints JSON: for each λ reached within the limit, the CPU seconds so far and the objective's
relative excess over ours. It imports nothing of msafe, because adelie needs NumPy 1.
"""

import json
import sys
import time

import numpy as np

GAP = 1e-5


class Problem:
    def __init__(self, path):
        with np.load(path) as saved:
            self.x, self.y = np.asfortranarray(saved["x"]), saved["y"]
            self.lambdas, self.ours = saved["lambdas"], saved["objectives"]
            self.size = int(saved["group_size"])

    def excess(self, index, beta):
        norms = np.linalg.norm(beta.reshape(-1, self.size), axis=1)
        objective = np.mean((self.y - self.x @ beta) ** 2) / 2 + self.lambdas[index] * norms.sum()
        return float(objective / self.ours[index] - 1)


def adelie_path(problem, limit_s, give_up_above, **tolerance):
    import adelie

    stamps, excesses, clock = [], [], [time.process_time()]

    def after_each_lambda(state):
        # The clock stops while we check the solution.
        stamps.append(time.process_time() - clock[0] + (stamps[-1] if stamps else 0))
        betas = state.betas
        for index in range(len(excesses), betas.shape[0]):
            excesses.append((stamps[-1], problem.excess(index, betas[index].toarray().ravel())))
        clock[0] = time.process_time()
        return stamps[-1] > limit_s or max(gap for _, gap in excesses) > give_up_above

    adelie.grpnet(
        problem.x,
        adelie.glm.gaussian(problem.y),
        groups=np.arange(0, problem.x.shape[1], problem.size),
        penalty=np.ones(problem.x.shape[1] // problem.size),
        lmda_path=problem.lambdas,
        intercept=False,
        early_exit=False,
        progress_bar=False,
        max_iters=10**9,
        exit_cond=after_each_lambda,
        **tolerance,
    )
    return excesses


def adelie_default(problem, limit_s):
    return adelie_path(problem, limit_s, np.inf)


def adelie_accurate(problem, limit_s):
    """Each λ is timed at the loosest tolerance that brings the path up to it within the gap."""
    reached = []
    for exponent in range(7, 25):
        path = adelie_path(problem, limit_s, GAP, tol=10.0**-exponent)
        within = [point for point in path if point[1] <= GAP]
        reached += within[len(reached) :]
        if len(reached) == len(problem.lambdas) or path[-1][0] > limit_s:
            break
    return reached, path[-1][0]


def skglm_accurate(problem, limit_s):
    """Warm-started, and stopped as soon as it is within the gap, which no user could know."""
    from skglm.datafits import QuadraticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupBCD
    from skglm.utils.data import grp_converter
    from skglm.utils.jit_compilation import compiled_clone

    x, y = problem.x, problem.y
    indices, starts = grp_converter(problem.size, x.shape[1])
    fit = compiled_clone(QuadraticGroup(starts, indices))
    penalty = compiled_clone(WeightedGroupL2(1e-3, np.ones(len(starts) - 1), starts, indices))
    solver = GroupBCD(max_iter=2, max_epochs=200, tol=0.0, fit_intercept=False)
    solver._solve(x, y, fit, penalty)
    # It finds the groups' Lipschitz constants again in every call; that is not held against it.
    started = time.process_time()
    fit.get_lipschitz(x, y)
    repeated_s = time.process_time() - started

    beta, reached, spent_s = np.zeros(x.shape[1]), [], 0.0
    for index, lam in enumerate(problem.lambdas):
        penalty.alpha = lam
        while (excess := problem.excess(index, beta)) > GAP:
            if spent_s > limit_s:
                return reached, spent_s
            started = time.process_time()
            beta = solver._solve(x, y, fit, penalty, beta, x @ beta)[0]
            spent_s += max(time.process_time() - started - repeated_s, 0)
        reached.append((spent_s, excess))
    return reached, spent_s


def main():
    name, problem, limit_s = sys.argv[1], Problem(sys.argv[2]), float(sys.argv[3])
    if name == "adelie-default":
        reached = adelie_default(problem, limit_s)
        spent_s = reached[-1][0]
    else:
        reached, spent_s = {"adelie": adelie_accurate, "skglm": skglm_accurate}[name](
            problem, limit_s
        )
    print(json.dumps({"reached": reached, "spent_s": spent_s}))


if __name__ == "__main__":
    main()
