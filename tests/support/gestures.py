"""Simulated EMG in which each gesture is a fixed pattern of amplitudes over six electrodes."""

from functools import cache

import numpy as np

import msafe

RATE_HZ, NOISE = 500, 0.03
PATTERNS = {
    "rest": [0, 0, 0, 0, 0, 0],
    "open": [0.1, 0.2, 1.0, 0.1, 0, 0.1],
    "power": [1.0, 0.7, 0.1, 0.1, 0, 0.1],
    "key": [0.3, 1.0, 0.1, 0.5, 0, 0.1],
    "bend": [0.1, 0.1, 0.2, 1.0, 0, 0.6],
    "stretch": [0.5, 0.1, 0.5, 0.1, 0, 1.0],
}
POSES = {
    "rest": {"grip": 0.5, "wrist": 0.5},
    "open": {"grip": 0},
    "bend": {"wrist": 1},
    "stretch": {"wrist": 0},
}


def emg_of(script, seed=0, patterns=PATTERNS):
    """script: (a gesture's name or a pattern, effort, seconds) in turn."""
    parts = [
        np.tile(
            effort * np.array(patterns[own] if isinstance(own, str) else own),
            (round(seconds * RATE_HZ), 1),
        )
        for own, effort, seconds in script
    ]
    amplitude = np.hypot(np.vstack(parts), NOISE)
    return amplitude * np.random.default_rng(seed).standard_normal(amplitude.shape)


def recording_of(patterns=PATTERNS, poses=POSES, grasps=("power", "key"), seed=0, repeats=3):
    """Every gesture at one effort, with labels."""
    names = [name for name in patterns if name != "rest" and name in (*poses, *grasps)] * repeats
    script = [("rest", 1, 3), *((own, 1, 2) for name in names for own in (name, "rest"))]
    labels = np.repeat([own for own, _, _ in script], [s * RATE_HZ for _, _, s in script])
    emg = emg_of(script, seed, patterns)
    return msafe.from_arrays(emg, None, RATE_HZ, labels=labels, poses=poses, grasps=list(grasps))


@cache
def trained():
    return msafe.train(recording_of(), control="velocity", require="ch1,ch2,ch3,ch4,ch6")
