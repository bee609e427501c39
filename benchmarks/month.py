"""Day after day of `--from --reselect`, each from the day before's model.

By default on the real `month` cases: twelve days, with the armband put on anew for each. With
`--year` on the simulated arm, to show that the file and the time stay bounded.
"""

import argparse
import time

import numpy as np
from real_cases import case_files, load_case, worn
from tables import print_head, print_row

from msafe_protocol.modelfile import encode_model
from msafe_trainer import evaluate, strip_history, train
from msafe_trainer.simulation import Electrodes, simulate_contractions

SCORED_DAYS = 6
SHOWN_DAYS = (2, 7, 30, 90, 180, 365)


def accuracy(model, recording):
    """Position control's skill, as in wear.py, or velocity control's mean recognition."""
    if model.control == "position":
        return worn(model, recording)[0]
    return np.mean([each.recognised for each in evaluate(model, recording).steering.movements])


def month(path, control):
    first = model = train(load_case(path), control=control).model
    days, agreed, refused = [], [], 0
    refits = sorted(path.parent.glob("refit-*.csv"))
    for number, refit in enumerate(refits):
        later = load_case(refit.with_name(refit.name.replace("refit", "later")))
        result = train(load_case(refit), previous=model, reselect=True)
        agreed.append(result.fit_to_wear == evaluate(result.model, later).fit_to_wear)
        refused += result.recalibration.outcome == "refused"
        if number >= len(refits) - SCORED_DAYS:
            days.append([accuracy(each, later) for each in (first, model, result.model)])
        model = result.model
    figures = (f"{mean:.2f}" for mean in np.mean(days, axis=0))
    print_row(path.parent.name, control, *figures, f"{sum(agreed)} of {len(agreed)}", str(refused))


def year(control, days):
    """Each morning the socket sits elsewhere, and each electrode has another gain."""
    random, joints = np.random.default_rng(0), ("grip", "wrist", "rotation")

    def worn_on(day, efforts):
        gain = tuple(random.lognormal(0, 0.2, 8))
        electrodes = Electrodes(channels=8, gain=gain, shift_cm=random.normal(0, 0.6))
        return simulate_contractions(efforts, day, 500, joints=joints, electrodes=electrodes)

    model, refused = train(worn_on(1, (0.7, 0.35, 1.0)), control=control).model, 0
    for day in range(2, days + 1):
        recording, started = worn_on(day, [1.0]), time.process_time()
        result = train(recording, previous=model, reselect=True)
        cpu_s, model = time.process_time() - started, result.model
        refused += result.recalibration.outcome == "refused"
        if day in (*SHOWN_DAYS, days):
            mornings = [accuracy(model, worn_on(1000 * day + k, [1.0])) for k in range(4)]
            sizes = (f"{len(encode_model(m)) / 1000:.0f} kB" for m in (model, strip_history(model)))
            print_row(
                control,
                str(day),
                *sizes,
                f"{cpu_s:.1f} s",
                f"{np.mean(mornings):.2f}",
                str(refused),
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--control", choices=("position", "velocity"), action="append")
    parser.add_argument("--year", type=int, nargs="?", const=365, metavar="DAYS")
    arguments = parser.parse_args()
    controls = arguments.control or ("position", "velocity")
    if arguments.year:
        print_head("control", "day", "file", "stripped", "CPU", "next morning", "refused so far")
        for control in controls:
            year(control, arguments.year)
    else:
        print_head("case", "control", "never", "morning", "after", "verdicts right", "refused")
        for control in controls:
            for path in case_files(kind="month"):
                month(path, control)


if __name__ == "__main__":
    main()
