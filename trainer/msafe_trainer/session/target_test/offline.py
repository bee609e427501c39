"""The target test on a simulated clock, taken by a wearer who answers from a recording.

There is no transport between the wearer and the controller, so the result depends on nothing but
the controller, the recording and the seed.
"""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.session.rig.habits import TICK_S, Habits
from msafe_trainer.session.rig.intent import Mind, samples_in
from msafe_trainer.session.target_test.course import Course, Hand
from msafe_trainer.session.target_test.measures import Rules
from msafe_trainer.simulation.holds import movement_of
from msafe_trainer.simulation.recorded import RecordedArm

_STEP_S = 2 * TICK_S
# (EMG since the last step, the hand's position) → its next position, and its grasp.
Step = Callable[[Floats, Floats], tuple[Floats, str | None]]


def take_test(step: Step, hand: Hand, arm: RecordedArm, rules: Rules, habits: Habits) -> Course:
    """Wearer → EMG → controller → hand → wearer. The tasks use only movements that the arm has."""

    def can_make(pose: Sequence[float]) -> bool:
        return arm.knows(movement_of(pose))

    course = Course(hand, rules, can_make)
    mind, position = Mind(len(hand.rests), rules.seed, habits), np.array([*hand.rests.values()])
    grasp, relaxed_at = None, rules.relax_s
    for tick in count(step=2):
        now = tick * TICK_S
        mind.see(now, dict(enumerate(course.sights(position.tolist(), grasp).values())))
        mind.tick(now + TICK_S)
        intents = mind.tick(now := now + _STEP_S)
        samples = samples_in(tick, arm.rate_hz) + samples_in(tick + 1, arm.rate_hz)
        if samples:
            pose = np.array([intent.stretch for intent in intents])
            emg = arm.step(pose, samples, max(intent.grasp for intent in intents))
            position, grasp = step(emg, position)
        if course.present:
            course.follow(now, position.tolist(), grasp)
            relaxed_at = now + rules.relax_s
        elif course.done:
            break
        elif now >= relaxed_at:
            course.begin(now, position.tolist())
    return course
