"""Closed-loop control with real EMG: velocity control, position control and LDA.

Each is trained on a case's train.csv. A simulated wearer then takes the target test with it,
answering with pieces of test.csv. The clock is simulated, so the machine's load changes nothing.
"""

import argparse
import json
import os
import sys
from collections import defaultdict
from pathlib import Path

from tables import print_head, print_row

from msafe import LDA, load, target_test, train
from msafe_trainer.session.target_test.measures import CarrySummary, Summary

CONTROLLERS = {
    "velocity": lambda recording: train(recording, control="velocity").model,
    "position": lambda recording: train(recording).model,
    "LDA": LDA,
}
WEARERS = {"usual": {}, "slower": {"reaction_s": 0.5}, "clumsier": {"clumsiness": 2.5}}
FAMILIES = ["combined-*", "days-*", "effort-*", "shift-*"]


def print_figures(names, results):
    summary = Summary.of([attempt for each in results for attempt in each.attempts])
    objects = CarrySummary.of([carry for each in results for carry in each.carries])
    carried = dict(objects.figures()).get("Objects carried", "")
    print_row(*names, *(value for _, value in summary.figures()), carried)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=FAMILIES, help="globs")
    parser.add_argument("--controller", action="append", choices=CONTROLLERS, help="(default: all)")
    parser.add_argument("--wearer", action="append", choices=WEARERS, help="(default: all)")
    parser.add_argument("--targets", type=int, default=18)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    wear = Path(os.environ.get("MSAFE_DATA", ""), "wear")
    if not (cases := [case for glob in arguments.cases for case in sorted(wear.glob(glob))]):
        sys.exit(f"No such case in {wear}. Set MSAFE_DATA to the folder of real recordings.")

    figures = [name.lower() for name, _ in Summary.of([]).figures()]
    print_head("case", "wearer", "controller", *figures, "objects carried")
    groups, rules = defaultdict(list), {"targets": arguments.targets, "seed": arguments.seed}
    for case in cases:
        joints = json.loads((case / "case.json").read_text())["joints"]
        taught, unseen = (load(case / file, "emg_*", joints) for file in ("train.csv", "test.csv"))
        for name in arguments.controller or CONTROLLERS:
            controller = CONTROLLERS[name](taught)
            for wearer in arguments.wearer or WEARERS:
                results = target_test(controller, unseen, **rules, **WEARERS[wearer])
                print_figures((case.name, wearer, name), [results])
                for group in (case.name.partition("-")[0], "all"):
                    groups[group, wearer, name].append(results)
    for names, results in sorted(groups.items()):
        print_figures(names, results)


if __name__ == "__main__":
    main()
