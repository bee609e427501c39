"""How far simulated artefacts move the hand, when they are added to each real case's own EMG.

Each is drawn at random, and added to a stretch of rest or of a steady contraction from the test
file. The figure is how far any joint strays, in ranges, beyond all the positions that it takes
without the artefact. It is given for the daemon's controller, and for the bare law.

The last column is the checks' cost: the share of the untouched test file in which the hand was
held for a co-contraction, and the share of the bare law's travel that all checks took away.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from real_cases import case_files, load_case
from scipy.ndimage import uniform_filter1d
from tables import print_head, print_row

from msafe_protocol.model import CONTROLS
from msafe_runtime.law.pipeline import Pipeline
from msafe_trainer import load_model, save_model, train
from msafe_trainer.embedded.reference import commands_for

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.artefacts import cough, lifted, phone, stimulator

BEFORE_S, AFTER_S = 2.5, 3.0
COST = "{:.1%}, {:.1%}"
TRIALS = [(kind, arm) for kind in (stimulator, phone, cough) for arm in ("rest", "steady")]
TRIALS.append((lifted, "rest"))


def stretches(model, emg):
    """The quietest 0.8 s, and the steadiest 0.8 s of a firm contraction."""
    conditioner = Pipeline(model, model.conditioning.rate_hz).conditioner
    scales = [sensor.scale for sensor in model.sensors]
    levels = uniform_filter1d((conditioner.process(emg)[:, : len(scales)] / scales).mean(1), 20)
    windows = np.lib.stride_tricks.sliding_window_view(levels, 80)
    firm = windows.min(1) > 0.7 * np.quantile(levels, 0.8)
    starts = windows.max(1).argmin(), (firm * windows.min(1) / windows.max(1)).argmax()
    step, count = conditioner.decimation, round((BEFORE_S + AFTER_S) * model.conditioning.rate_hz)
    parts = [emg[start * step : (start + 80) * step] for start in starts]
    return {
        arm: np.vstack([part, part[::-1]])[np.arange(count) % (2 * len(part))]
        for arm, part in zip(("rest", "steady"), parts, strict=True)
    }


def checked(model, emg):
    return commands_for(model, model.conditioning.rate_hz, emg).position


def bare(model, emg):
    pipeline = Pipeline(model, model.conditioning.rate_hz)
    return pipeline.run(emg).position


def strayed(positions, untouched):
    first = round(len(positions) * BEFORE_S / (BEFORE_S + AFTER_S)) - 1
    ours, theirs = positions[first:], untouched[first:]
    return np.maximum(theirs.min(0) - ours, ours - theirs.max(0)).max(initial=0)


def measure(path, arguments):
    with tempfile.TemporaryDirectory() as scratch:
        stored = Path(arguments.models or scratch, f"{path.parent.name}.{arguments.control}.msafe")
        if not stored.exists():
            save_model(train(load_case(path), control=arguments.control).model, stored)
        model = load_model(stored)
    test = load_case(next(path.parent.glob("test.csv"), path.with_name("later-02.csv")))
    emg = np.vstack([t.emg[:, [test.channels.index(k) for k in model.labels]] for t in test.trials])
    arms, random, figures = stretches(model, emg), np.random.default_rng(arguments.seed), {}
    untouched = {(arm, run): run(model, arms[arm]) for arm in arms for run in (checked, bare)}
    for kind, arm in TRIALS:
        if kind is lifted and model.conditioning.kind != "raw":
            continue
        spoilt = [kind(arms[arm], model, random, BEFORE_S)[0] for _ in range(arguments.draws)]
        figures[kind, arm] = [
            [strayed(run(model, each), untouched[arm, run]) for run in (checked, bare)]
            for each in spoilt
        ]
    commands = commands_for(model, model.conditioning.rate_hz, emg)
    ours, theirs = (np.abs(np.diff(z, axis=0)).sum() for z in (commands.position, bare(model, emg)))
    return (
        path.parent.name,
        figures,
        (np.not_equal(commands.artefact, "none").mean(), 1 - ours / theirs),
    )


def cell(pairs):
    if not pairs:
        return ""
    ours, theirs = np.transpose(pairs)
    return f"{ours.mean():.2f}, {ours.max():.2f} ({theirs.mean():.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="GLOB", help="the cases to run")
    parser.add_argument("--control", choices=CONTROLS, default="position", help="the control law")
    parser.add_argument("--draws", type=int, default=10, help="of each artefact, for each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--models", type=Path, metavar="DIR", help="keep trained models for reuse")
    arguments = parser.parse_args()
    paths = [p for glob in arguments.only for p in case_files(glob, "*") if "grips" not in p.parts]
    print("The mean and the worst for the daemon, and in brackets the mean for the bare law.\n")
    print_head("case", *(f"{kind.__name__}, {arm}" for kind, arm in TRIALS), "held, travel lost")
    every, costs = {trial: [] for trial in TRIALS}, []
    jobs = (delayed(measure)(path, arguments) for path in paths)
    for name, figures, cost in Parallel(-1, return_as="generator")(jobs):
        print_row(name, *(cell(figures.get(trial)) for trial in TRIALS), COST.format(*cost))
        costs.append(cost)
        for trial, pairs in figures.items():
            every[trial] += pairs
    print_row("all", *map(cell, every.values()), COST.format(*np.mean(costs, 0)))
    within = [
        np.less_equal(pairs, 0.05)[:, 0].mean() if pairs else np.nan for pairs in every.values()
    ]
    print_row("within 0.05", *(f"{share:.0%}" for share in within), "")


if __name__ == "__main__":
    main()
