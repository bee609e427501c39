"""What the wearer has set, and what comes of it within the prosthetist's limits."""

from pydantic import BaseModel, ConfigDict, Field

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.wire import ControlsStatus, MovementStatus, Request
from msafe_runtime.law.interface import Tuning
from msafe_runtime.motions import movement_name
from msafe_runtime.safety.channels import listing
from msafe_runtime.settings import MovementSettings, Settings

# Request → the type of its value, and whether it names a movement: None for either.
_FORMS: dict[str, tuple[type | None, bool | None]] = {
    "status": (None, False),
    "lock": (None, False),
    "unlock": (None, False),
    "release": (None, False),
    "speed": (float, None),
    "threshold": (float, True),
    "switch": (bool, True),
    "reset": (None, None),
    "calibrate": (None, False),
    "undo": (None, False),
}
_VALUES: dict[type | None, str] = {None: "no value", float: "a number", bool: "on or off"}
_NO_MOVEMENTS = "Only a model with velocity control has settings for each movement"


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Adjustment(_Part):
    """The wearer's settings for one movement. None leaves the prosthetist's."""

    speed: float | None = None
    threshold: float | None = None
    enabled: bool = True


class Controls(_Part):
    """revision: counts the changes, so that the newer of two stored copies can be told."""

    revision: int = 0
    locked: bool = False
    speed: float = 1.0
    movements: dict[str, Adjustment] = Field(default_factory=dict)

    def changed(self, **changes: object) -> "Controls":
        if all(getattr(self, key) == value for key, value in changes.items()):
            return self
        return self.model_copy(update=changes | {"revision": self.revision + 1})


def grip_joints(model: Model, settings: Settings) -> list[str]:
    """The joints that `release` opens."""
    return settings.release.joints or [j.name for j in model.joints if j.name == "grip"]


def spoken(movement: str) -> str:
    return movement_name(movement[:-1], 1 if movement.endswith("+") else -1)


def check_names(model: Model, settings: Settings) -> None:
    """Raise if the wearer's part of the settings names what the model lacks."""
    joints = [joint.name for joint in model.joints]
    for kind, named, known in (
        ("movement", [*settings.movements, *(settings.limits.switchable or ())], model.movements),
        ("joint", settings.release.joints, joints),
    ):
        if unknown := [name for name in named if name not in known]:
            has = listing(known) if known else f"none. {_NO_MOVEMENTS}"
            raise MsafeError(
                f"the settings name the {kind} {unknown[0]!r}, but the model has {has}"
            )


def check_form(request: Request) -> None:
    name = request.request
    if name not in _FORMS:
        raise MsafeError(f"There is no request {name!r:.40}. There are {', '.join(_FORMS)}.")
    kind, named = _FORMS[name]
    if not isinstance(request.value, kind or type(None)):
        raise MsafeError(f"The request {name} takes {_VALUES[kind]}.")
    if named not in (None, request.movement is not None):
        needs = "needs a movement, such as grip+" if named else "takes no movement"
        raise MsafeError(f"The request {name} {needs}.")


def in_effect(controls: Controls, model: Model, settings: Settings) -> ControlsStatus:
    """The limits apply here too, since they may have been narrowed after the wearer chose."""
    limits, movements = settings.limits, {}
    speeds = [limits.min_speed, limits.max_speed]
    thresholds = [limits.min_threshold, limits.max_threshold]
    switchable = limits.switchable
    if switchable is None:
        openings = [f"{joint}-" for joint in grip_joints(model, settings)]
        switchable = [name for name in model.movements if name not in openings]
    for name in model.movements:
        fitted = settings.movements.get(name, MovementSettings())
        own = controls.movements.get(name, Adjustment())
        free = fitted.enabled and name in switchable
        movements[name] = MovementStatus(
            speed=fitted.speed if own.speed is None else _clip(own.speed, speeds),
            threshold=(
                fitted.threshold if own.threshold is None else _clip(own.threshold, thresholds)
            ),
            enabled=own.enabled if free else fitted.enabled,
            switchable=free,
        )
    return ControlsStatus(
        speed=_clip(controls.speed, speeds),
        movements=movements,
        speed_limits=speeds,
        threshold_limits=thresholds,
    )


def tunings(effect: ControlsStatus, settings: Settings) -> dict[str, Tuning]:
    """For the law. The hand's speed times a movement's also stays within the greatest allowed."""
    found = {}
    for name, movement in effect.movements.items():
        fitted = settings.movements.get(name, MovementSettings())
        most = max(settings.limits.max_speed, fitted.speed) / effect.speed
        found[name] = Tuning(min(movement.speed, most), movement.threshold, movement.enabled)
    return found


def adjusted(controls: Controls, request: Request, effect: ControlsStatus) -> tuple[Controls, str]:
    """The controls after `speed`, `threshold`, `switch` or `reset`, and the reply's message."""
    name, movement, value = request.request, request.movement, request.value or 0.0
    if movement is not None and movement not in effect.movements:
        known = f"It has {listing(list(effect.movements))}" if effect.movements else _NO_MOVEMENTS
        raise MsafeError(f"The hand has no movement {movement!r:.40}. {known}.")
    if name in ("speed", "threshold"):
        low, high = effect.speed_limits if name == "speed" else effect.threshold_limits
        if not low <= value <= high:
            raise MsafeError(f"The {name} can be set from {low:g} to {high:g}, not to {value:g}.")
    if movement is None and name == "reset":
        return controls.changed(speed=1.0, movements={}), "All settings are back as fitted."
    if movement is None:
        return controls.changed(speed=value), f"The speed is {value:.0%}."

    movements, words = dict(controls.movements), f"“{spoken(movement)}”"
    own = movements.pop(movement, Adjustment())
    if name == "reset":
        message = f"The settings of {words} are back as fitted."
    elif name == "switch":
        status = effect.movements[movement]
        if not status.switchable and status.enabled != bool(value):
            raise MsafeError(f"Only the prosthetist can switch {words} {_word(value)}.")
        movements[movement] = own.model_copy(update={"enabled": bool(value)})
        message = f"{words} is switched {_word(value)}."
    else:
        movements[movement] = own.model_copy(update={name: value})
        message = f"The {name} of {words} is {value:.0%}."
    return controls.changed(movements=movements), message


def _word(on: float) -> str:
    return "on" if on else "off"


def _clip(value: float, limits: list[float]) -> float:
    return min(max(value, limits[0]), limits[1])
