"""The button and the buzzer on gpiozero's mock pins, with a real daemon."""

import threading
import time
from contextlib import ExitStack, closing

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from msafe_protocol import MsafeError
from msafe_runtime.wear.button import Controls, open_pins, serve
from msafe_runtime.wear.config import ButtonSettings
from msafe_runtime.wear.link import DaemonLink
from support.live import PATIENT, until

SETTINGS = ButtonSettings(pin=17, buzzer_pin=27)


@pytest.fixture
def pins(monkeypatch):
    with closing(MockFactory()) as factory:
        monkeypatch.setattr(Device, "pin_factory", factory)
        yield factory


@pytest.fixture
def link(rig):
    config = rig.folder / "msafe.toml"
    config.write_text('[release]\njoints = ["finger"]\nspeed = 2.0\n[shaping]\ngain = 0.01')
    rig.source = rig.device()
    rig.daemon(*PATIENT, "--remote", rig.remote, "--config", config)
    with closing(DaemonLink(rig.endpoint, rig.remote)) as made:
        until(lambda: made.status and made.status.state == "active", "an active hand")
        yield made


def test_presses_and_holds_on_a_made_up_clock(link):
    sounds, ticks = [], iter(range(10**6))
    controls = Controls(link, SETTINGS.hold_s, sounds.append)

    def press(*spans_s):
        """Down and up in turn, and then up."""
        sounds.clear()
        for number, seconds in enumerate([*spans_s, 0.2]):
            for _ in range(round(seconds / 0.02)):
                controls.step(number % 2 == 0 and number < len(spans_s), 0.02 * next(ticks))
        return sounds, link.status.locked, link.status.calibration.phase

    assert press(5.0) == ([], False, "idle"), "it was stuck at the start"
    assert press(0.02) == ([], False, "idle")
    assert press(0.02, 0.02, 0.2, 0.02, 0.02) == (["locked"], True, "idle")
    assert press(4.0) == (["refused"], True, "idle")
    assert press(2.0) == ([], True, "idle")
    assert press(0.3) == (["unlocked"], False, "idle")
    assert press(8.0) == (["cue"], False, "moving")
    assert press(8.0)[1], "going down stops the movements, and the hold starts no others"
    until(lambda: link.status.calibration.phase == "stopped", "the recalibration to stop")


def test_the_pins_lock_the_hand_and_sound_a_fault(rig, pins, link):
    done = threading.Event()
    thread = threading.Thread(target=serve, args=(SETTINGS, link, lambda: not done.is_set()))
    thread.start()
    try:
        until(lambda: len(pins.pins) == 2, "the pins to open")
        button, buzzer = pins.pin(17), pins.pin(27)

        def beeps():
            return sum(bool(state.state) for state in buzzer.states)

        def locks():
            for drive in (button.drive_low, button.drive_high):
                drive()
                time.sleep(0.4)
            return link.request("status").status.locked

        until(locks, "a press to lock the hand")
        until(beeps, "a beep")
        before = beeps()
        rig.source.spoil = lambda chunk: 0 * chunk
        until(lambda: beeps() >= before + 2, "the fault's two beeps")
    finally:
        done.set()
        thread.join()


def test_a_pin_that_is_taken_is_an_error_with_a_remedy(pins):
    with ExitStack() as stack:
        open_pins(SETTINGS, stack)
        with pytest.raises(MsafeError, match=r"already in use.*Raspberry Pi"):
            open_pins(SETTINGS, stack)
