"""The target test in Python, for a model or for a controller of the user's own."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_trainer.notebook.calls import SlipError, check
from msafe_trainer.notebook.lda import LDA
from msafe_trainer.notebook.streaming import Decoder
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.session.page.motions import gauges_for
from msafe_trainer.session.rig.habits import Habits
from msafe_trainer.session.target_test.course import Hand, find_grip
from msafe_trainer.session.target_test.measures import Rules
from msafe_trainer.session.target_test.offline import Step, take_test
from msafe_trainer.session.target_test.scorecard import Assessment
from msafe_trainer.signals.matching import for_model, with_channels
from msafe_trainer.simulation.holds import Ranges, find_ranges
from msafe_trainer.simulation.recorded import RecordedArm

Controller = Callable[[Floats, Floats], ArrayLike]
Control = Literal["velocity", "position"]
# No hand follows a user's controller faster than this, in ranges per second.
_FASTEST = 3.0


def target_test(
    controller: Model | Controller,
    recording: Recording,
    *,
    control: Control | None = None,
    targets: int = 18,
    objects: int | None = None,
    seed: int = 0,
    reaction_s: float = 0.25,
    clumsiness: float = 1.0,
) -> Assessment:
    """A simulated wearer reaches targets and carries objects, with EMG from the recording.

    controller: a model, or a function that is called every 20 ms with the new EMG, (samples,
    channels), and the hand's position, (joints,) from 0 to 1. If it has a `reset` method, that is
    called first. If it has a `grasp` attribute, the recording's grasps are tested.
    recording: rests and held contractions that the controller was not trained on.
    control: whether that function returns velocities in ranges per second (the default) or
    positions. A model has its own.
    objects: by default one for every four targets, if the hand has a grip.
    reaction_s, clumsiness: raise them for a slower or a clumsier wearer.
    """
    try:
        rules = Rules(targets=targets, objects=objects, seed=seed)
        habits = Habits(reaction_s=reaction_s, clumsiness=clumsiness)
    except ValidationError as error:
        raise MsafeError(explain(error)) from None
    _check_controller(controller)
    allowed = [controller.control] if isinstance(controller, Model) else ["velocity"]
    allowed += ["position"] * (not isinstance(controller, Model | LDA))
    if control not in (None, *allowed):
        raise MsafeError(f"control can be {' or '.join(map(repr, allowed))}, not {control!r}")
    if isinstance(controller, Model):
        step, hand, arm = _model_in_loop(controller, recording, seed)
    else:
        step, hand, arm = _function_in_loop(controller, recording, seed, control or "velocity")
    started = datetime.now().astimezone().isoformat(timespec="seconds")
    name = getattr(controller, "__name__", None) or repr(controller)
    return take_test(step, hand, arm, rules, habits).results(started, name, "", habits)


def _check_controller(controller: object) -> None:
    if not callable(controller):
        check("target_test", "model", controller)
    elif isinstance(controller, type):
        raise SlipError(f"target_test() takes an instance of {controller.__name__}, not the class.")
    else:
        try:
            with suppress(ValueError):  # A compiled function may not tell its signature.
                inspect.signature(controller).bind("emg", "position")
        except TypeError:
            raise SlipError("a controller must take two arguments: (emg, position).") from None


def _model_in_loop(model: Model, recording: Recording, seed: int) -> tuple[Step, Hand, RecordedArm]:
    recording = for_model(recording, model, need_movement=True)
    low, high, rest = np.array([(joint.low, joint.high, joint.rest) for joint in model.joints]).T
    arm = RecordedArm(recording, Ranges(low, high - low, rest), seed)
    if missing := [grasp for grasp in model.grasps if grasp not in arm.grasps]:
        raise MsafeError(
            f"the recording never holds the model's grasps {all_quoted(missing)}. Load it with "
            "the same `grasps` as for training"
        )
    decoder = Decoder(model, recording.rate_hz, channels=recording.channels)

    def step(emg: Floats, _: Floats) -> tuple[Floats, str | None]:
        decoder.push(emg)
        return (decoder.position - low) / (high - low), decoder.grasp

    steered = {*recording.joints} - {*model.follows_effort} if model.control == "velocity" else ()
    return step, replace(_hand(recording, rest), grasps=model.grasps, steered=steered), arm


def _function_in_loop(
    controller: Controller, recording: Recording, seed: int, control: Control
) -> tuple[Step, Hand, RecordedArm]:
    if isinstance(controller, LDA):
        recording, ranges = _for_lda(recording, controller), controller._ranges
    else:
        ranges = find_ranges(recording)
    arm = RecordedArm(recording, ranges, seed)
    if reset := getattr(controller, "reset", None):
        reset()

    def step(emg: Floats, position: Floats) -> tuple[Floats, str | None]:
        output = _checked(controller(emg, position.copy()), recording.joints)
        step_s = len(emg) / recording.rate_hz
        change = output * step_s if control == "velocity" else output - position
        moved = position + change.clip(-_FASTEST * step_s, _FASTEST * step_s)
        return moved.clip(0, 1), getattr(controller, "grasp", None)

    alone = np.eye(len(recording.joints), dtype=int)
    steered = [
        joint
        for joint, row in zip(recording.joints, alone, strict=True)
        if control == "velocity" and arm.knows(tuple(row)) and arm.knows(tuple(-row))
    ]
    grasps = [g for g in recording.grasps if g in arm.grasps and hasattr(controller, "grasp")]
    return step, replace(_hand(recording, ranges.rest), grasps=grasps, steered=steered), arm


def _for_lda(recording: Recording, lda: LDA) -> Recording:
    if recording.joints != lda.joints or abs(recording.rate_hz / lda.rate_hz - 1) > 0.05:
        raise MsafeError(
            f"this LDA was fitted to the joints {all_quoted(lda.joints)} at {lda.rate_hz:g} Hz, "
            f"and the recording has {all_quoted(recording.joints)} at {recording.rate_hz:g} Hz"
        )
    return with_channels(recording, lda.channels)


def _hand(recording: Recording, rests: Floats) -> Hand:
    joints = recording.joints
    return Hand(dict(zip(joints, rests.tolist(), strict=True)), find_grip(gauges_for(joints)))


def _checked(returned: ArrayLike, joints: tuple[str, ...]) -> Floats:
    try:
        output = np.asarray(returned, dtype=float).reshape(len(joints))
    except (TypeError, ValueError):
        output = np.array(np.nan)
    if not np.isfinite(output).all():
        raise MsafeError(
            f"the controller must return one finite number for each of {all_quoted(joints)}, and "
            f"it returned {returned!r:.80}"
        )
    return output
