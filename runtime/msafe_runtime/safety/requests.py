"""The wearer's requests: what each one does to the joints and the law, and when it is refused."""

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.wire import HandStatus, Request
from msafe_runtime.safety import faults
from msafe_runtime.safety.controls import (
    Controls,
    adjusted,
    check_form,
    grip_joints,
    in_effect,
    tunings,
)
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.guide import Guide
from msafe_runtime.safety.joints import Joints
from msafe_runtime.safety.link import Link
from msafe_runtime.safety.release import Release
from msafe_runtime.settings import Settings

_LOCKED = "The hand is locked. Unlock it first."


class Requests:
    """script: what moves the joints in place of the law, if anything does.

    guide: the newest guided recalibration, until whoever fits it sets this to None.
    grasp: kept here because it outlives a law, which lasts only as long as its connection.
    """

    def __init__(self, joints: Joints) -> None:
        self._joints = joints
        self.controls, self.locked = Controls(), False
        self.script: Release | Guide | None = None
        self.guide: Guide | None = None
        self.grasp: str | None = None

    @property
    def releasing(self) -> bool:
        return isinstance(self.script, Release)

    def configure(self, model: Model, settings: Settings, link: Link | None) -> None:
        self._model, self._settings, self._link = model, settings, link
        if self.grasp not in model.grasps:
            self.grasp = next(iter(model.grasps), None)
        self.apply(self.controls)

    def apply(self, controls: Controls) -> None:
        self.controls, self.locked = controls, controls.locked
        self.effect = in_effect(controls, self._model, self._settings)
        self._joints.configure(self._model, self._settings, self.effect.speed)
        if self._link:
            self._link.law.tune(tunings(self.effect, self._settings))
            self._link.law.grasp = self.grasp

    def take(
        self, request: Request, condition: Condition, hand: HandStatus | None, now: float
    ) -> str:
        check_form(request)
        match request.request:
            case "status":
                words = f"is stopped: {condition.reason}" if condition.reason else "is working"
                return f"The hand {'is locked' if self.locked else words}."
            case "lock":
                self.end_script("the hand was locked")
                self.apply(self.controls.changed(locked=True))
                return "The hand is locked."
            case "unlock":
                self.apply(self.controls.changed(locked=False))
                return "The hand is unlocked."
            case "release":
                self._release(now)
                return "The hand is opening."
            case "calibrate":
                self._calibrate(condition, hand, now)
                return "The hand will now move by itself. Follow it with your muscles."
        controls, message = adjusted(self.controls, request, self.effect)
        self.apply(controls)
        return message

    def _release(self, now: float) -> None:
        if self.locked:
            raise MsafeError(_LOCKED)
        if not (names := grip_joints(self._model, self._settings)):
            raise MsafeError("No joint is named grip, and the config's [release] names no other.")
        self.end_script("the hand was told to open")
        self.script = Release(self._joints, names, self._settings.release.speed, now)

    def _calibrate(self, condition: Condition, hand: HandStatus | None, now: float) -> None:
        model, settings, link = self._model, self._settings, self._link
        if not settings.limits.calibrate:
            raise MsafeError("The prosthetist has switched recalibration off.")
        if self.locked:
            raise MsafeError(_LOCKED)
        if self.script:
            raise MsafeError("The hand is already moving by itself. Wait for it to finish.")
        if link is None or condition is not faults.ACTIVE:
            raise MsafeError(f"The hand is not ready: {condition.reason}.")
        if link.lost is not None:
            raise MsafeError(f"Electrode {model.labels[link.lost]} is loose. Press it down first.")
        self.script = self.guide = Guide(model, settings, self._joints, link, hand, self.grasp, now)

    def goals(self, hand: HandStatus | None, now: float) -> dict[str, tuple[float, float]] | None:
        """The script's: joint → its goal and its speed. None once it has ended."""
        script = self.script
        if isinstance(script, Guide):
            goals = script.goals(now, hand)
            self.grasp = script.cue.grasp or self.grasp
        else:
            goals = script.goals(now) if script else None
        if goals is None:
            self.end_script("")
        return goals

    def end_script(self, why: str) -> None:
        """The law has not seen the signal meanwhile, so it starts from nothing."""
        script, self.script = self.script, None
        if isinstance(script, Guide) and not script.finished:
            script.stopped = script.stopped or why
        if script and self._link:
            self._link.halt()
            self._link.law.grasp = self.grasp
