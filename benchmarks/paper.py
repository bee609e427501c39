"""SAFE beside MSAFE on the real cases: the tables of docs/paper.md, as Markdown."""

import time

import numpy as np
from real_cases import case_files, load_case, preset_signals
from tables import print_head, print_row

from msafe_trainer import evaluate, train
from msafe_trainer.method.design import entries, keep_largest
from msafe_trainer.method.paper import pose
from msafe_trainer.method.settings import MethodSettings

METHODS = {"SAFE": {"basis": "spline"}, "MSAFE": {}, "MSAFE, no cut": {"kept_fraction": 1.0}}


def sparsity(signals, basis):
    """Means over the sensors: see the table's heading. Then each level's typical entry."""
    problem = pose(signals, 0, MethodSettings(basis=basis))
    sizes = np.abs(problem.lags) / np.abs(problem.lags).max(axis=(1, 2), keepdims=True)
    full = entries(problem.lags, problem.positions)
    lost = np.square(full - keep_largest(full, 0.1)).sum(axis=(1, 2, 3))
    error = np.sqrt(lost / np.square(full).sum(axis=(1, 2, 3)))
    levels = [np.sqrt(np.mean(level**2)) for level in np.split(sizes, [4, 8], axis=2)]
    return np.mean(sizes < 0.01), np.mean(full == 0), error.mean(), *(levels / levels[0])


def print_sparsity(files):
    every = [preset_signals(path) for path in files]
    print_head(
        "basis",
        "time integrals under 1% of the largest",
        "design entries that are zero",
        "design error after the 10% cut",
    )
    for basis in ("spline", "multiscale"):
        figures = np.mean([sparsity(signals, basis) for signals in every], axis=0)
        print_row(basis, *(f"{figure:.0%}" for figure in figures[:3]))
    print(f"\nRMS multiscale integral by level, over level 0's: {np.round(figures[3:], 3)}")


def fit_case(path, options):
    """Per joint: its name, sensors, last stage's CV MSE and test R². Then the CPU time."""
    recording = load_case(path)
    started = time.process_time()
    model = train(recording, preset="paper", **options).model
    cpu_s = time.process_time() - started
    tested = evaluate(model, load_case(path.with_name("test.csv"))).joints
    stages = model.training["chosen"]
    return [
        (joint.name, joint.sensors, stages[joint.name][-1]["cv_mse"], joint.scores.velocity_r2)
        for joint in tested
    ], cpu_s


def print_cases(files):
    print_head("case", *(cell for name in METHODS for cell in (name, "CV MSE", "test R²")))
    figures, seconds = [], []
    for path in files:
        fits, cpu_s = zip(*(fit_case(path, options) for options in METHODS.values()), strict=True)
        seconds.append(cpu_s)
        for joint in zip(*fits, strict=True):
            name = path.parent.name + (f", {joint[0][0]}" if len(fits[0]) > 1 else "")
            print_row(
                name,
                *(
                    f"{' '.join(s.removeprefix('emg_') for s in sensors)} | {mse:.3f} | {r2:.2f}"
                    for _, sensors, mse, r2 in joint
                ),
            )
            figures.append([(len(sensors), mse, r2) for _, sensors, mse, r2 in joint])
    means = np.mean(figures, axis=0)
    print_row("mean", *(f"{size:.1f} | {mse:.3f} | {r2:.2f}" for size, mse, r2 in means))
    safe_s, msafe_s, _ = np.sum(seconds, axis=0)
    print(f"\nMSAFE's CPU time over SAFE's: {msafe_s / safe_s:.2f} (the paper: 0.10 to 0.15)")


if __name__ == "__main__":
    print_sparsity(case_files())
    print_cases(case_files())
