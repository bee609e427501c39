"""Carrying an object: open the hand, close it, move another joint, hold still, and let go."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from msafe_trainer.session.target_test.measures import Carry, Rules, Stage
from msafe_trainer.session.target_test.reaching import Goal

CLEAR = Goal(0.25, 0.5)
# A grasp can be chosen only with the hand wide open.
WIDE_OPEN = Goal(0.075, 0.15)
GRIPPED = Goal(0.875, 0.25)
# The object falls when the fingers open this far. It stops them at the edge of GRIPPED, so a grip
# that is steered opens from the tightest that it was. One that follows the effort only eases off
# until its pose is back at that edge.
SLIP = 0.1
HOLD_S = 3.0


@dataclass(frozen=True)
class Object:
    """grip: the joint that holds it. grasp: None if any will do. route: (joint, place) in turn.

    steered: whether effort sets the grip's speed.
    """

    grip: int
    grasp: str | None
    route: tuple[tuple[int, float], ...]
    steered: bool


class Carrying:
    """An attempt in progress. The time limit starts again at each stage and each place."""

    def __init__(self, task: Object, rules: Rules, now: float) -> None:
        self.task, self._rules = task, rules
        self.stage: Stage = "opening"
        self.wrong_grasps: list[str] = []
        self._began = self._stage_began = self._now = now
        self.route = list(task.route)
        self._tightest = GRIPPED.centre - GRIPPED.width / 2
        self._entered_at: float | None = None

    @property
    def in_hand(self) -> bool:
        return self.stage in ("moving", "holding", "releasing")

    @property
    def goals(self) -> dict[int, Goal]:
        """A joint that is left out may be anywhere."""
        grip = self.task.grip
        if self.stage == "moving":
            joint, place = self.route[0]
            return {grip: GRIPPED, joint: Goal(place, max(self._rules.widths))}
        if self.stage in ("closing", "holding"):
            return {grip: GRIPPED}
        return {grip: WIDE_OPEN if self.task.grasp and self.stage == "opening" else CLEAR}

    @property
    def dwelt(self) -> float | None:
        """The share of this stage's wait that is over; None if the hand is not waiting."""
        if self.stage == "holding":
            return (self._now - self._stage_began) / HOLD_S
        entered_at = self._entered_at
        return None if entered_at is None else (self._now - entered_at) / self._rules.dwell_s

    def follow(self, now: float, position: Sequence[float], grasp: str | None) -> Carry | None:
        self._now, grip = now, position[self.task.grip]
        if self.stage in ("moving", "holding"):
            self._tightest = max(self._tightest, grip * self.task.steered)
            if grip < self._tightest - SLIP:
                return self._result("dropped")
            self._carry(position)
        elif self.goals[self.task.grip].holds(grip):
            if self.stage == "releasing":
                return self._result("carried")
            self._pick_up(grasp)
        late = self.dwelt is None and now - self._stage_began >= self._rules.timeout_s
        return self.missed() if late else None

    def missed(self) -> Carry:
        return self._result("timed out")

    def _pick_up(self, grasp: str | None) -> None:
        if self.stage == "opening":
            # After a wrong grasp the clock runs on, or the wearer could try for ever.
            self.stage = "closing"
            self._stage_began = self._stage_began if self.wrong_grasps else self._now
        elif self.task.grasp and grasp != self.task.grasp:
            self.wrong_grasps.append(grasp or "no grasp")
            self.stage = "opening"
        else:
            self._begin("moving" if self.route else "holding")

    def _carry(self, position: Sequence[float]) -> None:
        if self.stage == "moving":
            joint = self.route[0][0]
            if not self.goals[joint].holds(position[joint]):
                self._entered_at = None
            elif self._entered_at is None:
                self._entered_at = self._now
        if (self.dwelt or 0) < 1:
            return
        if self.stage == "holding":
            self._begin("releasing")
        else:
            del self.route[0]
            self._begin("moving" if self.route else "holding")

    def _begin(self, stage: Stage) -> None:
        self.stage, self._stage_began, self._entered_at = stage, self._now, None

    def _result(self, outcome: Literal["carried", "dropped", "timed out"]) -> Carry:
        return Carry(
            grasp=self.task.grasp,
            wrong_grasps=tuple(self.wrong_grasps),
            outcome=outcome,
            stage=self.stage,
            time_s=self._now - self._began,
        )
