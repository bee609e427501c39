"""`msafe train --preset paper` as a whole process, against a yardstick measured in the same run.

The protocol has 50,625 group-lasso fits on 158 rows. The yardstick is one single-threaded
Cholesky factorisation of that order for each of them. Each finger case is timed. Any arguments,
such as `--basis spline`, go to `msafe train`.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from real_cases import case_files
from scipy.linalg.lapack import dpotrf

from msafe_trainer.method.threads import one_blas_thread

FITS, ORDER, REPEATS = 50_625, 158, 3


@one_blas_thread()
def yardstick_s():
    root = np.random.default_rng(0).normal(size=(ORDER, ORDER))
    matrix = np.asfortranarray(root @ root.T + np.eye(ORDER))
    started = time.perf_counter()
    for _ in range(FITS):
        dpotrf(matrix, lower=1, clean=0)
    return time.perf_counter() - started


def train_s(path, *options):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "msafe_runtime", "train", path]
        command += ["--emg", "emg_*", "--joint", "index", "--preset", "paper", *options]
        started = time.perf_counter()
        subprocess.run([*command, "-o", Path(folder) / "m.msafe"], capture_output=True, check=True)
        return time.perf_counter() - started


def main():
    paths, options = case_files("finger-*"), sys.argv[1:]
    rounds = [[yardstick_s(), *(train_s(path, *options) for path in paths)] for _ in range(REPEATS)]
    yardstick, *times = map(statistics.median, zip(*rounds, strict=True))
    print(f"medians of {REPEATS}; yardstick: {yardstick:.2f} s")
    names = [*(path.parent.name for path in paths), "mean"]
    for name, seconds in zip(names, [*times, statistics.fmean(times)], strict=True):
        print(f"{name:11} {seconds:.2f} s = {seconds / yardstick:.2f} x")


if __name__ == "__main__":
    main()
