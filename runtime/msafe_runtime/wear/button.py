"""The wearer's button and buzzer, on GPIO pins: press to lock or unlock, hold to recalibrate."""

import logging
import math
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import Status
from msafe_runtime import platforms
from msafe_runtime.wear.config import ButtonSettings
from msafe_runtime.wear.link import DaemonLink

# Each beep's length in seconds, and how many there are.
SOUNDS = {
    "locked": (0.15, 1),
    "unlocked": (0.15, 2),
    "recalibrated": (0.15, 3),
    "cue": (0.04, 1),
    "refused": (1.0, 1),
    "fault": (0.5, 2),
}
_LOOK_S, _DEBOUNCE_S, _GAP_S, _RETRY_S = 0.02, 0.05, 0.12, 2.0
# A press that is let go after this long was a hold that the wearer thought better of.
_PRESS_SHARE = 0.5
# A shorter fault passes in silence.
_FAULT_S = 2.0
_log = logging.getLogger(__name__)


def open_pins(settings: ButtonSettings, stack: ExitStack) -> tuple[Any, Any]:
    """gpiozero's Button and Buzzer, each None without its pin."""
    try:
        import gpiozero
    except ImportError as error:
        raise MsafeError("the button needs gpiozero: pip install 'msafe[gpio]'") from error
    kinds = (gpiozero.Button, settings.pin), (gpiozero.Buzzer, settings.buzzer_pin)
    try:
        # It warns of each pin library that it tries in vain.
        with warnings.catch_warnings(action="ignore"):
            button, buzzer = (None if n is None else stack.enter_context(k(n)) for k, n in kinds)
    except Exception as error:
        # Each pin library has errors of its own.
        raise MsafeError(
            f"cannot use the GPIO pins: {str(error).rstrip('!.')}. It needs a Raspberry Pi, the "
            "library lgpio and a user in the group gpio"
        ) from error
    return button, buzzer


class Controls:
    """From the button's level and the daemon's status to requests and sounds."""

    def __init__(self, daemon: DaemonLink, hold_s: float, play: Callable[[str], None]) -> None:
        self._daemon, self._hold_s, self._play = daemon, hold_s, play
        # As if it were down and dealt with, so that a button that is stuck at the start is ignored.
        self._level = self._down = self._spent = True
        self._changed_at = self._down_at = -math.inf
        self._heard: Status | None = None
        self._fault_at = math.inf

    def step(self, pressed: bool, now: float) -> None:
        if pressed != self._level:
            self._level, self._changed_at = pressed, now
        if pressed != self._down and now - self._changed_at >= _DEBOUNCE_S:
            self._down = pressed
            self._go_down() if pressed else self._come_up()
        elif pressed and self._down and not self._spent and now - self._down_at >= self._hold_s:
            self._ask("calibrate")
        self._sound(self._daemon.status, now)

    def _go_down(self) -> None:
        self._down_at, self._spent = self._changed_at, False
        status = self._daemon.status
        # While the hand moves by itself, it stops without waiting for the button to come up.
        if status and (status.releasing or status.calibration.phase == "moving"):
            self._ask("lock")

    def _come_up(self) -> None:
        if not self._spent and self._changed_at - self._down_at < _PRESS_SHARE * self._hold_s:
            status = self._daemon.status
            self._ask("unlock" if status and status.locked else "lock")

    def _ask(self, request: str) -> None:
        self._spent, reply = True, self._daemon.request(request)
        _log.info("the button asked to %s: %s", request, reply.message if reply else "no answer")
        if not (reply and reply.ok):
            self._play("refused")

    def _sound(self, status: Status | None, now: float) -> None:
        """For a change, whether the button, the page or a fault made it."""
        if status and status.state == "active":
            self._fault_at = now + _FAULT_S
        elif now >= self._fault_at:
            self._fault_at = math.inf
            self._play("fault")
        before, self._heard = self._heard, status or self._heard
        if not (before and status):
            return
        old, new = before.calibration, status.calibration
        if status.locked != before.locked:
            self._play("locked" if status.locked else "unlocked")
        elif new.phase != old.phase and new.phase in ("updated", "kept", "undone"):
            self._play("recalibrated")
        elif new.phase != old.phase and new.phase in ("refused", "stopped", "failed"):
            self._play("refused")
        elif new.phase == "moving" and (old.phase != "moving" or _is_new_cue(before, status)):
            self._play("cue")


def _is_new_cue(before: Status, status: Status) -> bool:
    return status.calibration.movement not in (None, before.calibration.movement)


def serve(settings: ButtonSettings, daemon: DaemonLink, running: Callable[[], bool]) -> None:
    """While `running()`, whether or not the pins can be had at first."""
    trouble = None
    while running():
        try:
            with ExitStack() as stack:
                _follow(*open_pins(settings, stack), settings.hold_s, daemon, running)
        except MsafeError as error:
            if str(error) != trouble:
                _log.warning("%s. Trying again", trouble := str(error))
            time.sleep(_RETRY_S)


def _follow(
    button: Any, buzzer: Any, hold_s: float, daemon: DaemonLink, running: Callable[[], bool]
) -> None:
    def play(sound: str) -> None:
        if buzzer:
            buzzer.beep(SOUNDS[sound][0], _GAP_S, SOUNDS[sound][1])

    controls = Controls(daemon, hold_s, play)
    _log.info("the button is ready")
    while running():
        controls.step(bool(button and button.is_pressed), platforms.monotonic())
        time.sleep(_LOOK_S)
