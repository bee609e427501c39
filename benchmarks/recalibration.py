"""One recalibration, on the wear cases with a real change: a shifted armband, or another day.

Every figure is a skill, as in wear.py, but for the unfamiliar shares.
"""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from real_cases import case_files, load_case, worn
from tables import print_head, print_row

from msafe_trainer import evaluate, train

COLUMNS = (
    "unfamiliar, same day",
    "unfamiliar, later",
    "old model, later",
    "after `--from --reselect`",
    "same day",
    "same day, after `--from`",
    "half of later: from the first day",
    "from its other half",
    "from both",
)


def part(recording, trials):
    return replace(recording, trials=tuple(trials))


def score(path):
    first, test, refit, later = (
        load_case(path.with_name(f"{name}.csv")) for name in ("train", "test", "refit", "later")
    )
    old = train(first).model
    seen, unseen = (part(later, later.trials[half::2]) for half in (0, 1))
    once = train(refit, previous=old, reselect=True).model
    # A file holds all the repetitions of one movement before the next.
    count = len(test.trials) // len(refit.trials)
    again = train(part(test, test.trials[::count]), previous=old).model
    rest = part(test, (trial for number, trial in enumerate(test.trials) if number % count))
    both = train(part(first, first.trials + seen.trials)).model
    pairs = [(old, later), (once, later), (old, rest), (again, rest)]
    pairs += [(model, unseen) for model in (old, train(seen).model, both)]
    shares = [evaluate(old, recording).unfamiliar for recording in (test, later)]
    return [*shares, *(worn(*pair)[0] for pair in pairs)]


def main():
    files = [path for path in case_files(kind="wear") if path.with_name("later.csv").exists()]
    table = np.array(Parallel(-1)(delayed(score)(path) for path in files), float)
    print_head("", *(path.parent.name for path in files), "mean")
    for name, row in zip(COLUMNS, table.T, strict=True):
        form = ".0%" if "unfamiliar" in name else "z.2f"
        print_row(name, *(format(value, form) for value in (*row, row.mean())))


if __name__ == "__main__":
    main()
