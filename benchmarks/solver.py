"""Our group-lasso solver beside adelie and skglm, on first-stage paths of a real recording.

Everything runs on one thread and is timed in CPU seconds. Each path is one fold at one φ over the
81 published λ. Ours is solved alone here, without the work that folds share in training. A peer is
stopped at LIMIT times our time, so its ratio may be a lower bound, marked ">".

adelie needs NumPy 1, so give it an environment of its own:

    python3 -m venv /tmp/adelie && /tmp/adelie/bin/pip install adelie==1.1.52
    ADELIE_PYTHON=/tmp/adelie/bin/python python benchmarks/solver.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from real_cases import case_files, preset_signals

from msafe_trainer.method.design import build_design
from msafe_trainer.method.paper import pose
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.method.solver import TOLERANCE, GroupLasso, Rows
from msafe_trainer.method.threads import one_blas_thread

LOG_PHIS = (-10, -5, 0)
LIMIT = 75
FIRST = 41
PEER = Path(__file__).parent / "peers" / "group_lasso.py"
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def our_path(x, y, lambdas):
    """x: (K, n, P) whitened. The solutions, the CPU time up to each, and the unconverged count."""
    started = time.process_time()
    solver = GroupLasso(x, np.ones(x.shape[::2]), Rows(y, [np.arange(len(y))]))
    betas, seconds, unconverged = [], [], 0
    for lam in lambdas:
        unconverged += solver.solve(lam) > TOLERANCE
        betas.append(solver.coefficients()[0])
        seconds.append(time.process_time() - started)
    return betas, seconds, unconverged


def certify(x, y, lam, beta):
    """From β alone: the objective, and the worst violation of the optimality conditions over λ."""
    residual = y - np.einsum("knp,kp->n", x, beta)
    pull, norms = residual @ x / (len(y) * lam), np.linalg.norm(beta, axis=1)
    active = norms > 0
    off = np.linalg.norm(pull[active] - beta[active] / norms[active, None], axis=1)
    over = np.linalg.norm(pull[~active], axis=1) - 1
    return np.mean(residual**2) / 2 + lam * norms.sum(), max([0, *off, *over])


def run_peer(python, name, path, limit_s):
    command = [python, PEER, name, path, str(limit_s)]
    done = subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def ratio(runs, ours, count):
    """The peer's time over ours for the first `count` λ of every path."""
    whole = all(len(run["reached"]) >= count for run in runs)
    spent = sum(
        run["reached"][count - 1][0] if len(run["reached"]) >= count else run["spent_s"]
        for run in runs
    )
    return f"{'' if whole else '> '}{spent / sum(seconds[count - 1] for seconds in ours):.1f} x"


@one_blas_thread()
def main():
    settings = MethodSettings()
    problem = pose(preset_signals(case_files("finger-s02")[0]), 0, settings)
    train, lambdas = problem.folds[2][0], np.exp(settings.log_lambdas[::-1])
    design = build_design(problem.lags, problem.positions, problem.penalty, settings.kept_fraction)
    y = problem.response[train]
    peers = {"skglm": sys.executable}
    if adelie := os.environ.get("ADELIE_PYTHON"):
        peers |= {"adelie": adelie, "adelie-default": adelie}

    ours, runs, violations, unconverged = [], {name: [] for name in peers}, [], 0
    for log_phi in LOG_PHIS:
        diagonal = problem.penalty.diagonal(np.ones(3), np.exp(log_phi), np.exp(log_phi))
        x = np.ascontiguousarray(design[:, train] / np.sqrt(diagonal))
        repeats = sorted((our_path(x, y, lambdas) for _ in range(3)), key=lambda path: path[1][-1])
        betas, seconds, missed = repeats[1]
        objectives, off = np.transpose(
            [certify(x, y, *at) for at in zip(lambdas, betas, strict=True)]
        )
        ours.append(seconds)
        violations.append(off)
        unconverged += missed
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "problem.npz"
            arrays = {"x": np.hstack(list(x)), "y": y, "lambdas": lambdas, "objectives": objectives}
            np.savez(path, group_size=x.shape[2], **arrays)
            for name, python in peers.items():
                runs[name].append(run_peer(python, name, path, LIMIT * seconds[-1]))

    count = len(lambdas)
    print(f"ours: {1000 * np.mean([s[-1] for s in ours]):.0f} ms a path, {unconverged} unconverged")
    print(
        f"  optimality violation: at most {np.max(violations):.1e} of λ; "
        f"{np.max(violations, axis=0)[-1]:.1e} at the smallest λ"
    )
    for name, found in runs.items():
        gaps = [gap for run in found for _, gap in run["reached"]]
        title, target = (name, 1) if name == "adelie-default" else (f"{name} to within 1e-5", 50)
        print(f"{title}: {ratio(found, ours, count)} our time (target: at least {target} x)")
        print(
            f"  first {FIRST} λ: {ratio(found, ours, FIRST)}; reached "
            f"{[len(run['reached']) for run in found]} of {count} λ; "
            f"objective over ours: {min(gaps):+.1e} to {max(gaps):+.1e}"
        )
    if not adelie:
        print("adelie was not measured: set ADELIE_PYTHON (see the top of this script).")


if __name__ == "__main__":
    main()
