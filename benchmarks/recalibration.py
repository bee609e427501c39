"""What `msafe train --from` gains after a simulated change of gain or shift of the electrodes.

Simulated arm: a model from 90 s, refitted on 20 s and scored on 60 s more. Real fingers: a model
from the training file; the test file is disturbed, two of its movements refit and four score.
"""

from dataclasses import replace

import numpy as np
from real_cases import case_files, load_case
from tables import print_head, print_row

from msafe_trainer import evaluate, train
from msafe_trainer.simulation import Electrodes, simulate

GAINS = np.random.default_rng(0).lognormal(0, 0.5, 16)
SOCKETS = {
    "no change": Electrodes(),
    "all gains halved": Electrodes(gain=0.5),
    "random gains": Electrodes(gain=tuple(GAINS)),
    "turned 1 cm": Electrodes(shift_cm=1),
    "random gains, turned 1.5 cm": Electrodes(gain=tuple(GAINS), shift_cm=-1.5),
}
# name → each channel's gain, and the share of it that its neighbour replaces.
DISTURBANCES = {
    "no change": (1, 0),
    "random gains": (GAINS, 0),
    "random gains, 30% mixed": (GAINS, 0.3),
}


def before_and_after(model, short, later):
    """Velocity R² before and after, then free-run R² likewise."""
    scores = [
        [(j.scores.velocity_r2, j.scores.free_run_r2) for j in evaluate(each, later).joints]
        for each in (model, train(short, previous=model).model)
    ]
    return np.mean(scores, axis=1).T.ravel()


def disturbed(recording, numbers, gains, share):
    level = np.vstack([trial.emg for trial in recording.trials]).mean(axis=0)

    def disturb(trial):
        neighbour = np.roll(trial.emg / level, 1, axis=1) * level
        return replace(trial, emg=gains * ((1 - share) * trial.emg + share * neighbour))

    return replace(recording, trials=tuple(disturb(recording.trials[n]) for n in numbers))


def main():
    print_head("EMG", "change", "velocity R², before → after", "free-run R², before → after")

    def show(source, name, scores):
        print_row(source, name, *("{:.2f} → {:.2f}".format(*two) for two in scores.reshape(2, 2)))

    model = train(simulate(90, 1)).model
    for name, socket in SOCKETS.items():
        short, later = (simulate(s, seed, electrodes=socket) for s, seed in ((20, 5), (60, 7)))
        show("simulated arm", name, before_and_after(model, short, later))
    cases = [
        (train(load_case(path)).model, load_case(path.with_name("test.csv")))
        for path in case_files("finger-*")
    ]
    for name, how in DISTURBANCES.items():
        scores = [
            before_and_after(
                model, *(disturbed(test, part, *how) for part in ((0, 3), (1, 2, 4, 5)))
            )
            for model, test in cases
        ]
        show("real fingers", name, np.mean(scores, axis=0))


if __name__ == "__main__":
    main()
