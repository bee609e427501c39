"""Does it matter how a few of 64 electrodes are chosen? MSAFE, a plain ranking and even spacing.

Each set of the real arrays is trained on train.csv and scored on test.csv, under both control laws.
The ranking takes the channels whose log amplitude differs most between gestures, by their F ratio.
Even spacing is the mean over one placement in each of the array's four rows.
"""

import numpy as np
from real_cases import case_files, load_case, worn
from tables import print_head, print_row

import msafe
from msafe_trainer.signals.envelope import prepare
from msafe_trainer.signals.gestures import find_gestures
from msafe_trainer.signals.matching import with_channels

ROWS, AROUND = 4, 16


def ranked(recording):
    signals = prepare(recording)
    gestures = find_gestures(signals)
    logs, labels = np.log(signals.envelope[gestures.steady]), gestures.label[gestures.steady]
    means = np.array([logs[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    ratios = means[labels].var(axis=0) / (logs - means[labels]).var(axis=0)
    return [recording.channels[k] for k in np.argsort(-ratios)]


def spaced(recording, count):
    """Each row's placement is turned a little further round the arm."""
    places = (np.arange(count) + np.c_[:ROWS] / ROWS) * AROUND / count
    return [
        [recording.channels[AROUND * row + int(k)] for k in own] for row, own in enumerate(places)
    ]


def scores(recording, test, labels):
    own = with_channels(recording, labels)
    steering = msafe.evaluate(
        msafe.train(own, control="velocity", require=labels).model, test
    ).steering
    recognised = [movement.recognised for movement in steering.movements]
    posing = msafe.train(own, decoder="pattern", require=labels).model
    return worn(posing, test)[0], np.mean(recognised), min(recognised), steering.all_wrong_travel


def main():
    found = {}
    for path in case_files("*", "arrays"):
        recording, test = load_case(path), load_case(path.with_name("test.csv"))
        sets = {
            len(own.sensors): own.sensors for own in msafe.train(recording, control="velocity").sets
        }
        ranking = ranked(recording)
        for count in (2, 3, 4):
            ways = {
                "MSAFE": [sets[count]],
                "ranking": [ranking[:count]],
                "even spacing": spaced(recording, count),
            }
            for way, choices in ways.items():
                found.setdefault((count, way), []).extend(
                    scores(recording, test, own) for own in choices
                )
    print_head("electrodes", "chosen by", "skill", "recognised", "weakest movement", "wrong travel")
    for (count, way), figures in found.items():
        skill, mean, weakest, wrong = np.mean(figures, axis=0)
        print_row(str(count), way, f"{skill:.2f}", f"{mean:.0%}", f"{weakest:.0%}", f"{wrong:.1%}")


if __name__ == "__main__":
    main()
