"""The targets and objects of one test, in order. The live test and the offline one share it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.session.page.view import Gauge, Sight
from msafe_trainer.session.rig.habits import Habits
from msafe_trainer.session.target_test.carrying import CLEAR, GRIPPED, Carrying, Object
from msafe_trainer.session.target_test.measures import Attempt, Carry, CarrySummary, Rules, Summary
from msafe_trainer.session.target_test.reaching import Reach, Target, far_ends, lay_out
from msafe_trainer.session.target_test.scorecard import Assessment

_TARGETS_PER_OBJECT = 4
_CANDIDATES = 1000


@dataclass(frozen=True)
class Hand:
    """What is tested. rests: by joint. grip: the joint that can hold an object, if there is one.

    steered: the joints whose speed follows the effort.
    """

    rests: Mapping[str, float]
    grip: str | None = None
    grasps: Sequence[str] = ()
    steered: Collection[str] = ()


def find_grip(gauges: Sequence[Gauge]) -> str | None:
    """The joint that is called grip, or else the one that is drawn as one."""
    named = [gauge.name for gauge in gauges if gauge.name == "grip"]
    return next(iter(named or [gauge.name for gauge in gauges if gauge.motion == "grip"]), None)


class Course:
    """can_make: whether the wearer has a pose, given as each joint's stretch from rest.

    present: the attempt under way, if any. Set it to None to void it.
    """

    def __init__(
        self, hand: Hand, rules: Rules, can_make: Callable[[Sequence[float]], bool] | None = None
    ) -> None:
        self.hand, self._rests, self._can_make = hand, list(hand.rests.values()), can_make
        objects = self._objects(rules)
        self.rules = rules.model_copy(update={"objects": len(objects)})
        self.tasks: list[Target | Object] = [*self._targets(), *objects]
        self.finished: list[Attempt | Carry] = []
        self.present: Reach | Carrying | None = None

    @property
    def done(self) -> bool:
        return len(self.finished) == len(self.tasks)

    def name_of(self, task: int) -> str:
        """Such as "Object 1 of 4", for a place in `tasks`."""
        targets = self.rules.targets
        if task < targets:
            return f"Target {task + 1} of {targets}"
        return f"Object {task + 1 - targets} of {self.rules.objects}"

    def begin(self, now: float, position: Sequence[float]) -> None:
        task = self.tasks[len(self.finished)]
        if isinstance(task, Object):
            self.present = Carrying(task, self.rules, now)
        else:
            self.present = Reach(task.away_from(position), self.rules, now, position)

    def follow(self, now: float, position: Sequence[float], grasp: str | None) -> None:
        """Give it each position while there is a present attempt."""
        if isinstance(self.present, Carrying):
            self._finish(self.present.follow(now, position, grasp))
        elif self.present:
            self._finish(self.present.follow(now, position))

    def give_up(self) -> None:
        self._finish(self.present.missed() if self.present else None)

    def sights(self, position: Sequence[float], grasp: str | None) -> dict[str, Sight]:
        """What a simulated wearer sees."""
        if self.present is None:
            return {}
        if isinstance(self.present, Carrying):
            grasp = self.present.task.grasp
        goals, sights = self.present.goals, {}
        for k, (joint, rest) in enumerate(self.hand.rests.items()):
            if (goal := goals.get(k)) is None:
                sights[joint] = Sight(rest, rest)
                continue
            own = (grasp or "") if joint == self.hand.grip else ""
            sights[joint] = Sight(position[k], rest, *goal, own, joint in self.hand.steered)
        return sights

    def results(
        self, started: str, model: str, sha256: str, wearer: Habits | None, interruptions: int = 0
    ) -> Assessment:
        attempts = [each for each in self.finished if isinstance(each, Attempt)]
        carries = [each for each in self.finished if isinstance(each, Carry)]
        return Assessment(
            started=started,
            model=model,
            model_sha256=sha256,
            joints=tuple(self.hand.rests),
            simulated=wearer is not None,
            wearer=wearer,
            rules=self.rules,
            complete=self.done,
            interruptions=interruptions,
            summary=Summary.of(attempts),
            attempts=tuple(attempts),
            objects=CarrySummary.of(carries),
            carries=tuple(carries),
        )

    def _finish(self, result: Attempt | Carry | None) -> None:
        if result:
            self.finished.append(result)
            self.present = None

    def _targets(self) -> list[Target]:
        rules, rests, can_make = self.rules, self._rests, self._can_make
        if can_make is None:
            return lay_out(rests, rules)
        candidates = lay_out(rests, rules.model_copy(update={"targets": _CANDIDATES}))
        possible = [t for t in candidates if can_make(np.subtract(t.centre, rests).tolist())]
        if not possible:
            raise MsafeError("no target can be set: no joint or pair of joints was held on its own")
        return list(islice(cycle(possible), rules.targets))

    def _can_reach(self, joint: int, place: float) -> bool:
        pose = [(place - rest) * (k == joint) for k, rest in enumerate(self._rests)]
        return self._can_make is None or self._can_make(pose)

    def _objects(self, rules: Rules) -> list[Object]:
        """By default one for every four targets, and the same number in each grasp."""
        hand, rests = self.hand, self._rests
        grip = list(hand.rests).index(hand.grip) if hand.grip else None
        if (
            grip is None
            or GRIPPED.holds(rests[grip])
            or not self._can_reach(grip, 1.0)
            or not (CLEAR.holds(rests[grip]) or self._can_reach(grip, 0.0))
        ):
            if rules.objects:
                raise MsafeError(
                    "--objects needs a grip that closes and opens, and the joints are "
                    f"{', '.join(hand.rests)}. Leave it out, or give such a joint the name grip"
                )
            return []
        count, grasps = rules.objects, hand.grasps
        if count is None:
            count = rules.targets // _TARGETS_PER_OBJECT
            count = max(-(-count // len(grasps)), 1) * len(grasps) if grasps else count
        routes = []
        for joint, rest in enumerate(rests):
            ends = [end for end in far_ends(rest) if self._can_reach(joint, end)]
            if ends and joint != grip:
                places = [*(rest + 0.75 * (end - rest) for end in ends), rest][:2]
                routes.append(tuple((joint, round(place, 3)) for place in places))
        turns = zip(range(count), cycle(grasps or [None]), cycle(routes or [()]))
        return [Object(grip, grasp, route, hand.grip in hand.steered) for _, grasp, route in turns]
