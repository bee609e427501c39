"""The target test on a made-up clock, taken by a wearer who answers from a real recording.

The daemon's own conditioning and decoder run, with no transport between them and the wearer, so
the result depends on nothing but the model, the recording and the seed.
"""

from collections.abc import Callable
from itertools import count, islice

import numpy as np

from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.law.interface import build_law
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.session.page.view import Sight
from msafe_trainer.session.rig.intent import TICK_S, Mind, samples_in
from msafe_trainer.session.target_test.reaching import Reach, Target, lay_out
from msafe_trainer.session.target_test.scorecard import Attempt, Rules
from msafe_trainer.signals.matching import for_model
from msafe_trainer.simulation.recorded import Movement, RecordedArm, movement_of

_CANDIDATES = 1000


def rehearse(
    model: Model, recording: Recording, rules: Rules, *, unrecorded_pairs: bool = False
) -> list[Attempt]:
    """`recording` holds repetitions that training did not see, of a pose that is 0 at rest.

    The targets are the usual ones, for the movements that the recording holds. With
    `unrecorded_pairs` they also ask for two joints that the person only ever moved apart.
    """
    spans = [joint.high - joint.low for joint in model.joints]
    rests = [-joint.low / span for joint, span in zip(model.joints, spans, strict=True)]
    recording = for_model(recording, model, need_movement=True)
    arm = RecordedArm(recording, [0.0] * len(spans), spans, rules.seed)

    def possible(movement: Movement) -> bool:
        apart = all(arm.knows(tuple(row)) for row in np.diag(movement).tolist())
        return arm.knows(movement) or (unrecorded_pairs and apart)

    loop = _Loop(model, arm, rests, rules.seed)
    return [loop.attempt(target, rules) for target in _targets(rests, rules, possible)]


def _targets(
    rests: list[float], rules: Rules, possible: Callable[[Movement], bool]
) -> list[Target]:
    candidates = lay_out(rests, rules.model_copy(update={"targets": _CANDIDATES}))
    fitting = (t for t in candidates if possible(movement_of(np.subtract(t.centre, rests))))
    return list(islice(fitting, rules.targets))


class _Loop:
    """Wearer → EMG → decoder → hand → wearer."""

    def __init__(self, model: Model, arm: RecordedArm, rests: list[float], seed: int) -> None:
        self._arm, self._rests = arm, rests
        self._mind = Mind(len(rests), seed)
        self._conditioner = Conditioner(model.conditioning, arm.rate_hz, len(model.sensors))
        self._decoder = build_law(model, self._conditioner.step_rate_hz)
        self._hand: Floats = np.array([joint.rest for joint in model.joints])
        self._ticks, self._now = count(), 0.0

    def attempt(self, target: Target, rules: Rules) -> Attempt:
        for _ in range(round(rules.relax_s / TICK_S)):
            self._tick(None)
        target = target.away_from(self._hand.tolist())
        reach = Reach(target, rules, self._now, self._hand.tolist())
        while True:
            self._tick(target)
            if attempt := reach.follow(self._now, self._hand.tolist()):
                return attempt

    def _tick(self, target: Target | None) -> None:
        sights = {}
        if target:
            joints = zip(self._hand.tolist(), self._rests, target.centre, strict=True)
            sights = {k: Sight(*joint, target.width) for k, joint in enumerate(joints)}
        self._mind.see(self._now, sights)
        self._now += TICK_S
        pose = np.array([intent.stretch for intent in self._mind.tick(self._now)])
        emg = self._arm.step(pose, samples_in(next(self._ticks), self._arm.rate_hz))
        for envelope in self._conditioner.process(emg):
            velocity = np.array(self._decoder.step(envelope, self._hand))
            self._hand = np.clip(self._hand + velocity / self._conditioner.step_rate_hz, 0, 1)
