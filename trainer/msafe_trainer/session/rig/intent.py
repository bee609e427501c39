"""What a simulated wearer means to do, from what the page showed a moment ago.

The wearer knows nothing of the decoder. Shown a cue, they copy it, not quite exactly. Shown a
target, they make the movement that they were taught for it, then look and correct in steps; or,
if effort sets the joint's speed, they steer it there.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.habits import TICK_S, USUAL, Habits
from msafe_trainer.session.rig.steering import Steering

# Intent moves as a critically damped spring, which trails its aim by 2 / this.
_COPYING_PER_S = 20.0
_REACHING_PER_S = 9.0
# With no limb to feel, the first movement towards a target is only roughly the right size.
_AIM_ERROR = 0.2
_FIRST_LOOK_S = 0.9
_LOOK_S = (0.4, 0.6)
_FORESIGHT_S = 0.3
_CORRECTION = 0.6
# The hardest that the wearer tries, over the effort that was taught for the end of the range.
_UTMOST = 1.6
# How far the size of a copied movement is off, and for how long such an error lasts.
_SIZE_ERROR = 0.06
_SIZE_ERROR_S = 2.0


class Intent:
    """Where the wearer means one joint to be, as a stretch from `rest` in drawn ranges."""

    def __init__(self, habits: Habits, random: np.random.Generator) -> None:
        self._random, self._clumsiness = random, habits.clumsiness
        self._slowness = habits.reaction_s / USUAL.reaction_s
        self.stretch = self.speed = 0.0
        self.rest, self.grasp = 0.5, ""
        self._aim = self._size_error = self._until_look_s = 0.0
        self._target: float | None = None
        self._recent: deque[float] = deque(maxlen=round(0.2 / TICK_S))

    def tick(self, sight: Sight | None, effort: float) -> None:
        """effort: signed, with which to steer the joint, if it is one that is steered."""
        fading = TICK_S / _SIZE_ERROR_S
        drift = _SIZE_ERROR * math.sqrt(2 * fading) * self._random.standard_normal()
        self._size_error += self._clumsiness * drift - fading * self._size_error
        self.rest = sight.rest if sight else self.rest
        # A grasp lasts until its muscles have let go.
        self.grasp = (sight.grasp if sight else "") or (self.grasp if self.stretch > 0.01 else "")
        if sight and _is_steering(sight):
            room = 1 - sight.rest if effort > 0 else sight.rest
            self._target, self._aim = None, effort * room * (1 + self._size_error)
            rate = _COPYING_PER_S
        elif sight and sight.target is not None:
            self._reach(sight, sight.target)
            rate = _REACHING_PER_S
        else:
            self._target = None
            self._aim = (sight.hand - sight.rest) * (1 + self._size_error) if sight else 0.0
            rate = _COPYING_PER_S if sight else _REACHING_PER_S
        self.speed += TICK_S * rate * (rate * (self._aim - self.stretch) - 2 * self.speed)
        self.stretch += TICK_S * self.speed

    def _reach(self, sight: Sight, target: float) -> None:
        if target != self._target:
            self._target, self._until_look_s = target, _FIRST_LOOK_S * self._slowness
            self._aim = (target - sight.rest) * self._random.normal(
                1, _AIM_ERROR * self._clumsiness
            )
        self._recent.append(sight.hand)
        self._until_look_s -= TICK_S
        if self._until_look_s <= 0:
            self._until_look_s = self._random.uniform(*_LOOK_S) * self._slowness
            speed = (sight.hand - self._recent[0]) / (len(self._recent) * TICK_S)
            miss = target - (sight.hand + speed * _FORESIGHT_S)
            if abs(miss) > sight.width / 4:
                low, high = -_UTMOST * sight.rest, _UTMOST * (1 - sight.rest)
                self._aim = min(max(self._aim + _CORRECTION * miss, low), high)


def _is_steering(sight: Sight) -> bool:
    return sight.steered and sight.target is not None


class Mind:
    """An intent for each joint. `see` and `tick` may be called from different threads."""

    def __init__(self, joints: int, seed: int = 0, habits: Habits = USUAL) -> None:
        *randoms, steering = np.random.default_rng(seed).spawn(joints + 1)
        self._intents = [Intent(habits, random) for random in randoms]
        self._steering = Steering(habits, steering)
        self._reaction_s = habits.reaction_s
        self._coming: deque[tuple[float, Mapping[int, Sight]]] = deque()
        self._seen: Mapping[int, Sight] = {}

    def see(self, now: float, sights: Mapping[int, Sight]) -> None:
        """What the page shows from now on. The wearer relaxes any joint that is left out."""
        copying = all(sight.target is None for sight in sights.values())
        delay_s = self._reaction_s - (2 / _COPYING_PER_S if copying else 0)
        self._coming.append((now + delay_s, sights))

    def tick(self, now: float) -> list[Intent]:
        """The intents after the tick that ends at `now`."""
        while self._coming and self._coming[0][0] <= now:
            self._seen = self._coming.popleft()[1]
        efforts = self._steering.tick({k: s for k, s in self._seen.items() if _is_steering(s)})
        for joint, intent in enumerate(self._intents):
            intent.tick(self._seen.get(joint), efforts.get(joint, 0.0))
        return self._intents


def samples_in(tick: int, rate_hz: float) -> int:
    """How many samples that tick holds, so that any rate is kept to in the long run."""
    return round((tick + 1) * TICK_S * rate_hz) - round(tick * TICK_S * rate_hz)
