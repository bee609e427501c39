"""What the simulated person means to do in a trial: rests, and bouts of reaching."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.simulation.limb import JOINTS

# (start, end, joints) as fractions of a trial: each joint alone, then both. The rest is rest.
BOUTS = ((0.07, 0.32, (0,)), (0.37, 0.62, (1,)), (0.67, 0.92, (0, 1)))
RETURN_S = 0.6


def intended(
    samples: int, rate_hz: float, steady: bool, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """(samples, joints) of intended position, 0…1, and of its velocity in ranges per second."""
    time_s = np.arange(samples) / rate_hz
    duration_s = samples / rate_hz
    positions, velocities = [], []
    for k, joint in enumerate(JOINTS):
        stops = [(0.0, joint.rest)]
        for start, end, moving in BOUTS:
            if k in moving:
                reaches = _steady_reaches(random) if steady else _random_reaches(random)
                stops += _bout(start * duration_s, end * duration_s, joint.rest, reaches)
        stops.append((duration_s, joint.rest))
        position, velocity = _minimum_jerk(np.array(stops), time_s)
        positions.append(position)
        velocities.append(velocity)
    return np.column_stack(positions), np.column_stack(velocities)


def _steady_reaches(random: np.random.Generator) -> Iterator[tuple[float, float, float]]:
    """(target, seconds to reach it, seconds to hold it): end to end at one pace."""
    reach_s = random.uniform(0.7, 1.0)
    for turn in count(int(random.integers(2))):
        yield (0.08, 0.92)[turn % 2], reach_s, 0.15


def _random_reaches(random: np.random.Generator) -> Iterator[tuple[float, float, float]]:
    target = 0.5
    while True:
        # Wrapping round the range keeps each target at least a quarter of it from the last.
        target = 0.05 + (target - 0.05 + random.uniform(0.25, 0.65)) % 0.9
        yield target, random.uniform(0.5, 1.0), random.uniform(0.05, 0.6)


def _bout(
    start_s: float, end_s: float, rest: float, reaches: Iterator[tuple[float, float, float]]
) -> list[tuple[float, float]]:
    """(time, position) stops from rest to rest: as many reaches as fit, and at least one."""
    stops = [(0.0, rest)]
    for target, reach_s, hold_s in reaches:
        arrival_s = stops[-1][0] + reach_s
        if len(stops) > 1 and arrival_s + hold_s > end_s - start_s:
            break
        stops += [(arrival_s, target), (arrival_s + hold_s, target)]
    stops.append((stops[-1][0] + RETURN_S, rest))
    squeeze = min(1.0, (end_s - start_s) / stops[-1][0])
    return [(start_s + squeeze * time_s, position) for time_s, position in stops]


def _minimum_jerk(stops: Floats, time_s: Floats) -> tuple[Floats, Floats]:
    times, places = stops.T
    leg = np.searchsorted(times, time_s, side="right") - 1
    span_s, distance = np.diff(times)[leg], np.diff(places)[leg]
    u = (time_s - times[leg]) / span_s
    position = places[leg] + distance * u**3 * (10 - 15 * u + 6 * u**2)
    return position, distance / span_s * 30 * (u * (1 - u)) ** 2
