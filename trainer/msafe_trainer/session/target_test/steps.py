"""The target test, from the first button press to the results."""

from dataclasses import replace
from typing import Literal

from msafe_protocol.wire import Status
from msafe_trainer.session.monitor.watch import Watch, sentence
from msafe_trainer.session.page.view import Banner, Button, Gauge, Progress, Sight, View
from msafe_trainer.session.rig.habits import USUAL, Habits
from msafe_trainer.session.target_test.carrying import Carrying
from msafe_trainer.session.target_test.course import Course, Hand, find_grip
from msafe_trainer.session.target_test.measures import Rules
from msafe_trainer.session.target_test.scorecard import Assessment, outcome_of

PAGE = "Target test"
# A target that trips a fault every time is one that the wearer cannot reach.
TRIES_PER_TARGET = 3

Phase = Literal["waiting", "relaxing", "reaching", "paused", "done"]


class TargetTest:
    """Time counts only while the daemon is active. An attempt cut short is made again."""

    def __init__(
        self,
        watch: Watch,
        rules: Rules,
        started: str,
        simulated: bool = False,
        habits: Habits = USUAL,
    ) -> None:
        self.phase: Phase = "waiting"
        self.course: Course | None = None
        self.spoilt_by = ""
        self._watch, self._rules = watch, rules
        self._started, self._wearer = started, habits if simulated else None
        self._tested: Status | None = None
        self._relaxed_at = 0.0
        self._tries = self._interruptions = 0

    @property
    def hand(self) -> list[float] | None:
        """The position of each joint, or None unless the wearer is in control of them."""
        command, status = self._watch.command, self._watch.status
        if not (command and status and command.state == "active") or command.locked:
            return None
        if status.releasing or status.calibration.phase == "moving":
            return None
        joints = (self._tested or status).joints
        if command.position.keys() != joints.keys():
            return None
        return [command.position[joint] for joint in joints]

    def press(self, action: str, now: float) -> None:
        status = self._watch.status
        if action == "start" and self.phase == "waiting" and status and self.hand:
            rests = {name: joint.rest for name, joint in status.joints.items()}
            steered = [name for name, joint in status.joints.items() if joint.steered]
            hand = Hand(rests, find_grip(self._watch.gauges()), status.grasps, steered)
            self._tested, self.course = status, Course(hand, self._rules)
            self._relax(now)
        elif action == "pause" and self.phase in ("relaxing", "reaching"):
            self._enter("paused")
        elif action == "resume" and self.phase == "paused":
            self._relax(now)
        elif action == "end" and self.phase in ("waiting", "paused"):
            self._enter("done")

    def advance(self, now: float) -> None:
        """Call it whenever the watch has heard from the daemon, or has waited for it in vain."""
        if self._tested is None or self.course is None or self.phase == "done":
            return
        hand, status, course = self.hand, self._watch.status, self.course
        if status and status.model.sha256 != self._tested.model.sha256:
            self._enter("done")
            self.spoilt_by = "the daemon's model changed, so the test ended there"
        elif self.phase == "paused":
            return
        elif hand is None:
            self._interrupt(course)
            self._relax(now)
        elif course.present:
            course.follow(now, hand, self._grasp)
            if not course.present:
                self._tries = 0
                self._relax(now)
        elif now >= self._relaxed_at:
            self.phase = "reaching"
            course.begin(now, hand)

    @property
    def _grasp(self) -> str | None:
        return self._watch.command.grasp if self._watch.command else None

    def _interrupt(self, course: Course) -> None:
        if course.present:
            self._interruptions += 1
            self._tries = (self._tries + 1) % TRIES_PER_TARGET
            if not self._tries:
                course.give_up()

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        if self.course:
            self.course.present = None

    def _relax(self, now: float) -> None:
        self._enter("done" if self.course and self.course.done else "relaxing")
        self._relaxed_at = now + self._rules.relax_s

    def results(self) -> Assessment | None:
        """What has been measured so far; None before the first target is over."""
        if self._tested is None or self.course is None or not self.course.finished:
            return None
        model = self._tested.model
        return self.course.results(
            self._started, model.path, model.sha256, self._wearer, self._interruptions
        )

    def sights(self) -> dict[str, Sight]:
        """What a simulated wearer sees."""
        hand = self.hand
        return self.course.sights(hand, self._grasp) if self.course and hand else {}

    def view(self) -> View:
        """The page until the test is done."""
        start = (Button("start", "Start"),) if self.hand else ()
        buttons = {
            "waiting": (*start, Button("end", "Cancel", "e")),
            "paused": (Button("resume", "Resume"), Button("end", "End the test", "e")),
        }.get(self.phase, (Button("pause", "Pause"),))
        view = View(
            PAGE, self._banner(), self._gauges(), buttons=buttons, progress=self._progress()
        )
        # An alert that came or went would shift the page under a wearer who is aiming.
        alerts = self._watch.alerts() if self.phase in ("waiting", "paused") else ()
        return replace(view, meters=self._watch.meters(), alerts=alerts)

    def _progress(self) -> Progress:
        if (course := self.course) is None:
            return Progress(f"Target 1 of {self._rules.targets}", 0.0)
        if course.present and course.present.dwelt is not None:
            return Progress("Holding", course.present.dwelt)
        done, total = len(course.finished), len(course.tasks)
        return Progress(course.name_of(min(done, total - 1)), done / total)

    def _banner(self) -> Banner:
        if self.phase == "paused":
            return Banner("pause", "Paused", "The test goes on with the same target.")
        if self.hand is None:
            waiting = Banner("wait", "One moment", "Waiting for the daemon's status.")
            command, status = self._watch.command, self._watch.status
            unknown = command and command.state == "active" and not (status or command.locked)
            return waiting if unknown else self._watch.banner()
        if self.course is None:
            drawn = all(gauge.motion for gauge in self._watch.gauges())
            goal = "the hand into each dashed outline" if drawn else "the markers into their boxes"
            task = f"Bring {goal} for {self._rules.dwell_s:g} s."
            return Banner("good", "Ready", task, "Try the hand first, then start.")
        present, finished = self.course.present, self.course.finished
        if isinstance(present, Carrying):
            return _carrying(present, list(self.course.hand.rests))
        if present is None:
            if not finished:
                return Banner("wait", "Relax", "The first target is coming.")
            mark = "✓" if finished[-1].succeeded else "✕"
            return Banner("wait", "Relax", f"{mark} {sentence(outcome_of(finished[-1]))}")
        if present.dwelt is None:
            return Banner("wait", "Move to the target", "Bring every marker into its dashed box.")
        return Banner("good", "Hold it there", "Keep every marker in its box.")

    def _gauges(self) -> tuple[Gauge, ...]:
        gauges, hand = {gauge.name: gauge for gauge in self._watch.gauges()}, self.hand
        if self.course and (present := self.course.present) and hand:
            joints = list(self.course.hand.rests)
            for k, goal in present.goals.items():
                way = "move →" if hand[k] < goal.centre else "← move"
                note = "✓ in" if goal.holds(hand[k]) else way
                gauge = replace(gauges[joints[k]], target=goal.centre, width=goal.width, note=note)
                gauges[joints[k]] = gauge
            if isinstance(present, Carrying):
                grip, grasp = joints[present.task.grip], present.task.grasp or ""
                held: Literal["offered", "held"] = "held" if present.in_hand else "offered"
                gauges[grip] = replace(gauges[grip], target_grasp=grasp, object=held)
        return tuple(gauges.values())


def _carrying(carrying: Carrying, joints: list[str]) -> Banner:
    grasp, wrong = carrying.task.grasp, carrying.wrong_grasps
    match carrying.stage:
        case "opening" if wrong:
            return Banner("warn", "Open and try again", f"That was {wrong[-1]}, and not {grasp}.")
        case "opening":
            return Banner("wait", "Open the hand", "There is an object to pick up.")
        case "closing":
            title = f"Close in the {grasp} grasp" if grasp else "Close on the object"
            return Banner("wait", title, "Bring the grip's marker into its dashed box.")
        case "moving":
            task = f"Bring {joints[carrying.route[0][0]]} into its dashed box."
            return Banner("wait", "Carry it", f"{task} Keep the grip closed.")
        case "holding":
            return Banner("good", "Hold on to it", "Keep the grip closed.")
        case "releasing":
            return Banner("wait", "Let it go", "Open the hand.")
