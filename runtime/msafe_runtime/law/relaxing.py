"""What a joint does when its muscles relax: return to rest and stop dead, or hold.

Kernels fed the noise of resting muscle would make the hand tremble and wander. A gate hands the
joint over from the kernels to a law that does not read the EMG at all.
"""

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
    return value - width if value > width else value + width if value < -width else value - value


def return_velocity(distance: float, band: float) -> float:
    """The relaxed joint's velocity at a signed distance from rest."""
    slow = band / SETTLE_S
    landing = min(max(LANDING_PER_S * distance, -slow), slow)
    return -RETURN_PER_S * soft_threshold(distance, band) - landing


class Gate:
    """Follows one joint's engagement, which depends on the EMG alone and never on the position.

    share: how much of the command comes from the kernels.
    """

    def __init__(self, relax: Relax, rest: float, sensors: list[int], step_rate_hz: float) -> None:
        """sensors: that of each of the joint's kernels."""
        self._relax, self._rest, self._holds = relax, rest, relax.mode == "hold"
        self._threshold, self._band = relax.threshold, relax.band
        self._quiet = list(zip(sensors, relax.quiet, strict=True))
        self._weights = list(zip(sensors, relax.effort, strict=True))
        self._rise, self._fall = 1 / (ATTACK_S * step_rate_hz), 1 / (RELEASE_S * step_rate_hz)
        self.reset()

    def reset(self) -> None:
        self._engagement = self._effort = self.share = 0.0

    def update(self, drive: float, levels: Sequence[float], trust: float | None = None) -> None:
        """levels: one per sensor. drive: the kernels' response at the rest position.

        With a pattern stage there is a `trust`, and the drive is its pose, which is a pull itself.
        """
        change = -self._fall
        if drive > self._threshold or -drive > self._threshold:
            for sensor, quiet in self._quiet:
                if levels[sensor] > quiet:
                    change = self._rise
                    break
        engaged = self._engagement + change
        self._engagement = engaged = 1.0 if engaged > 1 else engaged if engaged > 0 else 0.0
        self.share = (2 * engaged if engaged < 0.5 else 1.0) * (1.0 if trust is None else trust)
        if self._holds:
            own = sum([levels[k] * weight for k, weight in self._weights], self._relax.effort_bias)
            self._effort = own if trust is None else own + drive

    def blend(self, velocity: float, position: float) -> float:
        """The command, given what the kernels ask for."""
        share = self.share
        if self._holds:
            pull = (self._effort if velocity > 0 else -self._effort) / self._relax.effort_threshold
            return share * velocity * min(max(2 * (pull - 1), 0.0), 1.0)
        if share == 1:
            return velocity
        return share * velocity + (1 - share) * return_velocity(position - self._rest, self._band)
