"""What a joint does when its muscles relax: return to rest and stop dead, or hold.

Kernels fed the noise of resting muscle would make the hand tremble and wander. A gate hands the
joint over from the kernels to a law that does not read the EMG at all.
"""

import operator
from collections.abc import Sequence

from msafe_protocol.position import Relax

# Engagement rises over ATTACK_S and falls over RELEASE_S. The kernels have full control above one
# half, so they still steer the second after a contraction, when the recorded hand sprang back.
ATTACK_S = 0.08
RELEASE_S = 2.0
# Outside the band the joint returns at this rate. Inside, it crosses the band in SETTLE_S.
RETURN_PER_S = 1.5
SETTLE_S = 3.0
LANDING_PER_S = 4.0


def soft_threshold(value: float, width: float) -> float:
    return value - min(max(value, -width), width)


def return_velocity(distance: float, band: float) -> float:
    """The relaxed joint's velocity at a signed distance from rest."""
    slow = band / SETTLE_S
    landing = min(max(LANDING_PER_S * distance, -slow), slow)
    return -RETURN_PER_S * soft_threshold(distance, band) - landing


class Gate:
    """Follows one joint's engagement, which depends on the EMG alone and never on the position."""

    def __init__(self, relax: Relax, rest: float, step_rate_hz: float) -> None:
        self._relax, self._rest = relax, rest
        self._rise, self._fall = 1 / (ATTACK_S * step_rate_hz), 1 / (RELEASE_S * step_rate_hz)
        self.reset()

    def reset(self) -> None:
        self._engagement = self._effort = self._share = 0.0

    def update(self, drive: float, levels: Sequence[float], trust: float | None = None) -> None:
        """levels: one per kernel. drive: the kernels' response at the rest position.

        With a pattern stage there is a `trust`, and the drive is its pose, which is a pull itself.
        """
        relax = self._relax
        if abs(drive) > relax.threshold and any(map(operator.gt, levels, relax.quiet)):
            self._engagement = min(self._engagement + self._rise, 1.0)
        else:
            self._engagement = max(self._engagement - self._fall, 0.0)
        self._share = min(2 * self._engagement, 1.0) * (1.0 if trust is None else trust)
        if relax.mode == "hold":
            own = sum(map(operator.mul, levels, relax.effort), relax.effort_bias)
            self._effort = own if trust is None else own + drive

    def blend(self, velocity: float, position: float) -> float:
        """The command, given what the kernels ask for."""
        relax, share = self._relax, self._share
        if relax.mode == "hold":
            pull = (self._effort if velocity > 0 else -self._effort) / relax.effort_threshold
            return share * velocity * min(max(2 * (pull - 1), 0.0), 1.0)
        return share * velocity + (1 - share) * return_velocity(position - self._rest, relax.band)
