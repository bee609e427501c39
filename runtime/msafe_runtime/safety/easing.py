"""Where the pose follows the effort, letting go takes easing off.

Interference and coughs only add to the electrodes. So while the contraction that holds a pose goes
on beneath a rise that may be either, the joint does not turn back toward rest. This needs no
knowledge of the artefact, and so also covers those that are never recognised.

Levels are envelopes in their sensors' scales, where 1 is a strong contraction.
"""

from msafe_protocol.model import Model

# An electrode above ACTIVE takes part in the contraction, and has eased below EASED of its level.
ACTIVE, EASED = 0.13, 0.6
# The rise goes on while the quietest electrode is this far above its level before.
RAISED = 0.1
# If that level is unknown after a stop, a rise is suspected when even the quietest is above this.
ALL_LOUD = 0.4
# The levels have settled this long after a stop. A law feels a rise for TAIL_S after it has passed.
SETTLE_S, TAIL_S = 0.3, 0.4
# A joint that is nearer to rest than this has nothing to let go of.
AWAY = 0.05


class Easing:
    """left: the control steps for which the pose is kept, unless the rise goes on.

    follows: for each joint, whether its pose follows the effort.
    """

    def __init__(self, model: Model, step_rate_hz: float) -> None:
        self.follows = [joint.name in model.follows_effort for joint in model.joints]
        self._rests = [(k, j.rest) for k, j in enumerate(model.joints) if self.follows[k]]
        self.settle_steps, self.tail_steps = (round(s * step_rate_hz) for s in (SETTLE_S, TAIL_S))
        self._held: list[float] = []
        self._loud, self._risen, self._known, self.left = ALL_LOUD, False, False, 0

    def stop(self, before: list[float]) -> None:
        """Decoding stops during a steady contraction of these levels."""
        self._compare_with(before)
        self._known = True

    def take_over(self, stopped: "Easing") -> None:
        """From before a reload or a new connection, with the same electrodes."""
        self._held, self._loud, self._known = stopped._held, stopped._loud, stopped._known

    def resume(self, position: list[float]) -> None:
        """Decoding starts. A rise may have begun unseen, or begin before the levels are known."""
        away = any(abs(position[k] - rest) > AWAY for k, rest in self._rests)
        self._known &= away
        self._loud, self._risen = self._loud if self._known else ALL_LOUD, False
        self.left = away * (self.settle_steps + self.tail_steps)

    def suspect(self, before: list[float]) -> None:
        """The electrodes have risen from these levels."""
        if self._rests and not (self.left and self._risen):
            self._compare_with(before)
            self._risen, self.left = True, self.tail_steps

    def _compare_with(self, before: list[float]) -> None:
        self._hold(before)
        self._loud = min(before) + RAISED

    def _hold(self, levels: list[float]) -> None:
        self._held = [EASED * min(level, 1.0) if level > ACTIVE else 0.0 for level in levels]

    def restrain(self, levels: list[float], position: list[float], velocity: list[float]) -> None:
        """One control step, while `left` is not zero. It changes `velocity` in place."""
        loud = min(levels) > self._loud
        self._risen |= loud
        if self.left > self.tail_steps:
            if not self._known:
                self._hold(levels)
            self.left -= 1
        else:
            self._known = False
            kept = [now >= least for now, least in zip(levels, self._held, strict=True) if least]
            if not any(kept):
                self.left = 0
                return
            self.left = self.tail_steps if loud and all(kept) else self.left - 1
        for k, rest in self._rests if self._risen else ():
            if velocity[k] * (position[k] - rest) < 0 and abs(position[k] - rest) > AWAY:
                velocity[k] = 0.0
