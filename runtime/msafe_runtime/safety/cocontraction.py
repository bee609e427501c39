"""A brief rise on every electrode, as from a cough or a stumble, which must not move the hand.

It is muscle, so no electrode is at fault, and only its brevity proves it. The hand therefore waits
to see whether a rise passes, if either of these holds:

- it lifts the quietest electrode out of proportion, during a contraction that goes on as it was;
- it is much more like an even rise than like any pattern that the model was taught.

Any other rise of all electrodes during a steady contraction may be more effort. That never means
letting go, so while it may yet pass, no joint turns back toward rest.

Levels are envelopes in their sensors' scales, where 1 is a strong contraction.
"""

import math
from operator import mul, sub

import numpy as np

from msafe_protocol.model import Model
from msafe_runtime.law.pattern import unpacked
from msafe_runtime.safety.easing import AWAY, TAIL_S, Easing
from msafe_runtime.safety.shaping import AT_REST

# The time constants of the level, which raw EMG needs longer, and of the baseline that it leaves.
LEVEL_S, RAW_LEVEL_S, BASELINE_S = 0.02, 0.05, 0.3
# The baseline moves at every n-th step.
BASELINE_EVERY = 4
# The quietest electrode must rise by this much.
RISE, RAW_RISE = 0.03, 0.04
# An envelope is smooth enough to show a rise on every electrode. Without that, it takes this much.
LONE_RISE = 0.1
# A contraction has this root mean square. It is steady once it has stopped growing for so long.
CONTRACTED, STEADY_S = 0.13, 0.3
# Shares of the baseline: a contraction that is growing, one that is let go, and one that is over.
GROWING, LET_GO, OVER = 1.4, 0.6, 0.5
# The quietest electrode, plus FLOOR, has grown this much more than the strongest.
OUT_OF_PROPORTION, FLOOR = 1.45, 0.02
# An even rise leaves less than UNEVEN of this one's power unexplained, and less than MARGIN times
# what the nearest taught pattern leaves. Below CLEAR_MARGIN the hand waits for as long as it lasts.
UNEVEN, MARGIN, CLEAR_MARGIN = 0.1, 0.4, 0.1
# What stands for the nearest taught pattern's share, if the model keeps no patterns.
UNTAUGHT = 0.01
# A rise is meant if it is still at LASTING of its peak after BRIEF_S, and has passed below PASSED.
BRIEF_S, LASTING, PASSED = 0.6, 0.8, 0.25
_NOTICE_S = 5.0


