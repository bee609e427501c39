"""What a guided recalibration gives back to a simulated wearer whose armband has moved.

Each movement is made for a second from mid-range, before and after. `right` is the least travel of
a movement's own joint, as a share of that on the day of training. `wrong` is the most of another.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tables import print_head, print_row

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from msafe_trainer.session.rig.habits import USUAL, Habits
from msafe_trainer.simulation import Electrodes
from support.worn import Worn, trained

DAYS = {
    "as it was": (Electrodes(), USUAL),
    "1.5 cm round, weaker": (Electrodes(shift_cm=1.5, gain=0.7), USUAL),
    "3 cm round": (Electrodes(shift_cm=3), USUAL),
    "3 cm round, slow wearer": (Electrodes(shift_cm=3), Habits(reaction_s=0.6)),
}


def travels(worn):
    """(movements, joints): own travel first, in the movement's direction."""
    names, rows = list(worn.controller.joints), []
    for name in names:
        for sign, movement in ((1, f"{name}+"), (-1, f"{name}-")):
            worn.make(None, 0.8)
            worn.controller.restore(dict.fromkeys(names, 0.5))
            end = worn.make(movement, 1)[-1].position
            rows.append([sign * (end.pop(name) - 0.5), *(abs(z - 0.5) for z in end.values())])
    worn.make(None, 1.5)
    return np.array(rows)


def main():
    print_head("control", "armband", "outcome", "seconds", "right", "wrong")
    for control in ("velocity", "position"):
        for day, (electrodes, habits) in DAYS.items():
            with TemporaryDirectory() as folder:
                worn = Worn(trained(control, grasps=()), habits=habits)
                worn.install(Path(folder))
                usual = travels(worn)
                worn.wearer.arm.put_on(electrodes)
                before = travels(worn)
                worn.controller.restore({"grip": 0.0})
                started_at = worn.now
                phase, seconds = worn.recalibrate().phase, worn.now - started_at
                after = travels(worn)
            right = " → ".join(f"{min(t[:, 0] / usual[:, 0]):.0%}" for t in (before, after))
            wrong = " → ".join(f"{t[:, 1:].max():.2f}" for t in (before, after))
            print_row(control, day, phase, f"{seconds:.0f}", right, wrong)


if __name__ == "__main__":
    main()
