"""Cut a recording into blocks, the units that are held out and that a free run starts from."""

import math
from collections.abc import Sequence

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Bools
from msafe_trainer.signals.envelope import Signals

BLOCK_S = 8.0
FOLDS = 3
# Three outer folds leave four blocks for the three inner ones.
FEWEST_BLOCKS = 6
_SHORTEST_S = 1.0
_JOINED_S = 14.0


def runs(mask: Bools) -> list[slice]:
    """The unbroken stretches where a mask is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def cut_blocks(signals: Signals, window_s: float, wanted: int = 9) -> list[slice]:
    """Stretches of known movement, ordered so that neighbours look alike.

    They are about BLOCK_S long, or shorter if that gives fewer than are wanted.

    A block's rows start one window after the block, so no two blocks share any EMG. With this
    order, every n-th block is a fair sample of the movements: even three or four repetitions spread
    over all the folds.
    """
    known = np.asarray(np.isfinite(signals.velocity).all(axis=1))
    shortest = (window_s + _SHORTEST_S) * signals.rate_hz
    stretches = [
        np.arange(trial.start + run.start, trial.start + run.stop)
        for trial in signals.trials()
        for run in runs(known[trial])
        if run.stop - run.start >= shortest
    ]
    total = sum(map(len, stretches))
    length = max(min(BLOCK_S * signals.rate_hz, total / wanted), shortest)
    blocks = [
        slice(int(rows[0]), int(rows[-1]) + 1)
        for stretch in stretches
        for rows in np.array_split(
            stretch, max(min(round(len(stretch) / length), int(len(stretch) // shortest)), 1)
        )
    ]
    if len(blocks) < FEWEST_BLOCKS:
        raise MsafeError(
            f"the recording is too short for its folds: it has {total / signals.rate_hz:.1f} s of "
            f"EMG with known movement in stretches of {shortest / signals.rate_hz:.1f} s or more, "
            f"and at least {math.ceil(FEWEST_BLOCKS * shortest / signals.rate_hz)} s are needed. "
            "Record a minute or more, with several movements of each joint."
        )
    centre = np.median(signals.position[known], axis=0)

    def kind(block: slice) -> tuple[int, float]:
        excursion = signals.position[block] - centre
        joint = int(np.argmax((excursion**2).mean(axis=0)))
        return joint, float((excursion[:, joint] ** 3).mean())

    return sorted(blocks, key=kind)


def join(signals: Signals, blocks: Sequence[slice]) -> list[slice]:
    """The same rows in longer stretches: a long free run shows drift that a short one hides."""
    covered = np.zeros(len(signals.time), dtype=bool)
    for block in blocks:
        covered[block] = True
    joined: list[slice] = []
    for trial in signals.trials():
        for run in runs(covered[trial]):
            count = max(round((run.stop - run.start) / (_JOINED_S * signals.rate_hz)), 1)
            edges = (trial.start + np.linspace(run.start, run.stop, count + 1)).astype(int).tolist()
            joined += map(slice, edges[:-1], edges[1:])
    return joined


def kfold_blocks(blocks: Sequence[int], folds: int = FOLDS) -> list[tuple[list[int], list[int]]]:
    """Pairs of training and test blocks."""
    tests = [list(blocks[fold::folds]) for fold in range(min(folds, len(blocks)))]
    return [([block for block in blocks if block not in test], test) for test in tests]


def spread(blocks: Sequence[int], most: int) -> list[int]:
    """At most that many blocks, evenly spaced."""
    picks = np.linspace(0, len(blocks) - 1, min(most, len(blocks))).round().astype(int)
    return [blocks[pick] for pick in picks]
