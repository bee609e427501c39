"""Where the targets lie, and how one attempt at a target is measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, cycle
from typing import NamedTuple, Self

import numpy as np

from msafe_trainer.session.target_test.measures import Attempt, Rules

# Targets keep off the end stops, where pushing as hard as one can would be enough.
_LOWEST, _HIGHEST = 0.12, 0.88
_NEAREST = 0.22
_SIDESTEP = 0.35


class Goal(NamedTuple):
    """Where one joint is wanted."""

    centre: float
    width: float

    def holds(self, position: float) -> bool:
        return abs(position - self.centre) <= self.width / 2 + 1e-9


@dataclass(frozen=True)
class Target:
    """A box in joint space: every joint must be within half the `width` of its `centre`."""

    centre: tuple[float, ...]
    width: float

    def holds(self, position: Sequence[float]) -> list[bool]:
        return [abs(z - c) <= self.width / 2 for z, c in zip(position, self.centre, strict=True)]

    def away_from(self, position: Sequence[float]) -> Self:
        """This target, or a moved one if the hand is all but there, as one that holds may be."""
        if max(abs(z - c) for z, c in zip(position, self.centre, strict=True)) >= 0.75 * self.width:
            return self
        moved = position[0] + math.copysign(_SIDESTEP, 0.5 - position[0])
        return replace(self, centre=(round(moved, 3), *self.centre[1:]))


def far_ends(rest: float) -> list[float]:
    """The furthest place for a target, on each side of rest that has room for one."""
    return [end for end in (_HIGHEST, _LOWEST) if abs(end - rest) >= _NEAREST]


def lay_out(rests: Sequence[float], rules: Rules) -> list[Target]:
    """Targets for each joint alone and for each pair, either side of rest, in a seeded order."""
    random = np.random.default_rng(rules.seed)
    joints = range(len(rests))
    groups = [*combinations(joints, 1), *combinations(joints, 2)]
    ends = [cycle(far_ends(rest)) for rest in rests]
    widths = random.permutation(np.resize(rules.widths, rules.targets)).tolist()
    targets = []
    for width, group in zip(widths, cycle(groups)):
        centre = list(rests)
        for k in group:
            if len(group) > 1 and random.random() < 0.5:
                next(ends[k])
            room = next(ends[k]) - rests[k]
            centre[k] += math.copysign(random.uniform(_NEAREST, abs(room)), room)
        targets.append(Target(tuple(round(z, 3) for z in centre), width))
    return [targets[k] for k in random.permutation(len(targets))]


class Reach:
    """An attempt in progress. Give it each position until `follow` returns the result."""

    def __init__(self, target: Target, rules: Rules, now: float, position: Sequence[float]) -> None:
        self.target = target
        self.goals = {joint: Goal(z, target.width) for joint, z in enumerate(target.centre)}
        self._rules = rules
        self._began = self._now = now
        self._start = self._position = tuple(position)
        self._path = 0.0
        self._overshoots = 0
        self._entered_at: float | None = None
        self._efficiency = 1.0

    @property
    def elapsed_s(self) -> float:
        return self._now - self._began

    @property
    def dwelt(self) -> float | None:
        """The share of the dwell that is over; None while the hand is outside the target."""
        entered_at = self._entered_at
        return None if entered_at is None else (self._now - entered_at) / self._rules.dwell_s

    def follow(self, now: float, position: Sequence[float]) -> Attempt | None:
        """A hand that is in the target when time runs out may finish its dwell."""
        self._path += math.dist(self._position, position)
        self._now, self._position = now, tuple(position)
        if not all(self.target.holds(position)):
            self._overshoots += self._entered_at is not None
            self._entered_at = None
            return self.missed() if self.elapsed_s >= self._rules.timeout_s else None
        if self._entered_at is None:
            self._entered_at = now
            self._efficiency = min(math.dist(self._start, position) / self._path, 1.0)
        if now - self._entered_at < self._rules.dwell_s:
            return None
        return self._attempt(self._entered_at - self._began, self._efficiency)

    def missed(self) -> Attempt:
        return self._attempt(None, None)

    def _attempt(self, time_s: float | None, efficiency: float | None) -> Attempt:
        return Attempt(
            start=self._start,
            target=self.target.centre,
            width=self.target.width,
            time_s=time_s,
            overshoots=self._overshoots,
            path_efficiency=efficiency,
        )
