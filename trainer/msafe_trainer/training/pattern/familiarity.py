"""What the calibration looked like: a few centres among its slow log amplitudes, and a radius."""

import numpy as np

from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.pattern import FORGIVEN, centre_distance
from msafe_trainer.training.pattern.examples import Examples
from msafe_trainer.training.selection.subsets import Sensors

CENTRES = 24
# The radius is this multiple of the distance within which that share of the rows lies.
SHARE, MARGIN = 0.99, 1.8
LEAST_RADIUS = 0.2
_ROWS = 2000
_ROUNDS = 6


def find_familiar(
    examples: Examples, rows: Ints, sensors: Sensors, own_gain: float = 0.0
) -> tuple[Floats, float]:
    random = np.random.default_rng(0)
    rows = rows[np.linspace(0, len(rows) - 1, _ROWS).astype(np.intp)]
    return cluster(examples.varied(rows, sensors, random, own_gain)[0][:, -1].astype(float))


def cluster(logs: Floats) -> tuple[Floats, float]:
    """By k-means, started from the farthest points so that a rare movement gets a centre too."""
    # Here plain distances are those of `centre_distance`.
    points = logs - (1 - (1 - FORGIVEN) ** 0.5) * logs.mean(axis=1, keepdims=True)
    nearest, owner = np.full(len(points), np.inf), np.zeros(len(points), dtype=np.intp)
    for centre in range(CENTRES):
        distances = ((points - points[np.argmax(nearest)]) ** 2).sum(axis=1)
        owner[distances < nearest], nearest = centre, np.minimum(nearest, distances)
    for _ in range(_ROUNDS):
        members = owner == np.unique(owner)[:, None]
        shares = members / members.sum(axis=1, keepdims=True)
        centres = shares @ points
        owner = np.argmin((centres**2).sum(axis=1) - 2 * points @ centres.T, axis=1)
    centres = shares @ logs
    spread = np.quantile(centre_distance(logs, centres, np.ones(logs.shape[1])), SHARE) ** 0.5
    return centres, max(MARGIN * float(spread), LEAST_RADIUS)