class CoContraction:
    """Stands between a law and the joints. While it holds, a joint may only go on as it was going.

    shapes: unit vectors of a rise: even in the sensors' scales, even in their units, then taught.
    lasting: whether it has been waiting for a while, so that the rise may be interference.
    noticed: positive for a few seconds after a rise that held a joint back, or that is very even.
    """

    def __init__(self, model: Model, step_rate_hz: float) -> None:
        scales = [sensor.scale for sensor in model.sensors]
        self._scales, self._rests = list(enumerate(scales)), [j.rest for j in model.joints]
        raw, slow_hz = model.conditioning.kind == "raw", step_rate_hz / BASELINE_EVERY
        self.least_rise, self.lone_rise = (RAW_RISE, RAW_RISE) if raw else (RISE, LONE_RISE)
        self.level_share = -math.expm1(-1 / ((RAW_LEVEL_S if raw else LEVEL_S) * step_rate_hz))
        self.baseline_share = -math.expm1(-1 / (BASELINE_S * slow_hz))
        self.steady_turns, self._notice_turns = (round(s * slow_hz) for s in (STEADY_S, _NOTICE_S))
        self.brief_steps, self.tail_steps = (round(s * step_rate_hz) for s in (BRIEF_S, TAIL_S))
        self.contracted_power = CONTRACTED**2 * len(scales)
        taught = np.exp(unpacked(model.patterns)) if model.patterns else np.empty((0, len(scales)))
        rises = taught - taught.min(axis=0, initial=math.inf)
        rises = rises[rises.max(axis=1) > CONTRACTED]
        shapes = np.vstack([np.ones(len(scales)), np.reciprocal(scales), rises])
        self.shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
        self.easing, self._steady = Easing(model, step_rate_hz), 0
        self._baseline: list[float] = []
        self.reset()

    def reset(self) -> None:
        if self._steady > self.steady_turns:
            self.easing.stop(self._baseline)
        self._levels: list[float] = []
        self._usual: list[float] = []
        self._steady = self._waited = self._tail = self._turn = self.noticed = 0
        self._quietest = self._peak = 0.0
        self._lifted = self._suspect = self._kept_back = self.holding = self.lasting = False

    def restrain(
        self,
        envelope: list[float],
        position: list[float],
        velocity: list[float],
        lost: int | None,
        doubt: bool = False,
    ) -> list[float]:
        """One control step: the law's velocities, or less.

        lost: a sensor that does not count. doubt: whether another may be bad. It ends no wait.
        """
        levels, share = self._levels, self.level_share
        if fresh := not levels:
            levels += [0.0] * len(envelope)
            share = 1.0
        for k, scale in self._scales:
            levels[k] += share * (envelope[k] / scale - levels[k])
        if lost is not None:
            levels[lost] = levels[lost - 1]
        if fresh:
            self._start_from(levels)
            self._usual = [0.0] * len(velocity)
            self.easing.resume(position)
        if lost is not None:
            self._baseline[lost] = self._baseline[lost - 1]
            self._quietest = min(self._baseline)
        rise = min(levels) - self._quietest
        if rise > self.least_rise and not (self._waited and self._suspect):
            self._consider(rise)
        if self._waited and not doubt:
            self._wait(rise)
        elif self._tail and not doubt:
            self._tail = 0 if self._let_go() else self._tail - 1
        asked = velocity
        if self.easing.left:
            velocity = velocity.copy()
            self.easing.restrain(levels, position, velocity)
        waiting = self._waited > 0 or self._tail > 0
        self.holding = waiting and self._suspect
        self.lasting = self._suspect and 2 * self._waited > self.tail_steps
        if waiting:
            away = map(sub, position, self._rests)
            allowed = list(map(self._allowed, velocity, self._usual, away))
            self._kept_back |= math.dist(asked, allowed) > 4 * AT_REST
            return allowed
        self._turn += not doubt
        if self._turn == BASELINE_EVERY:
            self._follow(velocity)
        return velocity

    def _allowed(self, velocity: float, usual: float, from_rest: float) -> float:
        going_on = velocity * usual > 0 and abs(usual) > AT_REST
        going_back = velocity * from_rest < 0 and abs(from_rest) > AWAY
        if not self._suspect and (going_on or not going_back):
            return velocity
        return min(max(velocity, min(usual, 0.0)), max(usual, 0.0))

    def _start_from(self, levels: list[float]) -> None:
        self._baseline, self._quietest = levels.copy(), min(levels)
        self._waited = self._tail = self._steady = 0

    def _follow(self, velocity: list[float]) -> None:
        levels, baseline, share = self._levels, self._baseline, self.baseline_share
        top, was = max(levels), max(baseline)
        steady = (
            sum(map(mul, baseline, baseline)) > self.contracted_power
            and top > OVER * was
            and (top < GROWING * was or self._steady > self.steady_turns)
        )
        self._steady, self._turn = self._steady + 1 if steady else 0, 0
        for k, level in enumerate(levels):
            baseline[k] += share * (level - baseline[k])
        self._quietest = min(baseline)
        # The usual velocity falls at once but rises slowly, so an artefact's start adds little.
        usual = self._usual
        for k, now in enumerate(velocity):
            if now * usual[k] < 0:
                usual[k] = 0.0
            else:
                usual[k] = now if abs(now) < abs(usual[k]) else usual[k] + share * (now - usual[k])
        if self.noticed:
            self.noticed -= 1

    def _unexplained(self) -> tuple[float, float]:
        """The shares of the rise that an even one, and the nearest taught one, leave."""
        rises = list(map(sub, self._levels, self._baseline))
        if len(rises) < 3 or min(rises) <= self.least_rise:
            return 1.0, 1.0
        power, along = sum(map(mul, rises, rises)), self.shapes.dot(rises).tolist()
        taught = 1 - max(along[2:]) ** 2 / power if len(along) > 2 else UNTAUGHT
        if (held := sum(map(mul, self._baseline, self._baseline))) > self.contracted_power:
            # More effort in the present contraction is as good as taught.
            taught = min(taught, 1 - sum(map(mul, rises, self._baseline)) ** 2 / held / power)
        return 1 - max(along[:2]) ** 2 / power, taught

    def _let_go(self) -> bool:
        baseline = self._baseline
        power = sum(map(mul, baseline, baseline))
        kept = sum(map(mul, self._levels, baseline))
        return power > self.contracted_power and kept < LET_GO * power

    def _consider(self, rise: float) -> None:
        levels, was = self._levels, max(self._baseline)
        steady = self._steady > self.steady_turns and not self._let_go()
        together = min(map(sub, levels, self._baseline)) > self.least_rise
        if not (together or rise > self.lone_rise):
            return
        grown = (min(levels) + FLOOR) * was
        lifted = steady and grown > OUT_OF_PROPORTION * (self._quietest + FLOOR) * max(*levels, was)
        even, taught = self._unexplained()
        if lifted or even < min(UNEVEN, MARGIN * taught):
            self._lifted, self._suspect = lifted, True
            if lifted:
                self.easing.suspect(self._baseline)
        elif self._waited or not (steady and together):
            return
        else:
            self._lifted, self._suspect = False, self._suspect and self._tail > 0
        if not self._waited:
            self._waited, self._peak, self._kept_back = 1, rise, False

    def _wait(self, rise: float) -> None:
        self._waited += 1
        self._peak = max(self._peak, rise)
        even, taught = self._unexplained()
        if rise < PASSED * self._peak:
            if self._kept_back and 2 * self._waited > self.tail_steps:
                self.noticed = self._notice_turns
            self._tail, self._waited = min(self._waited, self.tail_steps), 0
        elif even < (UNEVEN / 2 if self._lifted else min(UNEVEN, CLEAR_MARGIN * taught)):
            # An envelope sensor turns interference into such a rise, which may last.
            if self._waited > self.tail_steps:
                self._waited, self.noticed = self.tail_steps, self._notice_turns
        else:
            if not self._lifted and even > taught and rise > LASTING * self._peak:
                # It is a taught movement after all, or more effort.
                self._suspect = False
            meant = self._waited > self.brief_steps or not (
                self._suspect or self._steady > self.steady_turns
            )
            over = self._waited > 2 * self.brief_steps or self._let_go()
            if over or (meant and rise > LASTING * self._peak):
                self._start_from(self._levels)
