"""How a simulated wearer steers a hand whose speed follows the effort.

They move one joint at a time, the one that is furthest off. They ease off as it comes near, and
relax a little before it arrives. They learn for each movement how hard to contract.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.habits import TICK_S, Habits

# Efforts are shares of the strongest that was taught.
_GENTLE, _PER_RANGE, _FIRM, _UTMOST = 0.3, 1.2, 0.9, 1.3
# What the wearer expects of any hand: how long it takes to start, and to stop.
_STARTS_IN_S, _STOPS_IN_S = 0.4, 0.2
_WATCH_S = 0.15
_STILL_PER_S = 0.05
_HARDER_PER_S, _GENTLER, _GENTLEST = 0.8, 0.85, 0.5
_GIVES_UP_S, _AFRESH = 2.0, (0.5, 1.2)
_TIMING_ERROR_S = 0.05
_SPILL = 0.15
# As shares of the target's width, from its centre.
_GOOD_ENOUGH, _ARRIVED = 0.45, 0.1


@dataclass
class _Contraction:
    joint: int
    direction: int
    target: float | None
    foresight_s: float
    spill: Mapping[int, float]
    stalled_s: float = 0.0


class Steering:
    def __init__(self, habits: Habits, random: np.random.Generator) -> None:
        self._habits, self._random = habits, random
        self._paths: dict[int, deque[float]] = {}
        self._vigour: dict[tuple[int, int], float] = defaultdict(lambda: 1.0)
        self._now: _Contraction | None = None
        self._last: _Contraction | None = None
        self._relaxed_s = 0.0

    def tick(self, sights: Mapping[int, Sight]) -> dict[int, float]:
        """sights: of the joints to steer. Gives signed efforts; a joint left out is relaxed."""
        length = round(_WATCH_S / TICK_S) + 1
        self._paths = {k: self._paths.get(k) or deque(maxlen=length) for k in sights}
        for joint, sight in sights.items():
            self._paths[joint].append(sight.hand)
        if self._now and (efforts := self._go_on(self._now, sights)):
            return efforts
        if self._now:
            if self._now.stalled_s > _GIVES_UP_S:
                # Contracting harder did not help, so the next try starts from another effort.
                self._vigour[self._now.joint, self._now.direction] = self._random.uniform(*_AFRESH)
            self._last, self._now, self._relaxed_s = self._now, None, 0.0
        self._relaxed_s += TICK_S
        if self._relaxed_s >= self._habits.reaction_s / 2:
            self._now = self._choose(sights)
        return {}

    def _speed(self, joint: int) -> float:
        path = self._paths[joint]
        return (path[-1] - path[0]) / _WATCH_S

    def _miss(self, joint: int, sight: Sight, foresight_s: float) -> float:
        """How far the joint would stop short of its target. Positive is below it."""
        assert sight.target is not None
        return sight.target - sight.hand - self._speed(joint) * foresight_s

    def _choose(self, sights: Mapping[int, Sight]) -> _Contraction | None:
        habits, last = self._habits, self._last
        foresight_s = habits.reaction_s + _STOPS_IN_S
        misses = {joint: self._miss(joint, sight, 0.0) for joint, sight in sights.items()}
        off = [joint for joint, miss in misses.items() if _is_off(sights[joint], miss)]
        if last and last.joint in off:
            unsettled = self._relaxed_s < foresight_s and sights[last.joint].target == last.target
            if unsettled or (last.stalled_s > _GIVES_UP_S and len(off) > 1):
                off.remove(last.joint)
        if not off:
            return None
        joint = max(off, key=lambda k: abs(misses[k]))
        direction, target = 1 if misses[joint] > 0 else -1, sights[joint].target
        if last and (last.joint, last.direction, last.target) == (joint, -direction, target):
            overshot = joint, last.direction
            self._vigour[overshot] = max(self._vigour[overshot] * _GENTLER, _GENTLEST)
        foresight_s += self._random.normal(0, _TIMING_ERROR_S * habits.clumsiness)
        spread = _SPILL * max(habits.clumsiness - 1, 0)
        spill = {k: self._random.normal(0, spread) for k in sights if spread}
        return _Contraction(joint, direction, target, foresight_s, spill)

    def _go_on(self, now: _Contraction, sights: Mapping[int, Sight]) -> dict[int, float]:
        """The efforts, or none if it is time to relax."""
        sight, movement = sights.get(now.joint), (now.joint, now.direction)
        if sight is None or sight.target != now.target or now.stalled_s > _GIVES_UP_S:
            return {}
        to_go = now.direction * self._miss(now.joint, sight, now.foresight_s)
        if to_go < _ARRIVED * sight.width:
            return {}
        moving = now.direction * self._speed(now.joint) > _STILL_PER_S
        now.stalled_s = 0.0 if moving else now.stalled_s + TICK_S
        if now.stalled_s > self._habits.reaction_s + _STARTS_IN_S:
            harder = self._vigour[movement] + _HARDER_PER_S * TICK_S
            self._vigour[movement] = min(harder, _FIRM / _GENTLE)
        effort = min(self._vigour[movement] * min(_GENTLE + _PER_RANGE * to_go, _FIRM), _UTMOST)
        spilt = {joint: share * effort for joint, share in now.spill.items()}
        return spilt | {now.joint: now.direction * effort}


def _is_off(sight: Sight, miss: float) -> bool:
    """Near a target's edge counts as off, unless that edge is the end of the range."""
    edge = sight.hand + miss - math.copysign(sight.width / 2, miss)
    return abs(miss) > _GOOD_ENOUGH * sight.width and 0.001 < edge < 0.999
