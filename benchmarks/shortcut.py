"""The grid shortcut against the exhaustive search, on every joint of every real case.

The exhaustive search solves all 50,625 fits, so this takes several minutes. It fails if the two
select different sensors, or if any fit does not converge.
"""

import argparse
import sys
import time

from real_cases import case_files, preset_signals

from msafe_trainer.method.paper import fit_paper
from msafe_trainer.method.settings import MethodSettings


def timed_fit(signals, joint, **settings):
    started = time.process_time()
    fit = fit_paper(signals, joint, MethodSettings(**settings))
    return fit, time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basis", choices=("multiscale", "spline"), default="multiscale")
    parser.add_argument("--only", default="*", metavar="GLOB", help="the cases to run")
    arguments = parser.parse_args()

    agreed, unconverged = [], 0
    for path in case_files(arguments.only):
        signals = preset_signals(path)
        for joint, name in enumerate(signals.joints):
            (quick, quick_s), (full, full_s) = (
                timed_fit(signals, joint, basis=arguments.basis, exhaustive=flag)
                for flag in (False, True)
            )
            stages = sum(a.kept == b.kept for a, b in zip(quick.stages, full.stages, strict=False))
            agreed.append(quick.channels == full.channels)
            unconverged += quick.unconverged + full.unconverged
            print(
                f"{path.parent.name:17} {name:9} {'same' if agreed[-1] else 'DIFFERENT'} sensors, "
                f"same at {stages} of {len(full.stages)} stages; CPU {quick_s:.1f} s against "
                f"{full_s:.1f} s ({full_s / quick_s:.0f} x)",
                flush=True,
            )
    print(f"same sensors on {sum(agreed)} of {len(agreed)} joints (target: all)")
    print(f"fits that did not converge: {unconverged} (target: 0)")
    return 0 if all(agreed) and not unconverged else 1


if __name__ == "__main__":
    sys.exit(main())
