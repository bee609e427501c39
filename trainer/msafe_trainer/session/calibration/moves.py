"""The movements that make up each kind of trial, and their timing."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from msafe_runtime.arrays import Floats

# Every trial starts and ends at rest, for long enough to hold the slowest reaction.
MARGIN_S = 1.0
EFFORTS = (0.7, 0.35, 1.0)
CORNERS = ((1, 1), (0, 0), (1, 0), (0, 1))

_RETURN_S = 0.8
# A rest this close to an end leaves no movement that way.
_LEAST_ROOM = 0.12
# Holds shrink no further than this to fit a short trial, which leaves each about a second.
_LEAST_HOLD = 0.7

# (place for each moving joint, seconds to reach it, seconds to hold it)
Move = tuple[Sequence[float], float, float]


def ends_from(rest: float) -> list[float]:
    return [end for end in (1.0, 0.0) if abs(end - rest) > _LEAST_ROOM]


def steady(rest: float) -> Iterator[Move]:
    """From end to end at a constant speed, which changes from one round trip to the next."""
    place = rest
    for ranges_per_s in cycle((0.7, 1.0, 0.5)):
        for end in (1.0, 0.0):
            yield [end], abs(end - place) / ranges_per_s, 0.6
            place = end


def graded(rest: float, ends: Sequence[float], relaxed_s: float) -> Iterator[Move]:
    """A medium, a light and a full effort each way, each held and then let go."""
    for effort in cycle(EFFORTS):
        for end in ends:
            yield [rest + effort * (end - rest)], 0.6, 1.5
            yield [rest], 0.5, relaxed_s


def held(rest: float, ends: Sequence[float]) -> Iterator[Move]:
    """A full effort each way."""
    for end in cycle(ends):
        yield [end], 0.6, 2.0
        yield [rest], 0.5, 1.0


def bursts(rest: float, ends: Sequence[float], random: np.random.Generator) -> Iterator[Move]:
    """Brief contractions at uneven intervals, as a wearer makes to nudge a joint."""
    for end in cycle(ends):
        stretch = random.uniform(0.5, 1) * (end - rest)
        yield [rest + stretch], 0.45 * max(abs(stretch), 0.5), random.uniform(0.5, 0.9)
        yield [rest], 0.45 * max(abs(stretch), 0.5), random.uniform(0.7, 1.2)


def together(rests: Sequence[float], random: np.random.Generator, relax: bool) -> Iterator[Move]:
    """Round the four combinations of two joints' directions, each joint at an effort of its own.

    relax: after each combination, and not only after all four.
    """
    for corner in cycle(CORNERS):
        ends = [ends_from(rest)[-1 + way] for rest, way in zip(rests, corner, strict=True)]
        place = (rests + random.uniform(0.45, 1, 2) * np.subtract(ends, rests)).tolist()
        yield place, 0.6 if relax else 1.0, 1.45
        if relax or corner == CORNERS[-1]:
            yield rests, 0.6, 0.9 if relax else 0.6


def at_random(rest: float, random: np.random.Generator) -> Iterator[Move]:
    """To places all over the range, with holds."""
    place = rest
    while True:
        for level in random.permutation([rest, *(np.arange(7) + random.uniform(size=7)) / 7]):
            if abs(level - place) > 0.12:
                reach_s = (0.4 + 0.9 * abs(level - place)) * random.uniform(0.8, 1.3)
                yield [level], reach_s, random.uniform(0.3, 1.4)
                place = level


def timed(
    moves: Iterator[Move], rest: Sequence[float], needed: int, trial_s: float | None
) -> tuple[Floats, Floats]:
    """The times and places of a trial's corners, from rest to rest.

    It has the first `needed` moves, even if that takes longer than `trial_s`, and then as many
    more as fit, stretched to fill it. With no `trial_s` it has just those, at their own pace.
    """
    taken = list(islice(moves, needed))
    room_s = (trial_s or 0) - 2 * MARGIN_S - _RETURN_S
    for move in moves:
        if sum(reach_s + hold_s for _, reach_s, hold_s in (*taken, move)) > room_s:
            break
        taken.append(move)
    legs_s = np.array([move[1:] for move in taken])
    reaches_s, holds_s = legs_s.sum(axis=0)
    if reaches_s + holds_s <= room_s:
        legs_s *= room_s / (reaches_s + holds_s)
    elif trial_s:
        legs_s[:, 1] *= max((room_s - reaches_s) / holds_s, _LEAST_HOLD)
    times = np.cumsum([0, MARGIN_S, *legs_s.ravel(), _RETURN_S, MARGIN_S])
    places = [rest, rest, *(place for place, *_ in taken for _ in range(2)), rest, rest]
    return times, np.array(places)
